"""The echo of point targets in a set of dwells, and its derivatives. The fit and the bounds share it.

    echo = sum over targets of (a D + b R)^2

D is the BS's weights applied to its response toward the target. R is the same through the RIS, with the line-of-sight
coupling of the two panels. Both are referred to the panels' centres, so the complex gains a and b hold the path
losses, the carrier phases and the root of the reflectivity.

A target is a row of real parameters: its position, the phase that each path gains over a sweep, and then the real and
imaginary parts of a, b, the BS's scattering coefficients and the RIS's.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import DTypeLike

from risisac._types import ComplexArray, FloatArray, IntArray
from risisac.model.frame import make_frame
from risisac.model.panel import Panel
from risisac.model.plan import RIS_OFF, Plan

POSITION, DRIFT, GAINS, MODES = slice(0, 3), slice(3, 5), slice(5, 9), slice(9, None)

_REAL_TERMS = 5
_ONES, _IDENTITY = np.ones(3), np.eye(3)


def target_rows(positions_m: FloatArray, direct_gains: ComplexArray, ris_gains: ComplexArray) -> FloatArray:
    """Return the (..., 9) parameters of still targets without scattering."""
    rows = np.zeros((*positions_m.shape[:-1], MODES.start))
    rows[..., POSITION] = positions_m
    rows[..., 5], rows[..., 6] = direct_gains.real, direct_gains.imag
    rows[..., 7], rows[..., 8] = ris_gains.real, ris_gains.imag
    return rows


def phasors(phases: FloatArray, dtype: DTypeLike = complex) -> ComplexArray:
    """Return exp(j phases), several times faster than NumPy's complex exponential."""
    values = np.empty(phases.shape, dtype)
    phases = phases.astype(values.real.dtype, copy=False)
    values.real, values.imag = np.cos(phases), np.sin(phases)
    return values


