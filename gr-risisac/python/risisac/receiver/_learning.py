"""A background that is learned while running, as whatever stays the same from sweep to sweep."""

import numpy as np

from risisac.array_types import ComplexArray
from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.model.waveform import MarkerCode
from risisac.receiver._background_fit import BackgroundFit
from risisac.receiver._subtraction import Residual, without
from risisac.receiver.background import Background
from risisac.receiver.capture import Capture
from risisac.receiver.drift import Drift, drift_curves

_FEWEST_SWEEPS = 8
_STAGES = 5


class LearnedBackground:
    """Low-pass filters each dwell over the sweeps, and subtracts the result: a moving-target indicator.

    A moving target's phase turns from sweep to sweep. A plain running mean of N sweeps would keep 1 / N of it, far
    above the noise. So several running means are cascaded, which gives a smooth window and a much deeper stopband. Each
    lags behind a changing room by a known time, so two of them extrapolate to the present. Their disagreement with the
    pair before them measures how wrong the background may be, and is added to the noise power.

    Args:
        memory: About how many sweeps are remembered.
        start: A calibration's background, which saves the first sweeps.
    """

    def __init__(self, frame: Frame, memory: int, start: Background | None) -> None:
        plan, radio = frame.plan, frame.plan.site.radio
        self._plan, self._curves, self._memory = plan, drift_curves(frame), memory
        self._share = _STAGES / (memory + _STAGES)
        self._marker_radians = 2 * np.pi * MarkerCode(radio).subcarriers / radio.fft_size
        self._pilot_radians = 2 * np.pi * radio.subcarrier / radio.fft_size * (plan.pilots == 1)
        self._marker_scale = MarkerCode(radio).amplitude * radio.fft_size / plan.slots_per_dwell
        # Each stage filters the responses, their times and their weights, so that any dwell may be missing.
        self._stages = np.zeros((_STAGES, plan.dwells, plan.pilots + 2), complex)
        self._count, self._gain, self._left_power = 0, 1 + 0j, 0.0
        self._last: Capture | None = None
        if start is not None:
            self._count, self._stages[..., :-2], self._stages[..., -1] = memory, start.response, 1
            self._stages[..., -2] = (memory - 1 - np.arange(1, _STAGES + 1) * memory / _STAGES)[:, None]

    def apply(self, capture: Capture, responses: ComplexArray, noise_power: float, drift: Drift | None) -> Residual:
        """Return what is left of (dwells, pilots) sums, and learn from them."""
        prior = self._by_markers(capture)
        if not self._count:
            self._left_power = float(np.nanmax(abs(responses), initial=0)) ** 2 * 1e-4
            self._learn(responses)
            return Residual(Status.LEARNING, responses, noise_power)
        pattern, error = self._predicted()
        unknown = np.isnan(pattern[:, :1])
        pattern = np.nan_to_num(pattern)
        curves, variances = (self._curves[:, :0], np.zeros(0)) if drift is None else (self._curves, drift.variance)
        compared = np.where(unknown, np.nan, responses)
        if np.isnan(compared[:, 0]).all():
            return Residual(Status.LEARNING, responses, noise_power)
        fitted = BackgroundFit(self._plan, pattern).fitted(compared, noise_power, curves, variances, prior)
        left, self._gain = without(responses, pattern, fitted), fitted.gain
        self._learn(pattern + left / fitted.gain)
        left = np.where(unknown, np.nan, left)
        self._left_power = float(np.nanmax(abs(left))) ** 2
        wander = drift.wander / 4 * float(abs(pattern).max()) ** 2 if drift else 0.0
        noise_power *= 1 + _STAGES / min(self._count, self._memory)
        noise_power += abs(fitted.gain) ** 2 * (error + wander) + float(fitted.variances.mean())
        return Residual(Status.OK if self._count > _FEWEST_SWEEPS else Status.LEARNING, left, noise_power)

    def _by_markers(self, capture: Capture) -> tuple[complex, float] | None:
        """Return the radio's gain by the markers and its relative variance, so that no fit follows a lone target."""
        last, self._last = self._last, capture
        if last is None:
            return None
        shift = round(capture.start - capture.read_at - last.start + last.read_at)
        now = capture.marker * np.exp(1j * self._marker_radians * shift + capture.drift / 2)
        then = last.marker * np.exp(last.drift / 2)
        power = np.vdot(then, then).real
        ratio = complex(np.vdot(then, now) / power * np.exp(-1j * self._pilot_radians * shift))
        # The markers also carry the targets' echoes.
        targets = self._left_power * self._marker_scale**2 * len(now) / power
        return self._gain * ratio, capture.drift_variance + last.drift_variance + min(targets, 1e-2)

    def _learn(self, responses: ComplexArray) -> None:
        # The weights rise smoothly at the start, as they fall at the other end of the window.
        weights = np.isfinite(responses[:, :1]) * min((self._count + 1) / self._memory, 1.0) ** 3
        value = (
            np.hstack([np.nan_to_num(responses), np.full_like(weights, self._count), np.ones_like(weights)]) * weights
        )
        for stage in self._stages:
            stage += self._share * (value - stage)
            value = stage
        self._count += 1

    def _predicted(self) -> tuple[ComplexArray, float]:
        """Return the (dwells, pilots) background at this sweep, NaN where unknown, and the power of its error."""
        weights = self._stages[-3:, :, -1:].real
        means = self._stages[-3:, :, :-1] * (1 / np.where(weights > 1e-200, weights, np.nan))
        values, times = means[..., :-1], means[..., -1:].real
        reach = np.minimum((self._count - times[:-1]) / (times[:-1] - times[1:] + 1e-9), _STAGES)
        # A young filter is too short to tell a trend from a target.
        reach *= np.clip(self._count / self._memory - 1, 0, 1)
        rough, smooth = values[:-1] + reach * (values[:-1] - values[1:])
        youth = max(_STAGES * self._memory / self._count / 2, 1.0)
        error = np.nan_to_num(abs(rough - smooth) ** 2).mean(axis=1).max()
        return smooth, float(error) * min(youth, 10.0) ** 2
