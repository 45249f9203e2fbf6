"""Echo power over one panel's codebook."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.display._layers import ECHO_RANGE_DB, joined
from risisac.estimation.beam_pairs import BeamPairs
from risisac.estimation.records import Status, Sweep
from risisac.model.codebook import Codebook
from risisac.model.panel import cosines_from_angles

AXIS_LABELS = ("sin(azimuth) cos(elevation)", "sin(elevation)")

_CELL = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2


@dataclass(frozen=True, eq=False)
class BeamMap:
    """A codebook as an image in direction cosines, seen from the panel's front.

    Attributes:
        power_db: (up, across) relative to the strongest codeword, lowest row first; NaN where nothing was measured.
        corners: (2, 2) the image's lower left and upper right.
        layers: (points, 2) for each of `BEAM_LAYERS`.
        strongest: The codeword with the strongest echo, if there was one.
    """

    title: str
    power_db: FloatArray
    corners: FloatArray
    layers: dict[str, FloatArray]
    strongest: int | None


class BeamMapper:
    """Lays out the dwells of one panel's scan."""

    def __init__(self, name: str, codebook: Codebook, scan: IntArray) -> None:
        self._name, self._codebook, self._scan, self._pairs = name, codebook, scan, BeamPairs(codebook)
        self._cells = codebook.grid - codebook.grid.min(axis=0)
        cosines = codebook.cosines
        self._corners = np.array([cosines.min(axis=0) - codebook.step / 2, cosines.max(axis=0) + codebook.step / 2])

    def map(self, sweep: Sweep | None, angles_deg: list[FloatArray], link_codewords: list[int]) -> BeamMap:
        """Return a sweep's map, marked with the targets' directions and the codewords that the UEs chose."""
        codebook, title, strongest = self._codebook, f"{self._name} echo", None
        directions = cosines_from_angles(np.radians(np.reshape(angles_deg, (-1, 2))))
        power_db = np.full(self._cells.max(axis=0)[::-1] + 1, np.nan)
        paired: set[int] = set()
        magnitudes = abs(sweep.echoes[self._scan]) if sweep and sweep.status is Status.OK else np.empty(0)
        measured = np.isfinite(magnitudes)
        magnitudes = np.where(measured, magnitudes, 0)
        if sweep and magnitudes.any():
            strongest, peak = int(magnitudes.argmax()), magnitudes.max()
            levels_db = 20 * np.log10(np.maximum(magnitudes / peak, 10 ** (-ECHO_RANGE_DB / 20)))
            power_db[self._cells[:, 1], self._cells[:, 0]] = np.where(measured, levels_db, np.nan)
            paired = {beam for direction in directions for beam in self._pairs_near(direction, magnitudes)}
            if sweep.noise_power:
                title += f", peak SNR {20 * np.log10(peak) - 10 * np.log10(sweep.noise_power):.0f} dB"
        layers = {
            "pairs": joined(codebook.cosines[beam] + _CELL * codebook.step for beam in sorted(paired)),
            "link": codebook.cosines[[number for number in link_codewords if 0 <= number < len(codebook)]],
            "estimates": directions,
        }
        return BeamMap(title, power_db, self._corners, layers, strongest)

    def _pairs_near(self, direction: FloatArray, magnitudes: FloatArray) -> list[int]:
        """Return the beam nearest a direction and the pairs that enclose it, which for `abp` are those that it used."""
        panel = self._codebook.panel
        cycles = (self._codebook.cosines - direction) / (panel.beam_step * panel.counts)
        widths = np.linalg.norm((cycles - np.round(cycles)) * panel.counts, axis=1)
        nearness = 1e-4 * magnitudes / magnitudes.max() - widths  # The echo settles ties.
        (peak,), lower, upper = self._pairs.strongest_pairs(nearness[None])
        return [int(beam) for beam in (peak, *lower[0], *upper[0]) if beam >= 0]
