"""Takes a background out of one sweep, and tells what a target leaves from what a changed room does."""

from functools import cached_property

import numpy as np

from risisac._types import BoolArray, ComplexArray, FloatArray
from risisac.estimation.records import Status
from risisac.model.plan import Plan
from risisac.receiver.background import Background, fitted_gain, ris_echo_pattern

_STRONG = 1e4
"""A background is strong in a dwell where its power is this many times the noise."""
_FLAT = 0.006
"""Median over peak power of a BS scan, above which more than targets may be in it."""
_EXPLAINED = 0.85
_MAX_SEARCHED_ELEMENTS = 64


def median(values: FloatArray) -> float:
    """Return the upper median, far sooner than `np.median` does."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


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
        # A target's direct echo is the same in all dwells of one BS beam, where it would outvote the others in the fit
        # of the gain. So each of those dwells but the first counts only by its step from the one before.
        order = np.argsort(plan.bs_codewords, kind="stable")
        repeats = np.diff(plan.bs_codewords[order]) == 0
        self._later, self._earlier = order[1:][repeats], order[:-1][repeats]
        self._pattern_steps = self._steps(self._pattern)
        self._ris_echo = _variation(self._pattern[plan.ris_scan]) if len(plan.ris_scan) else np.zeros(1)
        beams_away = (
            abs(plan.ris.cosines - plan.ris.panel.cosines_to(plan.site.bs.position_m)) / plan.ris.panel.beam_step
        )
        self._toward_bs = np.flatnonzero(beams_away.max(axis=1) <= max(beams_away.max(axis=1).min(), 1.25))
        self._ris_echo_peak = float(self._ris_echo.max())
        self._typical_power = median(self._powers[plan.bs_scan]) if len(plan.bs_scan) else 0.0
        self._peak_power = float(self._powers.max())

    def apply(self, echoes: ComplexArray, usable: BoolArray, noise_power: float) -> tuple[Status, ComplexArray, float]:
        """Return the verdict, what is left of (dwells,) sums that are NaN unless usable, and the noise in that."""
        gain, complete = 0j, bool(usable.all())
        if self._audible:
            steps, pattern = self._steps(echoes), self._pattern_steps
            if not complete:
                known = np.isfinite(steps)
                steps, pattern = (
                    (steps[known], pattern[known]) if known.any() else (echoes[usable], self._pattern[usable])
                )
            gain = fitted_gain(pattern, steps, noise_power)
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
        stale = self._room_changed(
            residual if complete else np.where(usable, residual, 0), max(level, self._measured), floor
        )
        return Status.STALE_CALIBRATION if stale else Status.OK, residual, noise_power

    def _steps(self, echoes: ComplexArray) -> ComplexArray:
        steps = echoes.copy()
        steps[self._later] -= echoes[self._earlier]
        return steps

    def _room_changed(self, residual: ComplexArray, level: float, noise_power: float) -> bool:
        """A target lights a few BS beams and a few RIS beams. A changed room lights all of the BS's, or the RIS itself."""
        plan = self._plan
        if not len(plan.bs_scan) or not len(plan.ris_scan):
            return False
        scan = residual[plan.bs_scan]
        powers = abs(scan) ** 2
        beam = int(powers.argmax())
        typical, peak = median(powers), float(powers[beam])
        flat = typical > 10 * noise_power and typical > _FLAT * peak
        variation = _variation(residual[plan.ris_scan])
        codeword = int(variation.argmax())
        ris_peak, ris_echo = float(variation[codeword]), float(self._ris_echo[codeword])
        from_the_ris = ris_echo > 0.05 * self._ris_echo_peak and 30 * noise_power < ris_peak < 10 * level * ris_echo
        if from_the_ris and (not beam or ris_peak > 30 * peak) and variation[self._toward_bs].max() > ris_peak / 2:
            return True
        if not flat or not (from_the_ris or ris_peak < 30 * typical) or level * self._typical_power < typical / 10:
            return False
        return not self._looks_like_targets(scan)

    def _looks_like_targets(self, scan: ComplexArray) -> bool:
        """Whether two reflectors explain a BS scan; or one, for an array so small that two would explain anything."""
        left = scan
        for _ in range(1 if self._plan.bs.panel.size < 12 else 2):
            matches = self._reflectors @ left
            best = abs(matches).argmax()
            left = left - matches[best] * self._reflectors[best].conj()
        return bool(np.vdot(left, left).real < (1 - _EXPLAINED) * np.vdot(scan, scan).real)

    @cached_property
    def _reflectors(self) -> ComplexArray:
        """(directions, BS beams) matched filters of unit norm. A large array's flat scan is never that of targets."""
        panel = self._plan.bs.panel
        if panel.size > _MAX_SEARCHED_ELEMENTS:
            return np.zeros((1, len(self._plan.bs)), complex)
        axes = [np.linspace(-1, 1, min(int(8 / step) + 12, 48)) for step in panel.beam_step]
        cosines = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        patterns = (panel.response(cosines) @ self._plan.bs.weights.T) ** 2
        return patterns.conj() / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-300)


def _variation(scan: ComplexArray) -> FloatArray:
    """Return the power of a RIS scan about its mean, which no RIS codeword causes."""
    return abs(scan - scan.sum() / len(scan)) ** 2
