"""ABP Estimator: from a sweep to each target's directions."""

from functools import partial

from gnuradio.risisac._messages.records import decode_sweep, encode_bearings
from gnuradio.risisac._runtime.block import Block, checked_scene
from gnuradio.risisac._runtime.calibration import CalibrationSource
from gnuradio.risisac._runtime.compute_lock import compute_lock
from gnuradio.risisac._runtime.survey import SurveyLink

from risisac.errors import InputError
from risisac.estimation.locator import METHODS, Locator
from risisac.estimation.records import Sweep
from risisac.estimation.user import Estimator
from risisac.model.scene import Scene

__all__ = ["abp_estimator"]


class abp_estimator(Block):
    """Answers each sweep message with the targets' angles from the BS and from the RIS.

    Args:
        method: `fit`, `abp` (the paper's) or `peak`; or your own `Estimator`, itself or as `file.py:function`.
        targets: How many to look for, or `auto` with `fit`.
        calibration: One with a survey of the hardware. By default, that of the Echo Combiner before this block.
    """

    def __init__(
        self,
        scene: Scene,
        method: str | Estimator = "fit",
        targets: int | str = 1,
        calibration: CalibrationSource = None,
    ) -> None:
        super().__init__("ABP Estimator")
        plan = checked_scene(scene).plan
        if scene.sweep.follows and method in ("abp", "peak"):
            raise InputError(f"method: {method} needs every dwell, which the schedule follow does not send; use fit")
        self._survey = SurveyLink(self, plan, calibration, "sweeps")
        self._locator_of = partial(Locator, method=method, targets=targets)
        self._locator = self._locator_of(self._survey.plan)
        self._is_own = method not in METHODS
        self._input("sweeps", partial(decode_sweep, dwells=plan.dwells, pilots=plan.pilots), self._on_sweep)
        self._output("angles")

    def _begin(self) -> None:
        if self._survey.refresh():
            self._locator = self._locator_of(self._survey.plan)

    def _on_sweep(self, sweep: Sweep) -> None:
        with compute_lock(live=self._is_own):  # A user's function may be slow, or wait for something.
            self._publish("angles", encode_bearings, self._locator.bearings(sweep))
