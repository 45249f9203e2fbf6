"""Finds the explanation of a sweep: how many targets, where, and under which model.

The site's own model with one target comes first, and usually passes. While the residuals are larger than it expects,
remedies are tried until one passes, or else the most likely is kept: one more target, phases that drift, more starts,
more scattering than the site states, and magnitudes alone.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from risisac._types import FloatArray, IntArray
from risisac.estimation._echo_model import MODES, POSITION
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._belief import both_paths_show
from risisac.estimation.fit._explanation import Assumptions, Explanation
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._rays import cross_rays
from risisac.estimation.fit._solver import Problem, refine
from risisac.estimation.fit._starts import Starts
from risisac.model.plan import Plan
from risisac.model.site import ChannelSettings

_Remedy = Callable[[Explanation], Explanation | None]

_BETTER_NATS = 2.0
_MISFIT_NATS = 10.0
_CLOSE_PAIR_NATS = 20.0
"""The extra price of a target so near another that it could be that one's scattering."""
_QUICK, _CAREFUL, _THOROUGH = range(3)
_KEPT_ALONE = ((16, 12, 8) + (6,) * 14, (32, 20, 12) + (6,) * 14, (40, 32, 20, 14, 10) + (8,) * 20)
_KEPT_ROUGH = ((8, 4), (24, 12, 8, 5), (40, 32, 20, 14, 10, 8))
_KEPT_JOINT = ((3, 3, 3) + (2,) * 8, (4, 4, 3) + (2,) * 10, (8, 6) + (4,) * 12)
"""How many starts there are and how many go on after each iteration, for each effort."""


