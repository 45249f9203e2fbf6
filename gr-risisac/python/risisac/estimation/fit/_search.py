"""Finds the explanation of a sweep: how many targets, where, and under which model.

The site's own model with one target comes first, and usually passes. While the residuals are larger than it expects,
each of these is tried and the most likely kept: one more target, more starts, phases that drift, more scattering than
the site states, and magnitudes alone.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from risisac._types import FloatArray
from risisac.estimation._echo_model import MODES, POSITION
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._solver import Problem, Solution, refine
from risisac.estimation.fit._starts import Starts, cross_rays
from risisac.model.plan import Plan
from risisac.model.site import ChannelSettings

_BETTER_NATS = 3.0


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A model of the channel. `level` scales the scattering's power."""

    seen: Observation
    scattering: Scattering
    drifting: bool
    level: float = 1.0


@dataclass(frozen=True, eq=False)
class Explanation:
    """Targets fitted under some assumptions.

    Attributes:
        searches: For each target, the solution in which it was last placed and its number there. The other minima of
            that solution are its rivals.
    """

    assumptions: Assumptions
    solution: Solution
    searches: tuple[tuple[Solution, int], ...]

    @property
    def targets(self) -> FloatArray:
        return self.solution.targets[0]

    @cached_property
    def consistent(self) -> bool:
        """Whether the residuals and the scattering are no larger than assumed."""
        coefficients = self.targets[:, MODES]
        limit = coefficients.size / 2 + 6 * math.sqrt(coefficients.size / 2)
        return not self.solution.misfit and (coefficients**2).sum() <= limit * self.assumptions.level

    @cached_property
    def surprise(self) -> float:
        """Minus the log of the echoes' probability in nats, up to a constant, with a price on every parameter."""
        solution, seen, (count, width) = self.solution, self.assumptions.seen, self.targets.shape
        spread = np.log(np.pi * solution.variance).sum()
        if not seen.coherent:  # Any phase is as likely as another.
            spread = spread / 2 + np.log(2 * np.pi * np.maximum(seen.sizes, 0.4 * np.sqrt(solution.variance))).sum()
        modes = np.flatnonzero(np.arange(count * width) % width >= MODES.start)
        freedom = np.linalg.slogdet(solution.curvatures[0][np.ix_(modes, modes)] * self.assumptions.level)[1] / 2
        return float(
            solution.costs[0] + spread + freedom + count * (seen.threshold + 4 + 4 * self.assumptions.drifting)
        )


