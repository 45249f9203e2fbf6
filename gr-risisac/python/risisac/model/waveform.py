"""The transmitted samples: OFDM pilots on one or many subcarriers, between two wideband markers.

A marker is two OFDM symbols: a chirp that gives the timing, and a label that holds the sweep's number, whether the
marker opens or closes the sweep, and a CRC. Recordings depend on every constant here.
"""

import binascii
import cmath
import hashlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from risisac.array_types import ComplexArray
from risisac.model.frame import MARKER_SLOTS, Frame
from risisac.model.header import REPEATS, Header
from risisac.model.site import SPEED_OF_LIGHT_M_S, RadioSettings, Site

__all__ = ["PILOT_AMPLITUDE", "MarkerCode", "Waveform", "pilot_amplitude"]

PILOT_AMPLITUDE = 0.5
"""The amplitude of a single pilot as a fraction of full scale. For any number of them, see `pilot_amplitude`."""

_MARKER_RMS = 0.25
_PEAK = 0.95
_RINGING_SAMPLES = 12
_QPSK = np.array([1, 1j, -1, -1j], np.complex64)
_LABEL_GROUPS = 32
_IS_DATA = np.arange(_LABEL_GROUPS) % 4 != 0
_DIGIT_SHIFTS = np.arange(46, -2, -2)


def _pseudo_random_qpsk(name: bytes, count: int) -> ComplexArray:
    return _QPSK[np.frombuffer(hashlib.shake_128(name).digest(count), np.uint8) & 3]


def _checksum(word: int) -> int:
    return binascii.crc_hqx(word.to_bytes(4, "big"), 0xFFFF)


def pilot_phasors(radio: RadioSettings) -> ComplexArray:
    """Return the (pilots,) phase factors exp(j pi n^2 / pilots), with which the pilots add up to a chirp.

    These are Newman's phases. They keep the peak about 3 dB above the mean power, however many pilots there are.
    """
    steps = (radio.pilot_subcarriers - radio.pilot_subcarriers[0]) / radio.subcarrier_step
    return np.exp(1j * np.pi * steps**2 / (steps[-1] + 1))


def _pilot_symbol(radio: RadioSettings, oversampling: int = 1) -> ComplexArray:
    """Return one period of all the pilots at unit amplitude."""
    spectrum = np.zeros(oversampling * radio.fft_size, complex)
    spectrum[radio.pilot_subcarriers] = pilot_phasors(radio)
    return np.fft.ifft(spectrum, norm="forward")


@lru_cache(maxsize=16)
def pilot_amplitude(radio: RadioSettings) -> float:
    """Return each pilot's amplitude as a fraction of full scale. It stands for `radio.tx_power_dbm`.

    Many pilots together have the mean power of a single one, or less if their sum would otherwise clip, even between
    the samples.
    """
    return min(PILOT_AMPLITUDE / radio.subcarriers**0.5, _PEAK / float(abs(_pilot_symbol(radio, 4)).max()))


