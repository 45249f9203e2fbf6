"""How well each direction from one panel explains that panel's scan, from a table of every dwell's power pattern."""

import numpy as np

from risisac.array_types import BoolArray, FloatArray, IntArray
from risisac.estimation.echo.apertures import Links

CELLS_A_BEAM = 3
_WIDEST_CELL = 0.12
_MOST_CELLS_A_SIDE = 160
_MOST_ENTRIES = 2**23
"""Of a table that is kept. A larger panel's rows are computed when a sweep needs them."""
_STRONG_DWELLS = 128
_FOCUS = 0.75
"""Where a spherical wave is taken to come from, in lengths of the longest feed."""


class DirectionTable:
    """The power pattern of each dwell that scans one link, on a grid of direction cosines.

    Attributes:
        steps: (2,) across and up. The grid is centred on broadside.
        shape: Its rows and columns.
        dwells: Those of the plan that it holds.
    """

    def __init__(self, links: Links, link: int) -> None:
        panel, plan = links.panels[link], links.plan
        self._links, self._link, self.dwells = links, link, plan.surfaces[link - 1].scan if link else plan.bs_scan
        self.steps = np.clip(panel.beam_step / CELLS_A_BEAM, 2 / _MOST_CELLS_A_SIDE, _WIDEST_CELL)
        across, up = (np.arange(-int(1 / step) - 1, int(1 / step) + 2) * step for step in self.steps)
        self.shape, self._visible = (len(up), len(across)), (up[:, None] ** 2 + across**2 < 1).ravel()
        curvature = links.spherical / (2 * _FOCUS * links.feeds_m.max())
        self._across, self._up = (
            np.exp(1j * links.wavenumber * (np.outer(cosines, offsets) - curvature * offsets**2)).astype(np.complex64)
            for cosines, offsets in ((across, panel.column_offsets_m), (up, panel.row_offsets_m))
        )
        self._table: FloatArray | None = None
        rows = np.arange(len(self.dwells))
        if len(rows) * len(self._visible) <= _MOST_ENTRIES:
            self._table = np.concatenate(
                [self._rows(rows[first : first + 64]) for first in range(0, len(rows) + 1, 64)]
            )
        self._moments = self._moments_of(rows)
        self._spread = _spread(self._moments, len(rows))

    def correlations(self, rows: IntArray, powers: FloatArray, present: BoolArray) -> FloatArray:
        """Return the correlation coefficient of a scan with each direction's pattern, as a grid.

        Args:
            rows, powers: Some of the table's dwells and their powers. The others that are `present` count as weak.
        """
        moments, spread, count = self._moments, self._spread, int(present.sum())
        if count < len(present):
            few = 2 * count < len(present)
            part = self._moments_of(np.flatnonzero(present == few))
            moments = part if few else moments - part
            # A direction whose beams are missing must not be judged by its sidelobes alone.
            spread = np.maximum(_spread(moments, count), 0.1 * spread)
        if len(rows) > _STRONG_DWELLS:
            strong = np.argsort(-powers)[:_STRONG_DWELLS]
            rows, powers = rows[strong], powers[strong]
        mean = powers.sum() / max(count, 1)
        norm = np.sqrt(max(powers @ powers - count * mean * mean, 1e-6 * (powers @ powers), 1e-300))
        products = (powers / norm).astype(np.float32) @ self._rows(rows) - mean / norm * moments[0]
        return (products / spread * self._visible).reshape(self.shape)

    def _rows(self, rows: IntArray) -> FloatArray:
        if self._table is not None:
            return self._table.take(rows, axis=0)
        panel = self._links.panels[self._link]
        weights = self._links.weights(self._link, self.dwells[rows]).reshape(-1, panel.rows, panel.columns)
        patterns = (self._up @ (weights @ self._across.T)).reshape(len(rows), len(self._visible))
        return patterns.real**2 + patterns.imag**2

    def _moments_of(self, rows: IntArray) -> FloatArray:
        moments = np.zeros((2, len(self._visible)))
        for first in range(0, len(rows), 64):
            powers = self._rows(rows[first : first + 64])
            moments += powers.sum(axis=0), (powers * powers).sum(axis=0)
        return moments


def _spread(moments: FloatArray, count: int) -> FloatArray:
    return np.sqrt(np.maximum(moments[1] - moments[0] ** 2 / max(count, 1), 1e-4 * moments[1]) + 1e-30)
