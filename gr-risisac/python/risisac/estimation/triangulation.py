"""Positions from the rays of the BS and the surfaces (sections IV-D and E of the paper)."""

from dataclasses import replace

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.estimation.records import Status
from risisac.model.panel import Panel
from risisac.model.site import Site

__all__ = ["VERDICTS", "Triangulator"]

VERDICTS = (Status.OK, Status.PARALLEL_RAYS, Status.BEHIND_PANEL, Status.OUT_OF_RANGE)
"""The status for each verdict number that `Triangulator.locate` returns."""

_PARALLEL_SINE_SQUARED = 1e-10
_NEAREST_M = 1e-6
"""The BS's beam toward the RIS meets every RIS ray on the RIS itself, give or take rounding."""


def echo_panel(site: Site, bs: Panel) -> Panel:
    """Return the panel midway between the BS's sending and receiving panels, from which an echo seems to be seen."""
    return replace(bs, position_m=bs.position_m + np.array(site.bs.rx_offset_m) / 2)


def nearest_point(origins_m: FloatArray, directions: FloatArray, weights: FloatArray) -> FloatArray | None:
    """Return the point x that minimizes sum_i w_i |(I - d_i d_i^T)(x - o_i)|^2, or None if the lines are parallel.

    For two lines this is the paper's weighted mean of their closest points.

    Args:
        origins_m, directions: (lines, 3) a point o_i on each line, and its unit vector d_i.
        weights: (lines,) positive w_i.
    """
    if 1 - ((directions @ directions[0]) ** 2).min() <= _PARALLEL_SINE_SQUARED:
        return None
    weights = np.maximum(weights / weights.max(), 1e-5)  # Or rounding would drown the only line that gives the range.
    projectors = weights[:, None, None] * (np.eye(3) - directions[:, :, None] * directions[:, None])
    return np.linalg.solve(projectors.sum(axis=0), np.einsum("lij,lj->i", projectors, origins_m))


class Triangulator:
    """Crosses rays from two panels. Directions are direction cosines with any leading shape.

    Args:
        panels: The two; by default the BS's `echo_panel` and the first RIS, where the site states them.
    """

    def __init__(self, site: Site, panels: tuple[Panel, Panel] | None = None) -> None:
        self._bs, self._ris = panels or (echo_panel(site, site.bs_panel), site.ris_panel)
        self._walls = site.walls
        self._baseline = self._bs.position_m - self._ris.position_m
        self._max_range_m = site.sensing.max_range_m

    def locate(
        self, bs_cosines: FloatArray, ris_cosines: FloatArray, bs_weight: FloatArray | float = 0.5
    ) -> tuple[FloatArray, IntArray]:
        """Return (..., 3) weighted means of the rays' closest points, NaN where the (...) verdict is not 0."""
        on_bs, on_ris, verdicts = self._closest_points(bs_cosines, ris_cosines)
        positions = on_ris + np.asarray(bs_weight)[..., None] * (on_bs - on_ris)
        verdicts = np.where(verdicts == 0, self.verdicts(positions), verdicts)
        return np.where(verdicts[..., None] == 0, positions, np.nan), verdicts

    def verdicts(self, positions_m: FloatArray) -> IntArray:
        """Return the index into `VERDICTS` of (..., 3) positions.

        A position must lie in front of both panels, in range and within the stated walls.
        """
        from_bs = self._bs.local(positions_m)
        in_front = (from_bs[..., 2] > 0) & (self._ris.local(positions_m)[..., 2] > 0)
        beyond = (from_bs**2).sum(axis=-1) > self._max_range_m**2
        if len(self._walls):
            beyond |= (self._walls.clearances_m(positions_m) < 0).any(axis=-1)
        return np.where(in_front, 3 * beyond, 2)

    def pair(self, bs_cosines: FloatArray, ris_cosines: FloatArray) -> IntArray:
        """Return the (sweeps, rays) RIS ray of each BS ray, taking the closest two lines first, as the paper does."""
        sweeps, rays = bs_cosines.shape[:2]
        on_bs, on_ris, verdicts = self._closest_points(bs_cosines[:, :, None], ris_cosines[:, None])
        gaps = np.linalg.norm(on_bs - on_ris, axis=-1) + 1e12 * (verdicts != 0)
        partners, rows = np.zeros((sweeps, rays), int), np.arange(sweeps)
        for _ in range(rays):
            bs_ray, ris_ray = np.divmod(gaps.reshape(sweeps, -1).argmin(axis=1), rays)
            partners[rows, bs_ray] = ris_ray
            gaps[rows, bs_ray, :] = gaps[rows, :, ris_ray] = np.inf
        return partners

    def _closest_points(
        self, bs_cosines: FloatArray, ris_cosines: FloatArray
    ) -> tuple[FloatArray, FloatArray, IntArray]:
        bs_ray, ris_ray = self._bs.ray(bs_cosines), self._ris.ray(ris_cosines)
        cosine = (bs_ray * ris_ray).sum(axis=-1)
        sine_squared = np.maximum(1 - cosine**2, _PARALLEL_SINE_SQUARED)
        along_bs, along_ris = bs_ray @ self._baseline, ris_ray @ self._baseline
        bs_range = (cosine * along_ris - along_bs) / sine_squared
        ris_range = (along_ris - cosine * along_bs) / sine_squared
        verdicts = np.where(
            sine_squared > _PARALLEL_SINE_SQUARED, 2 * (np.minimum(bs_range, ris_range) <= _NEAREST_M), 1
        )
        on_bs = self._bs.position_m + bs_range[..., None] * bs_ray
        return on_bs, self._ris.position_m + ris_range[..., None] * ris_ray, verdicts
