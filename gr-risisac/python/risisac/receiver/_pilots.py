"""From the samples of slots to the channel on each pilot subcarrier."""

import numpy as np
from scipy import fft

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.frame import Frame
from risisac.model.waveform import Waveform, pilot_phasors, window_advance

_FEWEST_FREE_BINS = 16


class PilotDemodulator:
    """Demodulates FFT windows, so that a path of gain g and a delay of t samples gives g exp(-j 2 pi k t / FFT size).

    Attributes:
        window: The samples of a slot that are used.
        symbols: (dwells, slots per dwell) the QPSK symbols that were sent, and are not removed here.
        taps: The filter that gives a single pilot.
    """

    def __init__(self, frame: Frame) -> None:
        radio, waveform = frame.plan.site.radio, Waveform(frame)
        size, advance, subcarriers = radio.fft_size, window_advance(radio), radio.pilot_subcarriers
        self.window = slice(radio.cyclic_prefix - advance, radio.slot_samples - advance)
        self.symbols, self.amplitude = waveform.pilots, waveform.amplitude
        self.taps = (waveform.tone[self.window].conj() / (size * self.amplitude)).astype(np.complex64)
        self._bins, self._slot = subcarriers % size, radio.slot_samples
        # Pilots on every n-th bin repeat n times in a window, so those parts can be added before a shorter FFT.
        self._folds = int(np.gcd.reduce(np.append(self._bins, size)))
        turns = np.exp(2j * np.pi * subcarriers * advance / size)
        self._equalizer = turns * pilot_phasors(radio).conj() / (size * self.amplitude)
        # DC holds the oscillator's leakage, and an imbalance of I and Q mirrors each pilot.
        self._free = np.ones(size, np.float32)
        self._free[np.concatenate([[0], subcarriers, -subcarriers])] = 0

    def pilots(self, windows: ComplexArray, turn_rad: float = 0.0) -> ComplexArray:
        """Return (windows, channels, pilots) from (windows, FFT size, channels), undoing a turn of each slot."""
        back = (
            np.exp(-1j * turn_rad / self._slot * np.arange(len(self.taps))).astype(np.complex64) if turn_rad else None
        )
        if len(self._bins) == 1:
            return ((self.taps if back is None else self.taps * back) @ windows)[..., None]
        windows = windows.swapaxes(1, 2) if back is None else windows.swapaxes(1, 2) * back
        if self._folds > 1:
            windows = windows.reshape(*windows.shape[:2], self._folds, -1).sum(axis=2)
        return fft.fft(windows).take(self._bins // self._folds, axis=-1) * self._equalizer

    def without_slope(self, values: ComplexArray, slope: complex) -> ComplexArray:
        """Undo in (dwells, pilots) values what a gain exp(slope x sample) spreads from each pilot to its neighbours."""
        size = len(self.taps)
        spectra = np.zeros((len(values), size), complex)
        spectra[:, self._bins] = values / self._equalizer
        steadied = fft.ifft(spectra, overwrite_x=True) * np.exp(-slope * (np.arange(size) - (size - 1) / 2))
        return fft.fft(steadied, overwrite_x=True).take(self._bins, axis=1) * self._equalizer

    def foreign_powers(self, windows: ComplexArray) -> FloatArray:
        """Return the power beside the pilots in (windows, FFT size), scaled like the noise of one pilot in one slot.

        It is NaN if the pilots fill the band. It is made negative where it lies at the edges of the window, as does
        the rest of a symbol whose echo outlasts the prefix.
        """
        size, free = len(self._free), float(self._free.sum())
        if free < _FEWEST_FREE_BINS:
            return np.full(len(windows), np.nan)
        spectra = fft.fft(windows) * self._free
        if len(self._bins) == 1:
            parts = spectra.view(np.float32)
            return np.einsum("wb,wb->w", parts, parts).astype(float) / (free * (size * self.amplitude) ** 2)
        powers = abs(fft.ifft(spectra, overwrite_x=True)) ** 2
        whole, middle = powers.mean(axis=1, dtype=float), powers[:, size // 4 : -size // 4].mean(axis=1, dtype=float)
        return np.where(middle > 0.6 * whole, whole, -whole) / (free * self.amplitude**2)
