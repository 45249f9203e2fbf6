"""The transmitted samples: OFDM pilots on one subcarrier, between two wideband markers.

A marker is two OFDM symbols: a chirp that gives the timing, and a label that holds the sweep's number, whether the
marker opens or closes the sweep, and a CRC. Recordings depend on every constant here.
"""

import binascii
import cmath
import hashlib

import numpy as np

from risisac.array_types import ComplexArray
from risisac.model.frame import MARKER_SLOTS, Frame
from risisac.model.site import RadioSettings

__all__ = ["PILOT_AMPLITUDE", "MarkerCode", "Waveform"]

PILOT_AMPLITUDE = 0.5
"""The pilot's amplitude as a fraction of full scale. It stands for the scene's transmit power."""

_MARKER_RMS = 0.25
_MARKER_PEAK = 0.95
_QPSK = np.array([1, 1j, -1, -1j], np.complex64)
_LABEL_GROUPS = 32
_IS_DATA = np.arange(_LABEL_GROUPS) % 4 != 0
_DIGIT_SHIFTS = np.arange(46, -2, -2)


def _pseudo_random_qpsk(name: bytes, count: int) -> ComplexArray:
    return _QPSK[np.frombuffer(hashlib.shake_128(name).digest(count), np.uint8) & 3]


def _checksum(word: int) -> int:
    return binascii.crc_hqx(word.to_bytes(4, "big"), 0xFFFF)


class MarkerCode:
    """Writes and reads markers, which fill the middle 9/16 of the band without DC.

    Attributes:
        bins: The FFT bins in use, from the lowest frequency up.
        references: (2, bins) what the chirp and a blank label put on them.
    """

    def __init__(self, radio: RadioSettings) -> None:
        self._radio = radio
        count = radio.fft_size * 9 // 16 // _LABEL_GROUPS * _LABEL_GROUPS
        subcarriers = np.concatenate([np.arange(-count // 2, 0), np.arange(1, count // 2 + 1)])
        self._subcarriers, self.bins = subcarriers, subcarriers % radio.fft_size
        chirp = np.exp(-1j * np.pi * subcarriers**2 / (count + 1))
        self.references = np.array([chirp, chirp * _pseudo_random_qpsk(b"risisac label", count)])

    def samples(self, sweep: int, closing: bool) -> ComplexArray:
        """Return the two slots of a marker. The number wraps at 2^31."""
        word = (sweep % 2**31) << 1 | closing
        groups = np.ones(_LABEL_GROUPS, complex)
        groups[_IS_DATA] = _QPSK[(word << 16 | _checksum(word)) >> _DIGIT_SHIFTS & 3]
        spectra = np.zeros((MARKER_SLOTS, self._radio.fft_size), complex)
        spectra[:, self.bins] = self.references
        spectra[1, self.bins] *= np.tile(groups, len(self.bins) // _LABEL_GROUPS)
        symbols = np.fft.ifft(spectra) * (_MARKER_RMS * self._radio.fft_size / np.sqrt(len(self.bins)))
        symbols[1] *= min(1.0, _MARKER_PEAK / abs(symbols[1]).max())
        prefix = symbols[:, self._radio.fft_size - self._radio.cyclic_prefix :]
        return np.concatenate([prefix, symbols], axis=1).astype(np.complex64).ravel()

    def path(self, response: ComplexArray, delay_samples: float) -> ComplexArray:
        """Return the part of a (bins,) response that one path of a given delay explains."""
        ramp = np.exp(-2j * np.pi * self._subcarriers * delay_samples / self._radio.fft_size)
        return ramp * np.vdot(ramp, response) / len(ramp)

    def labels(self, spectra: ComplexArray, channels: ComplexArray) -> list[tuple[int, bool, float] | None]:
        """Read labels from (markers, bins) spectra divided by their reference, and the channels that the chirps showed.

        Returns:
            For each, the sweep's number, whether the marker closes it, and the radians that the carrier turned from
            one slot to the next; or None if the CRC fails.
        """
        groups = (spectra * channels.conj()).reshape(len(spectra), -1, _LABEL_GROUPS).sum(axis=1)
        turns = groups[:, ::4].sum(axis=1, keepdims=True)
        data = groups[:, _IS_DATA] * turns.conj()
        digits = np.rint(np.arctan2(data.imag, data.real) * (2 / np.pi)).astype(np.int64) & 3
        words = (divmod(bits, 1 << 16) for bits in (digits << _DIGIT_SHIFTS).sum(axis=1).tolist())
        return [
            (word >> 1, bool(word & 1), cmath.phase(turn)) if checksum == _checksum(word) else None
            for (word, checksum), turn in zip(words, turns[:, 0].tolist(), strict=True)
        ]


class Waveform:
    """The samples of a frame.

    Attributes:
        pilots: (dwells, slots per dwell) QPSK symbols, the same in every sweep.
        tone: One slot of the active subcarrier at unit amplitude, cyclic prefix first.
    """

    def __init__(self, frame: Frame) -> None:
        radio, slots = frame.plan.site.radio, frame.pilot_slots
        self._frame = frame
        self.markers = MarkerCode(radio)
        self.pilots = _pseudo_random_qpsk(b"risisac pilots", slots.size).reshape(slots.shape)
        times = np.arange(-radio.cyclic_prefix, radio.fft_size)
        self.tone = np.exp(2j * np.pi * radio.subcarrier * times / radio.fft_size).astype(np.complex64)
        self._symbols = np.zeros(frame.slots, np.complex64)
        self._symbols[slots] = PILOT_AMPLITUDE * self.pilots
        self._service = PILOT_AMPLITUDE * _pseudo_random_qpsk(b"risisac service", frame.plan.site.sweep.service_slots)

    def slots(self, sweep: int, first: int = 0, count: int | None = None, serving: bool = False) -> ComplexArray:
        """Return the samples of `count` slots of a sweep, from slot `first` on; by default, of the whole period.

        Args:
            serving: Fill the service slots with QPSK symbols. Otherwise they are silent.
        """
        frame = self._frame
        symbols = self._symbols[first : None if count is None else first + count].copy()
        if serving:
            _overlay(symbols, self._service, frame.service_start - first)
        samples = symbols[:, None] * self.tone
        for slot, closing in ((0, False), (frame.tail_slot, True)):
            if first - MARKER_SLOTS < slot < first + len(symbols):
                _overlay(samples, self.markers.samples(sweep, closing).reshape(MARKER_SLOTS, -1), slot - first)
        return samples.ravel()


def _overlay(rows: ComplexArray, patch: ComplexArray, at: int) -> None:
    """Write the part of `patch` that falls inside `rows` when it starts at row `at`."""
    start, end = max(at, 0), min(at + len(patch), len(rows))
    if start < end:
        rows[start:end] = patch[start - at : end - at]
