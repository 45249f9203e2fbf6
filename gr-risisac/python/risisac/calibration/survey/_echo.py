"""The echo of the reflector at one place, and its slopes by that place's own unknowns and by the shared ones.

    y = e_tx e_rx exp(-j dk delay),    e = sum over panels, paths and elements of gain * field * exp(-j k distance)

The field is what leaves an element in a dwell, and the distance runs from there to the reflector or to one of its
images. Each path has a free complex gain, which holds its loss, the carrier's phase and the sweep's unknown factor.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.calibration.survey._testbed import Testbed

POSITION = slice(0, 3)


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths from each panel to one place.

    A place's own unknowns are its shift from `place_m` (real), the paths' gains, and with a separate receiving panel
    one number for each panel: how much stronger, relatively, its paths are on the way back.

    Attributes:
        ways: For each panel, its paths as numbers in `Images`, the line of sight first.
        amplitudes: For each panel, what is expected of those, relative to the line of sight.
    """

    place_m: FloatArray
    ways: list[IntArray]
    amplitudes: list[FloatArray]

    @classmethod
    def to(cls, place_m: FloatArray, testbed: Testbed) -> "Paths":
        found = [testbed.unknowns.images.strongest(panel, place_m, testbed.wall_offsets_m) for panel in testbed.panels]
        return cls(place_m, [np.append(0, ways) for ways, _ in found], [np.append(1.0, sizes) for _, sizes in found])

    @cached_property
    def gains(self) -> list[slice]:
        """Where each panel's gains lie among the unknowns."""
        ends = np.cumsum([3, *map(len, self.ways)]).tolist()
        return list(map(slice, ends, ends[1:]))

    @property
    def all_gains(self) -> slice:
        return slice(3, self.gains[-1].stop)

    def size(self, testbed: Testbed) -> int:
        return self.gains[-1].stop + len(self.ways) * (len(testbed.sides) - 1)


class Echo:
    """The model at some values of a place's own unknowns. Its rows run through the dwells of each pilot in turn."""

    def __init__(self, testbed: Testbed, paths: Paths, values: ComplexArray) -> None:
        self._testbed, self._paths, self._values, unknowns = testbed, paths, values, testbed.unknowns
        self._links = [
            [_Link(testbed, paths, values, side, panel) for panel in range(len(testbed.panels))]
            for side in range(len(testbed.sides))
        ]
        self._detuning = (unknowns.wavenumbers - testbed.panels[0].wavenumber).repeat(len(unknowns.dwells))
        self._half_delay = np.exp(-0.5j * self._detuning * testbed.values[unknowns.delay].real)
        self._one_way = [self._half_delay * sum(link.one_way for link in side) for side in self._links]
        self.response: ComplexArray = self._one_way[0] * self._one_way[-1]

    def patterns(self) -> ComplexArray:
        """Return the (sides, rows, paths) one-way gain e of each path at unit gain."""
        return (
            np.array([np.hstack([link.patterns for link in side]) for side in self._links]) * self._half_delay[:, None]
        )

    def slopes(self, shared: bool = True) -> tuple[ComplexArray, ComplexArray]:
        """Return the (rows, unknowns) slopes by the place's own unknowns, and by the shared ones if asked."""
        unknowns, rows = self._testbed.unknowns, len(self.response)
        own, common = (
            np.zeros((rows, size), complex) for size in (len(self._values), len(unknowns.prior_rms) * shared)
        )
        for side, links in enumerate(self._links):
            factor = (self._one_way[-1 - side] * self._half_delay * 2 / len(self._links))[:, None]
            for number, link in enumerate(links):
                by_place, by_turn, by_walls = np.split(factor * link.geometry_slopes(), [6, 9], axis=1)
                own[:, POSITION] += by_place[:, :3]
                own[:, self._paths.gains[number]] += factor * link.patterns
                if side:
                    own[:, self._paths.all_gains.stop + number] = factor[:, 0] * link.one_way / link.return_factor
                if shared:
                    common[:, unknowns.poses[number]] += np.hstack([by_place[:, 3:], by_turn])
                    common[:, unknowns.walls] += by_walls
            if shared:
                self._add_hardware_slopes(common, side, factor)
        if shared:
            common[:, unknowns.delay] = -1j * self._detuning * self.response
        return own, common

    def _add_hardware_slopes(self, slopes: ComplexArray, side: int, factor: ComplexArray) -> None:
        testbed, unknowns, rows = self._testbed, self._testbed.unknowns, len(slopes)
        direct, *others = self._links[side]
        from_bs_elements = direct.channel[:, None]
        for surface, link in enumerate(others):
            onward = testbed.applied[1 + surface] * link.channel[:, None]
            from_bs_elements = from_bs_elements + onward @ testbed.couplings[side][surface]
            through = testbed.incident[side][surface] * link.channel[:, None]
            by_gain = (through * unknowns.weights[1 + surface]).reshape(rows, -1)
            slopes[:, unknowns.gains[1 + surface]] += factor * _by_tile(by_gain, unknowns.tiles[1 + surface])
            feeds = testbed.incident_slopes[side][surface]
            by_feed = np.empty((*onward.shape[:2], feeds.shape[-1]), complex)
            for beam, feed in enumerate(feeds):
                by_feed[:, unknowns.beam_of == beam] = onward[:, unknowns.beam_of == beam] @ feed
            by_feed = factor * by_feed.reshape(rows, -1)
            slopes[:, unknowns.poses[0]] += by_feed[:, :6]
            slopes[:, unknowns.poses[1 + surface]] += by_feed[:, 6:12]
            slopes[:, unknowns.static[surface]] += np.hstack(
                [factor * through.sum(axis=2).reshape(rows, 1), by_feed[:, 12:]]
            )
        by_gain = (from_bs_elements * unknowns.weights[0]).reshape(rows, -1)
        slopes[:, unknowns.gains[0]] += factor * _by_tile(by_gain, unknowns.tiles[0])


