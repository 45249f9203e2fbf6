"""Takes a background out of one sweep, and tells what a target leaves from what a changed room does."""

import numpy as np

from risisac._types import BoolArray, ComplexArray, FloatArray
from risisac.estimation.records import Status
from risisac.model.plan import Plan
from risisac.receiver._background_gain import BackgroundGain, median
from risisac.receiver.background import Background, ris_echo_pattern

_STRONG = 1e4
"""A background is strong in a dwell where its power is this many times the noise."""
_FLAT = 0.006
"""Median over peak power of a BS scan, above which more than targets may be in it."""


class Subtraction:
    """Subtracts a measured background or, without one, the BS-RIS-BS echo that geometry predicts."""

    def __init__(self, plan: Plan, background: Background | None) -> None:
        self._plan, self._measured = plan, background is not None
        self._pattern = ris_echo_pattern(plan) if background is None else background.echoes
        self._powers = abs(self._pattern) ** 2
        variance = np.zeros(1) if background is None else background.variance
        self._mean_variance, self._peak_variance = float(variance.mean()), float(variance.max())
        self._pattern_error = 0.0 if background is None else self._mean_variance / background.sweeps
        self._audible = self._powers.mean() > 2 * self._pattern_error
        self._gain = BackgroundGain(plan, self._pattern)
        beams_away = (
            abs(plan.ris.cosines - plan.ris.panel.cosines_to(plan.site.bs.position_m)) / plan.ris.panel.beam_step
        )
        self._toward_bs = np.flatnonzero(beams_away.max(axis=1) <= max(beams_away.max(axis=1).min(), 1.25))
        self._ris_echo_peak = float(_variation(self._pattern[plan.ris_scan]).max()) if len(plan.ris_scan) else 0.0
        self._typical_power = median(self._powers[plan.bs_scan]) if len(plan.bs_scan) else 0.0
        self._peak_power = float(self._powers.max())

    def apply(self, echoes: ComplexArray, usable: BoolArray, noise_power: float) -> tuple[Status, ComplexArray, float]:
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
        quiet = abs(echoes) < (10 * noise_power) ** 0.5
        if self._measured and quiet.any() and scale * self._powers[quiet].max() > _STRONG * noise_power:
            return Status.TX_SILENT, residual, noise_power
        floor = noise_power + 1e-12 * level * self._peak_power  # Samples have single precision.
        stale = self._room_changed(np.where(usable, residual, 0), max(level, self._measured), floor)
        noise_power += gain_variance * self._typical_power
        return Status.STALE_CALIBRATION if stale else Status.OK, residual, noise_power

    def _room_changed(self, residual: ComplexArray, level: float, noise_power: float) -> bool:
        """A target lights a few beams of each panel. A changed room lights all of the BS's, or the RIS itself."""
        plan = self._plan
        if not len(plan.bs_scan) or not len(plan.ris_scan):
            return False
        scan, variation = residual[plan.bs_scan], _variation(residual[plan.ris_scan])
        powers, codeword = abs(scan) ** 2, int(variation.argmax())
        beam, typical = int(powers.argmax()), median(powers)
        peak, ris_peak = float(powers[beam]), float(variation[codeword])
        ceiling = 300 * level * self._ris_echo_peak if self._measured else np.inf
        from_the_ris = 30 * noise_power < ris_peak < ceiling and variation[self._toward_bs].max() > ris_peak / 2
        if from_the_ris and (not beam or ris_peak > 30 * peak):
            return True
        if typical < 10 * noise_power or level * self._typical_power < typical / 10:
            return False
        flat = typical > _FLAT * peak
        suspect = ris_peak < typical or (flat and (from_the_ris or ris_peak < 100 * typical))
        return suspect and not self._gain.looks_like_targets(scan, noise_power)


def _variation(scan: ComplexArray) -> FloatArray:
    """Return the power of a RIS scan about its mean, which no RIS codeword causes."""
    return abs(scan - scan.sum() / len(scan)) ** 2