def window_advance(radio: RadioSettings) -> int:
    """Return how many samples before the end of the cyclic prefix the receiver's FFT window for the pilots starts.

    One pilot leaves room for a timing error either way. Many leave most of a long prefix for the echoes' delays,
    and only enough for the ringing that a radio's filters put ahead of the next symbol.
    """
    half = radio.cyclic_prefix // 2
    return half if radio.subcarriers == 1 else min(half, max(radio.cyclic_prefix // 4, _RINGING_SAMPLES))


def range_warnings(site: Site) -> list[str]:
    """Say where a target can be too far for the cyclic prefix, or for the spacing of the pilots."""
    radio, warnings = site.radio, []
    if radio.subcarriers == 1:
        return []
    reach_m, limit = site.sensing.max_range_m, "sensing.max_range_m"
    if site.room is not None and (diagonal_m := float(np.linalg.norm(np.subtract(*site.room.corners_m)))) < reach_m:
        reach_m, limit = diagonal_m, "the room's diagonal"
    prefix_m = (radio.cyclic_prefix - window_advance(radio)) / radio.sample_rate_hz * SPEED_OF_LIGHT_M_S / 2
    if prefix_m < reach_m:
        warnings.append(
            f"echoes from beyond {prefix_m:.3g} m outlast the cyclic prefix and count partly as noise, and {limit} is "
            f"{reach_m:.3g} m; raise radio.cyclic_prefix"
        )
    alias_m = SPEED_OF_LIGHT_M_S / (2 * radio.subcarrier_step * radio.subcarrier_spacing_hz)
    if alias_m < reach_m:
        warnings.append(
            f"the pilots cannot tell ranges apart that differ by {alias_m:.3g} m, and {limit} is {reach_m:.3g} m; "
            "lower radio.subcarrier_step"
        )
    return warnings


class MarkerCode:
    """Writes and reads markers, which fill the middle 9/16 of the band without DC.

    Attributes:
        subcarriers, bins: Those in use from the lowest frequency up, and their places in the FFT.
        amplitude: That of each of them in the chirp.
        references: (2, bins) what the chirp and a blank label put on them.
    """

    def __init__(self, radio: RadioSettings) -> None:
        self._radio = radio
        count = radio.fft_size * 9 // 16 // _LABEL_GROUPS * _LABEL_GROUPS
        subcarriers = np.concatenate([np.arange(-count // 2, 0), np.arange(1, count // 2 + 1)])
        self.subcarriers, self.bins = subcarriers, subcarriers % radio.fft_size
        self.amplitude = _MARKER_RMS / count**0.5
        chirp = np.exp(-1j * np.pi * subcarriers**2 / (count + 1))
        self.references = np.array([chirp, chirp * _pseudo_random_qpsk(b"risisac label", count)])

    def samples(self, sweep: int, closing: bool, header: Sequence[int] = ()) -> ComplexArray:
        """Return the two slots of a marker, then those of a header's 48-bit words. The number wraps at 2^31."""
        label = (sweep % 2**31) << 1 | closing
        words = np.array([label << 16 | _checksum(label), *REPEATS * list(header)], np.int64)
        groups = np.ones((len(words), _LABEL_GROUPS), complex)
        groups[:, _IS_DATA] = _QPSK[words[:, None] >> _DIGIT_SHIFTS & 3]
        spectra = np.zeros((1 + len(words), self._radio.fft_size), complex)
        spectra[0, self.bins] = self.references[0]
        spectra[1:, self.bins] = self.references[1] * np.tile(groups, len(self.bins) // _LABEL_GROUPS)
        symbols = np.fft.ifft(spectra) * (_MARKER_RMS * self._radio.fft_size / np.sqrt(len(self.bins)))
        symbols[1:] *= np.minimum(1.0, _PEAK / abs(symbols[1:]).max(axis=1, keepdims=True))
        prefix = symbols[:, self._radio.fft_size - self._radio.cyclic_prefix :]
        return np.concatenate([prefix, symbols], axis=1).astype(np.complex64).ravel()

    def path(self, response: ComplexArray, delay_samples: float) -> ComplexArray:
        """Return the part of a (bins,) response that one path of a given delay explains."""
        ramp = np.exp(-2j * np.pi * self.subcarriers * delay_samples / self._radio.fft_size)
        return ramp * np.vdot(ramp, response) / len(ramp)

    def labels(self, spectra: ComplexArray, channels: ComplexArray) -> list[tuple[int, bool, float] | None]:
        """Read labels from (markers, bins) spectra divided by their reference, and the channels that the chirps showed.

        Returns:
            For each, the sweep's number, whether the marker closes it, and the radians that the carrier turned from
            one slot to the next; or None if the CRC fails.
        """
        bits, turns = self.words(spectra, channels)
        words = (divmod(word, 1 << 16) for word in bits)
        return [
            (word >> 1, bool(word & 1), cmath.phase(turn)) if checksum == _checksum(word) else None
            for (word, checksum), turn in zip(words, turns, strict=True)
        ]

    def words(self, spectra: ComplexArray, channels: ComplexArray, repeats: int = 1) -> tuple[list[int], list[complex]]:
        """Return the 48 bits of each label or header symbol, unchecked, and its gain against the chirp."""
        groups = (spectra * channels.conj()).reshape(len(spectra), -1, _LABEL_GROUPS).sum(axis=1)
        turns = groups[:, ::4].sum(axis=1, keepdims=True)
        data = groups[:, _IS_DATA] * turns.conj()
        data = data.reshape(repeats, -1, data.shape[1]).sum(axis=0) if repeats > 1 else data
        digits = np.rint(np.arctan2(data.imag, data.real) * (2 / np.pi)).astype(np.int64) & 3
        return (digits << _DIGIT_SHIFTS).sum(axis=1).tolist(), turns[:, 0].tolist()


class Waveform:
    """The samples of a frame.

    Attributes:
        pilots: (dwells, slots per dwell) QPSK symbols, the same in every sweep.
        tone: One slot of all the pilot subcarriers, each at unit amplitude, cyclic prefix first.
        amplitude: The factor by which it is sent.
    """

    def __init__(self, frame: Frame) -> None:
        radio, slots = frame.plan.site.radio, frame.pilot_slots
        self._frame = frame
        self.markers = MarkerCode(radio)
        self.pilots = _pseudo_random_qpsk(b"risisac pilots", slots.size).reshape(slots.shape)
        times = np.arange(-radio.cyclic_prefix, radio.fft_size)
        single = np.exp(2j * np.pi * radio.subcarrier * times / radio.fft_size)
        self.tone = (single if radio.subcarriers == 1 else _pilot_symbol(radio)[times]).astype(np.complex64)
        self.amplitude = pilot_amplitude(radio)
        self._symbols = np.zeros(frame.slots, np.complex64)
        self._symbols[slots] = self.amplitude * self.pilots
        self._service = self.amplitude * _pseudo_random_qpsk(b"risisac service", frame.plan.site.sweep.service_slots)

    def slots(
        self, sweep: int, first: int = 0, count: int | None = None, serving: bool = False, header: Sequence[int] = ()
    ) -> ComplexArray:
        """Return the samples of `count` slots of a sweep, from slot `first` on; by default, of the whole period.

        Args:
            serving: Fill the service slots with QPSK symbols. Otherwise they are silent.
            header: The words of the sweep's header, if the schedule has one. By default all sweeps are full ones.
        """
        frame = self._frame
        if frame.head_slots > MARKER_SLOTS and not header:
            header = Header(sweep * frame.slots, np.arange(frame.plan.dwells)).words(sweep, frame.plan.dwells)
        symbols = self._symbols[first : None if count is None else first + count].copy()
        if serving:
            _overlay(symbols, self._service, frame.service_start - first)
        samples = symbols[:, None] * self.tone
        for slot, closing, words in ((0, False, header), (frame.tail_slot, True, ())):
            if first - MARKER_SLOTS - REPEATS * len(words) < slot < first + len(symbols):
                marker = self.markers.samples(sweep, closing, words)
                _overlay(samples, marker.reshape(-1, frame.slot_samples), slot - first)
        return samples.ravel()


def _overlay(rows: ComplexArray, patch: ComplexArray, at: int) -> None:
    """Write the part of `patch` that falls inside `rows` when it starts at row `at`."""
    start, end = max(at, 0), min(at + len(patch), len(rows))
    if start < end:
        rows[start:end] = patch[start - at : end - at]
