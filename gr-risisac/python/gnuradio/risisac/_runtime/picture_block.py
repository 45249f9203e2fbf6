"""The base of the blocks that draw."""

from functools import partial

from gnuradio.risisac._messages.records import decode_result, decode_sweep, decode_truth
from gnuradio.risisac._runtime.block import Block, checked_scene

from risisac.display.history import History
from risisac.display.picture import Composer
from risisac.model.scene import Scene


class PictureBlock(Block):
    """Stores what comes on `sweeps`, `results` and `truth`. Its handlers never draw, so they hold nothing up."""

    def __init__(self, title: str, scene: Scene) -> None:
        super().__init__(title)
        self._plan = checked_scene(scene).plan
        self._composer = Composer(self._plan, scene.walls)
        self._history = History(self._plan.dwells * self._plan.pilots)
        self._input("truth", decode_truth, lambda truth: self._history.add_truth(truth))
        self._input("sweeps", partial(decode_sweep, dwells=self._plan.dwells), lambda s: self._history.add_sweep(s))
        self._input("results", decode_result, lambda result: self._history.add_result(result))

    def _begin(self) -> None:
        self._history = History(self._plan.dwells * self._plan.pilots)
