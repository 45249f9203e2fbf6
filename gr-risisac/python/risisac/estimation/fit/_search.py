"""Finds the explanation of a sweep: how many targets, where, and under which model.

The site's own model with one target comes first, and usually passes. While the residuals are larger than it expects,
remedies are tried until one passes, or else the most likely is kept: other starts, one more target, phases that drift,
more scattering than the site states, and magnitudes alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from risisac.estimation._echo_model import POSITION
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._belief import both_paths_show
from risisac.estimation.fit._explanation import Assumptions, Explanation
from risisac.estimation.fit._judge import CLOSE_BEAMS, CLOSE_PAIR_NATS, Judge
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._placing import Effort, Placer
from risisac.model.plan import Plan
from risisac.model.site import ChannelSettings

_Remedy = Callable[[Explanation], Explanation | None]

_BETTER_NATS = 2.0
_FULL_ROUNDS = 3
"""How often all remedies are tried without a convincing one. This bounds the time that garbage takes."""
_SAME_PLACE_RAD = 0.25
_NARROW_COSINE = 0.85


class Search:
    """Explains the sweeps of one plan with up to `most` targets."""

    def __init__(self, plan: Plan, most: int) -> None:
        self._plan, self._most, self._panels = plan, most, (plan.bs.panel, plan.ris.panel)
        self._placer, self.stated = Placer(plan), Scattering(plan, plan.site.channel)
        sectors = [(side.azimuth_sector_deg, side.elevation_sector_deg) for side in (plan.site.bs, plan.site.ris)]
        self.sectors_deg = np.array(sectors)
        self.has_sectors = bool((abs(self.sectors_deg) < 90).any())
        self._none = Scattering(plan, ChannelSettings(scattered_paths=0))
        self._unstated = Scattering(plan, _wider_channel(plan.site.channel, bool(self.stated.ratio)))
        self._judge = Judge(plan, self._unstated.spreads)

    def explain(self, seen: Observation) -> Explanation:
        best = self._best(seen)
        if len(best.targets) == 1 and best.consistent and self._side_matters(best):
            mirrored = self._placer.with_mirrors(best, 0)
            return mirrored if mirrored.consistent else best
        return best

    def _side_matters(self, found: Explanation) -> bool:
        """Scattering widens the covariance enough to hold both sides of a beam, unless the rays are nearly parallel."""
        bs, ris = self._panels
        rays = found.targets[0, POSITION] - bs.position_m, found.targets[0, POSITION] - ris.position_m
        cosine = rays[0] @ rays[1] / (np.linalg.norm(rays[0]) * np.linalg.norm(rays[1]) + 1e-300)
        if found.assumptions.seen.missing.any():
            return False  # Such a sweep has had the thorough search, which tries every side.
        return not self.stated.ratio or bool(cosine > _NARROW_COSINE)

    def _best(self, seen: Observation) -> Explanation:
        stated = Assumptions(seen, self.stated, self._plan.site.channel.doppler)
        effort = Effort.THOROUGH if seen.missing.any() else Effort.QUICK if seen.coherent else Effort.CAREFUL
        best = self._placer.place(stated, None, 0, effort)
        if best.consistent and best.may_be_line_of_sight():
            plain = self._placer.place(replace(stated, scattering=self._none), best, 0, Effort.QUICK)
            return plain if plain.consistent and plain.surprise < best.surprise - _BETTER_NATS else best
        best = self._remedied(best)
        if len(best.targets) == 1:
            return best
        bs = self._plan.bs.panel
        if (np.ptp(bs.cosines_to(best.targets[:, POSITION]), axis=0) < CLOSE_BEAMS * bs.beam_step).all():
            # Where the leak cancels a target's peak, its sidelobes pass for targets before and behind it.
            best = min(best, self._placer.place(stated, None, 0, Effort.THOROUGH), key=self._judge.price)
        best = self._placer.reassign(best)
        if best.consistent and (best.strained or self._judge.close_pairs(best)):
            best = self._placer.reassign(self._look_closer(best))
        return best

    def _remedied(self, best: Explanation) -> Explanation:
        remedies: list[_Remedy] = []
        rounds = 0
        while not best.consistent and rounds < _FULL_ROUNDS:
            helpful = {}
            for remedy in remedies or self._remedies(best):
                found = remedy(best)
                if found is not None and self._judge.price(found) < self._judge.price(best) - _BETTER_NATS:
                    helpful[remedy] = found
                    if self._judge.is_convincing(best, found):
                        break
            else:
                rounds += 1
            if not helpful:
                break
            found = min(helpful.values(), key=self._judge.price)
            if found.assumptions is best.assumptions:
                helpful.pop(self._start_by_scan, None)  # It owes nothing to the known targets.
            # A remedy that did not help will not help now, unless the targets have changed.
            grown, best = len(found.targets) > len(best.targets), found
            remedies = [] if grown else list(dict.fromkeys([*helpful, self._add_target]))
        return best

    def _remedies(self, known: Explanation) -> list[_Remedy]:
        """Return the remedies, cheap and likely ones first. Another target leaves a peak in both scans."""
        scores, seen = known.solution.errors / known.solution.variance.expected, known.assumptions.seen
        weaker = min((scores * seen.in_ris_scan).max(), (scores * ~seen.in_ris_scan).max())
        first: list[_Remedy] = [self._add_target, self._look_closer]
        return [
            self._start_by_scan,
            self._lift_nulls,
            *first[:: 1 if weaker > 4 * seen.threshold else -1],
            self._allow_drift,
            self._search_again,
            self._seek_target,
            self._allow_scattering,
            self._drop_phases,
        ]

    def _seek_target(self, known: Explanation) -> Explanation | None:
        """Look harder for more targets. Not where beams are lacking: their sidelobes would pass for several."""
        if self.has_sectors or known.assumptions.seen.missing.any():
            return None
        found = self._add_target(known, Effort.THOROUGH)
        return found if found and both_paths_show(found, known.assumptions.seen.threshold).all() else None

    def _add_target(self, known: Explanation, effort: Effort = Effort.QUICK) -> Explanation | None:
        solution, count = known.solution, len(known.targets)
        if (
            count >= self._most
            or (solution.errors / solution.variance.expected).max() < solution.problem.seen.threshold
        ):
            return None
        added = self._placer.place(known.assumptions, known, count, effort)
        if self._judge.price(added) > self._judge.price(known) + CLOSE_PAIR_NATS * bool(self._judge.close_pairs(added)):
            return None
        found = self._settled(known, added)
        if self._judge.close_pairs(found) <= self._judge.close_pairs(known) or self._judge.is_true_pair(found):
            return found
        if effort is Effort.THOROUGH and not found.consistent and count + 1 < self._most:
            # A true pair leaves an error too while a further target is still missing.
            found = self._placer.place(known.assumptions, found, count + 1, effort)
            found = found if found.consistent else self._placer.revisit(found, known.assumptions)
        return found if self._judge.is_true_pair(found) else None

    def _settled(self, known: Explanation, added: Explanation) -> Explanation:
        """Pair the rays and place the targets anew: the known ones were placed while the added one disturbed them."""
        for earlier, outcome in known.additions:
            if abs(added.surprise - earlier.surprise) < _BETTER_NATS and added.shift_rad(earlier) < _SAME_PLACE_RAD:
                return outcome
        found, count = self._placer.reassign(added), len(known.targets)
        paired_anew = found.searches is not added.searches
        for index in range(count + 1):
            if index < count or paired_anew or not found.consistent:
                found = self._placer.place(known.assumptions, found, index, Effort.QUICK)
        known.additions.append((added, found))
        return found

    def _allow_drift(self, known: Explanation) -> Explanation | None:
        return (
            None
            if known.assumptions.drifting
            else self._placer.revisit(known, replace(known.assumptions, drifting=True))
        )

    def _start_by_scan(self, known: Explanation) -> Explanation | None:
        return self._placer.place_by_scan(known.assumptions) if _is_one_scattered_target(known) else None

    def _lift_nulls(self, known: Explanation) -> Explanation | None:
        return self._placer.lift_nulls(known) if _is_one_scattered_target(known) else None

    def _look_closer(self, known: Explanation) -> Explanation:
        return self._placer.revisit(known, known.assumptions, Effort.CAREFUL)

    def _search_again(self, known: Explanation) -> Explanation:
        return self._placer.revisit(known, known.assumptions, Effort.THOROUGH)

    def _drop_phases(self, known: Explanation) -> Explanation | None:
        seen = known.assumptions.seen
        if not seen.coherent or known.least_surprise_without_phases > self._judge.price(known):
            return None
        magnitudes = replace(seen, echoes=seen.sizes + 0j, coherent=False)
        return self._placer.revisit(known, replace(known.assumptions, seen=magnitudes, drifting=True), Effort.THOROUGH)

    def _allow_scattering(self, known: Explanation) -> Explanation:
        """Fit with wider scattering, at the level that the coefficients themselves show."""
        least = max(self.stated.ratio / self._unstated.ratio, 1e-8)
        assumptions = replace(known.assumptions, scattering=self._unstated, level=max(least, 1.0))
        known = self._placer.revisit(known, assumptions)
        for _ in range(3):
            level = min(max(known.scattering_level(), least), max(least, 2.0))
            if 0.5 < level / assumptions.level < 1.5:
                break
            assumptions = replace(assumptions, level=level)
            solution = assumptions.fit(known.solution.targets, known.solution.variance.misfit, (4,) * 8)
            known = Explanation(assumptions, solution, (*known.searches[:-1], solution))
        return known


def _is_one_scattered_target(known: Explanation) -> bool:
    """Whether it has one target, with scattering, and rests on the echoes' phases."""
    return len(known.targets) == 1 and bool(known.assumptions.scattering.ratio) and known.assumptions.seen.coherent


def _wider_channel(stated: ChannelSettings, scatters: bool) -> ChannelSettings:
    """Return scattering of the usual kind, and somewhat wider than any that the site states."""
    usual = ChannelSettings()
    spreads = {
        key: min(1.25 * max(getattr(usual, key), getattr(stated, key) * scatters), 90)
        for key in ("azimuth_spread_deg", "elevation_spread_deg")
    }
    return usual.model_copy(update=spreads)
