"""Numbers sweeps so that each is reported exactly once, whatever was lost or repeated on the way."""

from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.receiver.markers import Marker

Loss = tuple[int, int, Status]
"""A sweep that was not received: its number, the transmitter's number, and why."""

_START_UP_S = 2.0
_MAX_GAP = 10_000
_SLIP_SAMPLES = 0.4


class SweepCounter:
    """Keeps the next number to report. It is the transmitter's, unless that went backward or leapt.

    Args:
        sweeps: How many sweeps the transmitter sends, counting from 0; None if the stream may begin anywhere.
    """

    def __init__(self, frame: Frame, sweeps: int | None) -> None:
        self.number = 0
        self._frame, self._sweeps = frame, sweeps
        self._shift = 0
        self._last: Marker | None = None
        self._open = False
        self._due = _START_UP_S * frame.plan.site.radio.sample_rate_hz

    def close(self) -> int:
        """Return the number of the sweep that was just received."""
        self.number += 1
        self._due += self._frame.samples
        self._open = False
        return self.number - 1

    def silence(self, position: int) -> list[Loss]:
        """Return the sweeps that are a whole period overdue when no marker has come up to `position`."""
        return self._lose(int((position - self._due) // self._frame.samples) - 1, Status.TX_SILENT)

    def rest(self) -> list[Loss]:
        """Return the promised sweeps that had not come when the stream ended."""
        cause = Status.TX_SILENT if self._last is None else Status.SAMPLES_LOST
        return self._lose((self._sweeps or 0) - self.number, cause)

    def sighted(self, marker: Marker) -> list[Loss]:
        """Take a marker that is not the sound end of an open sweep, and return the sweeps that it shows to be lost."""
        following = marker.sweep + marker.closing
        if self._last is None and self.number == 0:
            if self._sweeps is None:
                self.number = following
            elif marker.sweep >= self._sweeps:
                self._shift = -following
        missing = following + self._shift - self.number
        losses = self._lose(max(missing if missing <= _MAX_GAP else 0, self._open), self._cause(marker))
        self._shift = self.number - following
        self._last, self._open = marker, not marker.closing
        self._due = self._sweep_start(marker) + marker.closing * self._frame.samples
        return losses

    def _sweep_start(self, marker: Marker) -> float:
        return marker.position - marker.closing * self._frame.tail_slot * self._frame.slot_samples

    def _origin(self, marker: Marker) -> float:
        """Return where sweep 0 began in the stream, if nothing was lost or added before a marker."""
        slot = marker.sweep * self._frame.slots if marker.header is None else marker.header.start_slot
        return self._sweep_start(marker) - slot * self._frame.slot_samples

    def _cause(self, marker: Marker) -> Status:
        """An early marker means that the receiver lost samples, and a late one that the transmitter stalled."""
        start = self._origin(marker)
        if self._last is None:
            return Status.SAMPLES_LOST if start < -_SLIP_SAMPLES else Status.TX_SILENT
        slip = start - self._origin(self._last)
        if abs(slip) <= _SLIP_SAMPLES:
            return Status.TX_SILENT
        return Status.SAMPLES_LOST if slip < 0 else Status.TX_UNDERFLOW

    def _lose(self, count: int, cause: Status) -> list[Loss]:
        numbers = [self.close() for _ in range(count)]
        return [(number, number - self._shift, cause) for number in numbers]
