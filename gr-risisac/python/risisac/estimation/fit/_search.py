"""The search: from the scans to the few places, with their gains, at which the refinement starts."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation.echo.multipath import Multipath
from risisac.estimation.echo.wavefront import fields
from risisac.estimation.fit._directions import CELLS_A_BEAM, DirectionTable
from risisac.estimation.fit._evidence import fix_a_position
from risisac.estimation.fit._geometry import separations
from risisac.estimation.fit._observation import Observation, deviations
from risisac.estimation.fit._rays import best_points
from risisac.estimation.fit._starts import fit_gains

_BS_PEAKS, _SURFACE_PEAKS = 2, 5
_FRINGE_RAYS = 3
_MOST_RANGES = 600
_ROUGH_MISFIT = 0.01
"""The v that the search assumes, relative to a scan's strongest echo."""
_LEAST_LEFT = 0.01
_APART_RAD, _GIVEN_APART_RAD = 0.4, 0.1
_SHARED_BEAM_SCORE = 0.7
_REMOTE_RAD, _REMOTE_STARTS, _REMOTE_WORSE = 2.5, 2, 1.0
_POINTS, _MOST_WORSE = 24, 2.0
_SURFACE_DELAY_SCORE, _DIRECT_DELAY_SCORE = 0.5, 0.3
"""What a matching delay adds to a place's score, beside 1 for a matching direction. The direct path may be blocked."""


class Scans(NamedTuple):
    """An observation, the arguments of `fit_gains` that follow from it, and each scan's weighted energy."""

    seen: Observation
    dwells: IntArray
    edges: IntArray
    levels: ComplexArray
    weights: FloatArray
    energies: FloatArray


