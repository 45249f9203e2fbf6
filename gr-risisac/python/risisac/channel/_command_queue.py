"""What a simulated panel is doing at each sample, given the commands that it has received."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.errors import RunError
from risisac.model.commands import Commands
from risisac.model.frame import Timeline
from risisac.model.plan import RIS_OFF

_ZERO = np.zeros(1, int)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The commands that govern a panel from some sample up to `end`."""

    commands: Commands
    end: int

    def changes(self, timeline: Timeline | None, start: int, end: int) -> IntArray:
        """Return the stream positions strictly between `start` and `end` at which a timeline moves on."""
        positions = _ZERO[:0] if timeline is None else timeline.offsets + self.commands.start_sample
        return positions[(positions > start) & (positions < end)]

    def settings(self, timeline: Timeline, positions: IntArray) -> IntArray:
        """Return the index in a timeline of the setting at each stream position."""
        return np.searchsorted(timeline.offsets, positions - self.commands.start_sample, side="right") - 1

    def weights(self, settings: IntArray) -> tuple[ComplexArray, IntArray]:
        """Return a table that holds the weights of some settings, and each one's row in it or `RIS_OFF`."""
        assert self.commands.weights is not None
        codewords = self.commands.timeline.codewords[settings]
        if len(self.commands.weights) <= 2 * len(codewords):
            return self.commands.weights, codewords
        used, rows = np.unique(codewords, return_inverse=True)
        return self.commands.weights[used], np.where(codewords == RIS_OFF, RIS_OFF, rows)


class CommandQueue:
    """A panel's queue of commands. It is off before the first, and holds its last setting until the next."""

    def __init__(self, name: str, elements: int) -> None:
        self.name, self._elements = name, elements
        self._queue: deque[Commands] = deque()
        self._current = Commands(0, 0, 0, 0, Timeline(_ZERO, _ZERO, _ZERO), np.zeros((1, elements), complex))

    def __len__(self) -> int:
        return len(self._queue)

    def add(self, commands: Commands) -> None:
        """Queue the next span."""
        elements = 0 if commands.weights is None else commands.weights.shape[1]
        if elements != self._elements:
            raise RunError(
                f"the {self.name} commands have {elements} weights, but the scene has {self._elements} elements"
            )
        self._queue.append(commands)

    def at(self, position: int) -> Stretch | None:
        """Return what governs `position`, or None if the commands for it have not come yet."""
        while self._queue and self._queue[0].start_sample <= position:
            self._current = self._queue.popleft()
        if position < self._current.end_sample:
            return Stretch(self._current, self._current.end_sample)
        return Stretch(self._current, self._queue[0].start_sample) if self._queue else None
