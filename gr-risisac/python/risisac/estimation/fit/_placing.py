"""Places one target among the others: starts, a rough fit without scattering, and a fit of all together."""

import itertools
from dataclasses import replace
from enum import IntEnum

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation._echo_model import GAINS, MODES, POSITION, target_rows
from risisac.estimation.fit._explanation import Assumptions, Explanation
from risisac.estimation.fit._rays import cross_rays
from risisac.estimation.fit._solver import Problem, Solution, refine
from risisac.estimation.fit._starts import Starts
from risisac.model.plan import Plan


class Effort(IntEnum):
    QUICK = 0
    CAREFUL = 1
    THOROUGH = 2


# For each effort: the number of starts, and then how many go on after each iteration.
_ALONE = ((16, 12, 8) + (6,) * 14, (32, 20, 12) + (6,) * 14, (40, 32, 20, 14, 10) + (8,) * 20)
_ROUGH = ((8, 4), (24, 12, 8, 5), (40, 32, 20, 14, 10, 8))
_TOGETHER = ((3, 3, 3) + (2,) * 8, (4, 4, 3) + (2,) * 10, (8, 6) + (4,) * 12)
_BY_SCAN, _FIRST_MISFIT = (12, 12, 10, 8, 6) + (4,) * 9, 0.01
_RIVALS, _PATIENCE = (16, 12, 8, 6) + (4,) * 9, 3
_MIRRORS = (22, 22, 18, 14) + (12,) * 8
_LARGEST_MISS_BEAMS = 0.9
_LIFTED_DWELLS = 2
_SWAPPED_RAD = 0.5


