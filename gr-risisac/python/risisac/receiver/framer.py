"""Cuts a stream into sweeps and demodulates their pilots.

A sweep counts as whole only if its closing marker comes exactly where its opening marker says it should.
"""

import cmath
import math
from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from risisac.array_types import ComplexArray
from risisac.estimation.records import Status
from risisac.model.frame import MARKER_SLOTS, Frame
from risisac.model.waveform import PILOT_AMPLITUDE, Waveform
from risisac.receiver._demodulation import demodulate
from risisac.receiver._sweep_counter import Loss, SweepCounter
from risisac.receiver.markers import Marker, MarkerStream, Waiting

_BLOCK_SAMPLES = 2**18
_MAX_BATCHED_SPAN = 2**20
_IN_STEP_SAMPLES = 0.75
_FULL_SCALE = (0.998, 1.002)
_MAX_CLOCK_ERROR = 50e-6
_CHIRP_OVER_NOISE = 14.0


@dataclass(frozen=True, eq=False)
class Capture:
    """The pilots of one sweep. All but the numbers and the status are empty unless the status is `OK`.

    Attributes:
        tx_number: The transmitter's count, which differs from `number` only after it restarted or stalled.
        start: Stream position of the opening marker, with a fraction.
        slots: (dwells, slots per dwell, channels) gains from transmitter to receiver.
        noise_power: The variance of one of them, measured in the idle slots.
        drift_rad: How far the phase turned between the two markers, beyond what noise explains.
    """

    number: int
    tx_number: int
    status: Status = Status.OK
    start: float = 0.0
    slots: ComplexArray = field(default_factory=lambda: np.zeros((0, 0, 0), np.complex64))
    noise_power: float = 0.0
    drift_rad: float = 0.0


