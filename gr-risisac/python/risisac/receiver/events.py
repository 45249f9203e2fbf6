"""What a radio and the device drivers say about a stream, beside its samples."""

from collections import deque
from dataclasses import dataclass
from enum import Enum

import numpy as np

from risisac.array_types import BoolArray
from risisac.estimation.records import Status
from risisac.model import limits
from risisac.model.frame import Frame
from risisac.receiver.capture import Capture

__all__ = ["Event", "EventKind", "StreamLog"]

_RETUNE_S = 1e-3
_LATE_RETUNE_S = 10e-3
_PHASE_JUMP_RAD = 0.002
_DETUNED = 0.01
_MAX_MARKS = 100_000


class EventKind(str, Enum):
    """The kinds of event. Each value is the key of its stream tag."""

    TIME = "rx_time"
    """The radio's clock: a tuple of whole seconds and a fraction."""
    FREQUENCY = "rx_freq"
    """The radio's tuning, in hertz."""
    TX_START = "risisac_tx_start"
    """When a timed burst's first sweep is sent: a tuple of its number, whole seconds and a fraction."""
    UNCONFIRMED = "risisac_unconfirmed"
    """A pair (device name, flag). While any device's flag is set, its codeword is not known to be in place."""
    DEVICE_FAULT = "risisac_device_fault"
    """A device's name. It lost its state at an unknown moment of the sweep under way."""
    SURFACE_FAILED = "risisac_surface_failed"
    """A pair (surface number, flag). While the flag is set, that board is out of service, and its stage is left out."""


@dataclass(frozen=True)
class Event:
    """A stream tag at a position in the stream."""

    position: int
    kind: EventKind
    value: tuple[int, float] | tuple[int, int, float] | float | tuple[str, bool] | tuple[int, bool] | str

    @classmethod
    def checked(cls, position: int, kind: EventKind, value: object) -> "Event":
        """Return an event from a value that came from outside, or raise ValueError."""
        match kind, value:
            case EventKind.TIME, [int(seconds), float(fraction) | int(fraction)] if (
                0 <= seconds < 2**63 and abs(fraction) < 1e9
            ):
                return cls(position, kind, (seconds, float(fraction)))
            case EventKind.TX_START, [int(sweep), int(seconds), float(fraction)] if abs(fraction) < 1e9:
                return cls(position, kind, (sweep % 2**31, seconds % 2**63, fraction))
            case EventKind.FREQUENCY, float(hertz) | int(hertz) if abs(hertz) < 1e15:
                return cls(position, kind, float(hertz))
            case EventKind.UNCONFIRMED, [str(device), bool(flag)]:
                return cls(position, kind, (device, flag))
            case EventKind.SURFACE_FAILED, [int(surface), bool(flag)] if 0 <= surface < limits.MAX_SURFACES:
                return cls(position, kind, (surface, flag))
            case EventKind.DEVICE_FAULT, str(device):
                return cls(position, kind, device)
        raise ValueError(f"{str(value)[:60]} is not a value for {kind.value}")


