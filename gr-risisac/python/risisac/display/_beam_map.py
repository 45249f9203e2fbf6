"""Echo power over one panel's codebook."""

from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.display._layers import decibels_from_peak, joined
from risisac.display._scans import Scan
from risisac.estimation.beam_pairs import BeamPairs
from risisac.estimation.records import Sighting, Sweep
from risisac.model.codebook import Codebook

_COSINE_LABELS = ("sin(azimuth) cos(elevation)", "sin(elevation)")
_COSINE_LIMITS = np.array([[-1.1, -1.1], [1.1, 1.1]])
_CELL = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
_RASTER = 96


@dataclass(frozen=True, eq=False)
class BeamMap:
    """A codebook as an image: in direction cosines seen from the panel's front, or by number if it has no directions.

    Attributes:
        power_db: (up, across) relative to the strongest codeword, lowest row first; NaN where nothing was measured.
        corners, limits: (2, 2) the lower left and upper right of the image, and of the axes.
        layers: (points, 2) for each of `BEAM_LAYERS`.
        strongest: The codeword with the strongest echo, if there was one, and `peak` that echo's magnitude.
    """

    title: str
    axis_labels: tuple[str, str]
    power_db: FloatArray
    corners: FloatArray
    limits: FloatArray
    layers: dict[str, FloatArray]
    strongest: int | None
    peak: float


@dataclass(frozen=True, eq=False)
class _Tiling:
    """Where a codebook lies in its image.

    Attributes:
        codewords: (up, across) the codeword of each pixel, or -1.
        centres: (codewords, 2) on the axes.
    """

    codewords: IntArray
    centres: FloatArray
    corners: FloatArray


def _on_grid(codebook: Codebook) -> _Tiling:
    across, up = (codebook.grid - codebook.grid.min(axis=0)).T
    codewords = np.full((up.max() + 1, across.max() + 1), -1)
    codewords[up, across] = np.arange(len(up))
    cosines, half = codebook.cosines[: len(up)], codebook.step / 2
    return _Tiling(codewords, codebook.cosines, np.array([cosines.min(axis=0) - half, cosines.max(axis=0) + half]))


def _by_direction(codebook: Codebook) -> _Tiling:
    """Give each visible direction the nearest codeword, if that lies within one beam of it."""
    from scipy.spatial import KDTree

    side = np.linspace(-1, 1, 2 * _RASTER + 1)[1::2]
    pixels, beam = np.stack(np.meshgrid(side, side), axis=-1), codebook.panel.beam_step
    widths, nearest = KDTree(codebook.cosines / beam).query(pixels / beam)
    covered = (widths < np.maximum(0.75, (2 / _RASTER / beam).max())) & (np.linalg.norm(pixels, axis=-1) <= 1)
    return _Tiling(np.where(covered, nearest, -1), codebook.cosines, np.array([[-1.0, -1.0], [1.0, 1.0]]))


def _by_number(count: int) -> _Tiling:
    """Lay the codewords out in rows, so that a cell's number is the sum of its two coordinates."""
    width = min(count, 10 * max(1, round(count**0.5 / 10)))
    numbers = np.arange(-(-count // width) * width).reshape(-1, width)
    centres = np.column_stack([numbers.ravel() % width, numbers.ravel() // width * width])[:count].astype(float)
    corners = (np.array([(0, 0), numbers.shape[::-1]]) - 0.5) * [1, width]
    return _Tiling(np.where(numbers < count, numbers, -1), centres, corners)


class BeamMapper:
    """Lays out the dwells of one panel's scan."""

    def __init__(self, scan: Scan) -> None:
        self.scan, codebook = scan, scan.codebook
        self._has_directions = bool(np.isfinite(codebook.cosines).all())
        self._pairs = None
        if len(codebook.grid):
            self._tiling = _on_grid(codebook)
            self._pairs = BeamPairs(replace(codebook, cosines=codebook.cosines[: len(codebook.grid)]))
        else:
            self._tiling = _by_direction(codebook) if self._has_directions else _by_number(len(codebook))

    def map(self, sweep: Sweep | None, targets: tuple[Sighting, ...], link_codewords: list[int]) -> BeamMap:
        """Return a sweep's map, marked with the targets' directions and the codewords that the UEs chose."""
        scan, tiling, sent = self.scan, self._tiling, self.scan.sent(sweep)
        title, strongest, peak = f"{scan.name} echo", None, 0.0
        seen = [scan.direction_to(target) for target in targets if self._has_directions]
        directions = np.reshape([cosines for cosines in seen if cosines is not None], (-1, 2))
        power_db = np.full(tiling.codewords.shape, np.nan)
        paired: set[int] = set()
        magnitudes = np.zeros(len(sent))
        if sweep and sent.any():
            magnitudes[sent] = abs(scan.own_part(sweep.echoes[scan.dwells[sent]], sweep.coherent))
        if sweep and magnitudes.any():
            strongest, peak = int(magnitudes.argmax()), float(magnitudes.max())
            levels_db = np.where(sent, decibels_from_peak(magnitudes / peak), np.nan)
            power_db = np.append(levels_db, np.nan)[tiling.codewords]
            paired = {beam for direction in directions for beam in self._pairs_near(direction, magnitudes)}
            if sweep.noise_power:
                title += f", SNR {20 * np.log10(peak) - 10 * np.log10(sweep.noise_power):.0f} dB"
        scanned = tiling.centres[: len(sent)]
        layers = {
            "pairs": joined(tiling.centres[beam] + _CELL * scan.codebook.step for beam in sorted(paired)),
            "sent": scanned[sent],
            "skipped": scanned[~sent],
            "link": tiling.centres[[number for number in link_codewords if 0 <= number < len(tiling.centres)]],
            "estimates": directions,
        }
        labels, limits = _COSINE_LABELS, _COSINE_LIMITS
        if not self._has_directions:
            labels, limits = ("plus column", "codeword number"), tiling.corners
        return BeamMap(title, labels, power_db, tiling.corners, limits, layers, strongest, peak)

    def _pairs_near(self, direction: FloatArray, magnitudes: FloatArray) -> list[int]:
        """Return the beam nearest a direction and the pairs that enclose it, which for `abp` are those that it used."""
        if self._pairs is None:
            return []
        panel = self.scan.codebook.panel
        cycles = (self._tiling.centres[: len(magnitudes)] - direction) / (panel.beam_step * panel.counts)
        widths = np.linalg.norm((cycles - np.round(cycles)) * panel.counts, axis=1)
        nearness = 1e-4 * magnitudes / magnitudes.max() - widths  # The echo settles ties.
        (peak,), lower, upper = self._pairs.strongest_pairs(nearness[None])
        return [int(beam) for beam in (peak, *lower[0], *upper[0]) if beam >= 0]
