"""Scattering around a line of sight, as a random taper across a panel.

Paths within a small angle of the line of sight multiply its field at element m by 1 + sum_k c_k B_km, with c_k
circular Gaussians of unit variance. The modes B are the strongest eigenvectors of the scattered field's covariance,
which for directions uniform within +-s is sinc(2 s distance / wavelength) along each axis.
"""

from dataclasses import dataclass

import numpy as np

from risisac._types import FloatArray
from risisac.model.panel import Panel, angles_from_cosines
from risisac.model.site import ChannelSettings, Site

_CANDIDATE_MODES = 64
_TYPICAL_FORESHORTENING = 0.9


@dataclass(frozen=True, eq=False)
class Taper:
    """The scattering that one panel sees.

    Attributes:
        modes: (modes, elements), strongest first, each of zero mean.
        leftover: The power that the modes leave out, in one beam near the target and relative to the line of sight.
        spread: (2,) how far the paths reach in direction cosine, across and up.
    """

    modes: FloatArray
    leftover: float
    spread: FloatArray


def scattered_ratio(channel: ChannelSettings) -> float:
    """Return scattered over line-of-sight power, 1 / K, held below the level at which no line of sight stands out."""
    return min(channel.scattered_fraction / (1 - channel.scattered_fraction), 2.0)


def tapers(site: Site, channel: ChannelSettings, counts: tuple[int, int]) -> tuple[Taper, Taper]:
    """Return the BS's taper and the RIS's, which holds the scattering of both its links, with at most `counts` modes."""
    bs, ris, ratio = site.bs_panel, site.ris_panel, scattered_ratio(channel)
    spread_rad = np.radians([channel.azimuth_spread_deg, channel.elevation_spread_deg])
    onward = np.minimum(spread_rad * _TYPICAL_FORESHORTENING, 1)
    leaving, arriving = _spread_toward(bs, ris, spread_rad), _spread_toward(ris, bs, spread_rad)
    # The BS's beam toward the RIS passes only part of the scattering between the two.
    passed = np.prod([_correlation(bs, axis, leaving[axis]).mean() for axis in range(2)])
    paths = max(channel.scattered_paths, 1)
    return (
        _taper(bs, [(ratio, onward)], counts[0], paths),
        _taper(ris, [(ratio, onward), (ratio * passed, arriving)], counts[1], paths),
    )


def _spread_toward(panel: Panel, other: Panel, spread_rad: FloatArray) -> FloatArray:
    angles = angles_from_cosines(panel.cosines_to(other.position_m))
    across = np.hypot(spread_rad[0] * np.cos(angles).prod(), spread_rad[1] * np.sin(angles).prod())
    return np.array([across, spread_rad[1] * np.cos(angles[1])])


def _correlation(panel: Panel, axis: int, spread: float) -> FloatArray:
    offsets = panel.row_offsets_m if axis else panel.column_offsets_m
    return np.sinc(2 * spread * (offsets[:, None] - offsets) / panel.wavelength_m)


def _taper(panel: Panel, links: list[tuple[float, FloatArray]], count: int, paths: int) -> Taper:
    """Expand the product of the links' fields, (1 + s_1)(1 + s_2), taking its covariance as separable."""
    power = np.prod([1 + ratio for ratio, _ in links]) - 1
    spread = np.sqrt(sum(spread**2 for _, spread in links))
    if power <= 0:
        return Taper(np.zeros((0, panel.size)), 0.0, spread)
    axes = []
    for axis in range(2):
        product = np.prod([1 + ratio * _correlation(panel, axis, width[axis]) for ratio, width in links], axis=0)
        values, vectors = np.linalg.eigh((product - 1) / power)
        axes.append((np.maximum(values, 0), vectors.T))
    (across_values, across), (up_values, up) = axes
    values = power * np.outer(up_values, across_values).ravel()
    order = np.argsort(-values, kind="stable")
    rows, columns = np.divmod(order[:_CANDIDATE_MODES], panel.columns)
    modes = (up[rows, :, None] * across[columns, None, :]).reshape(len(rows), -1)
    modes *= np.sqrt(values[order[:_CANDIDATE_MODES], None])
    # The part that is the same at every element only changes the path's gain.
    modes -= modes.mean(axis=1, keepdims=True)
    _, strengths, shapes = np.linalg.svd(modes, full_matrices=False)
    count = min(count, int((strengths**2 > 1e-6 * power * panel.size).sum()))
    left = np.concatenate([strengths[count:] ** 2, values[order[_CANDIDATE_MODES:]]]) / panel.size
    # A large panel resolves the paths, so their power falls into a few beams and not evenly into all.
    leftover = max(left.max(initial=0.0), left.sum() / (paths * len(links)))
    return Taper(strengths[:count, None] * shapes[:count], float(leftover), spread)
