"""A plan's weights, made ready for the echo model."""

import math
from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation.echo.slopes import LEAST_COSINE, Apertures, Band
from risisac.model.frame import make_frame
from risisac.model.panel import Panel
from risisac.model.plan import RIS_OFF, Plan
from risisac.model.site import SPEED_OF_LIGHT_M_S

_SQUINT_ERROR = 4e-3
_MOST_ANCHORS = 8


class Links:
    """The direct link and the link through each surface, for some pilots.

    Args:
        offsets_hz: (pilots,) from the carrier.

    Attributes:
        panels: Each link's last panel, where `plan.hardware` has it.
        axes: (links, 3, 3) those panels' axes.
        scans: Each link's dwells. A dwell whose beam aims at a surface counts for that surface.
        scan_of: (dwells,) the link whose scan a dwell belongs to.
        wavenumbers: (pilots,) less that of the middle of the band.
        scales: (links,) what each link's weights were divided by, so that its patterns are about 1 at most.
    """

    def __init__(self, plan: Plan, offsets_hz: FloatArray) -> None:
        self.plan, hardware = plan, plan.hardware
        self.parts = hardware.bs, *hardware.surfaces
        self.panels = tuple(part.panel for part in self.parts)
        self.axes = np.array([panel.axes for panel in self.panels])
        bs, offset_m = self.panels[0], np.array(plan.site.bs.rx_offset_m)
        self._sides = (bs, replace(bs, position_m=bs.position_m + offset_m)) if offset_m.any() else (bs,)
        self.centres_m = np.array([[part.position_m for part in (side, *self.panels[1:])] for side in self._sides])
        self.feeds_m = np.linalg.norm(self.centres_m - self.centres_m[:, :1], axis=-1)
        self.offsets_m = tuple((panel.element_offsets_m @ panel.axes[:2]).T.copy() for panel in self.panels)
        wavenumbers = bs.wavenumber + 2 * np.pi * offsets_hz / SPEED_OF_LIGHT_M_S
        self.wavenumber = float(wavenumbers.min() + wavenumbers.max()) / 2
        self.wavenumbers, self.spherical = wavenumbers - self.wavenumber, plan.site.channel.spherical
        excess_m = max((abs(path.excess_m) for part in self.parts for path in part.static_paths), default=0.0)
        self._anchors = _anchors(float(self.wavenumbers.max()), squint_length_m(plan) + excess_m)
        self.scan_of, self._leaks = np.zeros(plan.dwells, int), np.full(plan.dwells, -1)
        beams = sorted({int(plan.bs_codewords[part.scan[0]]) for part in plan.surfaces if len(part.scan)})
        for leak, beam in enumerate(beams):
            self._leaks[plan.bs_codewords == beam] = leak
        for link, surface in reversed(list(enumerate(plan.surfaces, 1))):
            aimed = np.isin(plan.bs_codewords, plan.bs_codewords[surface.scan[:1]])
            self.scan_of[aimed & (plan.stages < 2)] = link
        for link, surface in enumerate(plan.surfaces, 1):
            self.scan_of[surface.scan] = link
        self.scans = tuple(np.flatnonzero(self.scan_of == link) for link in range(len(self.panels)))
        self.leak_count = len(beams)
        starts = make_frame(plan).dwell_starts
        self._times = (starts - starts[0]) / max(starts[-1] - starts[0], 1) - 0.5
        self.scales = np.ones(len(self.panels))
        self._tables = [self._table(link) for link in range(len(self.panels))]

    def __len__(self) -> int:
        return len(self.panels)

    def band(self, wavenumbers: FloatArray) -> Band:
        """Return the band of some wavenumbers, counted from the middle, with Lagrange's weights for the anchors."""
        shares = np.ones((len(wavenumbers), len(self._anchors)))
        for index, anchor in enumerate(self._anchors):
            for other in np.delete(self._anchors, index):
                shares[:, index] *= (wavenumbers - other) / (anchor - other)
        return Band(np.array(wavenumbers, float), shares)

    def apertures(self, dwells: IntArray) -> Apertures:
        """Return the panels in some dwells. Dwells in which a link does the same share a row of its weights."""
        tables, settings = [], []
        for table, rows in self._tables:
            distinct, setting = np.unique(rows[dwells], return_inverse=True)
            tables.append(table.take(distinct, axis=2).reshape(*table.shape[:2], -1))
            settings.append(setting)
        return Apertures(
            self.centres_m,
            self.feeds_m,
            np.concatenate([offsets.ravel() for offsets in self.offsets_m]),
            np.cumsum([0, *(panel.size for panel in self.panels)]),
            np.cumsum([0, *(table.shape[2] for table in tables)]),
            np.concatenate(tables, axis=2),
            np.array(settings),
            self._anchors + self.wavenumber,
            self.wavenumber,
            self.spherical,
            self._times[dwells],
            self._leaks[dwells],
            self.leak_count,
            self.axes[0, 2].copy(),
            self.panels[0].pattern_exponent,
        )

    def weights(self, link: int, dwells: IntArray) -> ComplexArray:
        """Return the (dwells, elements) weights of a link in the middle of the band, as a mean over the sides."""
        table, rows = self._tables[link]
        shares = self.band(np.zeros(1)).interpolation[0].astype(np.float32)
        return np.tensordot(shares, table.take(rows[dwells], axis=2).mean(axis=0), 1)

    def _table(self, link: int) -> tuple[ComplexArray, IntArray]:
        """Return the (sides, anchors, settings, elements) weights of a link, and each dwell's setting."""
        plan, beams = self.plan, self.parts[0].applied(self.plan.bs.weights)
        if link == 0:
            rows, table = (
                plan.bs_codewords,
                np.tile(beams.astype(np.complex64), (len(self._sides), len(self._anchors), 1, 1)),
            )
        else:
            surface = plan.surfaces[link - 1]
            pairs, rows = np.unique((surface.codewords + 1) * len(beams) + plan.bs_codewords, return_inverse=True)
            codewords = pairs // len(beams) - 1
            states = surface.codebook.weights.astype(np.complex64)[codewords] * (codewords != RIS_OFF)[:, None]
            states = self.parts[link].applied(states)
            table = np.empty((len(self._sides), len(self._anchors), *states.shape), np.complex64)
            for side, anchor in np.ndindex(table.shape[:2]):
                lit = (beams @ self._feed(side, link, self._anchors[anchor]).T).astype(np.complex64)
                np.multiply(states, lit[pairs % len(beams)], out=table[side, anchor])
        scanned = np.unique(rows[self.scans[link]]) if len(self.scans[link]) else slice(None)
        self.scales[link] = max(float(np.linalg.norm(table[0, 0, scanned])), 1e-30)
        table /= self.scales[link]
        return table, rows

    def _feed(self, side: int, link: int, offset: float) -> ComplexArray:
        """Return the (surface elements, BS elements) coupling at a wavenumber counted from the middle of the band."""
        wavenumber, carrier = self.wavenumber + offset, self.panels[0].wavenumber
        bs, surface = (_tuned(panel, wavenumber) for panel in (self._sides[side], self.panels[link]))
        ratio = _element_gain(bs, surface) / _element_gain(self._sides[0], surface)
        coupling = ratio * bs.coupling(surface, self.spherical)
        for path in self.parts[link].static_paths:
            coupling = coupling + path.coupling_of(side) * np.exp(-1j * (wavenumber - carrier) * path.excess_m)
        return coupling


