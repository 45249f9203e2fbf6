"""ABP Estimator: from a sweep to each target's directions."""

from functools import partial

from gnuradio.risisac._messages.records import decode_sweep, encode_bearings
from gnuradio.risisac._runtime.block import Block, checked_scene
from gnuradio.risisac._runtime.compute_lock import compute_lock

from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.model.scene import Scene

__all__ = ["abp_estimator"]


class abp_estimator(Block):
    """Answers each sweep message with the targets' angles from the BS and from the RIS.

    Args:
        method: `fit`, `abp` (the paper's) or `peak`.
        targets: How many to look for, or `auto` with `fit`.
    """

    def __init__(self, scene: Scene, method: str = "fit", targets: int | str = 1) -> None:
        super().__init__("ABP Estimator")
        plan = checked_scene(scene).plan
        self._locator = Locator(plan, method, targets)
        self._input("sweeps", partial(decode_sweep, dwells=plan.dwells), self._on_sweep)
        self._output("angles")

    def _on_sweep(self, sweep: Sweep) -> None:
        with compute_lock():
            self._publish("angles", encode_bearings, self._locator.bearings(sweep))
