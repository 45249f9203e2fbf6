"""Scattering around a line of sight, as a random taper across a panel.

Paths within a small angle of the line of sight multiply its field at element m by 1 + sum_k c_k B_km, with c_k
circular Gaussians of unit variance. The modes B are the strongest eigenvectors of the scattered field's covariance,
which for directions uniform within +-s is sinc(2 s distance / wavelength) along each axis. What the modes leave out
counts as noise in the dwells that it reaches.
"""

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation._echo_model import GAINS, POSITION, EchoModel
from risisac.model.panel import Panel, angles_from_cosines
from risisac.model.plan import Plan
from risisac.model.site import ChannelSettings

_MODE_COUNTS = (6, 8)
_WEAKEST_MODE = 1e-3
"""Relative to the scattered power."""
_CANDIDATE_MODES = 256
_SKETCHES = 8
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1], [0, 0]]) * 0.65


class Scattering:
    """The scattering that channel settings state, as the two panels of a plan see it.

    Attributes:
        ratio: Scattered over line-of-sight power, 1 / K, held below the level at which no line of sight stands out.
        modes: (modes, elements) for the BS, and for the RIS, where they hold the scattering of both its links.
        spreads: (2, 2) how far the paths reach in direction cosine, for each panel across and up.
    """

    def __init__(self, plan: Plan, channel: ChannelSettings) -> None:
        bs, ris, paths = plan.bs.panel, plan.ris.panel, max(channel.scattered_paths, 1)
        self.ratio = ratio = min(channel.scattered_fraction / (1 - channel.scattered_fraction), 2.0)
        spread_rad = np.radians([channel.azimuth_spread_deg, channel.elevation_spread_deg])
        onward = np.minimum(spread_rad, 1)
        leaving, arriving = _spread_toward(bs, ris, spread_rad), _spread_toward(ris, bs, spread_rad)
        # The BS's beam toward the RIS passes only part of the scattering between the two.
        passed = float(np.prod([_correlation(bs, axis, leaving[axis]).mean() for axis in range(2)]))
        bs_modes, bs_rest = _expand(bs, [(ratio, onward)], _MODE_COUNTS[0], paths)
        ris_modes, ris_rest = _expand(ris, [(ratio, onward), (ratio * passed, arriving)], _MODE_COUNTS[1], paths)
        self.modes = bs_modes.astype(np.complex64, order="C"), ris_modes.astype(np.complex64, order="C")
        self._rest = bs_rest.astype(np.complex64), ris_rest.astype(np.complex64)
        self.spreads = np.array([onward, onward + arriving]) * (ratio > 0)
        tilts = [
            modes @ panel.element_offsets_m / (panel.wavenumber * (panel.element_offsets_m**2).sum(axis=0) + 1e-30)
            for panel, modes in ((bs, bs_modes), (ris, ris_modes))
        ]
        self._tilt_variances = np.concatenate([(tilt**2).sum(axis=0) / 2 for tilt in tilts])
        self._axes, self._centres_m = np.array([bs.axes[:2], ris.axes[:2]]), np.array([bs.position_m, ris.position_m])
        self._measures = np.concatenate([bs.counts, ris.counts]) > 1
        # The BS's other beams light the RIS through the scatterers, from the sides.
        self._arriving = ris.response(ris.cosines_to(bs.position_m) + _CORNERS * arriving).astype(np.complex64)
        sides = bs.response(bs.cosines_to(ris.position_m) + _CORNERS * leaving)
        self._stray = ratio * (abs(plan.bs.weights @ sides.T) ** 2).mean(axis=1)
        self._stray[0] = 0
        self._bs_codewords = plan.bs_codewords

    def wander_m2(self, position_m: FloatArray) -> FloatArray:
        """Return the (3, 3) covariance of the point where the rays cross, as the scattering tilts the wavefronts."""
        away = (position_m - self._centres_m)[:, None]
        squares = (away * away).sum(axis=2, keepdims=True) + 1e-12
        slopes = ((self._axes - self._axes @ away.swapaxes(1, 2) * away / squares) / np.sqrt(squares)).reshape(4, 3)
        weights = self._measures / (self._tilt_variances + 1e-6 * self._tilt_variances.max() + 1e-30)
        return np.linalg.inv((slopes.T * weights) @ slopes + (1 + 1e-12 * weights.max()) / squares.min() * np.eye(3))

    def unmodelled_power(self, model: EchoModel, targets: FloatArray) -> FloatArray:
        """Return the (targets, dwells) variance of the one-way gain that the modes do not describe."""
        if not self.ratio:
            return np.zeros((len(targets), len(model.dwells)))
        gains = (targets[:, GAINS] ** 2).reshape(-1, 2, 2).sum(axis=2)
        bs, ris = (fields[:, None] for fields in model.fields(targets[:, POSITION]))
        direct = (abs((bs * self._rest[0]) @ model.weights[0]) ** 2).sum(axis=1).take(model.bs_beams, axis=1)
        reflected = (abs((ris * self._rest[1]) @ model.weights[1]) ** 2).sum(axis=1)
        stray = (abs((ris * self._arriving) @ model.ris_states) ** 2).sum(axis=1) / len(_CORNERS)
        return gains[:, :1] * direct + gains[:, 1:] * (
            reflected + stray * self._stray[self._bs_codewords[model.dwells]]
        )


