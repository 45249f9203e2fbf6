"""Localizer Sink: from angles to positions, joined with the truth and the link reports of the same sweep."""

from collections import OrderedDict, deque
from dataclasses import replace
from pathlib import Path

from gnuradio.risisac._messages.records import decode_bearings, decode_link, decode_truth
from gnuradio.risisac._runtime.block import checked_scene, log
from gnuradio.risisac._runtime.calibration import CalibrationSource
from gnuradio.risisac._runtime.result_block import ResultBlock
from gnuradio.risisac._runtime.survey import SurveyLink
from gnuradio.risisac._runtime.sweep_account import SweepAccount

from risisac.array_types import FloatArray
from risisac.channel.simulator import Truth
from risisac.estimation.locator import Localizer
from risisac.estimation.records import Bearings, LinkReport
from risisac.estimation.sightings import with_directions
from risisac.model import limits
from risisac.model.scene import Scene

__all__ = ["localizer_sink"]

_MAX_WAITING = 2048
_REMOTE_REPORT_SWEEPS = 100


class localizer_sink(ResultBlock):
    """Makes one result of each message on `angles`, crossing the two rays of any target that has no position yet.

    A result waits for the reports of the UE Beam Selectors in this flowgraph. Reports that come from elsewhere, over
    ZeroMQ for example, are not waited for: the result takes the latest.

    Args:
        console: `table`, `json` or `none`.
        path: A file to write JSON lines to.
        overwrite: Replace that file if it exists.
        calibration: One with a survey of the hardware. By default, that of the blocks before this one.

    Attributes:
        missing_sweeps: After a run, the sweeps that other blocks took from the Echo Combiner and never answered.
    """

    def __init__(
        self,
        scene: Scene,
        console: str = "table",
        path: str | Path | None = None,
        overwrite: bool = False,
        calibration: CalibrationSource = None,
    ) -> None:
        super().__init__("Localizer Sink", console, path, overwrite, len(checked_scene(scene).surfaces))
        self._survey = SurveyLink(self, scene.plan, calibration, "angles")
        self._localizer = Localizer(self._survey.plan)
        self.missing_sweeps: list[int] = []
        self._input("angles", decode_bearings, self._on_bearings)
        self._input("link", decode_link, self._on_link)
        self._input("truth", decode_truth, self._on_truth)

    def _begin(self) -> None:
        if self._survey.refresh():
            self._localizer = Localizer(self._survey.plan)
        self._waiting: deque[Bearings] = deque()
        self._truths: OrderedDict[int, FloatArray] = OrderedDict()
        self._links: dict[int, deque[LinkReport]] = {}
        self._local_ues = len(self._feeders("link"))
        self._account, self.missing_sweeps = SweepAccount(), []
        for source in self._neighbours.sources("sweeps", "angles"):
            source._accounts.append(self._account)
        super()._begin()

    def _expects_messages(self) -> bool:
        return self._account.expects_answers()

    def _on_bearings(self, bearings: Bearings) -> None:
        self._drain("truth")  # It was sent first, but ports are read in no fixed order.
        self._account.answered(bearings.sweep)
        sightings = tuple(with_directions(self._survey.plan, sighting) for sighting in bearings.sightings)
        self._waiting.append(replace(bearings, sightings=sightings))
        self._release()

    def _on_truth(self, truth: Truth) -> None:
        self._truths[truth.sweep] = truth.targets_m
        if len(self._truths) > 2 * _MAX_WAITING:
            self._truths.popitem(last=False)

    def _on_link(self, report: LinkReport) -> None:
        if report.ue < limits.MAX_UES:
            self._links.setdefault(report.ue, deque(maxlen=2 * _MAX_WAITING)).append(report)
        self._release()

    def _release(self, everything: bool = False) -> None:
        while self._waiting:
            bearings = self._waiting[0]
            sweep = bearings.sweep if bearings.tx_number is None else bearings.tx_number
            reported = sum(reports[-1].sweep >= sweep for reports in self._links.values())
            if reported < self._local_ues and not everything and len(self._waiting) < _MAX_WAITING:
                return
            result = self._localizer.localize(self._waiting.popleft())
            self._emit(replace(result, links=self._reports_of(sweep), truth_m=self._truths.pop(sweep, None)))

    def _reports_of(self, sweep: int) -> tuple[LinkReport, ...]:
        oldest = sweep if self._local_ues else sweep - _REMOTE_REPORT_SWEEPS
        for reports in self._links.values():
            while len(reports) > 1 and reports[1].sweep <= sweep:
                reports.popleft()
        return tuple(reports[0] for _, reports in sorted(self._links.items()) if oldest <= reports[0].sweep <= sweep)

    def _end(self, complete: bool) -> None:
        try:
            self._release(everything=complete)
        finally:
            super()._end(complete)
        if complete and self._account.unanswered:
            self.missing_sweeps = self._account.missing()
            log.warning("Localizer Sink got no answer to %s; a block before it dropped them", self._account.describe())