class StreamLog:
    """Judges sweeps by the events that fall into them. Events and sweeps come in stream order."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._rate = frame.plan.site.radio.sample_rate_hz
        self._clock: tuple[int, int, float] | None = None
        self._first_hz: float | None = None
        self._last_hz: float | None = None
        self._unconfirmed: set[str] = set()
        self._faults: deque[tuple[float, float, Status | None]] = deque(maxlen=_MAX_MARKS)
        self._doubts: deque[list[float]] = deque(maxlen=_MAX_MARKS)
        self._detuned_since: int | None = None
        self._outages: dict[int, deque[list[float]]] = {}

    def add(self, event: Event) -> None:
        """Take note of an event."""
        position = event.position
        match event.kind, event.value:
            case EventKind.TIME, (int(seconds), float(fraction)):
                self._time(position, seconds, fraction)
            case EventKind.FREQUENCY, float(hertz):
                self._frequency(position, hertz)
            case EventKind.UNCONFIRMED, (str(device), bool(flag)):
                self._confirmation(position, device, flag)
            case EventKind.SURFACE_FAILED, (int(surface), bool(flag)):
                self._outage(position, surface, flag)
            case EventKind.DEVICE_FAULT, _:
                self._faults.append((position, position, Status.DEVICE_FAULT))

    def verdict(self, capture: Capture) -> Status:
        """Return `OK`, or what spoiled a sweep whose markers were sound."""
        start, end = capture.start, self._end(capture)
        while self._faults and self._faults[0][1] < start:
            self._faults.popleft()
        if self._detuned_since is not None and self._detuned_since < end:
            return Status.RETUNED
        for first, last, status in self._faults:
            if first < end and last > start + 1:
                if status is not None:
                    return status
                if capture.drift_rad > _PHASE_JUMP_RAD:
                    return Status.RETUNED
        return Status.OK

    def unconfirmed(self, capture: Capture) -> BoolArray | None:
        """Return the mask of the sent dwells whose codewords were in doubt, or None if no device ever was."""
        while self._doubts and self._doubts[0][1] < capture.start:
            self._doubts.popleft()
        if not self._doubts:
            return None
        starts = round(capture.start) + (capture.frame or self._frame).dwell_starts * self._frame.slot_samples
        ends = starts + self._frame.plan.slots_per_dwell * self._frame.slot_samples
        firsts, lasts = np.array(self._doubts).T
        return np.searchsorted(firsts, ends) > np.searchsorted(lasts, starts, side="right")

    def failed_surfaces(self, capture: Capture) -> list[int]:
        """Return the numbers of the surfaces that were out of service at any moment of a sweep."""
        failed = []
        for surface, outages in self._outages.items():
            while outages and outages[0][1] <= capture.start:
                outages.popleft()
            if outages and outages[0][0] < self._end(capture) and surface < len(self._frame.plan.surfaces):
                failed.append(surface)
        return failed

    def _end(self, capture: Capture) -> float:
        return capture.start + ((capture.frame or self._frame).tail_slot + 2) * self._frame.slot_samples

    def _outage(self, position: int, surface: int, flag: bool) -> None:
        outages = self._outages.setdefault(surface, deque(maxlen=_MAX_MARKS))
        ongoing = bool(outages) and outages[-1][1] == np.inf
        if flag and not ongoing:
            outages.append([position, np.inf])
        elif ongoing and not flag:
            outages[-1][1] = position

    def _time(self, position: int, seconds: int, fraction: float) -> None:
        if self._clock is not None:
            since, then_seconds, then_fraction = self._clock
            gap = ((seconds - then_seconds) + (fraction - then_fraction)) * self._rate - (position - since)
            if abs(gap) > 0.5 + 1e-9 * (position - since):
                self._faults.append((position, position, Status.SAMPLES_LOST))
            else:
                # Perhaps a retune to the same frequency, which shows only as a new phase, and may come after its tag.
                self._faults.append((position, position + _LATE_RETUNE_S * self._rate, None))
        self._clock = position, seconds, fraction

    def _frequency(self, position: int, hertz: float) -> None:
        if self._first_hz is None:
            self._first_hz = self._last_hz = hertz
        if hertz == self._last_hz:
            return
        self._last_hz = hertz
        since = position if self._detuned_since is None else self._detuned_since
        self._faults.append((since, position + _RETUNE_S * self._rate, Status.RETUNED))
        detuned = abs(hertz - self._first_hz) > _DETUNED * self._frame.plan.site.radio.carrier_hz
        self._detuned_since = since if detuned else None

    def _confirmation(self, position: int, device: str, flag: bool) -> None:
        before = bool(self._unconfirmed)
        (self._unconfirmed.add if flag else self._unconfirmed.discard)(device)
        if self._unconfirmed and not before:
            self._doubts.append([position, np.inf])
        elif before and not self._unconfirmed:
            self._doubts[-1][1] = position
