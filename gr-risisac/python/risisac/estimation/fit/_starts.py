"""Where the fit starts: the crossings of rays that geometry allows, with gains, ranked by how well they fit."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation._echo_model import target_rows
from risisac.estimation.fit._gains import complex_gains, power_gains
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._rays import Scan, cross_rays
from risisac.model.plan import Plan

_TURNS = np.exp(0.5j * np.pi * np.array([0.25, 0.75, -0.25, -0.75]))
_ALIAS_MISS_BEAMS, _MIRROR_MISS_BEAMS = 0.7, 0.35
_RANGE_FACTORS = np.geomspace(0.25, 4, 96)[:, None]
_GUESSES = 25
"""Directions tried along an axis that has one element. With two such axes, nothing could choose among them."""
_CROSSINGS = (20, 500)
"""How many are tested against the echoes, in a quick and in a thorough search."""


class Starts:
    """Proposes targets for the echoes of one plan."""

    def __init__(self, plan: Plan) -> None:
        guesses = _GUESSES if [*plan.bs.panel.counts, *plan.ris.panel.counts].count(1) == 1 else 1
        self._plan, self._bs, self._ris = (
            plan,
            Scan(plan.bs, guesses),
            Scan(plan.ris, guesses, plan.bs.panel.position_m),
        )
        sides = (plan.site.bs, self._bs, plan.ris.panel), (plan.site.ris, self._ris, plan.bs.panel)
        self._sectored = [
            (scan, other)
            for own, scan, other in sides
            if min(np.abs([own.azimuth_sector_deg, own.elevation_sector_deg]).flat) < 90
        ]

    def propose(self, seen: Observation, explained: ComplexArray, count: int, thorough: bool) -> FloatArray:
        """Return the parameters of up to `count` targets that could each be what `explained` leaves, best first."""
        rest = seen.less(explained)
        positions = self._positions(seen, rest, max(_CROSSINGS[thorough], 2 * count), thorough)
        return _with_gains(seen, rest, positions, count)

    def by_scan(self, seen: Observation, count: int) -> FloatArray:
        """Return the parameters of a target at each of `count` crossings, with either sign between its two paths.

        Each path's gain comes from its own scan alone. Scattering changes how much of the direct path leaks into the
        RIS's scan, and gains from all dwells together may then do without that path.
        """
        positions = self._positions(seen, seen.echoes, count, False)
        squares, sizes = np.array(seen.quick_model.patterns(positions), complex) ** 2, seen.sizes * seen.scans
        weights = seen.scans / (sizes + 0.05 * sizes.max(axis=1, keepdims=True) + 1e-30)
        weighted = squares.conj() * weights[:, None]
        direct, reflected = np.sqrt(weighted @ seen.echoes / ((weighted * squares).sum(axis=2) + 1e-30)) + 1e-15
        return np.concatenate([target_rows(positions, direct, sign * reflected) for sign in (1, -1)])

    def aliases(self, seen: Observation, explained: ComplexArray, position_m: FloatArray) -> FloatArray:
        """Return the parameters of targets elsewhere that both panels could take for one at this position."""
        bs, ris, places = self._bs, self._ris, [np.zeros((0, 3))]
        if bs.has_aliases or ris.has_aliases:
            rays = bs.alias_rays(position_m), ris.alias_rays(position_m)
            points, misses = cross_rays(self._plan.bs.panel, self._plan.ris.panel, *rays)
            misses[0, 0] = np.inf
            near = misses.ravel().argsort()[: min(np.count_nonzero(misses < _ALIAS_MISS_BEAMS), 4)]
            places.append(points.reshape(-1, 3)[near])
        # A strong target outside one panel's sector shows in its sidelobes much as a weak one inside does.
        for scan, other in self._sectored:
            points = other.position_m + _RANGE_FACTORS * (position_m - other.position_m)
            places.append(points[scan.unscanned(points)])
        count = min(2 * sum(map(len, places)), 8)
        if not count:
            return places[0]
        rest = seen.less(explained)
        return _with_gains(seen, rest, np.concatenate(places), count)

    def mirrors(self, seen: Observation, explained: ComplexArray, position_m: FloatArray) -> FloatArray:
        """Return the parameters of targets on the other sides of this position's beams whose rays nearly meet."""
        rays = self._bs.mirror_rays(position_m), self._ris.mirror_rays(position_m)
        points, misses = cross_rays(self._plan.bs.panel, self._plan.ris.panel, *rays)
        misses[0, 0] = np.inf
        near = misses.ravel().argsort()[: max(min(np.count_nonzero(misses < _MIRROR_MISS_BEAMS), 10), 1)]
        rest = seen.less(explained)
        return _with_gains(seen, rest, points.reshape(-1, 3)[near], 16)

    def _positions(self, seen: Observation, rest: ComplexArray, count: int, thorough: bool) -> FloatArray:
        """Return up to `count` crossings of rays, those of strong beams that nearly meet first."""
        plan, dwells = self._plan, seen.model.dwells
        amplitudes = np.where(seen.missing, np.nan, 0.0)
        roots = np.sqrt(rest.astype(complex))
        amplitudes[dwells] = abs(roots)
        bs_rays, bs_weakness = self._bs.rays(amplitudes[plan.bs_scan], 4 if thorough else 3, thorough, False)
        # The direct path leaks into every dwell of the RIS's scan alike. Of the two roots, the nearer is taken.
        scan = rest[seen.in_ris_scan]
        leak = complex(*np.sort([scan.real, scan.imag])[:, len(scan) // 2]) ** 0.5
        amplitudes[dwells] = np.minimum(abs(roots - leak), abs(roots + leak))
        ris_rays, ris_weakness = self._ris.rays(amplitudes[plan.ris_scan], 8 if thorough else 4, thorough, thorough)
        points, misses = cross_rays(plan.bs.panel, plan.ris.panel, bs_rays.reshape(-1, 3), ris_rays.reshape(-1, 3))
        points, misses, pairs = points.reshape(-1, 3), misses.ravel(), len(bs_rays) * len(ris_rays)
        if misses.size > pairs:
            shape = (*bs_rays.shape[:2], *ris_rays.shape[:2])
            guesses = np.arange(misses.size).reshape(shape).swapaxes(1, 2).reshape(pairs, -1)
            best = guesses[np.arange(pairs), np.maximum(misses[guesses], 0.05).argmin(axis=1)]
            points, misses = points[best], misses[best]
        power = 0.3 if thorough else 1
        weakness = (bs_weakness[:, None] ** power * ris_weakness**power).ravel()
        return points.take(_least((1 + 4 * misses * misses) * weakness, count), axis=0)


def _with_gains(seen: Observation, rest: ComplexArray, positions: FloatArray, count: int) -> FloatArray:
    """Return the parameters of the `count` positions and gains that come closest to the echoes `rest`."""
    direct, reflected = seen.quick_model.patterns(positions)
    sizes, in_ris_scan = abs(rest), seen.in_ris_scan
    # Each scan counts by its own size, so that the weaker one still chooses its ray.
    peaks = np.where(in_ris_scan, (sizes * in_ris_scan).max(), (sizes * ~in_ris_scan).max())
    weights = 1 / (seen.noise_power + 0.02 * peaks * (seen.sizes + 0.05 * peaks))
    gains, costs = (complex_gains if seen.coherent else power_gains)(direct, reflected, rest + 0j, weights)
    best = _least(costs.ravel(), count)
    gains = gains.reshape(-1, 2).take(best, axis=0)
    if not seen.coherent:  # Magnitudes say nothing of the phase between this target and others.
        gains *= _TURNS[np.arange(len(best)) % 4, None]
    return target_rows(positions.take(best // costs.shape[1], axis=0), gains[:, 0], gains[:, 1])


def _least(values: FloatArray, count: int) -> IntArray:
    """Return the places of the least values, in order."""
    if len(values) <= 16 * count:
        return values.argsort()[:count]
    places = values.argpartition(count)[:count]
    return places[values[places].argsort()]
