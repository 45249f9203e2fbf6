"""Digital receive beams: one stream from a radio channel per BS element."""

from collections import deque
from dataclasses import dataclass, field, replace

import numpy as np

from risisac.array_types import ComplexArray
from risisac.model.frame import MARKER_SLOTS, Frame
from risisac.receiver._history import History
from risisac.receiver._pilots import PilotDemodulator
from risisac.receiver.alignment import Alignment, Verdict
from risisac.receiver.markers import Marker, MarkerScanner

_PIECE_SAMPLES = 2**17
_FULL_SCALE = (0.998, 1.002)
_MARKER_CHANNEL, _JUDGE = -1, -2


@dataclass(frozen=True, eq=False)
class Beamformed:
    """The next output, and the verdicts on the sweeps in it, each at a stream position inside one of its dwells."""

    pieces: list[ComplexArray] = field(default_factory=list)
    verdicts: list[tuple[int, Verdict]] = field(default_factory=list)


class ReceiveBeamformer:
    """Applies each dwell's BS codeword, after finding the sweep from its opening marker.

    Outside the dwells it passes element 0 alone, because a beam might cancel the leakage that carries the markers.
    Output sample n belongs to input sample n. It is at full scale if any channel was.

    Args:
        gains: (elements,) of the receive channels.
        alignment: Takes the place of `gains`, and judges each sweep.
    """

    def __init__(self, frame: Frame, gains: ComplexArray, alignment: Alignment | None = None) -> None:
        plan, radio, slot = frame.plan, frame.plan.site.radio, frame.slot_samples
        self._frame, self._correction, self._alignment = frame, 1 / gains, alignment
        self._scanner, self._marker_samples = MarkerScanner(frame), MARKER_SLOTS * slot
        timeline = frame.training_timelines()[0]
        offsets, codewords = timeline.offsets[1:-1], timeline.codewords[1:-1]
        switches = np.diff(codewords, prepend=-1) != 0
        self._schedule = list(zip(offsets[switches].tolist(), codewords[switches].tolist(), strict=True))
        self._schedule.append((frame.tail_slot * slot, _MARKER_CHANNEL))
        self._scan_samples = 0
        if alignment is not None:
            self._scan_samples = int(frame.dwell_starts[len(plan.bs_scan)]) * slot + slot // 2
            self._schedule = sorted([*self._schedule, (self._scan_samples, _JUDGE)])
            self._pilots, self._main_pilot = PilotDemodulator(frame), radio.main_pilot
            self._unmodulate = self._pilots.symbols[plan.bs_scan].conj()[..., None]
        depth = self._scan_samples + self._scanner.lag_samples + _PIECE_SAMPLES
        self._history, self._depth = History(len(gains)), depth
        self._steps: deque[tuple[int, int]] = deque()
        self._position, self._followed, self._codeword = 0, -slot, _MARKER_CHANNEL
        self._opening: Marker | None = None

    def push(self, channels: list[ComplexArray]) -> Beamformed:
        """Take the next samples of each element. The output trails them, until `catch_up`."""
        output = Beamformed()
        for first in range(0, len(channels[0]), _PIECE_SAMPLES):
            pieces = [channel[first : first + _PIECE_SAMPLES] for channel in channels]
            self._history.forget(self._history.end - self._depth)
            self._history.lend(np.stack(pieces, axis=1))
            self._history.keep()
            markers = self._scanner.push(pieces[0])
            self._follow(markers, self._scanner.settled, output)
        return output

    @property
    def trailing(self) -> bool:
        """Whether samples are still held back."""
        return self._position < self._history.end

    def catch_up(self) -> Beamformed:
        """Return the output that is held back, when the stream pauses or ends. More samples may follow.

        That changes nothing in a whole sweep, whose beams begin only after its marker is over.
        """
        output, scanner, end = Beamformed(), MarkerScanner(self._frame), self._history.end
        start = min(self._scanner.settled, end)
        markers = scanner.push(np.pad(self._history.view(start, end)[:, 0], (0, 2 * scanner.lag_samples)))
        moved = [replace(marker, position=marker.position + start) for marker in markers]
        self._follow([marker for marker in moved if marker.start + self._marker_samples <= end], end, output)
        return output

    def _follow(self, markers: list[Marker], end: int, output: Beamformed) -> None:
        for marker in markers:
            if marker.start < self._followed:
                continue
            self._advance(marker.start, output)
            self._steps.clear()
            self._codeword, self._followed = _MARKER_CHANNEL, marker.start + self._frame.slot_samples
            if not marker.closing:
                self._open(marker)
        self._advance(end, output)
        needed = min(self._position, self._scanner.settled)
        if self._opening and self._position <= self._opening.start + self._scan_samples:
            needed = min(needed, self._opening.start)
        self._history.forget(needed)

    def _open(self, marker: Marker) -> None:
        self._opening = marker
        self._steps.extend((marker.start + offset, codeword) for offset, codeword in self._schedule)
        correction = self._correction if self._alignment is None else self._alignment.rx_correction
        weights = self._frame.plan.bs.weights * correction
        # No beam exceeds the strongest channel, so the sum clips only where a channel does.
        self._weights = (weights / abs(weights[0]).sum()).astype(np.complex64)

    def _advance(self, end: int, output: Beamformed) -> None:
        end = min(end, self._history.end)
        while self._steps and self._steps[0][0] < end:
            position, codeword = self._steps.popleft()
            self._combine(position, output)
            if codeword == _JUDGE:
                output.verdicts.append((position, self._judge()))
            else:
                self._codeword = codeword
        self._combine(end, output)

    def _combine(self, end: int, output: Beamformed) -> None:
        if end <= self._position:
            return
        samples, self._position = self._history.view(self._position, end), end
        if self._codeword == _MARKER_CHANNEL:
            output.pieces.append(samples[:, 0].copy())
            return
        with np.errstate(invalid="ignore", over="ignore"):
            beam = samples @ self._weights[self._codeword]
        parts = samples.view(np.float32)
        if max(parts.max(), -parts.min()) >= _FULL_SCALE[0]:
            peaks = abs(parts).max(axis=1)
            if peaks.max() <= _FULL_SCALE[1]:
                np.clip(beam.view(np.float32), -1, 1, out=beam.view(np.float32))
                beam[peaks >= _FULL_SCALE[0]] = 1
        output.pieces.append(beam)

    def _judge(self) -> Verdict:
        assert self._alignment is not None
        assert self._opening is not None
        frame, start = self._frame, self._opening.start
        count = self._scan_samples // frame.slot_samples
        slots = self._history.view(start, start + count * frame.slot_samples).reshape(count, frame.slot_samples, -1)
        windows = slots[:, self._pilots.window]
        with np.errstate(invalid="ignore", over="ignore"):
            values = self._pilots.pilots(windows[frame.pilot_slots[frame.plan.bs_scan].ravel()])[..., self._main_pilot]
            scan = (values.reshape(*self._unmodulate.shape[:2], -1) * self._unmodulate).mean(axis=1)
            size = windows.shape[1]
            idle = windows[MARKER_SLOTS, size // 4 : -size // 8].astype(complex)  # Clear of its neighbours' ringing.
            noise_power = idle.var(axis=0, ddof=1) / (size * self._pilots.amplitude**2 * frame.plan.slots_per_dwell)
            return self._alignment.judge(self._opening.sweep, scan, noise_power)
