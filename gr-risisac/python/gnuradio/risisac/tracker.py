"""Tracker: follows targets from sweep to sweep."""

from pathlib import Path

from gnuradio.risisac._messages.records import decode_result
from gnuradio.risisac._runtime.block import checked_scene
from gnuradio.risisac._runtime.result_block import ResultBlock

from risisac.estimation.records import Result
from risisac.model.scene import Scene

__all__ = ["tracker"]


class tracker(ResultBlock):
    """Passes each result on with its `tracks`: a stable id, position and velocity for each target.

    Args:
        console, path, overwrite: As for the Localizer Sink.
    """

    def __init__(
        self, scene: Scene, console: str = "table", path: str | Path | None = None, overwrite: bool = False
    ) -> None:
        super().__init__("Tracker", console, path, overwrite, len(checked_scene(scene).surfaces))
        self._plan = scene.plan
        self._input("results", decode_result, self._on_result)

    def _begin(self) -> None:
        from risisac.estimation.tracking import Tracker

        self._tracker = Tracker(self._plan)
        super()._begin()

    def _on_result(self, result: Result) -> None:
        self._emit(self._tracker.update(result))
