"""Cuts a stream into sweeps and demodulates their pilots.

A sweep counts as whole only if its closing marker comes exactly where its opening marker says it should. Under the
`follow` schedule, each sweep's header says which dwells it holds, and so where that is.
"""

import cmath
import math
from dataclasses import replace

import numpy as np
from scipy import fft

from risisac.array_types import ComplexArray
from risisac.estimation.records import Status
from risisac.model.frame import MARKER_SLOTS, Frame, make_frame
from risisac.receiver._demodulation import demodulate
from risisac.receiver._dwells import DwellAdder, Dwells
from risisac.receiver._pilots import PilotDemodulator
from risisac.receiver._sweep_counter import Loss, SweepCounter
from risisac.receiver.capture import Capture
from risisac.receiver.markers import Marker, MarkerStream, Waiting

_BLOCK_SAMPLES = 2**18
_MAX_BATCHED_SPAN = 2**21
_IN_STEP_SAMPLES = 0.75
_FULL_SCALE = (0.998, 1.002)
_MAX_CLOCK_ERROR = 50e-6
_CHIRP_OVER_NOISE = 14.0


class Framer(MarkerStream):
    """Reports every sweep of a stream once, in order: whole, or with the reason why not.

    Args:
        channels: Antennas that are sampled together. Markers are sought on the first.
        sweeps: How many sweeps the transmitter sends, if known. No more are reported, and at the end no fewer.
        remote: The transmitter has its own oscillator, as for a UE, so that frequency and sample clock may be off.
        summing: Report each dwell's sum in place of its slots. This is for one channel of the BS's own receiver.
    """

    def __init__(
        self, frame: Frame, channels: int = 1, sweeps: int | None = None, remote: bool = False, summing: bool = False
    ) -> None:
        super().__init__(frame, channels)
        self._channels, self._sweeps, self._remote, self._may_be_mirrored = channels, sweeps, remote, True
        self._full, self._summing, self._follows = frame, summing, frame.plan.site.sweep.follows
        self._lay_out(frame)
        self._readable: Marker | None = None
        self._jammed = False
        self._tolerance = max(self._advance - 2, 1) if remote else 0.5
        self._clock_error = 0.0
        self._opening: Marker | None = None
        self._ending_at = 2**63
        self._counter = SweepCounter(frame, sweeps)
        self._captures: list[Capture] = []
        # The taper keeps the ringing of a strong neighbour out of an idle slot.
        edge = np.minimum(np.arange(self._size) + 0.5, np.arange(self._size, 0, -1) - 0.5) * 8 / self._size
        taper = np.sin(np.minimum(edge, 1) * np.pi / 2) ** 2
        self._taper = taper / np.sqrt((taper**2).sum() * self._size) / self._pilots.amplitude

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

    def _lay_out(self, frame: Frame) -> None:
        """Prepare for sweeps of one layout."""
        self._frame, self._pilots = frame, PilotDemodulator(frame)
        self._adder = DwellAdder(frame, self._pilots) if self._summing else None
        wanted = self._adder.wanted if self._adder else frame.pilot_slots
        self._wanted, rows = np.unique(wanted, return_inverse=True)
        self._rows, self._idle_slots = rows.reshape(wanted.shape), np.array([frame.head_slots, frame.tail_slot - 1])
        self._tail_offset = frame.tail_slot * self._slot

    def _report(self, losses: list[Loss], mirrored: bool = False) -> None:
        for number, tx_number, cause in losses:
            jammed = self._jammed and cause is Status.TX_SILENT
            status = Status.SWAPPED_IQ if mirrored else Status.INTERFERENCE if jammed else cause
            self._captures.append(Capture(number, tx_number, status))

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
                self._history.forget(cursor - self._slot if marker is None else marker.start)
                self._readable = marker or self._readable
                if marker is None:
                    self._report(self._counter.silence(min(cursor, self._ending_at)))
            if self._follows and not marker.mirrored:
                # Only a header tells where a sweep ends. The next readable one shows which sweeps were lost.
                cursor, closing = self._after(marker), None
                marker = None if marker.closing else (yield from self._with_header(marker, self._full))
                if marker is None or marker.header is None:
                    continue
                self._lay_out(make_frame(self._full.plan, marker.header.dwells))
            self._follow_clock(marker)
            self._report(self._counter.sighted(marker), marker.mirrored)
            self._jammed, closing = False, None
            if not marker.mirrored:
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
        marker = self._read(start)
        self._readable, marker = marker or self._readable, marker or self._unlabelled(start, last)
        return marker if marker and abs(marker.position - start) <= max(self._advance, 1.5) else None

    def _unlabelled(self, start: int, last: Marker) -> Marker | None:
        """Go by the chirp alone, where the label may be unreadable although the marker is in its place.

        A UE hears markers through a sidelobe, often too weakly. The BS trusts a chirp only if something louder lies on
        top of the marker, and the chirp under it is as strong as the last readable one.
        """
        if (responses := self._responses(start)) is None:
            return None
        if not self._remote:
            known = (self._readable or last).response
            power = np.vdot(known, known).real
            self._jammed = bool(np.vdot(responses, responses).real > 2.1 * power)
            if not (self._jammed and abs(abs(np.vdot(known, responses[0])) - power) < 0.4 * power):
                return None
        delay = self._peaks(responses[:1])[0][0]
        path = self._code.path(responses[0], delay)
        if not abs(path[0]) * len(path) > np.sqrt(_CHIRP_OVER_NOISE) * np.linalg.norm(responses[0] - path):
            return None
        position = start + self._offset(delay)
        return Marker(position, last.sweep + last.closing, not last.closing, last.turn_rad, responses[0], start)

    def _receive(self, opening: Marker) -> Waiting[Marker | None]:
        """Demodulate a sweep, and report it and return its closing marker if it is whole."""
        if opening.read_at != opening.start:
            # All responses of a sweep count their time from one sample.
            turns = np.exp(2j * np.pi * self._code.subcarriers * (opening.start - opening.read_at) / self._size)
            opening = replace(opening, response=opening.response * turns, read_at=opening.start)
        frame, pilots, wanted = self._frame, self._pilots, self._wanted
        self._history.forget(opening.start)
        values = np.empty((len(wanted), self._channels, frame.plan.pilots), np.complex64)
        foreign, idle = np.empty(len(wanted)), np.empty((2, self._size), complex)
        peak, block = 0.0, max(_BLOCK_SAMPLES // self._slot, 1)
        for first in range(frame.head_slots, frame.tail_slot, block):
            count, start = min(block, frame.tail_slot - first), opening.start + self._stretched(first * self._slot)
            yield start + count * self._slot
            samples = self._history.view(start, start + count * self._slot)
            parts = samples.view(np.float32)
            peak = max(peak, parts.max(), -parts.min())
            slots = samples.reshape(count, self._slot, -1)
            rows = slice(*np.searchsorted(wanted, [first, first + count]))
            if len(numbers := wanted[rows] - first):
                in_a_row = numbers[-1] - numbers[0] == len(numbers) - 1
                windows = slots[slice(numbers[0], numbers[-1] + 1) if in_a_row else numbers, pilots.window]
                values[rows] = pilots.pilots(windows, opening.turn_rad * self._remote)
                if self._adder:
                    foreign[rows] = pilots.foreign_powers(windows[..., 0])
            if first == frame.head_slots:
                idle[0] = slots[0, pilots.window, 0]
            idle[1] = slots[-1, pilots.window, 0]
        closing = yield from self._expect(opening, self._tail_offset)
        if closing is None:
            return None
        (shift,) = self._peaks((closing.response * opening.response.conj())[None])
        if not self._is_whole(opening, closing, shift[0]):
            return None
        self._follow_clock(closing)
        noise, values = self._noise_powers(idle[None])[0], values[self._rows]
        if self._adder:
            self._capture(
                opening, closing, peak, noise, self._adder.carefully(values[:, :, 0], foreign[self._rows], noise)
            )
        else:
            self._capture(opening, closing, peak, noise, values * pilots.symbols.conj()[..., None, None])
        return closing

    def _keep_step(self, last: Marker) -> Waiting[Marker]:
        """Receive sweeps for as long as each is whole and just where it is due, and return the last closing marker.

        It does what `_receive` does, but for all the sweeps at hand in one pass, which saves most of NumPy's overhead.
        """
        frame, span = self._frame, self._tail_offset + self._marker_samples
        while self._adder and span <= _MAX_BATCHED_SPAN and not self._follows:
            start = last.start + frame.samples - self._tail_offset
            yield start + span
            count = 1 + (self.received - start - span) // frame.samples * (start >= self._history.lent_from)
            samples = self._history.view(start, start + (count - 1) * frame.samples + span)
            strides = (8 * frame.samples, 8 * self._slot, 8)
            sweeps: ComplexArray = np.ndarray(
                (count, span // self._slot, self._slot), np.complex64, samples, 0, strides
            )
            layout = count, frame.samples, frame.tail_slot - MARKER_SLOTS, self._slot
            window, single = self._pilots.window, frame.plan.pilots == 1
            if single:
                values, peaks = demodulate(samples[self._marker_samples :, 0], layout, window.start, self._pilots.taps)
            noise_powers = self._noise_powers(sweeps[:, self._idle_slots, window])
            spectra = self._spectra(sweeps[:, [0, 1, -2, -1]].reshape(2 * count, MARKER_SLOTS, -1))
            labels, chirps = self._code.labels(spectra[:, 1], spectra[:, 0]), spectra[:, 0]
            paths = self._peaks(np.concatenate([chirps[::2], chirps[1::2] * chirps[::2].conj()]))
            for index in range(count):
                (delay, _), (shift, _), at = paths[index], paths[count + index], start + index * frame.samples
                first, second, offset = labels[2 * index], labels[2 * index + 1], self._offset(delay)
                if first is None or second is None or first[1] or not abs(offset) < _IN_STEP_SAMPLES:
                    return last
                opening = Marker(at + offset, *first, chirps[2 * index], at)
                at += self._tail_offset
                # Its position is the one that it was read at, so that batches of any size go on from the same sample.
                closing = Marker(at, *second, chirps[2 * index + 1], at)
                if not self._is_whole(opening, closing, shift):
                    return last
                self._report(self._counter.sighted(opening))
                slots, noise = sweeps[index], noise_powers[index]
                if single:
                    dwells, peak = self._adder.from_values(values[index], noise), peaks.item(index)
                else:
                    dwells, peak = self._adder.from_samples(slots.reshape(-1), slots[self._idle_slots, window], noise)
                self._capture(opening, closing, peak, noise, dwells or self._slot_by_slot(self._adder, slots, noise))
                last = self._readable = closing
                self._history.forget(self._after(closing))
        return last

    def _is_whole(self, opening: Marker, closing: Marker, shift: float) -> bool:
        slip = closing.read_at - opening.read_at + shift - self._stretched(self._tail_offset)
        return closing.closing and closing.sweep == opening.sweep and abs(slip) <= self._tolerance

    def _slot_by_slot(self, adder: DwellAdder, slots: ComplexArray, noise: float) -> Dwells:
        """Return the sums of a sweep's (slots, samples), in which something besides the echoes and noise showed."""
        pilots = self._pilots
        windows = slots[self._wanted, pilots.window]
        values, foreign = pilots.pilots(windows[..., None])[:, 0], pilots.foreign_powers(windows)
        return adder.carefully(values[self._rows], foreign[self._rows], noise)

    def _capture(
        self, opening: Marker, closing: Marker, peak: float, noise: float, content: Dwells | ComplexArray
    ) -> None:
        """Report a whole sweep, from its sums or its slots."""
        number, self._jammed = self._counter.close(), False
        if _FULL_SCALE[0] <= peak <= _FULL_SCALE[1] or not noise < math.inf:
            self._captures.append(Capture(number, opening.sweep, Status.CLIPPED))
            return
        first, last = opening.response, closing.response
        before, after = float(np.vdot(first, first).real) + 1e-150, float(np.vdot(last, last).real) + 1e-150
        overlap = complex(np.vdot(first, last))
        drift = complex(math.log(after / before) / 2, cmath.phase(overlap))
        # What one complex gain leaves of the difference between the two chirps is their noise.
        variance = max(before * after / (abs(overlap) ** 2 + 1e-300) - 1, 1e-13) / (len(first) - 1)
        drift_rad = max(abs(drift.imag) - 6 * math.sqrt(variance / 2), 0.0)
        found = number, opening.sweep, Status.OK, opening.position
        slots, dwells = (first[:0], content) if isinstance(content, Dwells) else (content, None)
        markers, layout = (first, last, drift, variance), (opening.header, self._frame if self._follows else None)
        self._captures.append(Capture(*found, slots, noise, drift_rad, dwells, opening.read_at, *markers, *layout))

    def _noise_powers(self, idle: ComplexArray) -> list[float]:
        """Return each sweep's noise in one slot, from the (sweeps, 2, FFT size) windows of its idle slots."""
        idle = idle.astype(complex)
        spectra = fft.fft((idle - idle.sum(axis=2, keepdims=True) / self._size) * self._taper, overwrite_x=True)
        return [float(np.vdot(bins, bins).real) / bins.size for bins in spectra.take(self._code.bins, axis=2)]