def _spread_toward(panel: Panel, other: Panel, spread_rad: FloatArray) -> FloatArray:
    angles = angles_from_cosines(panel.cosines_to(other.position_m))
    across = np.hypot(spread_rad[0] * np.cos(angles).prod(), spread_rad[1] * np.sin(angles).prod())
    return np.array([across, spread_rad[1] * np.cos(angles[1])])


def _correlation(panel: Panel, axis: int, spread: float) -> FloatArray:
    offsets = panel.row_offsets_m if axis else panel.column_offsets_m
    return np.sinc(2 * spread * (offsets[:, None] - offsets) / panel.wavelength_m)


def _expand(
    panel: Panel, links: list[tuple[float, FloatArray]], count: int, paths: int
) -> tuple[FloatArray, FloatArray]:
    """Return the modes of the product of the links' fields, and a few mixtures that stand for all weaker modes."""
    power = np.prod([1 + ratio for ratio, _ in links]) - 1
    if power <= 0:
        return np.zeros((0, panel.size)), np.zeros((0, panel.size))
    axes = []
    for axis in range(2):
        product = np.prod([1 + ratio * _correlation(panel, axis, width[axis]) for ratio, width in links], axis=0)
        values, vectors = np.linalg.eigh((product - 1) / power)
        axes.append((np.maximum(values, 0), vectors.T))
    (across_values, across), (up_values, up) = axes
    values = power * np.outer(up_values, across_values).ravel()
    order = np.argsort(-values, kind="stable")[:_CANDIDATE_MODES]
    rows, columns = np.divmod(order, panel.columns)
    modes = np.sqrt(values[order, None]) * (up[rows, :, None] * across[columns, None, :]).reshape(len(order), -1)
    # The part that is the same at every element only changes the path's gain.
    modes -= modes.mean(axis=1, keepdims=True)
    energies, mixtures = np.linalg.eigh(modes @ modes.T)
    energies, modes = np.maximum(energies[::-1], 0), mixtures.T[::-1] @ modes
    count = min(count, int((energies > _WEAKEST_MODE * power * panel.size).sum()))
    rest, left = modes[count:], energies[count:]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(rest))
    sketch = (np.arange(_SKETCHES)[:, None] == np.arange(len(rest)) % _SKETCHES) * signs
    # A large panel resolves the paths, so their power falls into a few beams and not evenly into all.
    crowding = max(left.sum() / max(left.max(initial=0), 1e-300) / paths, 2.0)
    return modes[:count], np.sqrt(crowding) * sketch @ rest