class Search:
    """Finds starts for one more target.

    Args:
        model: The line of sight alone.
        bounds: (planes, 5) as in `Priors`.
        farthest_m: How far from a panel to look.
    """

    def __init__(self, model: Multipath, bounds: FloatArray, farthest_m: float) -> None:
        self._model, self._links, self._bounds = model, model.links, bounds
        links = model.links
        self._tables = [DirectionTable(links, link) for link in range(len(links))]
        self._shape = (len(links), *np.max([table.shape for table in self._tables], axis=0))
        self._frames = np.array([[*panel.axes, panel.position_m] for panel in links.panels])
        self._peaks = np.array([_BS_PEAKS * (links.panels[0].size > 1)] + [_SURFACE_PEAKS] * (len(links) - 1))
        planar = np.array([min(panel.counts) > 1 for panel in links.panels])
        self._followed = self._peaks * (
            planar | ~planar.any()
        )  # One row gives a cone, so the others' rays are followed.
        self.reach = np.array([links.wavenumber * panel.element_offsets_m.std(axis=0).max() for panel in links.panels])
        self._wavenumber_spread = float(links.wavenumbers.std())
        baseline_m, cell = links.feeds_m.max(), min(table.steps.min() for table in self._tables)
        # A resolution cell of the round trip holds six of these steps one way.
        step_m = np.pi / (2 * CELLS_A_BEAM) / max(np.ptp(links.wavenumbers), 1e-9)
        step_m = min(max(step_m, farthest_m / _MOST_RANGES), farthest_m)
        ranges_m = [0.04 * baseline_m]
        while ranges_m[-1] < farthest_m:
            ranges_m.append(ranges_m[-1] + min(cell * max(0.5 * baseline_m, ranges_m[-1] ** 2 / baseline_m), step_m))
        self._ranges_m, self._distances_m = np.array(ranges_m), np.arange(0, farthest_m + baseline_m, step_m)
        # Two antennas side by side see the direct path with a phase between them that turns along a lone ray.
        lone = len(links.centres_m) == 2 and (self._peaks > 0).sum() == 1
        self._fringes, self.effort = np.geomspace(1 / 3, 3, 60 * lone), 1 + 2 * lone
        self._steps = np.array([[*table.steps, step_m] for table in self._tables])

    def scans(self, seen: Observation) -> Scans:
        """Return an observation as the search weighs it."""
        measured = seen.measurement
        dwells = [np.flatnonzero((measured.scans == 0) | (self._links.plan.stages[seen.dwells] == 1)), *seen.scans[1:]]
        levels, weights = np.zeros((len(dwells), len(measured.echoes)), complex), np.empty(len(seen.dwells))
        sizes, powers = abs(measured.echoes).sum(axis=0) / len(measured.echoes), []
        for link, scan in enumerate(dwells):
            rest = measured.echoes.take(scan, axis=1)
            if link and len(scan):
                levels[link], rest = deviations(rest)
            powers.append((abs(rest) ** 2).sum(axis=0))
            misfit = _ROUGH_MISFIT * math.sqrt(powers[-1].max(initial=0) / len(rest)) + 1e-9
            weights[scan] = 1 / (4 * misfit * sizes[scan] + (measured.noise_power + 2 * misfit * misfit))
        if np.any(seen.misfit):
            weights = 1 / (1 / weights + seen.misfit * (4 * measured.sizes.mean(axis=0) + 2 * seen.misfit))
        energies = np.array([power @ weights[scan] + 1e-30 for power, scan in zip(powers, dwells, strict=True)])
        return Scans(seen, np.concatenate(dwells), np.cumsum([0, *map(len, dwells)]), levels, weights, energies)

    def starts(
        self, scans: Scans, count: int, points_m: FloatArray | None = None, least_nats: float = 0.0
    ) -> FloatArray:
        """Return up to `count` rows of parameters, best first, at separate places among `points_m` or anywhere."""
        seen, measured, model = scans.seen, scans.seen.measurement, self._model
        apart_rad = _APART_RAD if points_m is None else _GIVEN_APART_RAD
        points_m = self.points(scans, self._bounds) if points_m is None else points_m
        if not len(points_m):
            return np.zeros((0, model.width(len(measured.echoes))))
        arguments = scans.weights, measured.coherent, scans.levels, scans.dwells, scans.edges
        costs, gains, leaks = fit_gains(measured.echoes, *arguments, *self._patterns(seen, points_m))
        scores = np.log(np.minimum(costs / scans.energies, 1) + _LEAST_LEFT).sum(axis=1)
        if least_nats:
            shown = (costs < scans.energies - least_nats) & (self._peaks > 0)
            if not fix_a_position(shown, len(measured.echoes)).any():
                return np.zeros((0, model.width(len(measured.echoes))))
        chosen = self._separate(points_m, scores, count, apart_rad)
        rows = np.zeros((len(chosen), model.width(len(measured.echoes))))
        errors = np.zeros((len(chosen), *leaks.shape[1:3], self._links.leak_count), complex)
        for link, scan in enumerate(seen.scans[1:], 1):
            if len(scan):
                errors[..., seen.apertures.leaks[scan[0]]] = leaks[chosen, ..., link]
        rows[:, :3], rows[:, model.gains] = points_m[chosen], gains[chosen].view(float)
        rows[:, model.gains.stop :] = errors.reshape(len(chosen), -1).view(float)
        return rows

    def separations_rad(self, points_m: FloatArray) -> FloatArray:
        """Return how far (points, 3) places lie from one another, as the panels and the band see them."""
        return separations(
            np.ascontiguousarray(points_m), self._links.centres_m[0], self.reach, self._wavenumber_spread
        )

    def _separate(self, points_m: FloatArray, scores: FloatArray, count: int, apart_rad: float) -> list[int]:
        """Choose the best places that lie apart. Those in another lobe, which may fit as well, come second."""
        order, apart = scores.argsort().tolist(), self.separations_rad(points_m).tolist()
        chosen, worse = order[:1], (scores - scores[order[0]]).tolist()
        for most, least_rad, limit in (
            (1 + _REMOTE_STARTS, _REMOTE_RAD, _REMOTE_WORSE),
            (count, apart_rad, _MOST_WORSE),
        ):
            for point in order:
                if len(chosen) >= most or worse[point] > limit:
                    break
                if all(apart[point][other] > least_rad for other in chosen):
                    chosen.append(point)
        return chosen

    def points(self, scans: Scans, bounds: FloatArray) -> FloatArray:
        """Return places where the panels' best directions meet one another, and the echoes' delays."""
        seen, levels = scans.seen, scans.levels
        grids, profiles, measured = np.zeros(self._shape), np.zeros((len(levels), 1)), seen.measurement
        if len(measured.echoes) > 1:
            profiles = np.zeros((len(levels), len(self._distances_m)))
        for link, table in enumerate(self._tables):
            at = np.minimum(seen.dwells.searchsorted(table.dwells), len(seen.dwells) - 1)
            rows = np.flatnonzero(seen.dwells[at] == table.dwells)
            if not len(rows):
                continue
            # The square of the link's own one-way gain, for the sign of the root that leaves less beside the leak.
            roots, leak = np.sqrt(measured.echoes[:, at[rows]]), np.sqrt(levels[link])[:, None]
            squares = (roots - np.where((roots * leak.conj()).real < 0, -leak, leak)) ** 2
            powers = measured.shares @ abs(squares)
            if self._links.panels[link].size > 1:
                top, left = ((whole - own) // 2 for whole, own in zip(self._shape[1:], table.shape, strict=True))
                grid = table.correlations(rows, powers, seen.present[table.dwells])
                if not link and np.any(seen.misfit):  # A further target may share its beam with a known one.
                    known = measured.shares @ measured.sizes[:, at[rows]]
                    grid = np.maximum(
                        grid, _SHARED_BEAM_SCORE * table.correlations(rows, known, seen.present[table.dwells])
                    )
                grids[link, top : top + table.shape[0], left : left + table.shape[1]] = grid
            if seen.window is not None:
                strongest = squares[:, powers.argmax()] * measured.shares
                trips_m = 2 * (self._distances_m + self._links.feeds_m[:, link].mean())
                matches = abs(np.exp(1j * np.outer(trips_m, seen.band.wavenumbers)) @ strongest)
                profiles[link] = (
                    (matches / (abs(strongest).sum() + 1e-30)) ** 2
                    * seen.window.share(trips_m)
                    * (_SURFACE_DELAY_SCORE if link else _DIRECT_DELAY_SCORE)
                )
        found = best_points(self._frames, grids, self._steps, profiles, self._followed, self._ranges_m, bounds)
        found = found[np.argsort(-found[:, 3])]
        chosen = np.arange(len(found)) < _POINTS
        chosen[np.unique(found[:, 4], return_index=True)[1][:_POINTS]] = True  # No peak is crowded out by another's.
        points_m = found[chosen, :3]
        if len(self._fringes):
            away = points_m[:_FRINGE_RAYS] - self._links.centres_m[0, 1]
            beside_m = self._links.centres_m[0, 1] + self._fringes[:, None, None] * away
            return np.vstack([points_m, beside_m.reshape(-1, 3)])
        return points_m

    def _patterns(self, seen: Observation, points_m: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the line of sight's patterns without squint, and its delays, as `fit_gains` takes them."""
        links, apertures = self._links, seen.apertures
        away_m = points_m - links.centres_m[:, :, None]
        patterns = np.empty((*away_m.shape[:3], len(seen.dwells)), np.complex64)
        anchor = len(apertures.wavenumbers) // 2
        for side, link in itertools.product(*map(range, away_m.shape[:2])):
            waves = fields(away_m[side, link], links.offsets_m[link], apertures.wavenumbers[anchor], links.spherical)
            weights = apertures.weights[side, anchor, apertures.weight_edges[link] : apertures.weight_edges[link + 1]]
            (waves @ weights.reshape(-1, waves.shape[1]).T).take(apertures.settings[link], 1, patterns[side, link])
        lengths_m = (np.sqrt((away_m * away_m).sum(axis=-1)).transpose(2, 0, 1) + links.feeds_m)[..., None]
        phases = lengths_m * seen.band.wavenumbers + (lengths_m - lengths_m[:, :1]) * links.wavenumber
        return patterns, np.ascontiguousarray(np.exp(-1j * phases))
