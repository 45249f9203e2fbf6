"""Places one target: the search's starts are refined in line of sight, and the best then with the multipath."""

import math

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation.echo.apertures import Links
from risisac.estimation.echo.multipath import Multipath, stated_scattering
from risisac.estimation.fit._alternatives import Alternatives
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._refinement import SETTLED_NATS, Refiner, Solution
from risisac.estimation.fit._search import Scans, Search
from risisac.model.site import ChannelSettings

FIRST_MISFIT = 0.003
"""The v from which a refinement starts. It falls as the fit improves, which smooths the first steps."""
_STARTS, _OTHER_STARTS, _SPARE_STARTS, _FULL_STARTS = 3, 2, 5, 2
"""How many are refined: of the search's, of the alternatives, after a misfit, and with the multipath."""
_FIRST_STEPS, _STEPS, _MOST_STEPS = 4, 10, 25
_JOINT_SETTLED_NATS, _BEHIND_NATS, _HOPELESS_NATS = 0.5, 25.0, 30.0
"""What a minimum may still have to gain, and how far behind the best it may be to go on with and without multipath."""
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

    def in_line_of_sight(self, seen: Observation, least_nats: float = 0.0) -> list[Solution]:
        """Return the minima of the line of sight alone, with all else as noise."""
        scans, count = self.search.scans(seen), _STARTS * self.search.effort + 2 * (not seen.measurement.coherent)
        starts = self.search.starts(scans, count + _SPARE_STARTS * (not self.expects_multipath), least_nats=least_nats)
        found = self._with_alternatives(scans, self._from(seen, starts[:count]))
        if found and not (found[0].exact or self.expects_multipath):
            # Where the site promises an exact fit, a misfit more likely means a wrong minimum.
            slid = self.search.starts(scans, _STARTS, self.alternatives.along_rays(found[0].positions_m[0]))
            found = distinct(found + self._from(seen, starts[count:]) + self._from(seen, slid))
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
            found = found + self._from(scans.seen, self.search.starts(scans, _STARTS, lobes))
        others = np.vstack([make.across_beams(place_m), make.aliases(found[0])])
        found = distinct(found + self._from(scans.seen, self.search.starts(scans, count, others)))
        if scans.seen.measurement.coherent:
            return found
        return distinct(found + self._from(scans.seen, np.vstack([make.conjugates(one) for one in found[:2]])))

    def with_multipath(self, sighted: list[Solution]) -> list[Solution]:
        """Return the best line-of-sight minima refined with the walls, poses and scattering."""
        found = distinct([self.refine(one.seen, [one], one.misfit, True) for one in promising(sighted)])
        if not (found and self._scattering and (found[0].evidence.unexplained > found[0].evidence.peaks).any()):
            return found
        # Scattering can mislead the line of sight alone, so the search's own starts are tried with it.
        seen = found[0].seen
        starts = self._full.model.adopt(self.search.starts(self.search.scans(seen), _SPARE_STARTS), self._sight.model)
        misfit = found[0].misfit + FIRST_MISFIT
        more = [self._full.refine(seen, row[None], misfit, _STEPS, _JOINT_SETTLED_NATS) for row in starts]
        return distinct(found + more)

    def out_of_sight(self, found: Solution) -> list[Solution]:
        """Return the minimum, if geometry allows one, in which a panel sees a lone target only in a wall."""
        rows = self.alternatives.out_of_sight(found)
        if rows is None:
            return []
        hidden = self._in_room.refine(found.seen, rows, found.misfit + FIRST_MISFIT, _STEPS, _JOINT_SETTLED_NATS)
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
        beyond = self._free.refine(found.seen, rows, found.misfit + FIRST_MISFIT, _STEPS, _JOINT_SETTLED_NATS)
        return [beyond] if beyond.cost < found.cost - _BEHIND_NATS else []

    def refine(
        self,
        seen: Observation,
        parts: list[Solution],
        misfit: FloatArray,
        full: bool = False,
        reflection_of: int | None = None,
    ) -> Solution:
        """Refine the targets of some solutions together, with the multipath if `full` or if any of them has it."""
        refiner = self._full if full or any(part.model is self._full.model for part in parts) else self._sight
        rows = np.vstack([refiner.model.adopt(part.targets, part.model) for part in parts])
        steps = _STEPS if self.expects_multipath else _MOST_STEPS
        return refiner.refine(seen, rows, misfit, steps, _JOINT_SETTLED_NATS, reflection_of=reflection_of)

    def _from(self, seen: Observation, starts: FloatArray) -> list[Solution]:
        """Take a few steps from every start, and go on from those that may yet be the best."""
        misfit = np.full(len(seen.scans) + 1, FIRST_MISFIT)
        misfit[-1] = 0.3 * seen.quiet_power
        found = distinct([self._sight.refine(seen, row[None], misfit, _FIRST_STEPS, SETTLED_NATS) for row in starts])
        hopeful = [one for one in found[:_STARTS] if one.cost - 3 * one.to_gain < found[0].cost + _HOPELESS_NATS]
        return distinct([one if one.settled else self._resumed(one) for one in hopeful])

    def _resumed(self, found: Solution) -> Solution:
        return self._sight.refine(found.seen, found.targets, found.misfit, _MOST_STEPS, SETTLED_NATS, found.levels)


def promising(sighted: list[Solution]) -> list[Solution]:
    """Return the line-of-sight minima that may be the best with the multipath: the first few, and one far from them."""
    close = [one for one in sighted if one.cost < sighted[0].cost + _BEHIND_NATS]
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