class Placer:
    """Fits targets to the sweeps of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._starts, self._panels = Starts(plan), (plan.bs.panel, plan.ris.panel)

    def place(self, assumptions: Assumptions, known: Explanation | None, index: int, effort: Effort) -> Explanation:
        """Seek target `index` afresh, or one more than the known ones, and then refit all together."""
        seen = assumptions.seen
        others = [other for other in range(len(known.targets)) if other != index] if known else []
        background = known.echoes[others].sum(axis=0) if known else np.zeros(len(seen.sizes), complex)
        alone = not others and not assumptions.scattering.ratio
        count, *kept = (_ALONE if alone else _ROUGH)[effort]
        starts = self._starts.propose(seen, background, count, effort is Effort.THOROUGH)[:, None]
        if alone and known:
            starts = np.concatenate([known.targets[None, :, : MODES.start], starts])
        model = seen.model if alone else seen.quick_model
        problem = Problem(seen, replace(model, drifting=True) if assumptions.drifting else model, 0.0, background)
        solution = refine(problem, starts, tuple(kept), rough=not alone)
        if not alone:
            batch = _among(assumptions, known, index, solution.targets[:, 0])
            solution = assumptions.fit(batch, solution.variance.misfit, _TOGETHER[effort])
        solution = self._with_aliases(assumptions, solution, index, background)
        searches = [known.searches[other] for other in others] if known else []
        return Explanation(assumptions, solution, (*searches[:index], solution, *searches[index:]))

    def place_by_scan(self, assumptions: Assumptions) -> Explanation:
        """Seek a single target without the rough fit, which strong scattering can mislead."""
        count, *kept = _BY_SCAN
        starts = self._starts.by_scan(assumptions.seen, count // 2)
        return self._fit_alone(assumptions, starts, _FIRST_MISFIT, tuple(kept), _PATIENCE)

    def lift_nulls(self, known: Explanation) -> Explanation:
        """Refit a single target with its worst dwells met by force, with either sign of their one-way gain.

        An echo is that gain squared, so it has no slope to follow where scattering has filled a null of the beam.
        """
        solution, seen = known.solution, known.assumptions.seen
        dwells = (solution.errors / solution.variance.expected).argsort()[-_LIFTED_DWELLS:]
        one_way = solution.paths[0].sum(axis=0, dtype=complex)[dwells] + 1e-15
        slopes = np.ascontiguousarray(solution.slopes[:, dwells] / (2 * one_way)).view(float)
        variances = (solution.variance.expected[dwells] / (8 * seen.sizes[dwells] + 1e-15)).repeat(2)
        reach = known.covariance @ slopes
        signs = np.array(list(itertools.product((1, -1), repeat=len(dwells))))
        changes = (signs * np.sqrt(seen.echoes[dwells]) - one_way).view(float)
        starts = known.targets + changes @ np.linalg.solve(slopes.T @ reach + np.diag(variances), reach.T)
        return self._fit_alone(known.assumptions, starts, solution.variance.misfit, _RIVALS, _PATIENCE - 1)

    def revisit(self, known: Explanation, assumptions: Assumptions, effort: Effort = Effort.QUICK) -> Explanation:
        """Seek each of the known targets afresh."""
        for index in range(len(known.targets)):
            known = self.place(assumptions, known, index, effort)
        return known

    def with_mirrors(self, known: Explanation, index: int) -> Explanation:
        """Fit a target also on the other sides of its beams, so that no rival there goes uncounted."""
        assumptions, solution = known.assumptions, known.solution
        others = known.echoes.sum(axis=0) - known.echoes[index]
        mirrors = self._starts.mirrors(assumptions.seen, others, known.targets[index, POSITION])
        batch = np.repeat(solution.targets[:1], len(mirrors), axis=0)
        batch[:, index] = solution.problem.model.widened(mirrors)
        batch = np.concatenate([solution.targets[:6], batch])
        solution = assumptions.fit(batch, solution.variance.misfit, _MIRRORS, patience=1)
        return replace(
            known, solution=solution, searches=(*known.searches[:index], solution, *known.searches[index + 1 :])
        )

    def reassign(self, known: Explanation) -> Explanation:
        """Fit every assignment of RIS rays to BS rays that geometry allows, and keep the most likely."""
        targets = known.targets
        (bs_rays, direct_gains), (ris_rays, ris_gains) = (self._apparent(known, side) for side in range(2))
        points, misses = cross_rays(*self._panels, bs_rays, ris_rays)
        batch = [targets]
        for partners in _assignments(misses):
            moved = np.flatnonzero(partners != np.arange(len(targets)))
            for signs in itertools.islice(itertools.product((1, -1), repeat=len(moved)), 4):
                rows, others = targets.copy(), partners[moved]
                swapped = target_rows(points[moved, others], direct_gains[moved], ris_gains[others] * signs)
                rows[moved] = known.solution.problem.model.widened(swapped)
                batch.append(rows)
        if len(batch) == 1:
            return known
        solution = known.assumptions.fit(np.array(batch), known.solution.variance.misfit + 1e-3, _RIVALS, _PATIENCE)
        found = Explanation(known.assumptions, solution, known.searches, solution)
        return replace(found, searches=(solution,) * len(targets)) if known.shift_rad(found) > _SWAPPED_RAD else found

    def _fit_alone(
        self, assumptions: Assumptions, starts: FloatArray, misfit: float, kept: tuple[int, ...], patience: int
    ) -> Explanation:
        """Fit a single target from (starts, width) parameters, and then from the aliases of the best."""
        solution = assumptions.fit(starts[:, None], misfit, kept, patience)
        solution = self._with_aliases(assumptions, solution, 0, solution.problem.background)
        return Explanation(assumptions, solution, (solution,))

    def _apparent(self, known: Explanation, side: int) -> tuple[FloatArray, ComplexArray]:
        """Return the ray and gain that one panel sees of each target. Scattering bends a wrong pair until it meets."""
        panel, modes = self._panels[side], known.assumptions.scattering.modes
        numbers = known.targets[:, GAINS.start :].copy().view(complex)
        tapers = 1 + numbers[:, 2 + side * len(modes[0]) :][:, : len(modes[side])] @ modes[side]
        grid = tapers.reshape(-1, panel.rows, panel.columns)
        turns = np.array(
            [(grid[..., 1:] * grid[..., :-1].conj()).sum((1, 2)), (grid[:, :-1] * grid[:, 1:].conj()).sum((1, 2))]
        )
        tilts = np.angle(turns).T / (panel.wavenumber * np.array([panel.column_pitch_m, panel.row_pitch_m]))
        cosines = panel.cosines_to(known.targets[:, POSITION]) + tilts
        cosines /= np.maximum(np.linalg.norm(cosines, axis=1, keepdims=True), 1)
        return panel.ray(cosines), numbers[:, side] * (tapers * panel.response(-tilts)).mean(axis=1)

    def _with_aliases(
        self, assumptions: Assumptions, found: Solution, index: int, background: ComplexArray
    ) -> Solution:
        """Fit also the places that a mirror or grating lobe makes look the same, so that they count as rivals."""
        aliases = self._starts.aliases(assumptions.seen, background, found.targets[0, index, POSITION])
        if not len(aliases):
            return found
        batch = np.repeat(found.targets[:1], len(aliases), axis=0)
        batch[:, index] = found.problem.model.widened(aliases)
        return assumptions.fit(np.concatenate([found.targets[:4], batch]), found.variance.misfit, _RIVALS, _PATIENCE)


def _among(assumptions: Assumptions, known: Explanation | None, index: int, starts: FloatArray) -> FloatArray:
    """Return a batch with each start as target `index` among the known others, and the known targets as they are."""
    if known is None:
        return starts[:, None]
    model = replace(assumptions.seen.model, modes=assumptions.scattering.modes)
    same = known.assumptions.scattering is assumptions.scattering
    held = model.widened(known.targets if same else known.targets[:, : MODES.start])
    batch = [np.vstack([held[:index], start, held[index + 1 :]]) for start in model.widened(starts)]
    return np.array(batch + [held] * (index < len(held)))


def _assignments(misses: FloatArray) -> list[IntArray]:
    """Return the other assignments whose rays all nearly meet, closest first. Above five targets, only swaps of two."""
    own = np.arange(len(misses))
    if len(own) <= 5:
        orders = [np.array(order) for order in itertools.permutations(own)][1:]
    else:
        orders = [np.where(own == i, j, np.where(own == j, i, own)) for i, j in itertools.combinations(own, 2)]
    possible = [order for order in orders if misses[own, order].max() < _LARGEST_MISS_BEAMS]
    return sorted(possible, key=lambda order: (misses[own, order] ** 2).sum())[:4]
