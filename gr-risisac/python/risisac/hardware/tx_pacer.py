"""Keeps a timed transmit stream and its GPIO commands a short, fixed way ahead of the radio's clock."""

import math
from collections import deque

from risisac.hardware.gpio import Wiring
from risisac.model.commands import Commands

_MAX_SPANS = 4096


class Pacer:
    """Decides when each GPIO word and each sample of one burst is handed to the radio.

    Positions count the sequencer's samples, and ticks count samples of the radio's clock. A sample is released only
    after its GPIO word, and only once the radio has delivered samples taken after that word was sent, which proves
    that its block has had the command. So a command cannot be late unless its samples are too.

    Args:
        lead: How many ticks ahead words and samples go out.
        look_ahead: The most words that may wait in the radio.
        margin: Ticks for a block that is in the middle of a call to come back to its messages.

    Attributes:
        shift: The tick of position 0 in this burst.
    """

    def __init__(self, wiring: Wiring, lead: int, look_ahead: int, margin: int) -> None:
        self._wiring, self._lead, self._look_ahead, self._margin = wiring, lead, look_ahead, margin
        self._spans: dict[str, dict[int, Commands]] = {name: {} for name in ("bs", "ris") if getattr(wiring, name)}
        self._words: deque[tuple[int, int]] = deque()
        self._queued: deque[int] = deque()
        self._unproven: deque[tuple[int, int]] = deque()
        self._loaded = self.shift = 0
        self._last_word: int | None = None

    def command(self, panel: str, commands: Commands) -> None:
        """Take a span of the BS's or the RIS's commands, if that panel is wired."""
        if (spans := self._spans.get(panel)) is not None:
            spans[commands.start_sample] = commands
            if len(spans) > _MAX_SPANS:
                del spans[next(iter(spans))]

    def missing(self, position: int) -> str | None:
        """Name a wired panel that has no span beginning at a position."""
        return next((name for name, spans in self._spans.items() if position not in spans), None)

    def next_sweep(self, position: int) -> int | None:
        """Return where the first commanded sweep from a position on begins, if there is one."""
        spans = next(iter(self._spans.values()), {}).values()
        return next((s.start_sample for s in spans if s.start_sample >= position and not s.frame_offset), None)

    def begin(self, position: int, tick: int, warm_up: int) -> None:
        """Begin a burst at a tick, with the first word in place for `warm_up` ticks before the sample at `position`."""
        self.shift, self._loaded, self._last_word = tick + warm_up - position, position, None
        self._words.clear()
        self._unproven.clear()
        if self._load():
            self._words[0] = position - warm_up, self._words[0][1]

    def forget_clock(self) -> None:
        """Give up the commands that were timed by a clock that has since been set."""
        self._queued.clear()

    def due(self, position: int, now: int, heard: int) -> tuple[list[tuple[int, int]], int]:
        """Return the (tick, word) commands to send, and the position up to which samples may go.

        Args:
            position: The next sample to go.
            now: The radio's clock, as well as the host can tell.
            heard: The last tick that has really been received.
        """
        for spans in self._spans.values():
            while spans and (first := next(iter(spans))) < position:
                del spans[first]
        while self._queued and self._queued[0] < heard:
            self._queued.popleft()
        while self._unproven and self._unproven[0][1] <= heard:
            self._unproven.popleft()
        horizon, commands = now + self._lead - self.shift, []
        while self._words or (self._loaded <= horizon and self._load()):
            at, word = self._words[0]
            if word != self._last_word:
                if at > horizon or len(self._queued) >= self._look_ahead:
                    break
                commands.append((at + self.shift, word))
                self._queued.append(at + self.shift)
                self._unproven.append((at, now + self._margin))
            self._last_word = self._words.popleft()[1]
        commanded = self._words[0][0] if self._words else self._loaded if self._spans else math.inf
        return commands, int(min(horizon, commanded, self._unproven[0][0] if self._unproven else math.inf))

    def _load(self) -> bool:
        if not self._spans or self.missing(self._loaded):
            return False
        spans = {name: waiting[self._loaded] for name, waiting in self._spans.items()}
        offsets, words = self._wiring.words(spans.get("bs"), spans.get("ris"))
        self._words.extend(zip((offsets + self._loaded).tolist(), words.tolist(), strict=True))
        self._loaded += min(span.samples for span in spans.values())
        return True
