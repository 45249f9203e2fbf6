"""Places one target: the search's starts are refined in line of sight, and the best then with the multipath."""

import math
from collections.abc import Sequence

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation.echo.apertures import Links
from risisac.estimation.echo.multipath import Multipath, stated_scattering
from risisac.estimation.fit._alternatives import Alternatives
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._refinement import Refiner, Solution
from risisac.estimation.fit._search import Scans, Search
from risisac.model.site import ChannelSettings

FIRST_MISFIT = 0.003
"""The v from which a refinement starts. It falls as the fit improves, which smooths the first steps."""
_STARTS, _OTHER_STARTS, _SPARE_STARTS, _FULL_STARTS = 3, 2, 5, 2
"""How many are refined: of the search's, of the alternatives, after a misfit, and with the multipath."""
_STEPS, _MOST_STEPS = 10, 25
"""Of a refinement: where multipath is expected, and where an exact fit is."""
_SETTLED_NATS, _JOINT_SETTLED_NATS, _ROUGH_NATS = 0.3, 0.5, 1.0
"""What a minimum may still have to gain: alone; with multipath or other targets; as a mere start for the multipath."""
_BEHIND_NATS, _BEHIND_EXACT_NATS, _BEHIND_FULL_NATS = 25.0, 10.0, 8.0
"""How far behind the best a minimum is still of use: in line of sight, if that is exact, and with the multipath."""
_SAME_START_RAD = 0.12
"""Line-of-sight minima so close lead to the same one with the multipath."""
_HIDDEN_NATS = 4.0
"""What the priors charge a reflection for being its link's strongest path, which a hidden target is not to pay."""
_UNSTATED_SPREAD = 1.25
_LEFT_OVER = 0.4
"""The residual, over a target's own echo, that is worth a search beyond the walls."""
_REMOTE_SHARE = 0.5
"""Of the distance to the nearest panel."""
_SAME_PLACE = 0.2
"""Minima closer than this share of a position's variance are one."""


