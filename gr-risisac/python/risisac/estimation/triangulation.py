"""Positions from a ray of the BS and a ray of the RIS (sections IV-D and E of the paper)."""

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.estimation.records import Status
from risisac.model.site import Site

__all__ = ["VERDICTS", "Triangulator"]

VERDICTS = (Status.OK, Status.PARALLEL_RAYS, Status.BEHIND_PANEL, Status.OUT_OF_RANGE)
"""The status for each verdict number that `Triangulator.locate` returns."""

_PARALLEL_SINE_SQUARED = 1e-10
_NEAREST_M = 1e-6
"""The BS's beam toward the RIS meets every RIS ray on the RIS itself, give or take rounding."""


class Triangulator:
    """Crosses rays from the two panels of a site. Directions are direction cosines with any leading shape."""

    def __init__(self, site: Site) -> None:
        self._bs, self._ris = site.bs_panel, site.ris_panel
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
        """Return the index into `VERDICTS` of (..., 3) positions: in front of both panels and in range, or why not."""
        from_bs = self._bs.local(positions_m)
        in_front = (from_bs[..., 2] > 0) & (self._ris.local(positions_m)[..., 2] > 0)
        return np.where(in_front, 3 * ((from_bs**2).sum(axis=-1) > self._max_range_m**2), 2)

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
