"""The directions at which patterns were measured: their neighbours, their outline, and splines through them."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial import ConvexHull, KDTree

from risisac.array_types import FloatArray, IntArray

_NEIGHBOURS = {1: 9, 2: 25}


class ReferenceGrid:
    """Directions in coordinates of their own: one if they lie on a line, else two, and about 1 between neighbours.

    Attributes:
        points: (directions, 1 or 2).
        axes: (1 or 2, 2) degrees of azimuth and elevation for a unit of each coordinate.
        spacings: (directions,) from each to its nearer neighbours.
    """

    def __init__(self, angles_deg: FloatArray) -> None:
        self._origin = angles_deg.mean(axis=0)
        centred = angles_deg - self._origin
        _, extents, principal = np.linalg.svd(centred, full_matrices=False)
        if extents[1] < 0.02 * extents[0]:
            axes = principal[:1]
        else:  # A turntable's two axes often have different steps.
            levels = [np.unique(column.round(1)) for column in angles_deg.T]
            gridded = len(levels[0]) * len(levels[1]) <= 2 * len(angles_deg) and min(map(len, levels)) > 1
            axes = np.diag([np.median(np.diff(level)) if gridded else 1.0 for level in levels])
        points = centred @ np.linalg.pinv(axes)
        self.dimensions = len(axes)
        spacings = KDTree(points).query(points, min(2 * self.dimensions + 1, len(points)))[0][:, 1:]
        unit = np.median(spacings[:, -self.dimensions])
        self.points, self.axes = points / unit, axes * unit
        self.spacings = np.minimum(spacings[:, -1] / unit, 2)
        self._tree = KDTree(self.points)
        if self.dimensions == 1:
            self._sides = np.array([[1, -self.points.max()], [-1, self.points.min()]])
        else:
            self._sides = ConvexHull(self.points).equations
        self.spline = lru_cache(256)(self._spline)

    def angles_deg(self, point: FloatArray) -> FloatArray:
        return self._origin + point @ self.axes

    def beyond(self, point: FloatArray) -> float:
        """Return how far a point is outside the directions' outline, or inside a hole in them; negative if neither."""
        in_hole = self._tree.query(point)[0] - 1.5
        return float(max((self._sides[:, :-1] @ point + self._sides[:, -1]).max(), in_hole))

    def _spline(self, centre: int, left_out: int) -> tuple[IntArray, RBFInterpolator]:
        """Return the directions around one, nearest first, and the cubic spline that gives their weights at a point."""
        near = self._tree.query(self.points[centre], min(_NEIGHBOURS[self.dimensions], len(self.points)))[1]
        near = near[near != left_out]
        flat = np.linalg.matrix_rank(self.points[near] - self.points[centre], 1e-3) < self.dimensions
        kernel = "linear" if flat else "cubic"
        return near, RBFInterpolator(self.points[near], np.eye(len(near)), kernel=kernel, smoothing=1e-9)