class Placer:
    """Finds the minima of one target, best first.

    Args:
        farthest_m: How far from a panel to look.
    """

    def __init__(self, links: Links, farthest_m: float) -> None:
        site, sight, walls = links.plan.site, Multipath(links), links.plan.site.walls
        self._scattering = stated_scattering(site)
        # Scattering that the site does not state is taken as somewhat wider than the paper's.
        channel, widening = (site.channel, 1.0) if self._scattering else (ChannelSettings(), _UNSTATED_SPREAD)
        spread_rad = widening * np.radians([channel.azimuth_spread_deg, channel.elevation_spread_deg])
        full = Multipath(links, walls, spread_rad)
        bounds = np.column_stack([walls.normals, walls.offsets_m, np.maximum(walls.tolerances_m, 1e-3)])
        self.search = search = Search(sight, bounds, farthest_m)
        self.alternatives = Alternatives(links, search.reach)
        self._sight = Refiner(sight, bounds, search.reach, 0.0)
        self._full = Refiner(full, bounds, search.reach, self._scattering)
        self._in_room = Refiner(full, bounds[: 6 * (site.room is not None)], search.reach, self._scattering)
        self._free = Refiner(full, bounds[:0], search.reach, self._scattering)
        self.expects_multipath = bool(self._scattering) or full.geometry > 3
        self._steps = _STEPS if self.expects_multipath else _MOST_STEPS

    def in_line_of_sight(self, seen: Observation, least_nats: float = 0.0) -> list[Solution]:
        """Return the minima of the line of sight alone, with all else as noise."""
        scans, count = self.search.scans(seen), _STARTS * self.search.effort + 2 * (not seen.measurement.coherent)
        starts = self.search.starts(scans, count + _SPARE_STARTS * (not self.expects_multipath), least_nats=least_nats)
        found = self._with_alternatives(scans, self._from(seen, starts[:count]))
        if found and not (found[0].exact or self.expects_multipath):
            # Where the site promises an exact fit, a misfit more likely means a wrong minimum.
            slid = self.search.starts(scans, _STARTS, self.alternatives.along_rays(found[0].positions_m[0]))
            found = self._from(seen, np.vstack([starts[count:], slid]), found)
            found = self._with_alternatives(scans, found, _SPARE_STARTS)
            for other in found[1:3] if not found[0].exact else ():
                found = distinct(found + self._with_alternatives(scans, [other], _SPARE_STARTS))
        return found

    def _with_alternatives(self, scans: Scans, found: list[Solution], count: int = _OTHER_STARTS) -> list[Solution]:
        if not found:
            return found
        place_m, make = found[0].positions_m[0], self.alternatives
        lobes = make.in_mirror_lobes(place_m)
        if len(lobes):
            found = self._from(scans.seen, self.search.starts(scans, _STARTS, lobes), found)
        others = np.vstack([make.across_beams(place_m), make.aliases(found[0])])
        found = self._from(scans.seen, self.search.starts(scans, count, others), found)
        found = self._from(scans.seen, make.with_other_signs(found[0]), found) if found[0].exact else found
        if scans.seen.measurement.coherent:
            return found
        return self._from(scans.seen, np.vstack([make.conjugates(one) for one in found[:2]]), found)

    def with_multipath(self, sighted: list[Solution]) -> list[Solution]:
        """Return the best line-of-sight minima refined with the walls, poses and scattering."""
        found: list[Solution] = []
        for one in self.promising(sighted):
            start = one.seen, self._full.model.adopt(one.targets, one.model), one.misfit
            refined = self._full.refine(*start, self._steps, _JOINT_SETTLED_NATS, found, _BEHIND_FULL_NATS)
            found = distinct([*found, refined])
        if not (found and self._scattering and (found[0].evidence.unexplained > found[0].evidence.peaks).any()):
            return found
        # Scattering can mislead the line of sight alone, so the search's own starts are tried with it.
        scans = self.search.scans(found[0].seen)
        starts = self._full.model.adopt(self.search.starts(scans, _SPARE_STARTS), self._sight.model)
        for row in starts:
            found = distinct([*found, self._rival(self._full, row[None], found, _BEHIND_FULL_NATS)])
        return found

    def out_of_sight(self, found: Solution) -> list[Solution]:
        """Return the minimum, if geometry allows one, in which a panel sees a lone target only in a wall."""
        rows = self.alternatives.out_of_sight(found)
        if rows is None:
            return []
        hidden = self._rival(self._in_room, rows, [found], _BEHIND_FULL_NATS + _HIDDEN_NATS)
        hidden.cost -= _HIDDEN_NATS
        return [hidden]

    def beyond_the_walls(self, found: Solution) -> list[Solution]:
        """Return the minimum outside the walls if it is far better than one inside that leaves a strong echo over."""
        own, walls = found.evidence, found.model.links.plan.site.walls
        if not len(walls) or (own.unexplained < _LEFT_OVER * own.peaks + 1e-9).all():
            return []
        scans = self.search.scans(found.seen)
        points_m = self.search.points(scans, np.zeros((0, 5)))
        starts = self.search.starts(scans, 1, points_m[(walls.clearances_m(points_m) < 0).any(axis=1)])
        if not len(starts):
            return []
        rows = found.model.adopt(starts[:1], self._sight.model)
        beyond = self._rival(self._free, rows, [found], -_BEHIND_NATS)
        return [beyond] if beyond.cost < found.cost - _BEHIND_NATS else []

    def refine(
        self, seen: Observation, parts: list[Solution], misfit: FloatArray, reflection_of: int | None = None
    ) -> Solution:
        """Refine the targets of some solutions together, with the multipath if any of them has it."""
        refiner = self._full if any(part.model is self._full.model for part in parts) else self._sight
        rows = np.vstack([refiner.model.adopt(part.targets, part.model) for part in parts])
        return refiner.refine(seen, rows, misfit, self._steps, _JOINT_SETTLED_NATS, reflection_of=reflection_of)

    def _from(self, seen: Observation, starts: FloatArray, found: Sequence[Solution] = ()) -> list[Solution]:
        """Return the minima found so far, and those to which some starts lead."""
        misfit, minima = np.full(len(seen.scans) + 1, FIRST_MISFIT), list(found)
        misfit[-1] = 0.3 * seen.quiet_power
        tolerance = _ROUGH_NATS * len(seen.band.wavenumbers) if self.expects_multipath else _SETTLED_NATS
        for row in starts:
            margin = _BEHIND_EXACT_NATS if minima and minima[0].exact else _BEHIND_NATS
            one = self._sight.refine(seen, row[None], misfit, self._steps, tolerance, minima, margin)
            if math.isfinite(one.cost):
                minima = distinct([*minima, one])
        return minima

    @staticmethod
    def _rival(refiner: Refiner, rows: FloatArray, found: list[Solution], margin: float) -> Solution:
        """Refine another start for a sweep whose minima are known, unless it stays `margin` nats behind them."""
        seen, misfit = found[0].seen, found[0].misfit + FIRST_MISFIT
        return refiner.refine(seen, rows, misfit, _STEPS, _JOINT_SETTLED_NATS, found, margin)

    def promising(self, sighted: list[Solution]) -> list[Solution]:
        """Return the line-of-sight minima that may be the best with the multipath: the first few, and one far off."""
        close = [one for one in sighted if one.cost < sighted[0].cost + _BEHIND_NATS]
        if len(close) > 1:
            same = self.search.separations_rad(np.array([one.positions_m[0] for one in close])) < _SAME_START_RAD
            close = [one for index, one in enumerate(close) if not same[index, :index].any()]
        count = _FULL_STARTS + any(not one.seen.measurement.coherent for one in close)
        if len(close) <= count:
            return close
        places_m = [one.positions_m[0] for one in close[:count]]
        far_m = _REMOTE_SHARE * np.linalg.norm(places_m[0] - close[0].model.links.centres_m[0], axis=1).min()
        remote = [one for one in close if all(math.dist(one.positions_m[0], place) > far_m for place in places_m)]
        return close[:count] + remote[:1]


def distinct(found: list[Solution], index: int = 0) -> list[Solution]:
    """Return solutions by their evidence, without those whose target `index` is where a better one's is."""
    kept: list[tuple[Solution, list[float], float]] = []
    for one in sorted((one for one in found if math.isfinite(one.cost)), key=lambda one: one.cost):
        place = one.targets[index, :3].tolist()
        if all(math.dist(place, other) > radius for _, other, radius in kept):
            kept.append((one, place, math.sqrt(_SAME_PLACE * abs(sum(one.covariance_m2(index).diagonal().tolist())))))
    return [one for one, _, _ in kept]
