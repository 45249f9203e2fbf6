"""Takes a background out of one sweep, and says how much of it may be left."""

from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled
from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.receiver._background_fit import BackgroundFit, Fitted
from risisac.receiver._background_gain import QUIET, BackgroundGain
from risisac.receiver._diagnosis import RoomChanges
from risisac.receiver.background import Background
from risisac.receiver.drift import Drift, drift_curves

_STRONG = 1e4
"""A background is strong in a dwell where its power is this many times the noise."""
_CLEAR = 20.0, 300.0
"""A target must have this many times the power that the radio's wander may leave: at first, and once confirmed."""
_TELLING = 0.3
"""A share of the residual that drift or compression would explain, above which they are fitted."""
_LONGEST_WAIT = 256
_COMPRESSION = 0.1
"""The standard deviation expected of the strongest dwell's loss of gain, in nepers."""


@dataclass(frozen=True, eq=False)
class Residual:
    """A sweep without its background.

    Attributes:
        responses: (dwells, pilots), NaN where a dwell is missing.
        noise_power: The receiver's noise, and what may be left of the background.
        gain: The background's in this sweep.
        stuck: The surfaces whose echo no longer changes with their codeword.
    """

    status: Status
    responses: ComplexArray
    noise_power: float
    gain: complex = 0j
    stuck: tuple[int, ...] = ()


class Subtraction:
    """Subtracts one background.

    Args:
        background: One that was measured, or the (dwells, pilots) shape of an echo that geometry predicts.
    """

    def __init__(self, frame: Frame, background: Background | ComplexArray) -> None:
        plan, self._measured = frame.plan, isinstance(background, Background)
        variance, sweeps = np.zeros(1), 1
        if isinstance(background, Background):
            variance, sweeps, background = background.variance, background.sweeps, background.response
        self.pattern, self._main = np.array(background, complex, order="C"), plan.site.radio.main_pilot
        self._echoes = np.ascontiguousarray(self.pattern[:, self._main])
        self._powers: FloatArray = (abs(self.pattern) ** 2).mean(axis=1)
        self._main_powers: FloatArray = np.abs(self._echoes) ** 2
        self._peak_power = float(self._powers.max())
        self._mean_variance, self._peak_variance = float(variance.mean()), float(variance.max())
        self._pattern_error = self._mean_variance / sweeps
        self._audible = self._powers.mean() > 2 * self._pattern_error
        self._gain, self._fit = BackgroundGain(plan, self._echoes), BackgroundFit(plan, self.pattern)
        self._changes = RoomChanges(plan, self._echoes, self._measured, self._gain)
        self._simple = plan.pilots == 1 and len(plan.bs_scan) != 1
        self._waited, self._wait, self._loss = 0, 0.2, 0.01
        self._curves = drift_curves(frame)
        self._scan_share = max(frame.dwell_starts[max(len(plan.bs_scan) - 1, 0)] / frame.tail_slot, 0.02)
        # What a ramp of the gain and a compression add to the background, beyond what one gain can stand for.
        signs = self._echoes[:, None] * np.column_stack(
            [self._curves[:, 0], self._powers / (self._peak_power + 1e-300)]
        )
        signs -= np.outer(self._echoes, self._echoes.conj() @ signs / (self._main_powers.sum() + 1e-300))
        signs = np.column_stack([signs, self._echoes])
        self._signs = np.ascontiguousarray(signs.T / (np.linalg.norm(signs, axis=0)[:, None] + 1e-300))

    def apply(
        self,
        responses: ComplexArray,
        noise_power: float,
        drift: Drift | None,
        marker_variance: float,
        short_curves: FloatArray | None = None,
    ) -> Residual:
        """Return what is left of (dwells, pilots) sums, from which the mean of the drift is already removed.

        Args:
            short_curves: The `drift_curves` of a short sweep. Its few dwells take the general fit, and are too few to
                tell a changed room from a target, which is left to the full sweep that any new echo brings.
        """
        short = short_curves is not None
        if not self._audible:
            return Residual(Status.OK, responses, self._with_scatter(noise_power, 1.0))
        echoes, wander, fitted = np.ascontiguousarray(responses[:, self._main]), 0.0, None
        if self._simple and drift is None and not short:
            gain, variance = self._gain.fitted(echoes, noise_power)
            left, variance = (echoes - gain * self._echoes)[:, None], variance * self._changes.typical_power
            ramp, squeeze = _shares(left[:, 0], self._signs, gain, QUIET * noise_power)
        variances = drift.variance if drift else np.full(int(self._simple), marker_variance)
        curves = (self._curves if short_curves is None else short_curves)[:, : len(variances)]
        if not self._simple or drift or short or ramp > _TELLING:
            fitted = self._fit.fitted(responses, noise_power, curves, variances)
            left = without(responses, self.pattern, fitted)
            _, squeeze = _shares(left[:, self._main].copy(), self._signs, fitted.gain, QUIET * noise_power)
        if squeeze and (squeezed := self._with_compression(responses, noise_power, curves, variances, squeeze)):
            fitted, left = squeezed, without(responses, self.pattern, squeezed)
        if fitted:
            gain, variance = fitted.gain, float(fitted.variances.mean())
            # The markers bound the wander, and so does a BS scan that one reflector explains.
            wander = min(drift.wander if drift else 0, 30 * fitted.misfit / self._scan_share) / 4
            wander *= abs(gain) ** 2 * self._peak_power
        level = abs(gain) ** 2
        noise_power = self._with_scatter(noise_power, min(level, 1.0)) + level * self._pattern_error
        found = Residual(Status.OK, left, noise_power + variance + wander, gain)
        missed = _loudest_missed(echoes, self._main_powers, 10 * noise_power) if self._measured else 0.0
        if min(level, 1.0) * missed > _STRONG * noise_power:
            return replace(found, status=Status.TX_SILENT)
        floor = noise_power + wander + 1e-12 * level * self._peak_power  # Samples have single precision.
        main = np.ascontiguousarray(left[:, self._main])
        changed, wrong = (False, []) if short else self._changes.judge(echoes, main, gain, floor)
        if wrong:
            return replace(found, status=Status.RIS_MISMATCH, stuck=tuple(number for number, stuck in wrong if stuck))
        if drift and wander > noise_power:
            powers = np.nan_to_num(abs(left[:, self._main]) ** 2)
            # Wander is alike in neighbouring dwells, so it does not average out. An array's scan must stand clear too.
            weakest = powers[: self._gain.beams or None].max() if drift.confirmed else powers.max()
            if powers.max() > QUIET * noise_power and weakest < _CLEAR[drift.confirmed] * wander:
                return replace(found, status=Status.UNSTEADY)
        return replace(found, status=Status.STALE_CALIBRATION) if changed else found

    def _with_scatter(self, noise_power: float, scale: float) -> float:
        """The scatter seen when calibrating counts as noise where it was more than the receiver's own."""
        return scale * self._peak_variance if scale * self._mean_variance > 2 * noise_power else noise_power

    def _with_compression(
        self, responses: ComplexArray, noise_power: float, curves: FloatArray, variances: FloatArray, sign: float
    ) -> Fitted | None:
        """Return a fit in which strong dwells have less gain, if they clearly do.

        The trial is slow and compression comes with the gain setting, so after each trial that finds none, the next
        waits longer, unless the residual has a plain sign of it.
        """
        self._waited += 1
        if self._waited < self._wait and sign < _TELLING:
            return None
        drive = np.nan_to_num((abs(responses) ** 2).mean(axis=1))
        drive /= drive.max() + 1e-300
        curves = np.column_stack([curves, drive, drive**2])
        priors = _COMPRESSION**2, (2 * self._loss**2) ** 2  # The next term of the series is about the first's square.
        fitted = self._fit.fitted(responses, noise_power, curves, np.append(variances, priors))
        self._loss = min(abs(fitted.coefficients[len(variances)]), 3 * _COMPRESSION)
        found = (5 if self._wait else 2) * fitted.deviations[len(variances)] < self._loss < 3 * _COMPRESSION
        self._waited, self._wait = 0, 0 if found else min(max(1.5 * self._wait, 0.2), _LONGEST_WAIT)
        return fitted if found else None