class Apertures:
    """The phases that a point causes at the elements of both panels, the BS's first.

    Attributes:
        centres_m: (2, 3).
        sides: The elements of each panel.
    """

    def __init__(self, bs: Panel, ris: Panel, spherical: bool) -> None:
        self.centres_m, self.sides = np.array([bs.position_m, ris.position_m]), (slice(bs.size), slice(bs.size, None))
        self._spherical, self._wavenumber = spherical, bs.wavenumber
        self._owner = np.repeat(np.eye(2), [bs.size, ris.size], axis=1)
        self._offsets = np.hstack([(panel.element_positions_m - panel.position_m).T for panel in (bs, ris)]).copy()
        self._own_offsets = (self._owner[:, None] * self._offsets).reshape(6, -1)
        self._squares = (self._offsets**2).sum(axis=0)
        self._root_shares = (self._owner.sum(axis=1) @ self._owner) ** -0.5

    def phases(self, points_m: FloatArray) -> FloatArray:
        """Return the (points, elements) phases."""
        return self._wavenumber * self._geometry(points_m)[1]

    def phases_and_slopes(self, points_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the phases and their (points, 3, elements) slopes in radians per metre."""
        units, shorter, distances = self._geometry(points_m)
        slopes = self._offsets - (units.swapaxes(1, 2) @ self._owner) * shorter[:, None]
        slopes *= (self._wavenumber / distances)[:, None]
        return self._wavenumber * shorter, slopes

    def metric(self, points_m: FloatArray) -> FloatArray:
        """Return (points, 3, 3) matrices that measure a move in radians across the panels, or else in ranges."""
        slopes = self.phases_and_slopes(points_m)[1] * self._root_shares
        closeness = (1 / (((points_m[:, None] - self.centres_m) ** 2).sum(axis=2) + 1e-12)).sum(axis=1)
        return slopes @ slopes.swapaxes(1, 2) + closeness[:, None, None] * _IDENTITY

    def _geometry(self, points_m: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return the directions from the centres, how much nearer than its centre each element is, and how far."""
        away = points_m[:, None] - self.centres_m
        ranges = np.sqrt((away * away) @ _ONES) + 1e-12
        units = away / ranges[..., None]
        shorter, distances = units.reshape(-1, 6) @ self._own_offsets, ranges @ self._owner
        if not self._spherical:
            return units, shorter, distances
        deficit = 2 * distances * shorter - self._squares
        paths = np.sqrt(np.abs(distances * distances - deficit)) + 1e-12
        return units, deficit / (paths + distances), paths


@dataclass(frozen=True, eq=False)
class EchoModel:
    """The echo in some dwells of a plan. Pairs hold the direct path and then the path through the RIS.

    Attributes:
        dwells: Their numbers in the plan.
        weights: (elements, dwells) what multiplies each element's response.
        ris_states: (elements, dwells) the RIS's own share of its weights, without the wave from the BS.
        times: (dwells,) from -1/2 at the start of the sweep to 1/2 at its end.
        modes: (modes, elements) scattering tapers.
        drifting: Whether the paths' phases turn during the sweep.
    """

    apertures: Apertures
    dwells: IntArray
    weights: tuple[ComplexArray, ComplexArray]
    ris_states: ComplexArray
    times: FloatArray
    modes: tuple[ComplexArray, ComplexArray]
    drifting: bool = False

    @property
    def width(self) -> int:
        """Parameters of one target."""
        return MODES.start + 2 * (len(self.modes[0]) + len(self.modes[1]))

    def in_single_precision(self) -> "EchoModel":
        """Return the same model at nearly twice the speed, good to about a millionth of the strongest echo."""
        bs, ris, states = (values.astype(np.complex64) for values in (*self.weights, self.ris_states))
        return replace(self, weights=(bs, ris), ris_states=states)

    def widened(self, targets: FloatArray) -> FloatArray:
        """Return (..., width) parameters, with scattering coefficients of zero unless they are of this width."""
        if targets.shape[-1] == self.width:
            return targets
        wide = np.zeros((*targets.shape[:-1], self.width))
        wide[..., : MODES.start] = targets[..., : MODES.start]
        return wide

    def patterns(self, points_m: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return D and R, each (points, dwells), without scattering."""
        fields, (bs, ris) = phasors(self.apertures.phases(points_m), self.weights[0].dtype), self.apertures.sides
        return fields[:, bs] @ self.weights[0], fields[:, ris] @ self.weights[1]

    def evaluate(self, targets: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the (targets, 2, dwells) paths a D and b R, and the (targets, terms, dwells) slopes of each echo.

        The terms are the five real parameters and then the complex ones; `real_slopes` gives one for each parameter.
        """
        count, dwells, counts = len(targets), len(self.times), (len(self.modes[0]), len(self.modes[1]))
        dtype = self.weights[0].dtype
        numbers = targets[:, _REAL_TERMS:].copy().view(complex).astype(dtype, copy=False)
        phases, phase_slopes = self.apertures.phases_and_slopes(targets[:, POSITION])
        field, turned = phasors(phases, dtype), np.zeros(phase_slopes.shape, dtype)
        turned.imag = phase_slopes
        slopes = np.zeros((count, _REAL_TERMS + numbers.shape[1], dwells), dtype)
        paths, first = np.empty((count, 2, dwells), dtype), 2
        for side, elements in enumerate(self.apertures.sides):
            own, modes, last = field[:, None, elements], self.modes[side], first + counts[side]
            fields = np.empty((count, 4 + counts[side], own.shape[2]), dtype)
            if counts[side]:
                np.multiply(own, modes, out=fields[:, 4:])
                own = own + numbers[:, None, first:last] @ fields[:, 4:]
            fields[:, :1] = own
            np.multiply(own, turned[..., elements], out=fields[:, 1:4])
            beams = (fields.reshape(-1, own.shape[2]) @ self.weights[side]).reshape(count, -1, dwells)
            if self.drifting:
                beams *= phasors(targets[:, 3 + side, None, None] * self.times)
            slopes[:, _REAL_TERMS + side] = beams[:, 0]
            beams *= numbers[:, side, None, None]
            paths[:, side], slopes[:, _REAL_TERMS + first : _REAL_TERMS + last] = beams[:, 0], beams[:, 4:]
            slopes[:, POSITION] += beams[:, 1:4]
            first = last
        if self.drifting:
            slopes[:, DRIFT] = 1j * self.times * paths
        slopes *= 2 * (paths[:, :1] + paths[:, 1:])
        return paths, slopes


@lru_cache(maxsize=64)
def _terms(width: int, count: int) -> tuple[IntArray, ComplexArray]:
    """Return the term of each parameter of `count` targets, and 1 or j for a real or an imaginary part."""
    numbers = np.arange(width - _REAL_TERMS)
    terms = np.concatenate([np.arange(_REAL_TERMS), _REAL_TERMS + numbers // 2])
    units = np.concatenate([np.ones(_REAL_TERMS), 1j ** (numbers % 2)])
    return (terms + (terms[-1] + 1) * np.arange(count)[:, None]).ravel(), np.tile(units, count)


@lru_cache(maxsize=64)
def _gram_layout(width: int, count: int) -> tuple[IntArray, FloatArray, IntArray]:
    """Return where the real normal equations lie among the real and imaginary parts of the complex ones."""
    terms, units = _terms(width, count)
    turns = units.conj()[:, None] * units
    places = 2 * (terms[:, None] * (terms[-1] + 1) + terms) + (abs(turns.imag) > 0.5)
    return places, np.round(turns.real - turns.imag), 2 * terms + (units.imag > 0.5)


def real_slopes(slopes: ComplexArray, width: int, count: int = 1) -> ComplexArray:
    """Turn the (..., terms, dwells) slopes of `count` targets into (..., parameters, dwells)."""
    terms, units = _terms(width, count)
    return slopes[..., terms, :] * units[:, None]


def normal_equations(
    slopes: ComplexArray, weights: FloatArray, residuals: ComplexArray, width: int, count: int = 1
) -> tuple[FloatArray, FloatArray]:
    """Return Re(J^H W J) and Re(J^H W r) for the real parameters, from (batch, terms, dwells) slopes.

    Multiplying the terms and spreading the product out takes half the work of multiplying the parameters.
    """
    places, signs, own = _gram_layout(width, count)
    weighted = slopes.conj()
    weighted *= weights.astype(slopes.dtype)[..., None, :]
    gram = (weighted @ slopes.swapaxes(1, 2)).view(slopes.real.dtype).reshape(len(slopes), -1)
    pulls = (weighted @ residuals.astype(slopes.dtype)[..., None]).view(gram.dtype).reshape(len(slopes), -1)
    return gram.take(places, axis=1) * signs, pulls.take(own, axis=1).astype(float)


class PlanModel:
    """Makes the echo model of any dwells of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        bs, ris, spherical = plan.bs.panel, plan.ris.panel, plan.site.channel.spherical
        self.apertures = Apertures(bs, ris, spherical)
        self._coupling = bs.coupling(ris, spherical)
        starts = make_frame(plan).dwell_starts
        self._times = (starts - starts[0]) / max(starts[-1] - starts[0], 1) - 0.5

    def of(self, dwells: IntArray) -> EchoModel:
        """Return the model of the given dwells, without scattering."""
        plan = self._plan
        bs = np.ascontiguousarray(plan.bs.weights[plan.bs_codewords[dwells]].T)
        codewords = plan.ris_codewords[dwells]
        ris = np.ascontiguousarray(plan.ris.weights[codewords].T) * (codewords != RIS_OFF)
        no_modes = np.zeros((0, len(bs)), complex), np.zeros((0, len(ris)), complex)
        return EchoModel(self.apertures, dwells, (bs, (self._coupling @ bs) * ris), ris, self._times[dwells], no_modes)