class _Link:
    """The paths from one panel to the reflector, on the way out (side 0) or back.

    Attributes:
        channel: (pilots, elements) the sum of the paths at each element.
        one_way: (rows,) this panel's share of e.
    """

    def __init__(self, testbed: Testbed, paths: Paths, values: ComplexArray, side: int, number: int) -> None:
        self._testbed, self._ways, self._gains = testbed, paths.ways[number], values[paths.gains[number]]
        self._radiated, sending = testbed.radiated[side][number], testbed.panels[number]
        panel = sending if number else testbed.sides[side]
        images_m = testbed.unknowns.images.of(paths.place_m + values[POSITION].real, testbed.wall_offsets_m, self._ways)
        self._rays_m, self._reference_m = images_m - panel.position_m, images_m - sending.position_m
        self._offsets_m = panel.element_offsets_m @ panel.axes[:2]
        self._lengths_m = lengths_m = np.linalg.norm(self._rays_m, axis=1, keepdims=True)
        along = self._rays_m @ self._offsets_m.T
        if testbed.spherical:
            self._distances_m = np.sqrt(lengths_m**2 - 2 * along + (self._offsets_m**2).sum(axis=1))
        else:
            self._distances_m = lengths_m - along / lengths_m
        reference = panel.wavenumber * np.linalg.norm(self._reference_m, axis=1, keepdims=True)
        self.return_factor = 1 + values[paths.all_gains.stop + number] if side else 1.0
        phases = reference - testbed.unknowns.wavenumbers[:, None, None] * self._distances_m
        self._waves = self.return_factor * np.exp(1j * phases)
        self.channel = self._gains @ self._waves
        self.one_way = (self._radiated @ self.channel[..., None]).ravel()

    @cached_property
    def patterns(self) -> ComplexArray:
        return (self._radiated @ self._waves.swapaxes(1, 2)).reshape(-1, len(self._ways))

    def geometry_slopes(self) -> ComplexArray:
        """Return (rows, slopes) by the place, by the panel's shift and its turn, and by the walls.

        A distance changes with its image at the rate a ray - b offset, for a pair (a, b) of each path and element.
        """
        testbed, images, rays_m, lengths_m = self._testbed, self._testbed.unknowns.images, self._rays_m, self._lengths_m
        b = 1 / (self._distances_m if testbed.spherical else lengths_m)
        a = b if testbed.spherical else (2 * lengths_m - self._distances_m) / lengths_m**2
        shifts = -np.broadcast_to(np.eye(3), (len(rays_m), 3, 3))
        motion = np.concatenate([images.mirrors[self._ways], shifts, 0 * shifts, images.shifts[self._ways]], axis=2)
        waves = (self._gains[:, None] * self._waves).swapaxes(1, 2)
        moved = (waves * b.T) @ np.hstack([motion.reshape(len(rays_m), -1), rays_m])
        distance = (waves * a.T) @ np.einsum("pi,pis->ps", rays_m, motion)
        distance -= (self._offsets_m[:, None] @ moved[..., :-3].reshape(*moved.shape[:2], 3, -1))[:, :, 0]
        distance[..., 6:9] -= np.cross(self._offsets_m, moved[..., -3:])
        headings = self._reference_m / np.linalg.norm(self._reference_m, axis=1, keepdims=True)
        reference = waves @ np.einsum("pi,pis->ps", headings, motion)
        slopes = testbed.panels[0].wavenumber * reference - testbed.unknowns.wavenumbers[:, None, None] * distance
        return 1j * (self._radiated @ slopes).reshape(len(self.one_way), -1)


def _by_tile(slopes: ComplexArray, tiles: IntArray) -> ComplexArray:
    if tiles[-1] + 1 == len(tiles):
        return slopes
    order = np.argsort(tiles, kind="stable")
    return np.add.reduceat(slopes[:, order], np.searchsorted(tiles[order], np.arange(tiles[-1] + 1)), axis=1)
