"""From a sweep to the targets that may be reported, each with its covariance."""

import math
from typing import Literal

import numpy as np

from risisac._types import FloatArray
from risisac.estimation._echo_model import POSITION
from risisac.estimation.fit._observation import Observer
from risisac.estimation.fit._search import Explanation, Search
from risisac.estimation.fit._solver import Solution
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
        peaks = abs(found.solution.paths.sum(axis=1)).max(axis=1) ** 2
        outcomes = [self._report(found, int(index), float(peaks[index])) for index in np.argsort(-peaks)]
        sightings = tuple(outcome for outcome in outcomes if isinstance(outcome, Sighting))[: self._count]
        if sightings:
            return Status.OK, sightings
        return next(o for o in outcomes if isinstance(o, Status)) if complete else Status.INCOMPLETE, ()

    def _report(self, found: Explanation, index: int, peak: float) -> Sighting | Status:
        solution, seen = found.solution, found.assumptions.seen
        if _path_evidence(solution, index).min() < self._path_threshold:
            return Status.UNRESOLVED
        position, covariance = _belief(found, index)
        verdict = int(self._triangulator.verdicts(position))
        if verdict:
            return VERDICTS[verdict]
        cosines = np.array([panel.cosines_to(position) for panel in (self._plan.bs.panel, self._plan.ris.panel)])
        bs, ris = np.degrees(angles_from_cosines(cosines))
        return Sighting(bs, ris, ratio_db(peak, math.sqrt(solution.noise_power)), 0.5, position, covariance)


def _path_evidence(solution: Solution, index: int) -> FloatArray:
    """Return by how many nats each of a target's two paths improves the fit in its own scan."""
    seen, paths = solution.problem.seen, solution.paths[index]
    parts = paths * (2 * paths.sum(axis=0) - paths)
    if not seen.coherent:
        echoes = (solution.paths.sum(axis=1) ** 2).sum(axis=0)
        parts = abs(echoes) - abs(echoes - parts)
    weights = np.array([~seen.in_ris_scan, seen.in_ris_scan]) / solution.variance
    parts[1] -= parts[1] @ weights[1] / weights[1].sum()
    return (abs(parts) ** 2 * weights).sum(axis=1)


def _belief(found: Explanation, index: int) -> tuple[FloatArray, FloatArray]:
    solution = found.solution
    first = index * solution.targets.shape[2]
    covariance = np.linalg.inv(solution.curvatures[0])[first : first + 3, first : first + 3] / 2
    search, number = found.searches[index]
    weights = np.exp(search.costs[0] - search.costs)
    weights /= weights.sum()
    offsets = search.targets[:, number, POSITION] - search.targets[0, number, POSITION]
    shift = weights @ offsets
    covariance = covariance + (weights * (offsets - shift).T) @ (offsets - shift)
    return found.targets[index, POSITION] + shift, (covariance + covariance.T) / 2
