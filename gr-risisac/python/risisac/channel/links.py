"""One draw of every link, and the signals that given weights produce over it (section II of the paper)."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.plan import RIS_OFF, Beams

__all__ = ["Links"]


@dataclass(frozen=True, eq=False)
class Links:
    """Element-to-element gains for a batch of sweeps, with N BS elements, M RIS elements and L UE antennas.

    Attributes:
        target_positions_m: (sweeps, targets, 3).
        ue_positions_m: (sweeps, UEs, 3).
        reflectivity: (sweeps, targets), the paper's beta.
        doppler_hz: (sweeps, targets, 2) one-way shift of the path from the BS and of the path from the RIS.
        bs_ris: (sweeps, M, N).
        bs_target, ris_target: (sweeps, targets, N or M).
        bs_ue, ris_ue: (sweeps, UEs, L, N or M).
    """

    target_positions_m: FloatArray
    ue_positions_m: FloatArray
    reflectivity: ComplexArray
    doppler_hz: FloatArray
    bs_ris: ComplexArray
    bs_target: ComplexArray
    ris_target: ComplexArray
    bs_ue: ComplexArray
    ris_ue: ComplexArray

    def echoes(self, beams: Beams, times_s: FloatArray | None = None) -> ComplexArray:
        """Return the (sweeps, settings) gain from the BS to the targets and back: the sum of beta * e^2.

        e is the direct gain plus the gain through the RIS, so its square holds all four echo paths.

        Args:
            times_s: (settings,) time of each setting since the sweep began, which turns the phases of moving targets.
        """
        direct, reflected = self.one_way(beams)
        if times_s is not None and self.doppler_hz.any():
            direct = direct * np.exp(2j * np.pi * self.doppler_hz[..., :1] * times_s)
            reflected = reflected * np.exp(2j * np.pi * self.doppler_hz[..., 1:] * times_s)
        return (self.reflectivity[..., None] * (direct + reflected) ** 2).sum(axis=1)

    def one_way(self, beams: Beams) -> tuple[ComplexArray, ComplexArray]:
        """Return the (sweeps, targets, settings) gains to each target: direct, and through the RIS."""
        return _direct(self.bs_target, beams), self._through_ris(self.ris_target, beams)

    def downlink(self, beams: Beams) -> ComplexArray:
        """Return the (sweeps, UEs, settings, L) gain to each antenna of each UE."""
        sweeps, ues, antennas, elements = self.ris_ue.shape
        reflected = self._through_ris(self.ris_ue.reshape(sweeps, ues * antennas, elements), beams)
        return (_direct(self.bs_ue, beams) + reflected.reshape(sweeps, ues, antennas, len(beams))).swapaxes(-1, -2)

    def _through_ris(self, onward: ComplexArray, beams: Beams) -> ComplexArray:
        """Return (sweeps, receivers, settings) gains, sharing the work among settings with a codeword in common."""
        gains = np.zeros((*onward.shape[:2], len(beams)), complex)
        lit = beams.ris_codewords != RIS_OFF
        common = np.bincount(beams.bs_codewords).argmax()
        scan = lit & (beams.bs_codewords == common)
        incident = self.bs_ris @ beams.bs_table[common]
        gains[..., scan] = ((onward * incident[:, None]) @ beams.ris_table.T)[..., beams.ris_codewords[scan]]
        for codeword in np.unique(beams.ris_codewords[lit & ~scan]):
            held = ~scan & (beams.ris_codewords == codeword)
            at_bs = (onward * beams.ris_table[codeword]) @ self.bs_ris
            gains[..., held] = at_bs @ beams.bs_table[beams.bs_codewords[held]].T
        return gains


def _direct(link: ComplexArray, beams: Beams) -> ComplexArray:
    return (link @ beams.bs_table.T)[..., beams.bs_codewords]
