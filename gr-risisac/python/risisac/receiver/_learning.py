"""A background that is learned while running, as whatever stays the same from sweep to sweep."""

import numpy as np

from risisac.array_types import ComplexArray
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.model.waveform import MarkerCode
from risisac.receiver._background_fit import BackgroundFit
from risisac.receiver._static_part import StaticPart
from risisac.receiver._subtraction import Residual, without
from risisac.receiver.background import Background
from risisac.receiver.capture import Capture
from risisac.receiver.drift import Drift, drift_curves

BLOCK_SWEEPS = 16
_MAX_DWELLS = 2**14
_GROUP_DWELLS = 256
"""Dwells are learned in groups of at most this many, so that time and memory grow only linearly with them."""


class LearnedBackground:
    """Subtracts what has stayed the same over the last sweeps, which leaves the targets that move.

    Args:
        memory: About how many sweeps are remembered.
        start: A calibration's background, which serves from the first sweep on.
    """

    def __init__(self, frame: Frame, memory: int, start: Background | None) -> None:
        plan, radio = frame.plan, frame.plan.site.radio
        if plan.dwells > _MAX_DWELLS:
            raise InputError(f"learn_background: {plan.dwells} dwells are above its limit of {_MAX_DWELLS}")
        self._plan, self._curves = plan, drift_curves(frame)
        self._marker_radians = 2 * np.pi * MarkerCode(radio).subcarriers / radio.fft_size
        self._pilot_radians = 2 * np.pi * radio.subcarrier / radio.fft_size * (plan.pilots == 1)
        self._marker_scale = MarkerCode(radio).amplitude * radio.fft_size / plan.slots_per_dwell
        groups, keep = -(-plan.dwells // _GROUP_DWELLS), memory / (memory + BLOCK_SWEEPS)
        self._parts = [StaticPart(len(range(first, plan.dwells, groups)), plan.pilots, keep) for first in range(groups)]
        self._value, self._trend = np.zeros((2, plan.dwells, plan.pilots), complex)
        self._known = np.zeros((plan.dwells, 1), bool)
        self._block: list[ComplexArray] = []
        self._noise_powers: list[float] = []
        self._gain, self._left_power, self._error = 1 + 0j, 0.0, 0.0
        self._last: Capture | None = None
        self._fit: BackgroundFit | None = None
        if start is not None:
            self._learn(start.response[None].repeat(BLOCK_SWEEPS, axis=0), float(start.variance.mean()))

    def apply(self, capture: Capture, responses: ComplexArray, noise_power: float, drift: Drift | None) -> Residual:
        """Return what is left of (dwells, pilots) sums, and learn from them."""
        prior, compared = self._by_markers(capture), np.where(self._known, responses, np.nan)
        if np.isnan(compared[:, 0]).all():
            self._gain = prior[0] if prior else self._gain
            self._remember(responses * (1 / self._gain), noise_power)
            return Residual(Status.LEARNING, responses, noise_power)
        pattern = self._value + self._trend * (len(self._block) / BLOCK_SWEEPS + 0.5 + 0.5 / BLOCK_SWEEPS)
        if self._fit is None or self._trend.any():
            self._fit = BackgroundFit(self._plan, pattern)
        curves, variances = (self._curves[:, :0], np.zeros(0)) if drift is None else (self._curves, drift.variance)
        fitted = self._fit.fitted(compared, noise_power, curves, variances, prior)
        left, self._gain = without(responses, pattern, fitted), fitted.gain
        wander = drift.wander / 4 * float(abs(pattern).max()) ** 2 if drift else 0.0
        error = abs(self._gain) ** 2 * (self._error + wander) + float(fitted.variances.mean())
        found = Residual(Status.OK, np.where(self._known, left, np.nan), noise_power + error)
        self._left_power = float(np.nanmax(abs(found.responses))) ** 2
        self._remember(pattern + left * (1 / self._gain), noise_power)
        return found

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
        targets = 4 * self._left_power * self._marker_scale**2 * len(now) / power if self._left_power else 1.0
        return self._gain * ratio, capture.drift_variance + last.drift_variance + min(targets, 1e-2)

    def _remember(self, responses: ComplexArray, noise_power: float) -> None:
        self._block.append(responses)
        self._noise_powers.append(noise_power / abs(self._gain) ** 2)
        if len(self._block) == BLOCK_SWEEPS:
            self._learn(np.array(self._block), float(np.mean(self._noise_powers)))
            self._block, self._noise_powers = [], []

    def _learn(self, sweeps: ComplexArray, noise_power: float) -> None:
        for first, part in enumerate(self._parts):
            group = slice(first, None, len(self._parts))
            part.add(sweeps[:, group], noise_power)
            self._value[group], self._trend[group] = part.value, part.trend
        self._known |= np.isfinite(sweeps[..., :1]).any(axis=0)
        self._error, self._fit = max(part.error for part in self._parts), None
