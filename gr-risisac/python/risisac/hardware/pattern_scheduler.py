"""Lays a panel's commands over the received stream, and judges where its device was really in place."""

import math
from collections import OrderedDict, deque
from dataclasses import dataclass, replace

from risisac.hardware.device import Pattern
from risisac.hardware.device_loading import Mounting
from risisac.hardware.device_worker import FAILED, identity
from risisac.model.commands import Commands
from risisac.model.frame import Frame
from risisac.receiver.events import Event, EventKind
from risisac.receiver.markers import Marker

_MAX_SPANS = 4096
_SWEEP_NUMBERS = 2**31


@dataclass(frozen=True, eq=False)
class _Need:
    """A pattern that may be sent from one stream position, and must hold from `start` to `end`."""

    send_at: int
    start: int
    end: int
    pattern: Pattern


class PatternScheduler:
    """Says which pattern is wanted at each position, and tags the stream wherever that one was not confirmed.

    Args:
        name: The device's name in the tags.
        resting: The pattern that a sweep opens with, which is wanted whenever no sweep is under way.
        surface: Its number, if the device is one surface among several. When it fails, it is tagged as out of service,
            and casts no doubt on the other surfaces' dwells.

    Attributes:
        judged: The position up to which events have been handed out.
        late: How many patterns were not in place when they were needed.
    """

    def __init__(
        self, frame: Frame, name: str, mounting: Mounting, resting: Pattern, surface: int | None = None
    ) -> None:
        self._surface, self._failed = surface, False
        self._frame, self._name, self._mounting, self._resting = frame, name, mounting, resting
        self._spans: OrderedDict[tuple[int, int], Commands] = OrderedDict()
        self._opening: Marker | None = None
        self._laid = self.judged = self.late = 0
        self._needs: deque[_Need] = deque()
        self._held: deque[tuple[int, bytes | None]] = deque([(0, None)])
        self._closings: deque[int] = deque()
        self._losses: deque[int] = deque()
        self._doubt: bool | None = None

    def command(self, commands: Commands) -> None:
        """Take a span, which has its weights."""
        self._spans[commands.sweep % _SWEEP_NUMBERS, commands.frame_offset] = commands
        if len(self._spans) > _MAX_SPANS:
            self._spans.popitem(last=False)
        self._lay_out()

    def opened(self, marker: Marker) -> None:
        """Begin the sweep of an opening marker, cutting short any that is still under way."""
        self._needs = deque(
            replace(need, end=min(need.end, marker.start)) for need in self._needs if need.send_at < marker.start
        )
        self._closings = deque(position for position in self._closings if position < marker.start)
        if marker.start < self.judged:
            self._losses.appendleft(self.judged)  # Its first dwells were judged as part of another sweep.
        self._opening, self._laid = marker, 0
        self._lay_out()

    def wanted(self, passed: int) -> Pattern:
        """Return the pattern to send once the stream has passed a position."""
        return next((need.pattern for need in self._needs if need.end >= passed), self._resting)

    def holds(self, position: int, held: bytes | None, lost: bool = False) -> None:
        """Note the `identity` of what the device holds from a position on, or `FAILED`, or None if unknown."""
        while self._held and self._held[-1][0] >= position:
            self._held.pop()
        self._held.append((position, held))
        if lost and self._surface is None and position not in self._losses:
            self._losses.append(position)

    def judge(self, until: int) -> list[Event]:
        """Return the events before a position, about which nothing more can be learnt."""
        events = []
        while (position := self.judged) < until:
            doubt, changes_at = self._doubt_at(position)
            # A device that is silent as the sweep closes may be rebooting, and its banner would come too late to tell.
            silent, lost = _take(self._closings, position) and doubt, _take(self._losses, position)
            if self._surface is not None:
                since, held = self._held[0]
                failed = silent or (held == FAILED and since <= position)
                if failed != self._failed:
                    events.append(Event(position, EventKind.SURFACE_FAILED, (self._surface, failed)))
                reports = (at for at, _ in self._held if at > position)
                changes_at = min(changes_at, position + 1 if silent else next(reports, math.inf))
                self._failed, doubt, silent = failed, doubt and not failed, False
            if doubt != self._doubt:
                events.append(Event(position, EventKind.UNCONFIRMED, (self._name, doubt)))
                self._doubt = doubt
                self.late += doubt and bool(self._needs) and self._needs[0].start <= position
            if lost or silent:
                events.append(Event(position, EventKind.DEVICE_FAULT, self._name))
            self.judged = int(min(until, changes_at, *(queue[0] for queue in (self._closings, self._losses) if queue)))
        return events

    def _doubt_at(self, position: int) -> tuple[bool, float]:
        """Return whether a position is in doubt, and the next one at which that may change."""
        while self._needs and self._needs[0].end <= position:
            self._needs.popleft()
        while len(self._held) > 1 and self._held[1][0] <= position:
            self._held.popleft()
        if not self._needs:
            return True, math.inf
        need = self._needs[0]
        if position < need.start:
            return (True, need.send_at) if position < need.send_at else (False, min(need.start, need.end))
        since, held = self._held[0]
        if since > position:
            return True, min(since, need.end)
        return held != identity(need.pattern), min(need.end, self._held[1][0] if len(self._held) > 1 else math.inf)

    def _lay_out(self) -> None:
        frame, opening = self._frame, self._opening
        while opening is not None and (span := self._spans.pop((opening.sweep, self._laid), None)) is not None:
            assert span.weights is not None
            timeline, origin = span.timeline.changes(), opening.start + span.frame_offset
            if not self._laid:
                # A short sweep ends as the full one does.
                after_tail = (frame.training_slots - frame.tail_slot) * frame.slot_samples
                self._closings.append(opening.start + span.samples - after_tail)
            self._laid += span.samples
            # The spare slot bridges the sample by which the next marker's position may be rounded.
            last = bool(span.frame_offset) or frame.slots == frame.training_slots
            ends = [*timeline.offsets[1:].tolist(), span.samples + frame.slot_samples * last]
            for offset, deadline, end, codeword in zip(
                timeline.offsets.tolist(), timeline.deadlines.tolist(), ends, timeline.codewords.tolist(), strict=True
            ):
                pattern = self._mounting.pattern(codeword, span.weights, span.states)
                self._needs.append(_Need(origin + offset, origin + deadline, origin + end, pattern))


def _take(positions: deque[int], until: int) -> bool:
    """Remove the positions up to and including one, and tell whether there were any."""
    count = len(positions)
    while positions and positions[0] <= until:
        positions.popleft()
    return len(positions) < count
