"""The unknowns that all places share, and the hardware that a set of their values describes."""

import itertools
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.calibration.survey._images import Images
from risisac.model.hardware import Hardware, PanelHardware, StaticPath
from risisac.model.panel import Panel
from risisac.model.plan import Plan
from risisac.model.site import SPEED_OF_LIGHT_M_S

_SHIFT_M, _TURN_DEG, _DELAY_M, _GAIN, _FIXED_REFLECTION = 0.03, 3.0, 1.0, 0.25, 0.3
"""The rms of each prior. A scene's tolerances can widen those of the poses."""
_MOST_GAINS = 1024
_MOST_STATIC_PHASE_RAD = 4.0
"""From the middle of the band to its edge. A longer reflection is resolved in delay, and does not bend the beams."""
_STEP = 1e-6


class Unknowns:
    """Where each shared unknown lies in a complex vector whose first `reals` entries are real. All are 0 as stated.

    Args:
        dwells: The dwells that are fitted.
        offsets_hz: The pilots that are fitted, from the carrier.

    Attributes:
        poses: For each panel, the BS first: a shift in metres and a rotation vector in radians.
        walls, delay: Each wall's shift along its normal, and the instrument's delay as a length, in metres.
        gains: For each panel, its tiles' gains less 1. A tile is one element, unless the panels are very large.
        tiles: For each panel, the tile of each element.
        static: For each surface, its fixed reflection and then the gains of its reflections to the BS.
        prior_rms: Of each unknown.
    """

    def __init__(self, plan: Plan, dwells: IntArray, offsets_hz: FloatArray) -> None:
        site = plan.site
        self.plan, self.dwells, self.stated_walls, self.images = plan, dwells, site.walls, Images(site.walls)
        self.stated = bs, *surfaces = site.bs_panel, *site.surface_panels
        self.wavenumbers = bs.wavenumber + 2 * np.pi * offsets_hz / SPEED_OF_LIGHT_M_S
        self.beams, self.beam_of = np.unique(plan.bs_codewords[dwells], return_inverse=True)
        self.weights = [plan.bs.weights[plan.bs_codewords[dwells]]]
        self.weights += [
            p.codebook.weights[p.codewords[dwells]] * (p.codewords[dwells, None] >= 0) for p in plan.surfaces
        ]
        self.tiles = [
            _tiles(bs, _MOST_GAINS // 4),
            *(_tiles(panel, _MOST_GAINS // len(surfaces)) for panel in surfaces),
        ]
        priors: list[float] = []

        def add(rms: FloatArray | list[float]) -> slice:
            priors.extend(rms)
            return slice(len(priors) - len(rms), len(priors))

        self.poses = [
            add(
                [max(part.position_tolerance_m, _SHIFT_M)] * 3
                + [np.radians(max(part.facing_tolerance_deg, _TURN_DEG))] * 3
            )
            for part in (site.bs, *site.surfaces)
        ]
        self.walls, self.delay = add(np.maximum(site.walls.tolerances_m, 1e-3)), add([_DELAY_M]).start
        self.reals = len(priors)
        self.gains = [add([_GAIN] * (tiles.max() + 1)) for tiles in self.tiles]
        self.static, self.static_ways = [], []
        for panel, weights in zip(surfaces, self.weights[1:], strict=True):
            ways, amplitudes = self.images.strongest(panel, bs, site.walls.offsets_m)
            lengths_m = np.linalg.norm(self.images.of(bs.position_m, site.walls.offsets_m) - panel.position_m, axis=1)
            kept = (lengths_m[ways] - lengths_m[0]) * np.ptp(self.wavenumbers) / 2 <= _MOST_STATIC_PHASE_RAD
            self.static_ways.append(ways[kept])
            self.static.append(add([_FIXED_REFLECTION * abs(weights).max(), *amplitudes[kept]]))
        self.prior_rms = np.array(priors)


class Testbed:
    """The panels at some values of the unknowns.

    Args:
        reflections: Each surface's static paths at unit gain. By default they are traced for these values. A fit
            holds them through each step, since their gains and the elements' take up any small change.

    Attributes:
        sides: The BS's sending panel, and its receiving panel if that is another.
        applied: For each panel, the (dwells, elements) weights that its elements apply.
    """

    def __init__(
        self, unknowns: Unknowns, values: ComplexArray, reflections: list[list[StaticPath]] | None = None
    ) -> None:
        self.unknowns, self.values, self.spherical = unknowns, values, unknowns.plan.site.channel.spherical
        self.panels = [
            _moved(panel, values[at].real) for panel, at in zip(unknowns.stated, unknowns.poses, strict=True)
        ]
        bs, offset_m = self.panels[0], np.array(unknowns.plan.site.bs.rx_offset_m)
        self.sides = [bs, replace(bs, position_m=bs.position_m + offset_m)] if offset_m.any() else [bs]
        self.wall_offsets_m = unknowns.stated_walls.offsets_m + values[unknowns.walls].real
        self.gains = [1 + values[at][tiles] for at, tiles in zip(unknowns.gains, unknowns.tiles, strict=True)]
        self.fixed = [0j, *(complex(values[at][0]) for at in unknowns.static)]
        self.applied = [w * g + fixed for w, g, fixed in zip(unknowns.weights, self.gains, self.fixed, strict=True)]
        self.beams = unknowns.plan.bs.weights[unknowns.beams] * self.gains[0]
        self.reflections = reflections or [self._traced(surface) for surface in range(len(unknowns.static))]

    @cached_property
    def couplings(self) -> list[list[ComplexArray]]:
        """[side][surface] the (pilots, surface elements, BS elements) gains between the panels."""
        surfaces = list(enumerate(self.panels[1:]))
        return [
            [self._coupling(side, at, self.panels[0], panel) for at, panel in surfaces]
            for side in range(len(self.sides))
        ]

    @cached_property
    def incident(self) -> list[list[ComplexArray]]:
        """[side][surface] the (pilots, dwells, elements) field that the BS's beam lays on a surface."""
        return [
            [(self.beams @ part.swapaxes(1, 2))[:, self.unknowns.beam_of] for part in side] for side in self.couplings
        ]

    @cached_property
    def radiated(self) -> list[list[ComplexArray]]:
        """[side][panel] the (pilots or 1, dwells, elements) field that leaves each panel."""
        return [
            [self.applied[0][None], *(field * applied for field, applied in zip(side, self.applied[1:], strict=True))]
            for side in self.incident
        ]

    @cached_property
    def incident_slopes(self) -> list[list[ComplexArray]]:
        """[side][surface] the (beams, pilots, elements, slopes) of `incident` by both poses and by the static paths."""
        bs = self.panels[0]
        slopes: list[list[ComplexArray]] = [[] for _ in self.sides]
        for side, (surface, panel) in itertools.product(range(len(self.sides)), enumerate(self.panels[1:])):
            pairs = [(_moved(bs, step), panel) for step in _STEP * np.eye(6)]
            pairs += [(bs, _moved(panel, step)) for step in _STEP * np.eye(6)]
            moved = np.array([self._coupling(side, surface, *pair) for pair in pairs])
            paths = self._static[side][surface][0] * self._delays(side, bs, panel)
            changes = np.concatenate([(moved - self.couplings[side][surface]) / _STEP, paths])
            slopes[side].append(np.tensordot(self.beams, changes, (1, 3)).transpose(0, 2, 3, 1).copy())
        return slopes

    def hardware(self, pose_covariance: FloatArray, delay_s: float) -> Hardware:
        """Return the testbed as estimators take it. `delay_s` is what was removed from the sweeps before the fit."""
        parts = [PanelHardware(self.panels[0], pose_covariance, self.gains[0])]
        for number, (at, paths) in enumerate(zip(self.unknowns.static, self.reflections, strict=True), 1):
            static = tuple(
                StaticPath(gain * p.coupling, p.excess_m, None if p.rx_coupling is None else gain * p.rx_coupling)
                for gain, p in zip(self.values[at][1:], paths, strict=True)
            )
            parts.append(
                PanelHardware(self.panels[number], pose_covariance, self.gains[number], self.fixed[number], static)
            )
        delay_s += float(self.values[self.unknowns.delay].real) / SPEED_OF_LIGHT_M_S
        return Hardware(
            parts[0], tuple(parts[1:]), delay_s if len(self.unknowns.wavenumbers) > 1 else 0.0, surveyed=True
        )

    def _coupling(self, side: int, number: int, bs: Panel, surface: Panel) -> ComplexArray:
        """Return (pilots, surface elements, BS elements) gains, for some poses of the sending panel and a surface."""
        own = self._side(side, bs)
        direct = [
            replace(own, wavelength_m=length).coupling(replace(surface, wavelength_m=length), self.spherical)
            for length in 2 * np.pi / self.unknowns.wavenumbers
        ]
        return (np.array(direct) + self._static[side][number][1]) * self._delays(side, bs, surface)

    def _delays(self, side: int, bs: Panel, surface: Panel) -> ComplexArray:
        """Return the (pilots, 1, 1) phase between the centres, which is 0 for the sending panel at the carrier."""
        out_m, own_m = _distance_m(bs, surface), _distance_m(self._side(side, bs), surface)
        return np.exp(1j * (bs.wavenumber * out_m - self.unknowns.wavenumbers * own_m))[:, None, None]

    def _side(self, side: int, bs: Panel) -> Panel:
        return replace(bs, position_m=bs.position_m + self.sides[side].position_m - self.sides[0].position_m)

    @cached_property
    def _static(self) -> list[list[tuple[ComplexArray, ComplexArray]]]:
        """[side][surface] the static paths' (paths, pilots, surface elements, BS elements) gains and their sum."""
        detuning = (self.unknowns.wavenumbers - self.panels[0].wavenumber)[:, None, None]

        def of(side: int, surface: int) -> tuple[ComplexArray, ComplexArray]:
            paths = [np.exp(-1j * detuning * p.excess_m) * p.coupling_of(side) for p in self.reflections[surface]]
            table = np.array(paths).reshape(-1, len(detuning), self.panels[1 + surface].size, self.panels[0].size)
            return table, np.tensordot(self.values[self.unknowns.static[surface]][1:], table, 1)

        return [[of(side, surface) for surface in range(len(self.reflections))] for side in range(len(self.sides))]

    def _traced(self, surface: int) -> list[StaticPath]:
        images, panel, paths = self.unknowns.images, self.panels[1 + surface], []
        for way in self.unknowns.static_ways[surface]:
            couplings, excesses_m = [], []
            for side in self.sides:
                centre_m = images.of(side.position_m, self.wall_offsets_m, way)
                image = replace(side, position_m=centre_m, axes=side.axes @ images.mirrors[way].T)
                excesses_m.append(_distance_m(image, panel) - _distance_m(side, panel))
                turn = np.exp(-1j * side.wavenumber * (excesses_m[-1] - excesses_m[0]))
                couplings.append(image.coupling(panel, self.spherical) * turn)
            paths.append(StaticPath(couplings[0], excesses_m[0], *couplings[1:]))
        return paths


def _distance_m(first: Panel, second: Panel) -> float:
    return float(np.linalg.norm(first.position_m - second.position_m))


def _moved(panel: Panel, pose: FloatArray) -> Panel:
    axes = panel.axes @ Rotation.from_rotvec(np.array(pose[3:])).as_matrix().T
    return replace(panel, position_m=panel.position_m + pose[:3], axes=axes)


def _tiles(panel: Panel, most: int) -> IntArray:
    """Return each element's tile, for the smallest square tiles of which there are at most so many."""
    side = next(side for side in itertools.count(1) if -(-panel.rows // side) * -(-panel.columns // side) <= most)
    rows, columns = np.divmod(np.arange(panel.size), panel.columns)
    return rows // side * -(-panel.columns // side) + columns // side
