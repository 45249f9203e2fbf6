"""Scattering around a line of sight, as a random taper across a panel.

Paths within a small angle of the line of sight multiply its field at element m by 1 + sum_k c_k B_km, where the c_k
are circular Gaussians whose variance is the scattered power over the line of sight's. The modes B are the strongest
eigenvectors of the scattered field's covariance, which for directions uniform within +-s is
sinc(2 s distance / wavelength) along each axis.
"""

import numpy as np

from risisac.array_types import FloatArray
from risisac.model.panel import Panel, angles_from_cosines

_BS_MODES, _SURFACE_MODES = 6, 8
_WEAKEST_MODE = 1e-3
"""Relative to the scattered power."""
_CANDIDATE_MODES = 64


def scattering_modes(panels: tuple[Panel, ...], spread_rad: FloatArray) -> list[FloatArray]:
    """Return the (modes, elements) tapers of the BS and then of each surface, which hold both its links' scattering.

    Args:
        spread_rad: How far the paths reach in azimuth and in elevation.
    """
    bs, onward = panels[0], np.minimum(spread_rad, 1)
    modes = [_expand(bs, [(1.0, onward)], _BS_MODES)]
    for surface in panels[1:]:
        leaving, arriving = _spread_toward(bs, surface, spread_rad), _spread_toward(surface, bs, spread_rad)
        # The BS's beam toward the surface passes only part of the scattering between the two.
        passed = float(np.prod([_correlation(bs, axis, leaving[axis]).mean() for axis in range(2)]))
        modes.append(_expand(surface, [(1.0, onward), (passed, arriving)], _SURFACE_MODES))
    return modes


def _spread_toward(panel: Panel, other: Panel, spread_rad: FloatArray) -> FloatArray:
    angles = angles_from_cosines(panel.cosines_to(other.position_m))
    across = np.hypot(spread_rad[0] * np.cos(angles).prod(), spread_rad[1] * np.sin(angles).prod())
    return np.array([across, spread_rad[1] * np.cos(angles[1])])


def _correlation(panel: Panel, axis: int, spread: float) -> FloatArray:
    offsets = panel.row_offsets_m if axis else panel.column_offsets_m
    return np.sinc(2 * spread * (offsets[:, None] - offsets) / panel.wavelength_m)


def _expand(panel: Panel, hops: list[tuple[float, FloatArray]], count: int) -> FloatArray:
    """Return the strongest modes of the scattering on some hops, each given by its power and its spread."""
    power, axes = sum(share for share, _ in hops), []
    for axis in range(2):
        correlation = sum(share * _correlation(panel, axis, width[axis]) for share, width in hops) / power
        values, vectors = np.linalg.eigh(correlation)
        axes.append((np.maximum(values, 0), vectors.T))
    (across_values, across), (up_values, up) = axes
    values = power * np.outer(up_values, across_values).ravel()
    order = np.argsort(-values, kind="stable")[:_CANDIDATE_MODES]
    rows, columns = np.divmod(order, panel.columns)
    modes = np.sqrt(values[order, None]) * (up[rows, :, None] * across[columns, None, :]).reshape(len(order), -1)
    # The part that is the same at every element only changes the path's gain.
    modes -= modes.mean(axis=1, keepdims=True)
    energies, mixtures = np.linalg.eigh(modes @ modes.T)
    count = min(count, int((energies > _WEAKEST_MODE * power * panel.size).sum()))
    return (mixtures.T[::-1] @ modes)[:count]