class Framer(MarkerStream):
    """Reports every sweep of a stream once, in order: whole, or with the reason why not.

    Args:
        channels: Antennas that are sampled together. Markers are sought on the first.
        sweeps: How many sweeps the transmitter sends, if known. No more are reported, and at the end no fewer.
        remote: The transmitter has its own oscillator, as for a UE, so that frequency and sample clock may be off.
    """

    def __init__(self, frame: Frame, channels: int = 1, sweeps: int | None = None, remote: bool = False) -> None:
        super().__init__(frame, channels)
        waveform = Waveform(frame)
        self._channels, self._sweeps, self._remote = channels, sweeps, remote
        self._taps = (waveform.tone[self._window].conj() / (self._size * PILOT_AMPLITUDE)).astype(np.complex64)
        self._pilot_slots, self._unmodulate = frame.pilot_slots - MARKER_SLOTS, waveform.pilots.conj()[..., None]
        self._tail_offset = frame.tail_slot * self._slot
        self._tolerance = max(self._advance - 2, 1) if remote else 0.5
        self._clock_error = 0.0
        self._opening: Marker | None = None
        self._ending_at = 2**63
        self._counter = SweepCounter(frame, sweeps)
        self._captures: list[Capture] = []
        # The taper keeps the ringing of a strong neighbour out of an idle slot.
        edge = np.minimum(np.arange(self._size) + 0.5, np.arange(self._size, 0, -1) - 0.5) * 8 / self._size
        taper = np.sin(np.minimum(edge, 1) * np.pi / 2) ** 2
        self._taper = taper / np.sqrt((taper**2).sum() * self._size) / PILOT_AMPLITUDE

    @property
    def complete(self) -> bool:
        """Whether all the promised sweeps have been reported."""
        return self._sweeps is not None and self._counter.number >= self._sweeps

    def push(self, samples: ComplexArray, may_hold: int = 0) -> list[Capture]:
        """Take the next (samples,) or (samples, channels), and return the sweeps that they settle."""
        self._feed(samples, may_hold)
        captures, self._captures = self._captures, []
        return [capture for capture in captures if self._sweeps is None or capture.number < self._sweeps]

    def finish(self) -> list[Capture]:
        """End the stream. A sweep that it cuts short is reported only if it was promised."""
        self._history.keep()
        self._ending_at = self.received
        captures = []
        # Silence carries the receiver past a closing marker that came early, and then past the last real sample.
        while self._history.start < self._ending_at:
            captures += self.push(np.zeros((self.missing, self._channels), np.complex64))
        self._report(self._counter.rest())
        return captures + self._captures

    def _report(self, losses: list[Loss]) -> None:
        self._captures += [Capture(*loss) for loss in losses]

    def _run(self) -> Waiting[None]:
        cursor = 0
        closing: Marker | None = None
        while True:
            marker = None
            if closing is not None:
                closing = yield from self._keep_step(closing)
                cursor = self._after(closing)
                marker = yield from self._expect(closing, self._frame.samples - self._tail_offset)
            while marker is None:
                marker, cursor = yield from self._search(cursor)
                self._history.forget(cursor if marker is None else marker.start)
                if marker is None:
                    self._report(self._counter.silence(min(cursor, self._ending_at)))
            self._follow_clock(marker)
            self._report(self._counter.sighted(marker))
            closing = marker if marker.closing else (yield from self._receive(marker))
            cursor = self._after(closing or marker)
            self._history.forget(cursor)

    def _stretched(self, samples: int) -> int:
        return round(samples * (1 + self._clock_error))

    def _follow_clock(self, marker: Marker) -> None:
        """Learn a remote transmitter's sample clock from the distance between the two markers of a sweep."""
        if not marker.closing:
            self._opening = marker
        elif self._remote and self._opening and self._opening.sweep == marker.sweep:
            error = (marker.position - self._opening.position) / self._tail_offset - 1
            if abs(error) < _MAX_CLOCK_ERROR:
                self._clock_error = error

    def _expect(self, last: Marker, distance: int) -> Waiting[Marker | None]:
        """Return the marker that follows another at a distance, if it is there."""
        start = last.start + self._stretched(distance)
        yield start + self._marker_samples
        marker = self._read(start) or (self._unlabelled(start, last) if self._remote else None)
        return marker if marker and abs(marker.position - start) <= max(self._advance, 1.5) else None

    def _unlabelled(self, start: int, last: Marker) -> Marker | None:
        """Go by the chirp alone. A UE hears markers through a sidelobe, often too weakly to read their labels."""
        if (responses := self._responses(start)) is None:
            return None
        delay = self._peaks(responses[:1])[0][0]
        path = self._code.path(responses[0], delay)
        if not abs(path[0]) * len(path) > np.sqrt(_CHIRP_OVER_NOISE) * np.linalg.norm(responses[0] - path):
            return None
        position = start + delay - self._advance
        return Marker(position, last.sweep + last.closing, not last.closing, last.turn_rad, responses[0], start)

    def _receive(self, opening: Marker) -> Waiting[Marker | None]:
        """Demodulate a sweep, and report it and return its closing marker if it is whole."""
        frame, taps = self._frame, self._taps
        self._history.forget(opening.start)
        if self._remote:
            taps = taps * np.exp(-1j * opening.turn_rad / self._slot * np.arange(self._size)).astype(np.complex64)
        values = np.empty((frame.tail_slot - MARKER_SLOTS, self._channels), np.complex64)
        idle = np.empty((2, self._size), complex)
        peak, block = 0.0, max(_BLOCK_SAMPLES // self._slot, 1)
        for first in range(MARKER_SLOTS, frame.tail_slot, block):
            count, start = min(block, frame.tail_slot - first), opening.start + self._stretched(first * self._slot)
            yield start + count * self._slot
            samples = self._history.view(start, start + count * self._slot)
            parts = samples.view(np.float32)
            peak = max(peak, parts.max(), -parts.min())
            windows = samples.reshape(count, self._slot, -1)[:, self._window]
            values[first - MARKER_SLOTS :][:count] = taps @ windows
            if first == MARKER_SLOTS:
                idle[0] = windows[0, :, 0]
            idle[1] = windows[-1, :, 0]
        closing = yield from self._expect(opening, self._tail_offset)
        if closing is None:
            return None
        (shift,) = self._peaks((closing.response * opening.response.conj())[None])
        if not self._is_whole(opening, closing, shift[0]):
            return None
        self._follow_clock(closing)
        self._capture(opening, values, peak, self._noise_powers(idle[None])[0], shift[1])
        return closing

    def _keep_step(self, last: Marker) -> Waiting[Marker]:
        """Receive sweeps for as long as each is whole and just where it is due, and return the last closing marker.

        It does what `_receive` does, but for all the sweeps at hand in one pass, which saves most of NumPy's overhead.
        """
        frame, span = self._frame, self._tail_offset + self._marker_samples
        while not self._remote and self._channels == 1 and span <= _MAX_BATCHED_SPAN:
            start = last.start + frame.samples - self._tail_offset
            yield start + span
            count = 1 + (self.received - start - span) // frame.samples * (start >= self._history.lent_from)
            samples = self._history.view(start, start + (count - 1) * frame.samples + span)
            strides = (8 * frame.samples, 8 * self._slot, 8)
            sweeps: ComplexArray = np.ndarray(
                (count, span // self._slot, self._slot), np.complex64, samples, 0, strides
            )
            layout = count, frame.samples, frame.tail_slot - MARKER_SLOTS, self._slot
            values, peaks = demodulate(samples[self._marker_samples :, 0], layout, self._window.start, self._taps)
            noise_powers = self._noise_powers(sweeps[:, [MARKER_SLOTS, frame.tail_slot - 1], self._window])
            spectra = self._spectra(sweeps[:, [0, 1, -2, -1]].reshape(2 * count, MARKER_SLOTS, -1))
            labels, chirps = self._code.labels(spectra[:, 1], spectra[:, 0]), spectra[:, 0]
            paths = self._peaks(np.concatenate([chirps[::2], chirps[1::2] * chirps[::2].conj()]))
            for index in range(count):
                (delay, _), (shift, overlap), at = paths[index], paths[count + index], start + index * frame.samples
                first, second, offset = labels[2 * index], labels[2 * index + 1], delay - self._advance
                if first is None or second is None or first[1] or not abs(offset) < _IN_STEP_SAMPLES:
                    return last
                opening = Marker(at + offset, *first, chirps[2 * index], at)
                at += self._tail_offset
                # Its position is the one that it was read at, so that batches of any size go on from the same sample.
                closing = Marker(at, *second, chirps[2 * index + 1], at)
                if not self._is_whole(opening, closing, shift):
                    return last
                self._report(self._counter.sighted(opening))
                self._capture(opening, values[index, :, None], peaks.item(index), noise_powers[index], overlap)
                last = closing
                self._history.forget(self._after(closing))
        return last

    def _is_whole(self, opening: Marker, closing: Marker, shift: float) -> bool:
        slip = closing.read_at - opening.read_at + shift - self._stretched(self._tail_offset)
        return closing.closing and closing.sweep == opening.sweep and abs(slip) <= self._tolerance

    def _capture(self, opening: Marker, values: ComplexArray, peak: float, noise: float, overlap: complex) -> None:
        """Report a whole sweep, from the (slots, channels) values between its markers and the overlap of those."""
        number = self._counter.close()
        if _FULL_SCALE[0] <= peak <= _FULL_SCALE[1] or not noise < math.inf:
            self._captures.append(Capture(number, opening.sweep, Status.CLIPPED))
            return
        phase_noise_rad = math.sqrt(noise * self._size / (abs(overlap) + 1e-300)) * PILOT_AMPLITUDE
        drift_rad = max(abs(cmath.phase(overlap)) - 6 * phase_noise_rad, 0.0)
        slots = values.take(self._pilot_slots, axis=0) * self._unmodulate
        self._captures.append(Capture(number, opening.sweep, Status.OK, opening.position, slots, noise, drift_rad))

    def _noise_powers(self, idle: ComplexArray) -> list[float]:
        """Return each sweep's noise in one slot, from the (sweeps, 2, FFT size) windows of its idle slots."""
        idle = idle.astype(complex)
        spectra = fft.fft((idle - idle.sum(axis=2, keepdims=True) / self._size) * self._taper, overwrite_x=True)
        return [float(np.vdot(bins, bins).real) / bins.size for bins in spectra.take(self._code.bins, axis=2)]
