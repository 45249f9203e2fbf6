"""Delays a stream by a fraction of a sample."""

import numpy as np
from scipy import fft

from risisac.array_types import ComplexArray
from risisac.model.site import RadioSettings
from risisac.model.waveform import window_advance


class FilterDelay:
    """A windowed sinc that fits into the cyclic prefix. It is accurate in the middle of the band.

    Attributes:
        lag: The whole samples by which the output is delayed besides.
    """

    def __init__(self, radio: RadioSettings, fraction: float) -> None:
        self.lag = min(8, max(radio.cyclic_prefix // 2 - 1, 1)) if fraction else 0
        lags = np.arange(-self.lag, self.lag + 1) - fraction
        self._taps = (np.sinc(lags) * np.cos(np.pi * lags / (2 * self.lag + 2)) ** 2).astype(np.float32)
        self._taps /= self._taps.sum()
        self._state = np.zeros(2 * self.lag, np.complex64)

    def delayed(self, signal: ComplexArray) -> ComplexArray:
        """Return as many samples as are given."""
        if not self.lag or not len(signal):
            return signal
        padded = np.concatenate([self._state, signal])
        self._state = padded[len(signal) :]
        return np.convolve(padded.real, self._taps, "valid") + 1j * np.convolve(padded.imag, self._taps, "valid")


class SymbolDelay:
    """Turns subcarrier k of each OFDM symbol by exp(-j 2 pi k fraction / FFT size), which is exact across the band."""

    lag = 0

    def __init__(self, radio: RadioSettings, fraction: float) -> None:
        self._slot, self._fraction = radio.slot_samples, fraction
        first = radio.cyclic_prefix - window_advance(radio)
        self._window, self._repeats = (
            slice(first, first + radio.fft_size),
            (np.arange(self._slot) - first) % radio.fft_size,
        )
        self._change = np.expm1(-2j * np.pi * fft.fftfreq(radio.fft_size) * fraction).astype(np.complex64)
        self._begun = np.zeros(0, np.complex64)

    def delayed(self, signal: ComplexArray) -> ComplexArray:
        """Return the slots that are complete. The stream must begin with a slot."""
        if not self._fraction:
            return signal
        signal = np.concatenate([self._begun, signal])
        whole = len(signal) - len(signal) % self._slot
        slots, self._begun = signal[:whole].reshape(-1, self._slot), signal[whole:]
        # Adding the change keeps what a late path has carried into the prefix from the symbol before.
        sent = np.flatnonzero(slots.any(axis=1))
        slots[sent] += fft.ifft(fft.fft(slots[sent, self._window]) * self._change).take(self._repeats, axis=1)
        return slots.ravel()
