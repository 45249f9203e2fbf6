"""The parts of an emulated USRP. Ticks count samples of its clock, which starts at 0."""

from collections import deque

import numpy as np

from risisac.array_types import ComplexArray
from risisac.hardware.radios import RadioProfile

_POWER_UP_HZ = 2.4e9
_MAX_EVENTS = 256


class Transmitter:
    """Plays bursts. A timed burst that is late, or runs dry, stays silent until the next time is given.

    Samples are (ticks,), or (ticks, channels) for several channels.

    Attributes:
        cursor: The tick of the next sample submitted.
        events: The (code, tick) of each mishap that has not been collected.
    """

    def __init__(self, channels: int = 1) -> None:
        self._row = (channels,) if channels > 1 else ()
        self.cursor = self._played = 0
        self.events: deque[tuple[str, int]] = deque(maxlen=_MAX_EVENTS)
        self._pieces: deque[tuple[int, ComplexArray]] = deque()
        self._streaming = self._timed = self._late = False

    def submit(self, samples: ComplexArray, tick: int | None, last: bool) -> int | None:
        """Queue samples, with a tick if they open a timed burst. Return their first tick, or None if they are late."""
        if tick is not None:
            self._timed, self._late = True, tick < max(self._played, self.cursor)
            self.cursor = self.cursor if self._late else tick
        elif not self._streaming:
            self.cursor = max(self.cursor, self._played)
        start = None if self._late else self.cursor
        if start is None:
            self.events.append(("time_error", self._played))
        else:
            self._pieces.append((start, np.clip(samples.view(np.float32), -1, 1).view(np.complex64)))
            self.cursor += len(samples)
        self._streaming = not (last or self._late)
        if last:
            self._timed = self._late = False
        return start

    def starve(self, ticks: int) -> None:
        """Run dry now, whatever is queued. A stream without times goes on after some ticks."""
        self._pieces = deque(() if self._timed else ((start + ticks, piece) for start, piece in self._pieces))
        self.cursor = self._played if self._timed else self.cursor + ticks
        self.events.append(("underflow", self._played))
        self._streaming, self._late = False, self._timed

    def play(self, start: int, end: int) -> ComplexArray:
        """Return what leaves the antenna between two ticks."""
        samples = np.zeros((end - start, *self._row), np.complex64)
        while self._pieces and self._pieces[0][0] < end:
            at, piece = self._pieces.popleft()
            part = piece[max(start - at, 0) : end - at]
            samples[max(at - start, 0) :][: len(part)] = part
            if at + len(piece) > end:
                self._pieces.appendleft((end, piece[end - at :]))
        if self._streaming and self.cursor < end:
            self.events.append(("underflow", self.cursor))
            self._streaming, self._late = False, self._timed
        self._played = end
        return samples


class GpioBank:
    """Runs GPIO commands in the order given: each at its time, or at once if that has passed.

    Attributes:
        late: How many timed commands came after their time.
        deepest: The most commands that have waited at once.
    """

    def __init__(self, depth: int) -> None:
        self._depth, self._registers = depth, {"OUT": 0, "DDR": 0, "CTRL": 0}
        self._queue: deque[tuple[int, str, int, int]] = deque()
        self.late = self.deepest = 0

    @property
    def busy_until(self) -> int:
        """The tick at which the last waiting command runs."""
        return self._queue[-1][0] if self._queue else 0

    def command(self, now: int, tick: int | None, attribute: str, value: int, mask: int) -> int:
        """Queue a command, and return the tick until which a full queue blocks the caller."""
        self.late += tick is not None and tick < now
        blocked = self._queue[-self._depth][0] if len(self._queue) >= self._depth else now
        self._queue.append((max(now, tick or 0, self._queue[-1][0] if self._queue else 0), attribute, value, mask))
        self.deepest = max(self.deepest, len(self._queue))
        return blocked

    def play(self, start: int, end: int) -> list[tuple[int, int]]:
        """Return the (tick, levels) of the pins from `start` on. Only outputs under manual control are driven."""
        registers, levels = self._registers, []
        tick = start
        while True:
            levels.append((max(tick, start), registers["OUT"] & registers["DDR"] & ~registers["CTRL"]))
            if not self._queue or self._queue[0][0] >= end:
                return levels
            tick, attribute, value, mask = self._queue.popleft()
            if attribute in registers:
                registers[attribute] = registers[attribute] & ~mask | value & mask


def tuned_hz(profile: RadioProfile, wanted_hz: float) -> float:
    """Return where a radio is after it was told to tune. UHD clips the frequency, and SoapySDR ignores a failure."""
    if profile.driver == "uhd":
        return float(np.clip(wanted_hz, *profile.tuning_hz))
    return wanted_hz if profile.reaches(wanted_hz) else _POWER_UP_HZ
