"""Measures the radio's own delay from the markers, to a small fraction of a sample."""

import numpy as np
from scipy import fft

from risisac.array_types import BoolArray, ComplexArray
from risisac.model.frame import Frame
from risisac.model.waveform import MarkerCode
from risisac.receiver._tones import refined_peak
from risisac.receiver.capture import Capture

_FEWEST_SHARED = 8
_MAX_DELAYS = 96
_MAX_AVERAGED = 256


class MarkerTiming:
    """Refers each sweep's responses to the leakage from transmitter to receiver, whose round trip counts as zero.

    A marker passes through the same channel as the first dwell, and through the leakage that a canceller lets by for
    it alone. Their difference is that leakage, free of any echo. Without a canceller, the marker's strongest path
    takes its place. The fraction of a sample is the same throughout a run, so it is averaged over the sweeps.

    Attributes:
        isolated: Whether the last sweep was timed by the leakage alone.
    """

    def __init__(self, frame: Frame) -> None:
        radio = frame.plan.site.radio
        self._size, self._advance, code = radio.fft_size, radio.cyclic_prefix // 2, MarkerCode(radio)
        self._bins, self._pilots = code.bins, 2 * np.pi * radio.pilot_subcarriers / self._size
        self._radians = 2 * np.pi * code.subcarriers / self._size
        self._to_gain = np.exp(1j * self._radians * self._advance) / (code.amplitude * self._size)
        self._shared = (self._radians >= self._pilots[0]) & (self._radians <= self._pilots[-1])
        inside = np.count_nonzero(abs(self._pilots) <= self._radians[-1])
        self._interpolation: list[ComplexArray] = []
        if inside >= _FEWEST_SHARED and frame.plan.bs_codewords[0] == 0:
            # The first dwell's response is carried to the marker's subcarriers as a sum of paths within the prefix.
            cell, period = 2 * np.pi / np.ptp(self._pilots), self._size / radio.subcarrier_step
            first = -min(1 + cell, period / 4)
            last = first + min(radio.cyclic_prefix + 2 * cell, 0.7 * period, 0.6 * cell * _MAX_DELAYS)
            delays = np.arange(first, last, 0.6 * cell)
            to_delays = np.linalg.pinv(np.exp(-1j * np.outer(self._pilots, delays)), 1e-4) / frame.plan.slots_per_dwell
            self._interpolation = [
                to_delays.astype(complex),
                np.exp(-1j * np.outer(self._radians[self._shared], delays)),
            ]
            if len(self._pilots) <= 2 * len(delays):
                self._interpolation = [(self._interpolation[1] @ to_delays).astype(np.complex64)]
        self._mean, self._weight, self.isolated = 0.0, 0.0, False

    def retimed(self, capture: Capture, sums: ComplexArray) -> ComplexArray:
        """Take out of a sweep's (dwells, pilots) sums, in place, the delay from where it was read to where it began."""
        marker = (capture.marker + capture.closing_marker * np.exp(-capture.drift)) * (self._to_gain / 2)
        used, self.isolated = np.ones(len(marker), bool), False
        if self._interpolation and np.isfinite(sums[0, 0]):
            leakage, first = np.zeros_like(marker), sums[0]
            for matrix in self._interpolation:
                first = matrix @ first.astype(matrix.dtype)
            leakage[self._shared] = marker[self._shared] - first
            delay, variance, power = self._path(leakage, self._shared)
            cell = 2 * np.pi / np.ptp(self._radians[self._shared])
            self.isolated = power > 1e-3 * np.mean(abs(marker) ** 2) and variance < (0.03 * cell) ** 2
        if not self.isolated:
            delay, variance, _ = self._path(marker, used)
            # A first dwell that is missing says nothing against the sweeps before.
            variance += np.isnan(sums[0, 0])
        off = (delay - self._mean + 0.5) % 1 - 0.5
        if self._weight and off**2 > 25 * (variance + 1 / self._weight):
            self._weight = 0.0
        self._weight += 1 / variance
        change = off / (variance * self._weight)
        self._mean, self._weight = self._mean + change, self._weight * (1 - 1 / _MAX_AVERAGED)
        sums *= np.exp(1j * self._pilots * (delay - off + change))
        return sums

    def _path(self, response: ComplexArray, used: BoolArray) -> tuple[float, float, float]:
        """Return the strongest path's delay in samples, the variance of that, and its power."""
        spectrum = np.zeros(2 * self._size, np.complex64)
        spectrum[self._bins - self._size * (self._radians < 0)] = response
        peak = (int(abs(fft.ifft(spectrum, overwrite_x=True)).argmax()) + self._size) % len(spectrum) - self._size
        response, radians = response[used], self._radians[used]
        delay, gain = refined_peak(response, -radians, peak / 2)
        power = abs(gain) ** 2 + 1e-300
        rest = max(float(np.vdot(response, response).real) / len(response) / power - 1, 1e-13)
        return delay, rest / (2 * len(response) * float(radians.var())), power
