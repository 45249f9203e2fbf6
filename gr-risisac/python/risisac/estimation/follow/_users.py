"""The dwells that keep one UE served: its recent best codewords, a spare path, and their neighbours in turn."""

import numpy as np

from risisac.array_types import IntArray
from risisac.estimation.follow._scans import BeamScan
from risisac.estimation.records import LinkReport, Status
from risisac.model.plan import Plan

_MEMORY = 0.97
"""The factor by which a dwell's wins fade with each further win."""
_DIRECT, _SPARE, _NEIGHBOURS = 4, 2, 8
_LOST_DB = 15.0


class UeBeams:
    """Counts how often each dwell was a UE's best, directly and through a surface. Fading moves that among a few."""

    def __init__(self, plan: Plan, scans: list[BeamScan]) -> None:
        self._plan, self._scans = plan, scans
        self._wins = np.zeros((2, plan.dwells))
        self._snr_db: float | None = None

    def update(self, report: LinkReport) -> bool:
        """Take a report, and return whether it shows that the link has just been lost, or is far weaker than it was."""
        before, self._snr_db = self._snr_db, report.snr_db if report.status is Status.OK else None
        if self._snr_db is None:
            return before is not None
        surfaces, direct = self._plan.surfaces, self._plan.bs_scan
        parked = report.ris_codeword == surfaces[report.surface].codewords[0]
        if parked and report.bs_codeword < len(direct):
            self._win(0, direct[report.bs_codeword])
        if not parked and report.ris_codeword >= 0:
            self._win(1, surfaces[report.surface].scan[report.ris_codeword])
        elif report.spare_surface is not None and report.spare_codeword is not None:
            self._win(1, surfaces[report.spare_surface].scan[report.spare_codeword])
        return before is not None and self._snr_db < before - _LOST_DB

    def dwells(self, last_sent: IntArray) -> IntArray:
        """Return the dwells to send, given the (plan's dwells,) number of the sweep that last sent each."""
        chosen = [np.zeros(0, int)]
        for wins, count in zip(self._wins, (_DIRECT, _SPARE), strict=True):
            best = np.argsort(-wins, kind="stable")[:count]
            if len(best := best[wins[best] > 0.02 * wins.max()]):
                scan = next(scan for scan in self._scans if best[0] in scan.dwells)
                near = scan.neighbours(int(np.searchsorted(scan.dwells, best[0])), _NEIGHBOURS)
                near = near[~np.isin(near, best)]
                chosen += [best, near[np.argsort(last_sent[near], kind="stable")[: 1 + count - len(best)]]]
        return np.concatenate(chosen)

    def _win(self, path: int, dwell: int) -> None:
        self._wins[path] *= _MEMORY
        self._wins[path, dwell] += 1