class Search:
    """Explains the sweeps of one plan with up to `most` targets."""

    def __init__(self, plan: Plan, most: int) -> None:
        self._plan, self._most, self._panels = plan, most, (plan.bs.panel, plan.ris.panel)
        self._starts, self.stated = Starts(plan), Scattering(plan, plan.site.channel)
        self._none = Scattering(plan, ChannelSettings(scattered_paths=0))

    @cached_property
    def _unstated(self) -> Scattering:
        """Scattering of the usual kind, and somewhat wider than any that the site states."""
        channel, usual = self._plan.site.channel, ChannelSettings()
        spreads = {
            key: min(1.25 * max(getattr(usual, key), getattr(channel, key) * bool(self.stated.ratio)), 90)
            for key in ("azimuth_spread_deg", "elevation_spread_deg")
        }
        return Scattering(self._plan, usual.model_copy(update=spreads))

    def explain(self, seen: Observation) -> Explanation:
        stated = Assumptions(seen, self.stated, self._plan.site.channel.doppler)
        best = self._place(stated, None, 0, _THOROUGH if seen.missing.any() else _QUICK)
        if best.consistent and best.may_be_line_of_sight():
            plain = self._place(replace(stated, scattering=self._none), best, 0, _QUICK)
            return plain if plain.consistent and plain.surprise < best.surprise - _BETTER_NATS else best
        remedies: list[_Remedy] = []
        for _ in range(self._most + 3):
            if best.consistent:
                break
            remedies = remedies or self._remedies(best)
            helpful = {}
            for remedy in remedies:
                found = remedy(best)
                if found is not None and self._price(found) < self._price(best) - _BETTER_NATS:
                    helpful[remedy] = found
                    if self._is_convincing(best, found):
                        break
            if not helpful:
                break
            used = min(helpful, key=lambda name: self._price(helpful[name]))
            grown, best = len(helpful[used].targets) > len(best.targets), helpful[used]
            # A remedy that did not help will not help now, unless the targets have changed.
            remedies = [] if grown else list(dict.fromkeys([*helpful, self._add_target]))
        return best

    def _remedies(self, known: Explanation) -> list[_Remedy]:
        """Return the remedies, cheap and likely ones first. Another target leaves a peak in both scans."""
        scores, seen = known.solution.errors / known.solution.variance.expected, known.assumptions.seen
        weaker = min((scores * seen.in_ris_scan).max(), (scores * ~seen.in_ris_scan).max())
        first = [self._add_target, self._look_closer][:: 1 if weaker > 4 * seen.threshold else -1]
        return [*first, self._allow_drift, self._search_again, self._allow_scattering, self._drop_phases]

    def _price(self, found: Explanation) -> float:
        return found.surprise + _CLOSE_PAIR_NATS * self._close_pairs(found) + _MISFIT_NATS * (not found.consistent)

    def _is_convincing(self, known: Explanation, found: Explanation) -> bool:
        """Whether no other remedy need be tried. A new target must stand apart and show in both scans."""
        if len(found.targets) == len(known.targets):
            return found.consistent
        apart = self._close_pairs(found) <= self._close_pairs(known)
        explains = found.consistent or found.solution.errors.sum() < 0.3 * known.solution.errors.sum()
        return apart and explains and bool(both_paths_show(found, known.assumptions.seen.threshold).all())

    def _close_pairs(self, found: Explanation) -> int:
        """Count the pairs of targets that both panels see within a beam and the scattering's spread of each other."""
        if len(found.targets) == 1:
            return 0
        close = np.ones((len(found.targets),) * 2, bool)
        for panel, spread in zip(self._panels, self._unstated.spreads, strict=True):
            cosines = panel.cosines_to(found.targets[:, POSITION])
            close &= (abs(cosines[:, None] - cosines) < spread + 0.7 * panel.beam_step).all(axis=2)
        return int(np.triu(close, 1).sum())

    def _place(self, assumptions: Assumptions, known: Explanation | None, index: int, effort: int) -> Explanation:
        """Seek target `index` afresh, or one more than the known ones, and then refit all together."""
        seen = assumptions.seen
        others = [other for other in range(len(known.targets)) if other != index] if known else []
        background = known.echoes[others].sum(axis=0) if known else np.zeros(len(seen.sizes), complex)
        alone = not others and not assumptions.scattering.ratio
        plain = seen.model if alone else seen.quick_model
        plain = replace(plain, drifting=True) if assumptions.drifting else plain
        count, *kept = (_KEPT_ALONE if alone else _KEPT_ROUGH)[effort]
        starts = self._starts.propose(seen, background, count, effort == _THOROUGH)[:, None]
        if alone and known:
            starts = np.concatenate([known.targets[None, :, : MODES.start], starts])
        solution = refine(Problem(seen, plain, 0.0, background), starts, tuple(kept), rough=not alone)
        if not alone:
            batch = solution.targets
            if known:
                model = replace(plain, modes=assumptions.scattering.modes)
                same = known.assumptions.scattering is assumptions.scattering
                held = model.widened(known.targets if same else known.targets[:, : MODES.start])
                batch = np.array([np.insert(held[others], index, row, axis=0) for row in model.widened(batch[:, 0])])
                batch = np.concatenate([batch, held[None]]) if index < len(held) else batch
            solution = assumptions.fit(batch, solution.variance.misfit, _KEPT_JOINT[effort])
        searches = [known.searches[other] for other in others] if known else []
        return Explanation(assumptions, solution, (*searches[:index], solution, *searches[index:]))

    def _revisit(self, known: Explanation, assumptions: Assumptions, effort: int = _QUICK) -> Explanation:
        for index in range(len(known.targets)):
            known = self._place(assumptions, known, index, effort)
        return known

    def _add_target(self, known: Explanation) -> Explanation | None:
        solution, count = known.solution, len(known.targets)
        if (
            count >= self._most
            or (solution.errors / solution.variance.expected).max() < solution.problem.seen.threshold
        ):
            return None
        added = self._place(known.assumptions, known, count, _QUICK)
        if self._price(added) > self._price(known) + 5:
            return None
        # The earlier targets were placed while this one's echo disturbed them.
        found = self._reassign(added)
        swapped = found is not added
        for index in range(count):
            found = self._place(known.assumptions, found, index, _QUICK)
        return found if found.consistent and not swapped else self._place(known.assumptions, found, count, _QUICK)

    def _reassign(self, known: Explanation) -> Explanation:
        """Fit every assignment of RIS rays to BS rays that geometry allows, and keep the most likely."""
        targets = known.targets
        rays = [panel.ray(panel.cosines_to(targets[:, POSITION])) for panel in self._panels]
        points, misses = cross_rays(*self._panels, *rays)
        batch = [targets]
        for partners in _assignments(misses):
            moved = np.flatnonzero(partners != np.arange(len(targets)))
            for signs in itertools.islice(itertools.product((1, -1), repeat=len(moved)), 8):
                rows = targets.copy()
                rows[moved, POSITION], rows[moved, MODES] = points[moved, partners[moved]], 0
                rows[moved, 7:9] = targets[partners[moved], 7:9] * np.array(signs)[:, None]
                batch.append(rows)
        if len(batch) == 1:
            return known
        solution = known.assumptions.fit(np.array(batch), 1e-3, (12, 8, 6) + (4,) * 9)
        return Explanation(known.assumptions, solution, (solution,) * len(targets))

    def _allow_drift(self, known: Explanation) -> Explanation | None:
        return None if known.assumptions.drifting else self._revisit(known, replace(known.assumptions, drifting=True))

    def _look_closer(self, known: Explanation) -> Explanation:
        return self._revisit(known, known.assumptions, _CAREFUL)

    def _search_again(self, known: Explanation) -> Explanation:
        return self._revisit(known, known.assumptions, _THOROUGH)

    def _drop_phases(self, known: Explanation) -> Explanation | None:
        seen = known.assumptions.seen
        if not seen.coherent:
            return None
        return self._revisit(
            known, replace(known.assumptions, seen=replace(seen, coherent=False), drifting=True), _THOROUGH
        )

    def _allow_scattering(self, known: Explanation) -> Explanation:
        """Fit with wider scattering, at the level that the coefficients themselves show."""
        least = max(self.stated.ratio / self._unstated.ratio, 1e-8)
        assumptions = replace(known.assumptions, scattering=self._unstated, level=max(least, 1.0))
        known = self._revisit(known, assumptions)
        for _ in range(3):
            level = min(max(known.scattering_level(), least), max(least, 2.0))
            if 0.5 < level / assumptions.level < 1.5:
                break
            assumptions = replace(assumptions, level=level)
            solution = assumptions.fit(known.solution.targets, known.solution.variance.misfit, (4,) * 8)
            known = Explanation(assumptions, solution, (*known.searches[:-1], solution))
        return known


def _assignments(misses: FloatArray) -> list[IntArray]:
    """Return the other assignments whose rays all pass within a beam, closest first; above five targets, swaps only."""
    own = np.arange(len(misses))
    if len(own) <= 5:
        orders = [np.array(order) for order in itertools.permutations(own)][1:]
    else:
        orders = [np.where(own == i, j, np.where(own == j, i, own)) for i, j in itertools.combinations(own, 2)]
    possible = [order for order in orders if misses[own, order].max() < 0.7]
    return sorted(possible, key=lambda order: (misses[own, order] ** 2).sum())[:6]
