"""From a sweep to the targets that may be reported, each with its covariance."""

import math
from typing import Literal

import numpy as np

from risisac.array_types import BoolArray, FloatArray
from risisac.estimation.fit._belief import belief, supported
from risisac.estimation.fit._explanation import Explanation
from risisac.estimation.fit._observation import Observer
from risisac.estimation.fit._search import Search
from risisac.estimation.records import Sighting, Status, Sweep
from risisac.estimation.snr import ratio_db
from risisac.estimation.triangulation import VERDICTS, Triangulator
from risisac.model.panel import angles_from_cosines, cosines_from_angles
from risisac.model.plan import Plan

_FEWEST_DWELLS = 8
_BEAMS_ALONG_A_RAY = 4
_MAIN_LOBE_BEAMS, _SECTOR_MARGIN_BEAMS = 0.92, 0.4
_MOST_DOUBT_RAD = {False: 0.25, True: 1.5}
_MOST_SPREAD = 0.35
"""Of the range. Beyond it the rays might as well be parallel, and no ellipsoid reaches far enough."""


class FitEstimator:
    """Detects and locates targets in the sweeps of a plan that has both stages.

    Args:
        targets: The most to report, strongest first, or `auto` for the site's `sensing.max_targets`.
    """

    def __init__(self, plan: Plan, targets: int | Literal["auto"] = 1) -> None:
        sensing = plan.site.sensing
        self._plan, self._count = plan, sensing.max_targets if targets == "auto" else int(targets)
        # Targets beyond those asked for are fitted too, or their echoes would displace the others.
        self._observer, self._search = Observer(plan), Search(plan, max(self._count, sensing.max_targets))
        # With one row or column no spare angle checks the side of a beam, so that doubt is left to the covariance.
        linear = min(*plan.bs.panel.counts, *plan.ris.panel.counts) == 1
        self._most_doubt_rad, self._most_spread = _MOST_DOUBT_RAD[linear], math.inf if linear else _MOST_SPREAD
        self._triangulator = Triangulator(plan.site)
        self._path_threshold = math.log(_BEAMS_ALONG_A_RAY / sensing.false_alarm_rate)

    def sightings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]]:
        """Return the detected targets, or the reason that there are none."""
        plan, present = self._plan, np.isfinite(sweep.echoes)
        complete = bool(present.all())
        if not complete and not (
            present.sum() >= _FEWEST_DWELLS and present[plan.bs_scan].any() and present[plan.ris_scan].any()
        ):
            return Status.INCOMPLETE, ()
        seen = self._observer.observe(sweep)
        if seen is None:
            return Status.NO_TARGET if complete else Status.INCOMPLETE, ()
        found = self._search.explain(seen)
        peaks = abs(found.echoes).max(axis=1) * supported(found, self._path_threshold)
        outcomes = [self._report(found, index, peaks[index]) for index in (-peaks).argsort().tolist() if peaks[index]]
        sightings = tuple(outcome for outcome in outcomes if isinstance(outcome, Sighting))[: self._count]
        if sightings:
            return Status.OK, sightings
        reason = next((outcome for outcome in outcomes if isinstance(outcome, Status)), Status.UNRESOLVED)
        return reason if complete else Status.INCOMPLETE, ()

    def _report(self, found: Explanation, index: int, peak: float) -> Sighting | Status:
        where = belief(found, index, self._search.stated)
        verdict = int(self._triangulator.verdicts(where.position_m))
        if verdict:
            return VERDICTS[verdict]
        cosines = np.array(
            [codebook.panel.cosines_to(where.position_m) for codebook in (self._plan.bs, self._plan.ris)]
        )
        missing = found.assumptions.seen.missing
        angles_deg = np.degrees(angles_from_cosines(cosines))
        range_m = max(
            np.linalg.norm(where.position_m - side.panel.position_m) for side in (self._plan.bs, self._plan.ris)
        )
        if where.doubt_rad > self._most_doubt_rad or where.covariance_m2.trace() > (self._most_spread * range_m) ** 2:
            return Status.UNRESOLVED
        if (self._search.has_sectors or missing.any()) and not self._was_scanned(cosines, angles_deg, missing):
            return Status.UNRESOLVED
        snr_db = ratio_db(peak, math.sqrt(found.solution.variance.noise_power))
        return Sighting(angles_deg[0], angles_deg[1], snr_db, 0.5, where.position_m, where.covariance_m2)

    def _was_scanned(self, cosines: FloatArray, angles_deg: FloatArray, missing: BoolArray) -> bool:
        """Whether a target lies in both sectors and in a measured beam of each scan. Sidelobes look too much alike."""
        plan = self._plan
        inside = cosines_from_angles(
            np.radians(np.clip(angles_deg, self._search.sectors_deg[..., 0], self._search.sectors_deg[..., 1]))
        )
        for side, (codebook, scan) in enumerate(((plan.bs, plan.bs_scan), (plan.ris, plan.ris_scan))):
            step, counts = codebook.panel.beam_step, codebook.panel.counts
            beams = (codebook.cosines[~missing[scan]] - cosines[side]) / step
            nearest = abs(beams - counts * np.round(beams / counts)).max(axis=1).min()
            if nearest > _MAIN_LOBE_BEAMS or (abs(inside[side] - cosines[side]) > _SECTOR_MARGIN_BEAMS * step).any():
                return False
        return True
