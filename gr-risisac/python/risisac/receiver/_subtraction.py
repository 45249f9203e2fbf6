"""Takes a background out of one sweep, and tells what a target leaves from what a changed room does."""

import math

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled
from risisac.estimation.records import Status
from risisac.model.plan import Plan
from risisac.receiver._background_gain import BackgroundGain
from risisac.receiver._robust_fit import median
from risisac.receiver.background import Background, ris_echo_pattern

_STRONG = 1e4
"""A background is strong in a dwell where its power is this many times the noise."""
_FLAT = 0.006
"""Median over peak power of a BS scan, above which more than targets may be in it."""


class Subtraction:
    """Subtracts a measured background or, without one, the BS-RIS-BS echo that geometry predicts."""

    def __init__(self, plan: Plan, background: Background | None) -> None:
        self._plan, self._measured = plan, background is not None
        self._pattern = np.array(ris_echo_pattern(plan) if background is None else background.echoes, complex)
        self._powers: FloatArray = np.abs(self._pattern) ** 2
        variance = np.zeros(1) if background is None else background.variance
        self._mean_variance, self._peak_variance = float(variance.mean()), float(variance.max())
        self._pattern_error = 0.0 if background is None else self._mean_variance / background.sweeps
        self._audible = self._powers.mean() > 2 * self._pattern_error
        self._gain = BackgroundGain(plan, self._pattern)
        beams_away = (
            abs(plan.ris.cosines - plan.ris.panel.cosines_to(plan.site.bs.position_m)) / plan.ris.panel.beam_step
        )
        toward_bs = beams_away.max(axis=1) <= max(beams_away.max(axis=1).min(), 1.25)
        self._scans = np.array(plan.bs_scan, np.int64), np.array(plan.ris_scan, np.int64), toward_bs
        self._ris_echo_peak = _scan_powers(self._pattern, *self._scans)[2]
        self._typical_power = median(self._powers[plan.bs_scan]) if len(plan.bs_scan) else 0.0
        self._peak_power = float(self._powers.max())

    def apply(self, echoes: ComplexArray, noise_power: float) -> tuple[Status, ComplexArray, float]:
        """Return the verdict, what is left of (dwells,) sums that are NaN unless usable, and the noise in that."""
        gain, gain_variance = self._gain.fitted(echoes, noise_power) if self._audible else (0j, 0.0)
        residual, level = echoes - gain * self._pattern, abs(gain) ** 2
        # The scatter seen when calibrating counts as noise where it was more than the receiver's own.
        scale = min(level, 1.0) if self._audible else 1.0
        if scale * self._mean_variance > 2 * noise_power:
            noise_power = scale * self._peak_variance
        noise_power += level * self._pattern_error
        if not self._audible:
            return Status.OK, residual, noise_power
        if self._measured and scale * _loudest_missed(echoes, self._powers, 10 * noise_power) > _STRONG * noise_power:
            return Status.TX_SILENT, residual, noise_power
        floor = noise_power + 1e-12 * level * self._peak_power  # Samples have single precision.
        stale = self._room_changed(residual, max(level, self._measured), floor)
        noise_power += gain_variance * self._typical_power
        return Status.STALE_CALIBRATION if stale else Status.OK, residual, noise_power

    def _room_changed(self, residual: ComplexArray, level: float, noise_power: float) -> bool:
        """A target lights a few beams of each panel. A changed room lights all of the BS's, or the RIS itself."""
        plan = self._plan
        if not len(plan.bs_scan) or not len(plan.ris_scan):
            return False
        powers, beam, ris_peak, toward_bs = _scan_powers(residual, *self._scans)
        peak, typical = powers.item(beam), median(powers)
        ceiling = 300 * level * self._ris_echo_peak if self._measured else np.inf
        from_the_ris = 30 * noise_power < ris_peak < ceiling and toward_bs > ris_peak / 2
        if from_the_ris and (not beam or ris_peak > 30 * peak):
            return True
        if typical < 10 * noise_power or level * self._typical_power < typical / 10:
            return False
        flat = typical > _FLAT * peak
        suspect = ris_peak < typical or (flat and (from_the_ris or ris_peak < 100 * typical))
        return suspect and not self._gain.looks_like_targets(np.nan_to_num(residual[plan.bs_scan]), noise_power)


@compiled("c16[::1], f8[::1], f8")
def _loudest_missed(echoes: ComplexArray, expected_powers: FloatArray, quiet_power: float) -> float:
    """Return the most power that was expected of a dwell which is quiet."""
    loudest = 0.0
    for dwell in range(len(echoes)):
        if echoes[dwell].real ** 2 + echoes[dwell].imag ** 2 < quiet_power:
            loudest = max(loudest, expected_powers[dwell])
    return loudest


@compiled("c16[::1], i8[::1], i8[::1], b1[::1]")
def _scan_powers(
    echoes: ComplexArray, bs_scan: IntArray, ris_scan: IntArray, toward_bs: BoolArray
) -> tuple[FloatArray, int, float, float]:
    """Return the BS scan's powers and strongest beam, and the RIS scan's peak, overall and toward the BS.

    The RIS's scan counts about its mean, which no RIS codeword causes. A dwell that is NaN counts as zero.
    """
    known, powers = echoes.copy(), np.empty(len(bs_scan))
    for dwell in range(len(known)):
        if math.isnan(known[dwell].real):
            known[dwell] = 0
    strongest, mean, peak, peak_toward_bs = 0, 0j, 0.0, 0.0
    for beam in range(len(bs_scan)):
        powers[beam] = known[bs_scan[beam]].real ** 2 + known[bs_scan[beam]].imag ** 2
        strongest = beam if powers[beam] > powers[strongest] else strongest
    for beam in range(len(ris_scan)):
        mean += known[ris_scan[beam]] * (1 / len(ris_scan))
    for beam in range(len(ris_scan)):
        apart = known[ris_scan[beam]] - mean
        power = apart.real**2 + apart.imag**2
        peak, peak_toward_bs = max(peak, power), max(peak_toward_bs, power * toward_bs[beam])
    return powers, strongest, peak, peak_toward_bs
