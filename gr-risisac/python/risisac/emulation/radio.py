"""The parts of an emulated USRP. Ticks count samples of its clock, which starts at 0."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.channel.simulator import Simulator, Truth
from risisac.hardware.gpio import Wiring, number_on
from risisac.model.commands import Commands
from risisac.model.frame import Timeline
from risisac.model.plan import RIS_OFF
from risisac.model.scene import Scene

_MAX_EVENTS = 256


class Transmitter:
    """Plays bursts. A timed burst that is late, or runs dry, stays silent until the next time is given.

    Attributes:
        cursor: The tick of the next sample submitted.
        events: The (code, tick) of each mishap that has not been collected.
    """

    def __init__(self) -> None:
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
        samples = np.zeros(end - start, np.complex64)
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


class Air:
    """The scene's channel, under whatever the pins and the RIS happen to be at each tick."""

    def __init__(self, scene: Scene, wiring: Wiring, seed: int) -> None:
        self._simulator, self._plan, self._wiring = Simulator(scene, seed, ues=0), scene.plan, wiring
        self._element_states = np.array(scene.ris.element_states or ())
        self._sweep = self._sweep_tick = 0

    def begin_sweep(self, sweep: int, tick: int) -> None:
        """Have the targets drawn anew, and move them on."""
        self._sweep, self._sweep_tick = sweep, tick

    def echo(
        self,
        start: int,
        samples: ComplexArray,
        levels: Sequence[tuple[int, int]],
        latched: Sequence[tuple[int, IntArray]] | None,
    ) -> tuple[list[ComplexArray], Truth | None]:
        """Return the received pieces for at most 2^18 samples, and the truth if a sweep began.

        Args:
            levels, latched: The (tick, value) of the pins and of a board's states, from `start` on.
        """
        plan, wiring, simulator = self._plan, self._wiring, self._simulator
        if not samples.any():
            return simulator.frontends[0].receive(samples, 0), None
        span = self._sweep, start, len(samples), max(start - self._sweep_tick, 0)
        ticks, words = np.array([tick - start for tick, _ in levels]), [word for _, word in levels]
        beams = np.array([number_on(wiring.bs, word) % len(plan.bs) for word in words])
        coupled = np.array([not wiring.marker or bool(number_on(wiring.marker, word)) for word in words])
        simulator.position = start
        simulator.command_bs(Commands(*span, Timeline(ticks, ticks, beams), plan.bs.weights, markers=coupled))
        if latched is None:
            codewords = np.array([number_on(wiring.ris, word) for word in words])
            codewords[codewords >= len(plan.ris)] = RIS_OFF
            weights = plan.ris.weights
        else:
            ticks, codewords = np.array([tick - start for tick, _ in latched]), np.arange(len(latched))
            weights = self._element_states[np.array([states.ravel() for _, states in latched])]
        simulator.command_ris(Commands(*span, Timeline(ticks, ticks, codewords), weights))
        received, truth = simulator.transmit(samples)
        return received[0], truth