class Search:
    """Explains the sweeps of one plan with up to `most` targets."""

    def __init__(self, plan: Plan, most: int) -> None:
        self._plan, self._most = plan, most
        self._starts, self._stated = Starts(plan), Scattering(plan, plan.site.channel)

    @cached_property
    def _unstated(self) -> Scattering:
        """Scattering of the usual kind, and somewhat wider than any that the site states."""
        channel, usual = self._plan.site.channel, ChannelSettings()
        spreads = {
            key: min(1.25 * max(getattr(usual, key), getattr(channel, key) * bool(self._stated.ratio)), 90)
            for key in ("azimuth_spread_deg", "elevation_spread_deg")
        }
        return Scattering(self._plan, usual.model_copy(update=spreads))

    def explain(self, seen: Observation) -> Explanation:
        best = self._place(
            Assumptions(seen, self._stated, self._plan.site.channel.doppler), None, None, seen.missing.any()
        )
        remedies: list[Callable[[Explanation], Explanation | None]]
        remedies = [self._add_target, self._search_again, self._allow_drift, self._allow_scattering, self._drop_phases]
        for _ in range(self._most + 3):
            tried = []
            for remedy in [] if best.consistent else remedies:
                found = remedy(best)
                if found is not None and found.surprise < best.surprise - _BETTER_NATS:
                    tried.append(found)
                    if found.consistent:
                        break
            if not tried:
                break
            best = min(tried, key=lambda found: found.surprise)
        return best

    def _place(
        self, assumptions: Assumptions, known: Explanation | None, index: int | None, thorough: bool
    ) -> Explanation:
        """Seek one target afresh, in place of the known target `index` or in addition, and refit all together."""
        seen = assumptions.seen
        plain = replace(seen.model, drifting=assumptions.drifting)
        others = [] if known is None else [other for other in range(len(known.targets)) if other != index]
        background, stray = np.zeros(len(seen.sizes), complex), 0.0
        if known is not None and others:
            background = (known.solution.paths[others].sum(axis=1) ** 2).sum(axis=0)
        starts = self._starts.propose(seen, background, 40 if thorough else 8, thorough)[:, None]
        final = not others and not assumptions.scattering.ratio and known is None
        kept = (40, 24, 16, 12, 8, 8) if thorough else (8, 6, 4) if final else (6, 3)
        rough = refine(Problem(seen, plain, stray, background), starts, kept + (4,) * 12 * final)
        if final:
            return Explanation(assumptions, rough, ((rough, 0),))
        model = replace(plain, modes=assumptions.scattering.modes)
        batch = model.widened(rough.targets)
        index = len(others) if index is None else index
        if known is not None:
            held = model.widened(known.targets)
            batch = np.array([np.insert(held[others], index, row[0], axis=0) for row in batch])
            if len(others) < len(held):
                batch = np.concatenate([held[None], batch])
        solution = self._refit(
            assumptions, batch, rough.misfit, (8, 6) + (4,) * 12 if thorough else (4, 3, 3) + (2,) * 9
        )
        searches = [known.searches[other] for other in others] if known else []
        searches.insert(index, (solution, index))
        return Explanation(assumptions, solution, tuple(searches))

    def _refit(self, assumptions: Assumptions, batch: FloatArray, misfit: float, kept: tuple[int, ...]) -> Solution:
        scattering = assumptions.scattering
        model = replace(assumptions.seen.model, modes=scattering.modes, drifting=assumptions.drifting)
        stray = assumptions.level * scattering.unmodelled_power(model, batch[0]).sum(axis=0)
        problem = Problem(assumptions.seen, model, stray, 0.0, assumptions.level)
        return refine(problem, model.widened(batch), kept, misfit)

    def _add_target(self, known: Explanation) -> Explanation | None:
        solution = known.solution
        if (
            len(known.targets) >= self._most
            or (solution.errors / solution.expected).max() < known.assumptions.seen.threshold
        ):
            return None
        found = self._place(known.assumptions, known, None, False)
        if found.surprise > known.surprise + 10:
            return None
        return self._revisit(self._reassign(found), known.assumptions, False)

    def _reassign(self, known: Explanation) -> Explanation:
        """Fit every assignment of RIS rays to BS rays that geometry allows, and keep the most likely."""
        targets, panels = known.targets, (self._plan.bs.panel, self._plan.ris.panel)
        rays = [panel.ray(panel.cosines_to(targets[:, POSITION])) for panel in panels]
        points, misses = cross_rays(*panels, *rays)
        own = np.arange(len(targets))
        batch = [targets]
        for partners in _assignments(misses):
            moved = np.flatnonzero(partners != own)
            for signs in itertools.islice(itertools.product((1, -1), repeat=len(moved)), 8):
                rows = targets.copy()
                rows[moved, POSITION], rows[moved, MODES] = points[moved, partners[moved]], 0
                rows[moved, 7:9] = targets[partners[moved], 7:9] * np.array(signs)[:, None]
                batch.append(rows)
        if len(batch) == 1:
            return known
        solution = self._refit(known.assumptions, np.array(batch), 1e-3, (12, 8, 6) + (4,) * 9)
        return Explanation(known.assumptions, solution, tuple((solution, index) for index in own))

    def _revisit(self, known: Explanation, assumptions: Assumptions, thorough: bool) -> Explanation:
        for index in range(len(known.targets)):
            known = self._place(assumptions, known, index, thorough)
        return known

    def _search_again(self, known: Explanation) -> Explanation:
        return self._revisit(known, known.assumptions, True)

    def _allow_drift(self, known: Explanation) -> Explanation | None:
        if known.assumptions.drifting:
            return None
        return self._revisit(known, replace(known.assumptions, drifting=True), False)

    def _drop_phases(self, known: Explanation) -> Explanation | None:
        seen = known.assumptions.seen
        if not seen.coherent:
            return None
        assumptions = replace(known.assumptions, seen=replace(seen, coherent=False), drifting=True)
        return self._place(assumptions, None, None, True)

    def _allow_scattering(self, known: Explanation) -> Explanation | None:
        """Fit with wider scattering, at the level that the coefficients themselves show (MacKay's update)."""
        least = max(self._stated.ratio / self._unstated.ratio, 1e-8)
        assumptions = known.assumptions
        if assumptions.scattering is not self._unstated:
            assumptions = replace(assumptions, scattering=self._unstated, level=max(least, 1.0))
            bare = replace(known.solution, targets=known.solution.targets[..., : MODES.start])
            known = self._revisit(replace(known, solution=bare), assumptions, False)
        for _ in range(3):
            level = min(max(scattering_level(known.solution), least), max(least, 8.0))
            if 0.6 < level / assumptions.level < 1.3:
                break
            batch = known.solution.targets
            assumptions = replace(assumptions, level=level)
            solution = self._refit(assumptions, batch, known.solution.misfit, (4,) * 8)
            searches = ((solution, 0),) if len(known.targets) == 1 else known.searches
            known = Explanation(assumptions, solution, searches)
        return known


def scattering_level(solution: Solution) -> float:
    count, width = solution.targets.shape[1:]
    modes = np.arange(count * width) % width >= MODES.start
    unknown = np.diag(np.linalg.inv(solution.curvatures[0]))[modes].sum() / solution.problem.level
    return float((solution.targets[0][:, MODES] ** 2).sum() / max((modes.sum() - unknown) / 2, 0.5))


def _assignments(misses: FloatArray) -> list[np.ndarray]:
    """Return the other assignments whose rays all pass within a beam, closest first; above five targets, swaps only."""
    own = np.arange(len(misses))
    if len(own) <= 5:
        orders = [np.array(order) for order in itertools.permutations(own)][1:]
    else:
        orders = [np.where(own == i, j, np.where(own == j, i, own)) for i, j in itertools.combinations(own, 2)]
    possible = [order for order in orders if misses[own, order].max() < 0.7]
    return sorted(possible, key=lambda order: (misses[own, order] ** 2).sum())[:6]
