"""The echo of point targets in a set of dwells, and its derivatives. The fit and the bounds share it.

    echo = sum over targets of (a D + b R)^2

D is the BS's weights applied to its response toward the target. R is the same through the RIS, with the line-of-sight
coupling of the two panels. Both are referred to the panels' centres, so the complex gains a and b hold the path
losses, the carrier phases and the root of the reflectivity.

A target is a row of real parameters: its position, the phase that each path gains over a sweep, and then the real and
imaginary parts of a, b, the BS's scattering coefficients and the RIS's.
"""

from dataclasses import dataclass

import numpy as np

from risisac._types import ComplexArray, FloatArray, IntArray
from risisac.model.frame import make_frame
from risisac.model.panel import Panel
from risisac.model.plan import RIS_OFF, Plan

POSITION, DRIFT, GAINS, MODES = slice(0, 3), slice(3, 5), slice(5, 9), slice(9, None)


def target_rows(positions_m: FloatArray, direct_gains: ComplexArray, ris_gains: ComplexArray) -> FloatArray:
    """Return the (..., 9) parameters of still targets without scattering."""
    rows = np.zeros((*positions_m.shape[:-1], MODES.start))
    rows[..., POSITION] = positions_m
    rows[..., 5], rows[..., 6] = direct_gains.real, direct_gains.imag
    rows[..., 7], rows[..., 8] = ris_gains.real, ris_gains.imag
    return rows


class Aperture:
    """The phases that a point causes across one panel."""

    def __init__(self, panel: Panel, spherical: bool) -> None:
        self.panel, self._spherical = panel, spherical
        self._offsets = np.ascontiguousarray((panel.element_positions_m - panel.position_m).T)
        self._squares = (self._offsets**2).sum(axis=0)

    def phases(self, points_m: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the (points, elements) phases and their (points, 3, elements) slopes in radians per metre."""
        away = points_m - self.panel.position_m
        distance = np.sqrt((away * away).sum(axis=1, keepdims=True)) + 1e-12
        unit, wavenumber = away / distance, self.panel.wavenumber
        along = unit @ self._offsets
        if self._spherical:
            excess = self._squares - 2 * distance * along
            path = np.sqrt(np.abs(distance * distance + excess)) + 1e-12
            along = -excess / (path + distance)
            distance = path
        slopes = (self._offsets - unit[:, :, None] * along[:, None]) * (wavenumber / distance)[:, None]
        return wavenumber * along, slopes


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

    apertures: tuple[Aperture, Aperture]
    dwells: IntArray
    weights: tuple[ComplexArray, ComplexArray]
    ris_states: ComplexArray
    times: FloatArray
    modes: tuple[FloatArray, FloatArray]
    drifting: bool = False

    @property
    def width(self) -> int:
        """Parameters of one target."""
        return MODES.start + 2 * (len(self.modes[0]) + len(self.modes[1]))

    def widened(self, targets: FloatArray) -> FloatArray:
        """Return (..., width) parameters, with scattering coefficients of zero unless they are of this width."""
        if targets.shape[-1] == self.width:
            return targets
        wide = np.zeros((*targets.shape[:-1], self.width))
        wide[..., : MODES.start] = targets[..., : MODES.start]
        return wide

    def patterns(self, points_m: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return D and R, each (points, dwells), without scattering."""
        direct, reflected = (
            np.exp(1j * aperture.phases(points_m)[0]) @ weights
            for aperture, weights in zip(self.apertures, self.weights, strict=True)
        )
        return direct, reflected

    def evaluate(self, targets: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Return the (targets, 2, dwells) paths a D and b R, and the (targets, width, dwells) slopes of each echo."""
        count, dwells = len(targets), len(self.times)
        numbers = targets[:, 5::2] + 1j * targets[:, 6::2]
        paths, slopes = np.empty((count, 2, dwells), complex), np.zeros((count, self.width, dwells), complex)
        first = 2
        for side, (aperture, weights, modes) in enumerate(zip(self.apertures, self.weights, self.modes, strict=True)):
            phases, phase_slopes = aperture.phases(targets[:, POSITION])
            last = first + len(modes)
            fields = np.empty((count, 4 + len(modes), len(weights)), complex)
            field = np.exp(1j * phases)
            if len(modes):
                np.multiply(field[:, None], modes, out=fields[:, 4:])
                field *= 1 + numbers[:, first:last] @ modes
            fields[:, 0] = field
            np.multiply(1j * field[:, None], phase_slopes, out=fields[:, 1:4])
            beams = (fields.reshape(-1, len(weights)) @ weights).reshape(count, -1, dwells)
            if self.drifting:
                beams *= np.exp(1j * targets[:, 3 + side, None, None] * self.times)
            slopes[:, 5 + 2 * side] = beams[:, 0]
            beams *= numbers[:, side, None, None]
            paths[:, side] = beams[:, 0]
            slopes[:, POSITION] += beams[:, 1:4]
            slopes[:, 5 + 2 * first : 5 + 2 * last : 2] = beams[:, 4:]
            first = last
        np.multiply(slopes[:, 5::2], 1j, out=slopes[:, 6::2])
        if self.drifting:
            slopes[:, DRIFT] = 1j * self.times * paths
        slopes *= 2 * (paths[:, :1] + paths[:, 1:])
        return paths, slopes


class PlanModel:
    """Makes the echo model of any dwells of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        bs, ris, spherical = plan.bs.panel, plan.ris.panel, plan.site.channel.spherical
        self.apertures = Aperture(bs, spherical), Aperture(ris, spherical)
        self._coupling = bs.coupling(ris, spherical)
        starts = make_frame(plan).dwell_starts
        self._times = (starts - starts[0]) / max(starts[-1] - starts[0], 1) - 0.5

    def of(self, dwells: IntArray) -> EchoModel:
        """Return the model of the given dwells, without scattering."""
        plan = self._plan
        bs = np.ascontiguousarray(plan.bs.weights[plan.bs_codewords[dwells]].T)
        codewords = plan.ris_codewords[dwells]
        ris = np.ascontiguousarray(plan.ris.weights[codewords].T) * (codewords != RIS_OFF)
        no_modes = np.zeros((0, len(bs))), np.zeros((0, len(ris)))
        return EchoModel(self.apertures, dwells, (bs, (self._coupling @ bs) * ris), ris, self._times[dwells], no_modes)
