"""The echo of point targets in a set of dwells, and its derivatives. The fit and the bounds share it.

    echo = sum over targets of (a D + b R)^2

D is the BS's weights applied to its response toward the target. R is the same through the RIS, with the line-of-sight
coupling of the two panels. Both are referred to the panels' centres, so the complex gains a and b hold the path
losses, the carrier phases and the root of the reflectivity.

A target is a row of real parameters: its position, the phase that each path gains over a sweep, and then the real and
imaginary parts of a, b, the BS's scattering coefficients and the RIS's.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compile_ahead, compiled, helper
from risisac.estimation._apertures import Aperture
from risisac.model.frame import make_frame
from risisac.model.plan import RIS_OFF, Plan

_DRIFT, _GAINS, _MODES = 3, 5, 9
POSITION, GAINS, MODES = slice(0, _DRIFT), slice(_GAINS, _MODES), slice(_MODES, None)


def target_rows(positions_m: FloatArray, direct_gains: ComplexArray, ris_gains: ComplexArray) -> FloatArray:
    """Return the (..., 9) parameters of still targets without scattering."""
    rows = np.zeros((*positions_m.shape[:-1], MODES.start))
    rows[..., POSITION] = positions_m
    rows[..., 5], rows[..., 6] = direct_gains.real, direct_gains.imag
    rows[..., 7], rows[..., 8] = ris_gains.real, ris_gains.imag
    return rows


@dataclass(frozen=True, eq=False)
class EchoModel:
    """The echo in some dwells of a plan. Pairs hold the direct path and then the path through the RIS.

    Attributes:
        dwells: Their numbers in the plan.
        weights: What multiplies each element's response: (elements, BS beams), and (elements, dwells).
        bs_beams: (dwells,) which of those BS beams each dwell uses.
        ris_states: (elements, dwells) the RIS's own share of its weights, without the wave from the BS.
        times: (dwells,) from -1/2 at the start of the sweep to 1/2 at its end.
        modes: (modes, elements) scattering tapers.
        drifting: Whether the paths' phases turn during the sweep.
    """

    apertures: tuple[Aperture, Aperture]
    dwells: IntArray
    weights: tuple[ComplexArray, ComplexArray]
    bs_beams: IntArray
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

    def metric(self, points_m: FloatArray) -> FloatArray:
        """Return (points, 3, 3) matrices that measure a move in radians across the panels, or else in ranges."""
        return self.apertures[0].metric(points_m) + self.apertures[1].metric(points_m)

    def fields(self, points_m: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the (points, elements) unit phasors across each panel."""
        (bs, ris), dtype = self.apertures, self.weights[0].dtype
        return bs.fields(points_m, dtype), ris.fields(points_m, dtype)

    def patterns(self, points_m: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return D and R, each (points, dwells), without scattering."""
        bs, ris = self.fields(points_m)
        return (bs @ self.weights[0]).take(self.bs_beams, axis=1), ris @ self.weights[1]

    def evaluate(self, targets: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the (targets, 2, dwells) paths a D and b R, and the (targets, width, dwells) slopes of each echo."""
        targets, dtype, first, beams = np.ascontiguousarray(targets), self.weights[0].dtype, MODES.start, []
        for aperture, modes, weights in zip(self.apertures, self.modes, self.weights, strict=True):
            fields = aperture.tapered_fields(targets, first, modes, dtype)
            beams.append(fields.reshape(-1, len(weights)).dot(weights).reshape(len(targets), fields.shape[1], -1))
            first += 2 * len(modes)
        paths = np.empty((len(targets), 2, len(self.times)), dtype)
        slopes = np.empty((*targets.shape, len(self.times)), dtype)
        direct, reflected = beams[0].take(self.bs_beams, axis=2), beams[1]
        _paths_and_slopes(targets, direct, reflected, self.times, self.drifting, paths, slopes)
        return paths, slopes


@compiled(
    "f8[:, ::1], {complex}[:, :, ::1], {complex}[:, :, ::1], f8[::1], b1, {complex}[:, :, ::1], {complex}[:, :, ::1]"
)
def _paths_and_slopes(
    targets: FloatArray,
    direct: ComplexArray,
    reflected: ComplexArray,
    times: FloatArray,
    drifting: bool,
    paths: ComplexArray,
    slopes: ComplexArray,
) -> None:
    """Fill in what `evaluate` returns, from each path's tapered fields with the weights applied."""
    dwells, number = len(times), paths.dtype.type
    # What multiplies a change of each path's pattern, and of its gain: first in the path, and then in the echo.
    by_pattern, by_gain = np.empty((2, dwells), paths.dtype), np.empty((2, dwells), paths.dtype)
    for target in range(len(targets)):
        row, path, slope = targets[target], paths[target], slopes[target]
        for side in range(2):
            beams = (reflected if side else direct)[target]
            gain = number(complex(row[_GAINS + 2 * side], row[_GAINS + 2 * side + 1]))
            for dwell in range(dwells):
                phase = row[_DRIFT + side] * times[dwell]
                by_gain[side, dwell] = complex(math.cos(phase), math.sin(phase)) if drifting else 1
            for dwell in range(dwells):
                by_pattern[side, dwell] = gain * by_gain[side, dwell]
                path[side, dwell] = by_pattern[side, dwell] * beams[0, dwell]
        first = _MODES
        for side in range(2):
            beams, scale = (reflected if side else direct)[target], by_pattern[side]
            for dwell in range(dwells):
                twice = number(2) * (path[0, dwell] + path[1, dwell])
                scale[dwell] *= twice
                slope[_DRIFT + side, dwell] = number(complex(0, times[dwell] * drifting)) * twice * path[side, dwell]
                by_gain[side, dwell] *= twice
            _by_both_parts(by_gain[side], beams[0], slope, _GAINS + 2 * side)
            for mode in range(4, len(beams)):
                _by_both_parts(scale, beams[mode], slope, first)
                first += 2
        for axis in range(3):
            for dwell in range(dwells):
                slope[axis, dwell] = (
                    by_pattern[0, dwell] * direct[target, 1 + axis, dwell]
                    + by_pattern[1, dwell] * reflected[target, 1 + axis, dwell]
                )


@helper
def _by_both_parts(scale: ComplexArray, beam: ComplexArray, slopes: ComplexArray, first: int) -> None:
    """Fill in two rows of slopes: by the real and by the imaginary part of a complex parameter."""
    for dwell in range(len(beam)):
        value = scale[dwell] * beam[dwell]
        slopes[first, dwell], slopes[first + 1, dwell] = value, complex(-value.imag, value.real)


class PlanModel:
    """Makes the echo model of any dwells of one plan."""

    def __init__(self, plan: Plan) -> None:
        compile_ahead("risisac.estimation")
        self._plan = plan
        bs, ris, spherical = plan.bs.panel, plan.ris.panel, plan.site.channel.spherical
        self._apertures = Aperture(bs, spherical), Aperture(ris, spherical)
        self._coupling = bs.coupling(ris, spherical)
        starts = make_frame(plan).dwell_starts
        self._times = (starts - starts[0]) / max(starts[-1] - starts[0], 1) - 0.5

    def of(self, dwells: IntArray) -> EchoModel:
        """Return the model of the given dwells, without scattering."""
        plan = self._plan
        distinct, beams = np.unique(plan.bs_codewords[dwells], return_inverse=True)
        bs = np.ascontiguousarray(plan.bs.weights[distinct].T)
        codewords = plan.ris_codewords[dwells]
        ris = np.ascontiguousarray(plan.ris.weights[codewords].T) * (codewords != RIS_OFF)
        no_modes = np.zeros((0, len(bs)), np.complex64), np.zeros((0, len(ris)), np.complex64)
        weights = bs, (self._coupling @ bs).take(beams, axis=1) * ris
        return EchoModel(self._apertures, dwells, weights, beams, ris, self._times[dwells], no_modes)
