"""From a sweep to the targets that may be reported, each with its covariance."""

import math
from typing import Literal

import numpy as np

from risisac.estimation.fit._belief import belief, supported
from risisac.estimation.fit._explanation import Explanation
from risisac.estimation.fit._observation import Observer
from risisac.estimation.fit._search import Search
from risisac.estimation.records import Sighting, Status, Sweep
from risisac.estimation.snr import ratio_db
from risisac.estimation.triangulation import VERDICTS, Triangulator
from risisac.model.panel import angles_from_cosines
from risisac.model.plan import Plan

_FEWEST_DWELLS = 8
_BEAMS_ALONG_A_RAY = 4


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
        if verdict or where.ambiguous:
            return VERDICTS[verdict] if verdict else Status.UNRESOLVED
        cosines = np.array(
            [panel.cosines_to(where.position_m) for panel in (self._plan.bs.panel, self._plan.ris.panel)]
        )
        bs, ris = np.degrees(angles_from_cosines(cosines))
        snr_db = ratio_db(peak, math.sqrt(found.solution.variance.noise_power))
        return Sighting(bs, ris, snr_db, 0.5, where.position_m, where.covariance_m2)
