"""Finds the markers that open and close each sweep, from the samples alone."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from scipy import fft

from risisac.array_types import ComplexArray
from risisac.model.frame import MARKER_SLOTS, Frame
from risisac.model.header import REPEATS, Header
from risisac.model.waveform import MarkerCode
from risisac.receiver._demodulation import strongest_paths
from risisac.receiver._history import History
from risisac.receiver._tones import strongest_tone

_T = TypeVar("_T")
Waiting = Generator[int, None, _T]
"""A step of a receiver, which yields the stream position that it needs before it can go on."""

_SEARCH_FFT_SIZE = 2**14
_MAX_HISTORY = 2**22
_MIN_MATCH = 0.06
_TONE_SHARE = 0.25
"""The share of a stretch's energy in one bin of its FFT, above which that is a tone to be removed for the search."""


@dataclass(frozen=True, eq=False)
class Marker:
    """A marker in the received stream.

    Attributes:
        position: Where it begins, in samples with a fraction.
        sweep: The transmitter's number of its sweep.
        closing: False before the dwells, True after them.
        turn_rad: How far the carrier turns in one slot, from the offset between the two oscillators.
        response: The channel on the marker's subcarriers, with time counted from `read_at`.
        mirrored: It was found only with I and Q swapped.
        header: What followed an opening marker, under the `follow` schedule.
    """

    position: float
    sweep: int
    closing: bool
    turn_rad: float
    response: ComplexArray
    read_at: int
    mirrored: bool = False
    header: Header | None = None

    @property
    def start(self) -> int:
        """The nearest whole sample."""
        return round(self.position)