def squint_length_m(plan: Plan) -> float:
    """Return the most that the ways through a link's elements differ from the way between its centres."""
    radii = [np.linalg.norm(part.panel.element_offsets_m[0]) for part in (plan.hardware.bs, *plan.hardware.surfaces)]
    return float(0.5 * radii[0] + max(radii[1:]))


def _anchors(half_band: float, length_m: float) -> FloatArray:
    """Return the fewest Chebyshev nodes that interpolate exp(-j k length) over the band."""
    phase, count = half_band * length_m, 1
    while count < _MOST_ANCHORS and 2 * (phase / 2) ** count / math.factorial(count) > _SQUINT_ERROR:
        count += 1
    return half_band * np.cos(np.pi * (np.arange(count) + 0.5) / count).round(15)


def _element_gain(first: Panel, second: Panel) -> float:
    """Return the product of two panels' element amplitudes toward each other."""
    way = (second.position_m - first.position_m) / math.dist(first.position_m, second.position_m)
    cosines = np.maximum([way @ first.axes[2], -way @ second.axes[2]], LEAST_COSINE)
    return float(np.prod(cosines ** (np.array([first.pattern_exponent, second.pattern_exponent]) / 2)))


def _tuned(panel: Panel, wavenumber: float) -> Panel:
    return replace(panel, wavelength_m=2 * np.pi / wavenumber)