def without(responses: ComplexArray, pattern: ComplexArray, fitted: Fitted) -> ComplexArray:
    """Return (dwells, pilots) responses less a fitted background, and without the drift and delay that it showed."""
    turns = abs(fitted.pilot_factors) / fitted.pilot_factors if fitted.retimed else np.ones_like(fitted.pilot_factors)
    return _difference(
        np.ascontiguousarray(responses), pattern, 1 / fitted.dwell_factors, fitted.gain * fitted.pilot_factors, turns
    )


@compiled("c16[:, ::1], c16[:, ::1], c16[::1], c16[::1], c16[::1]")
def _difference(
    responses: ComplexArray, pattern: ComplexArray, by_dwell: ComplexArray, gains: ComplexArray, turns: ComplexArray
) -> ComplexArray:
    left = np.empty_like(responses)
    for dwell in range(len(left)):
        for pilot in range(len(gains)):
            scaled = responses[dwell, pilot] * by_dwell[dwell]
            left[dwell, pilot] = (scaled - gains[pilot] * pattern[dwell, pilot]) * turns[pilot]
    return left


@compiled("c16[::1], c16[:, ::1], c16, f8")
def _shares(left: ComplexArray, signs: ComplexArray, gain: complex, quiet_power: float) -> tuple[float, float]:
    """Return a residual's shares along a ramp and a compression; the second counts only against the gain.

    Args:
        signs: Unit vectors of those two and of the background. What lies along the background does not count.
        quiet_power: Both shares are 0 if no dwell has more.
    """
    first, second, third, energy, peak = 0j, 0j, 0j, 0.0, 0.0
    for dwell in range(len(left)):
        power = left[dwell].real ** 2 + left[dwell].imag ** 2
        if power >= 0:
            first += signs[0, dwell].conjugate() * left[dwell]
            second += signs[1, dwell].conjugate() * left[dwell]
            third += signs[2, dwell].conjugate() * left[dwell]
            energy, peak = energy + power, max(peak, power)
    energy = max(energy - third.real**2 - third.imag**2, 0.0)
    scale, second = (peak > quiet_power) / (energy + 1e-300), second * gain.conjugate() * (1 / (abs(gain) + 1e-300))
    return (first.real**2 + first.imag**2) * scale, (min(second.real, 0.0) ** 2 - second.imag**2) * scale


@compiled("c16[::1], f8[::1], f8")
def _loudest_missed(echoes: ComplexArray, expected_powers: FloatArray, quiet_power: float) -> float:
    """Return the most power that was expected of a dwell which is quiet."""
    loudest = 0.0
    for dwell in range(len(echoes)):
        if echoes[dwell].real ** 2 + echoes[dwell].imag ** 2 < quiet_power:
            loudest = max(loudest, expected_powers[dwell])
    return loudest