class MarkerStream:
    """Runs a receiver, written as a generator, over a stream. How the samples are cut up changes nothing."""

    def __init__(self, frame: Frame, channels: int = 1) -> None:
        radio = frame.plan.site.radio
        self._frame, self._size, self._slot = frame, radio.fft_size, radio.slot_samples
        self._code = MarkerCode(radio)
        self._unscramble = self._code.references.conj()
        # The FFT window starts in the middle of the cyclic prefix, which leaves room for a timing error either way.
        self._window = slice(radio.cyclic_prefix - radio.cyclic_prefix // 2, self._slot - radio.cyclic_prefix // 2)
        self._advance = radio.cyclic_prefix // 2
        self._marker_samples = MARKER_SLOTS * self._slot
        self._chirp = self._code.samples(0, False)[: self._slot]
        self._stride = min(max(_SEARCH_FFT_SIZE, 4 * self._size), 2 ** (frame.tail_slot * self._slot // 2).bit_length())
        self._matched = np.fft.fft(self._chirp / np.linalg.norm(self._chirp), self._stride).conj().astype(np.complex64)
        self._history = History(channels)
        self._depth = min(2 * frame.samples, _MAX_HISTORY) + 4 * self._stride
        self._steps = self._run()
        self._needed = 0
        self._may_be_mirrored = False

    @property
    def received(self) -> int:
        """Samples taken so far."""
        return self._history.end

    @property
    def held(self) -> int:
        """How many of them were not copied, and must come again at the start of the next samples."""
        return self._history.end - self._history.lent_from

    @property
    def missing(self) -> int:
        """How many more samples the receiver waits for."""
        return self._needed - self._history.end

    def _run(self) -> Waiting[None]:
        raise NotImplementedError

    def _feed(self, samples: ComplexArray, may_hold: int = 0) -> None:
        self._history.lend(samples)
        with np.errstate(invalid="ignore", over="ignore"):
            while self._needed <= self._history.end:
                self._history.forget(self._needed - self._depth)
                self._needed = next(self._steps)
        self._history.keep(may_hold)

    def _after(self, marker: Marker) -> int:
        """Return the earliest position at which the next marker is sought."""
        return marker.start + self._marker_samples - self._advance

    def _spectra(self, slots: ComplexArray) -> ComplexArray:
        """Return the (..., 2, bins) channel that the (..., 2, samples) slots of a marker would have come through."""
        spectra = fft.fft(slots[..., self._window].astype(complex), overwrite_x=True)
        return spectra.take(self._code.bins, axis=-1) * self._unscramble

    def _responses(self, start: int, mirrored: bool = False, cancel_tone: bool = False) -> ComplexArray | None:
        """Return `_spectra` for a marker at `start`, if those samples are kept.

        Args:
            cancel_tone: Continue the strongest tone of the idle slot before the marker, and subtract it.
        """
        idle = max(start - self._size - self._advance, self._history.start)
        if start < self._history.start or (cancel_tone and start - self._advance - idle < self._size // 2):
            return None
        samples = self._history.view(idle if cancel_tone else start, start + self._marker_samples)[:, 0]
        if cancel_tone:
            times = np.arange(start - idle, len(samples))
            samples = samples[times] - strongest_tone(samples[: start - self._advance - idle], times)
        return self._spectra((samples.conj() if mirrored else samples).reshape(MARKER_SLOTS, -1))

    def _read(self, start: int, mirrored: bool = False) -> Marker | None:
        """Decode the marker that begins within half a cyclic prefix of `start`, if there is one."""
        for cancel_tone in (False, True):
            if (responses := self._responses(start, mirrored, cancel_tone)) is None:
                return None
            ((delay, _),) = self._peaks(responses[:1])
            (label,) = self._code.labels(responses[1:], responses[:1])
            # A weak marker reads better against its strongest path alone than against the noisy chirp.
            if label := label or self._code.labels(responses[1:], self._code.path(responses[0], delay))[0]:
                return Marker(start + self._offset(delay), *label, responses[0], start, mirrored)
        return None

    def _with_header(self, marker: Marker, frame: Frame) -> Waiting[Marker | None]:
        """Return an opening marker with the header that follows it, or None if that is unreadable.

        Args:
            frame: That of a full sweep.
        """
        start, end = marker.read_at + self._marker_samples, marker.read_at + frame.head_slots * self._slot
        yield end
        slots = self._history.view(start, end)[:, 0].reshape(-1, self._slot)[:, self._window]
        spectra = fft.fft(slots.astype(complex)).take(self._code.bins, axis=-1) * self._unscramble[1]
        ((delay, _),) = self._peaks(marker.response[None])
        for channel in (marker.response, self._code.path(marker.response, delay)):
            words = self._code.words(spectra, channel, REPEATS)[0]
            if header := Header.from_words(words, marker.sweep, frame.plan.dwells):
                return replace(marker, header=header)
        return None

    def _offset(self, delay: float) -> float:
        """Return how far after the sample that it was read at a marker begins, given its delay within the window."""
        offset = delay - self._advance
        return offset + self._size if offset < -self._size / 2 else offset

    def _peaks(self, responses: ComplexArray) -> list[tuple[float, complex]]:
        """Return the delay in samples, and the gain, of the strongest path in each of (responses, bins)."""
        spectra = np.zeros((len(responses), self._size), complex)
        spectra[:, self._code.bins] = responses
        delays, gains = strongest_paths(fft.ifft(spectra, overwrite_x=True))
        return list(zip(delays.tolist(), gains.tolist(), strict=True))

    def _search(self, start: int) -> Waiting[tuple[Marker | None, int]]:
        """Search one stretch from `start`. Return its first marker, if any, and where to go on."""
        yield start + self._stride + self._marker_samples
        start = max(start, self._history.start)
        samples = self._history.view(start, start + self._stride)[:, 0]
        lags = self._stride - self._slot
        if not np.isfinite(samples.sum()):
            samples = np.nan_to_num(samples, posinf=0, neginf=0)
        samples = samples - np.complex64(samples.mean(dtype=complex))
        spectrum = fft.fft(samples, self._stride)
        powers = spectrum.real**2 + spectrum.imag**2
        if powers.max() > _TONE_SHARE * powers.sum():
            samples = samples - strongest_tone(samples, np.arange(len(samples))).astype(np.complex64)
            spectrum = fft.fft(samples, self._stride)
        power = np.concatenate([[0], np.cumsum(samples.real**2 + samples.imag**2, dtype=float)])
        energy = (power[self._slot :] - power[: -self._slot])[:lags] + 1e-10 * power[-1] + 1e-300
        # A long prefix repeats much of the chirp, which then also matches one FFT length early.
        reach = self._size // 2 if 4 * self._advance < self._size else 3 * self._size // 2
        for mirrored in (False, True)[: 1 + self._may_be_mirrored]:
            spectrum = np.roll(spectrum[::-1], 1).conj() if mirrored else spectrum
            matches, tried = abs(fft.ifft(spectrum * self._matched)[: len(energy)]) ** 2 / energy, 0
            for lag in np.flatnonzero(matches > max(_MIN_MATCH, 20 / self._slot)).tolist():
                if lag >= tried:
                    tried = lag + self._size // 2
                    if reach > self._size and lag + reach > lags and lag:
                        return None, start + lag
                    if marker := self._read(start + lag + int(matches[lag : lag + reach].argmax()), mirrored):
                        self._may_be_mirrored = mirrored
                        return marker, self._after(marker)
        return None, start + lags


class MarkerScanner(MarkerStream):
    """Reports every marker as soon as it has passed, for blocks that must act while a sweep is under way.

    Attributes:
        settled: No marker that is still to be reported begins before this position.
    """

    def __init__(self, frame: Frame) -> None:
        super().__init__(frame)
        self.settled = 0
        self._found: list[Marker] = []

    @property
    def lag_samples(self) -> int:
        """The most that `settled` trails the samples received."""
        return self._stride + self._marker_samples

    def push(self, samples: ComplexArray) -> list[Marker]:
        """Take the next samples of one channel, and return the markers that they complete."""
        self._feed(samples)
        found, self._found = self._found, []
        return found

    def _run(self) -> Waiting[None]:
        while True:
            marker, self.settled = yield from self._search(self.settled)
            self._history.forget(self.settled)
            if marker:
                self._found.append(marker)
