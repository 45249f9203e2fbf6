"""Places that explain a sweep much as a found one does, and that the search can therefore miss."""

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation.echo.apertures import Links
from risisac.estimation.fit._geometry import crossings
from risisac.estimation.fit._refinement import Solution

_NEAR_CENTRE_BEAMS, _SLIGHT_BEAMS, _MOST_PLACES = 0.4, 0.04, 10
_MOST_MISS_RAD, _MOST_PAIRING_MISS_RAD = 0.4, 1.0
_RANGE_SHARES = np.geomspace(0.5, 2, 36)
_WEAK_MISS_RAD = 10.0
"""How much more a ray may miss, over the root of its link's SNR."""


class Alternatives:
    """Makes other starts from a solution.

    Args:
        reach: As in `Priors`.
    """

    def __init__(self, links: Links, reach: FloatArray) -> None:
        self._centres_m, self._walls = links.centres_m[0], links.plan.site.walls
        # One row or column gives a cone, which hardly holds a place to the ray that it was found on.
        self._reach = reach * np.array([1.0 if min(panel.counts) > 1 else 0.01 for panel in links.panels])
        self._axes = links.axes
        self._steps = np.array([panel.beam_step * (panel.counts > 1) for panel in links.panels])
        codebooks = [links.plan.bs, *(surface.codebook for surface in links.plan.surfaces)]
        self._two_states = [link for link, book in enumerate(codebooks) if len(book.element_states or ()) == 2]
        self._periods = np.array([panel.beam_step * panel.counts for panel in links.panels])
        self._beams = np.full((len(links), max(map(len, codebooks)), 2), 9.0)
        for link, codebook in enumerate(codebooks):
            self._beams[link, : len(codebook)] = np.nan_to_num(codebook.cosines, nan=9.0)
        # Each direction cosine alone, and every two of them.
        ones, (first, second) = np.eye(2 * len(links)), np.triu_indices(2 * len(links))
        self._mirrored = np.maximum(ones[first], ones[second]).reshape(-1, len(links), 2) > 0

    def across_beams(self, position_m: FloatArray) -> FloatArray:
        """Return places on the other side of the beams whose centres a target is near. A square hides the side."""
        local = (self._axes @ (position_m - self._centres_m)[..., None])[..., 0]
        distances = np.sqrt((local * local).sum(axis=1, keepdims=True)) + 1e-9
        offsets = self._beams - (local[:, :2] / distances)[:, None]
        offsets = offsets[np.arange(len(local)), (offsets * offsets).sum(axis=2).argmin(axis=1)]
        mirrored = self._mirrored[
            ~(self._mirrored & (abs(offsets) >= _NEAR_CENTRE_BEAMS * self._steps)).any(axis=(1, 2))
        ]
        # Beside another, a change that moves next to nothing would only repeat a place.
        slight = (mirrored & (abs(offsets) < _SLIGHT_BEAMS * self._steps)).any(axis=(1, 2))
        mirrored = mirrored[~slight | (mirrored.sum(axis=(1, 2)) == 1)]
        across = local[:, :2] + 2 * distances * offsets * mirrored
        ahead = np.sqrt(np.maximum(distances**2 - (across * across).sum(axis=2, keepdims=True), 0))
        through_m = self._centres_m + (np.concatenate([across, ahead], axis=2)[:, :, None] @ self._axes)[:, :, 0]
        points_m, misses = crossings(self._centres_m[None].repeat(len(through_m), axis=0), through_m, self._reach)
        return points_m[misses.argsort()[: min(int((misses < _MOST_MISS_RAD).sum()), _MOST_PLACES)]]

    def along_rays(self, position_m: FloatArray) -> FloatArray:
        """Return places nearer and farther on each panel's ray. One scan that fits well can hold a wrong range."""
        return (self._centres_m + _RANGE_SHARES[:, None, None] * (position_m - self._centres_m)).reshape(-1, 3)

    def in_mirror_lobes(self, position_m: FloatArray) -> FloatArray:
        """Return the places in the other main lobe of a surface of two states, on either side of their beams."""
        places = [np.zeros((0, 3))]
        for link in self._two_states:
            away_m = np.array([position_m, self._centres_m[0]]) - self._centres_m[link]
            distances = np.linalg.norm(away_m, axis=1, keepdims=True) + 1e-9
            own, feed = away_m @ self._axes[link, :2].T / distances
            cosines, period = -2 * feed - own, self._periods[link]
            cosines -= period * np.round(cosines / period)
            if cosines @ cosines < 1:
                through_m = np.tile(position_m, (1, len(self._centres_m), 1))
                ray = np.append(cosines, np.sqrt(1 - cosines @ cosines)) @ self._axes[link]
                through_m[0, link] = self._centres_m[link] + distances[0] * ray
                point_m, miss = crossings(self._centres_m[None], through_m, self._reach)
                places += [point_m, self.across_beams(point_m[0])] if miss[0] < _MOST_MISS_RAD else []
        return np.vstack(places)

    def conjugates(self, found: Solution) -> FloatArray:
        """Return a lone target's row with its phases mirrored about the direct path's, which magnitudes hardly show."""
        rows = found.targets.copy()
        gains = rows[0, found.model.gains.start :].view(complex)
        gains[:] = gains.conj() * (gains[0] / (abs(gains[0]) + 1e-30)) ** 2
        return rows

    def with_other_signs(self, found: Solution) -> FloatArray:
        """Return a lone target's rows with one surface's gain negated, if the fit needed an error of the leak.

        A surface's scan shows only the square of the leak plus the surface's gain, which the negatives of both share.
        """
        model = found.model
        errors = found.targets[0, model.gains.stop :]
        rows = found.targets.repeat((len(model.links) - 1) * (abs(errors).max(initial=0) > 1e-6), axis=0)
        rows[:, model.gains.stop :] = 0
        for link, row in enumerate(rows, 1):
            row[model.gains].view(complex)[link] *= -1
        return rows

    def aliases(self, found: Solution) -> FloatArray:
        """Return the places on the first surface's ray whose delay the pilots cannot tell from a target's."""
        if found.seen.window is None:
            return np.zeros((0, 3))
        away = found.positions_m[0] - self._centres_m[1]
        shares = 1 + np.array([-1, 1]) * found.seen.window.alias_m / (2 * np.linalg.norm(away) + 1e-9)
        points_m = self._centres_m[1] + shares[shares > 0, None] * away
        return points_m[(self._walls.clearances_m(points_m) > 0).all(axis=1)]

    def paired_anew(self, found: Solution, other: int) -> FloatArray | None:
        """Return the targets with the BS's rays of the last one and another exchanged, if the rays then nearly meet."""
        pair, rows = [other, -1], found.targets.copy()
        through_m = rows[pair, None, :3].repeat(len(self._centres_m), axis=1)
        through_m[:, 0] = through_m[::-1, 1]
        rows[pair, :3], misses = crossings(self._centres_m[None].repeat(2, axis=0), through_m, self._reach)
        direct = slice(found.model.gains.start, found.model.gains.start + 2)
        rows[pair, direct] = rows[pair[::-1], direct]
        return rows if misses.max() < _MOST_PAIRING_MISS_RAD and self._reach[0] else None

    def out_of_sight(self, found: Solution) -> FloatArray | None:
        """Return a lone target moved to where one panel would see it only in a wall, if the rays then nearly meet."""
        model, position_m = found.model, found.positions_m[0]
        if not model.images:
            return None
        (links, walls), cases = np.array(model.images).T, np.arange(len(model.images))
        origins_m, through_m = np.array([self._centres_m, np.broadcast_to(position_m, self._centres_m.shape)])[
            :, None
        ].repeat(len(cases), axis=1)
        origins_m[cases, links] = self._walls.images_m(self._centres_m)[links, walls]
        through_m[cases, links] = self._walls.images_m(position_m)[walls]
        points_m, misses = crossings(origins_m, through_m, self._reach)
        clearances_m = self._walls.clearances_m(points_m)
        # A wall without edges may have gaps, but a target is in its room.
        inside = (clearances_m[:, : 6 * (model.links.plan.site.room is not None)] > 0).all(axis=1)
        misses[~inside | (clearances_m[cases, walls] < 0) | (self._reach[links] == 0)] = np.inf
        best = int(misses.argmin())
        clarity = np.minimum(found.evidence.over_noise, found.evidence.over_misfit)[0, links[best]]
        if misses[best] > _MOST_MISS_RAD + _WEAK_MISS_RAD / np.sqrt(clarity + 1):
            return None
        rows = found.targets.copy()
        gains = rows[0, model.gains].view(complex)
        gain, rows[0, :3], rows[0, 3 : model.geometry] = gains[links[best]], points_m[best], 0
        gains[(model.term_links == links[best]) | (np.arange(len(gains)) >= len(self._reach))] = 0
        gains[len(self._reach) + best] = gain
        return rows
