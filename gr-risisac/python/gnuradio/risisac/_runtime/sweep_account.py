"""Which sweeps went into foreign blocks, and which answers came out."""

import itertools
import threading
import time

_PATIENCE_S = 3.0
_REMEMBERED = 100_000
_SWEEPS_PER_MESSAGE = 32
_SPANS_NAMED = 12


class SweepAccount:
    """Kept by a Localizer Sink. The Echo Combiner's thread enters the sweeps, and the sink's their answers.

    Attributes:
        unanswered: How many sweeps have no answer.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: dict[int, None] = {}
        self._newest_sent = self._newest_answered = -1
        self._last_answer_s = time.monotonic()
        self._ending_s: float | None = None
        self.unanswered = 0

    def sent(self, sweep: int) -> None:
        with self._lock:
            self.unanswered += sweep not in self._open
            self._open[sweep], self._newest_sent = None, sweep
            if len(self._open) > _REMEMBERED:
                del self._open[next(iter(self._open))]

    def answered(self, sweep: int) -> None:
        with self._lock:
            self._last_answer_s = time.monotonic()
            if sweep in self._open:
                del self._open[sweep]
                self.unanswered, self._newest_answered = self.unanswered - 1, max(self._newest_answered, sweep)

    def backlog(self) -> int:
        """Return the length of queue that the foreign blocks' lag counts as.

        They get more room than ours, since they may gather sweeps before they answer. Once they fall silent they hold
        nothing up, since they may never answer.
        """
        silent = time.monotonic() - self._last_answer_s > _PATIENCE_S
        return 0 if silent else (self._newest_sent - self._newest_answered) // _SWEEPS_PER_MESSAGE

    def expects_answers(self) -> bool:
        """Tell whether, with the foreign blocks ended, an answer may still come from their threads or sockets."""
        self._ending_s = self._ending_s or time.monotonic()
        return self.unanswered > 0 and time.monotonic() - max(self._ending_s, self._last_answer_s) < _PATIENCE_S

    def missing(self) -> list[int]:
        """Return the numbers of the sweeps without an answer; of a very long run, the latest."""
        with self._lock:
            return sorted(self._open)

    def describe(self) -> str:
        """Return words such as `4 sweeps (2, 5-7)`."""
        runs = itertools.groupby(enumerate(self.missing()), lambda entry: entry[1] - entry[0])
        groups = [[number for _, number in run] for _, run in runs]
        spans = [f"{group[0]}-{group[-1]}" if len(group) > 1 else str(group[0]) for group in groups]
        named = ", ".join(spans[:_SPANS_NAMED]) + (" and more" if len(spans) > _SPANS_NAMED else "")
        return f"{self.unanswered} sweep{'s' * (self.unanswered != 1)} ({named})"
