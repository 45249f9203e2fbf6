"""The recent past of a run, filled by one thread and read by another."""

import threading
from collections import deque
from dataclasses import dataclass

from risisac.channel.simulator import Truth
from risisac.estimation.records import Result, Status, Sweep

_RESULTS = 100
_MOST_WAITING = 2048
_WAITING_RESPONSES = 2**22


@dataclass(frozen=True, eq=False)
class Moment:
    """What there is to draw.

    Attributes:
        results: The last hundred, oldest first.
        sweep, truth: Those of the newest result, if they came.
        count: How many results the run has had.
        faults: How many of them name a fault; `last_fault` is the newest.
    """

    results: tuple[Result, ...] = ()
    sweep: Sweep | None = None
    truth: Truth | None = None
    count: int = 0
    faults: int = 0
    last_fault: Result | None = None


class History:
    """Joins each result with its sweep and truth, which arrive ahead of it, in bounded memory.

    Args:
        responses: How many numbers one sweep holds: dwells times pilots.
    """

    def __init__(self, responses: int) -> None:
        self._lock = threading.Lock()
        self._results: deque[Result] = deque(maxlen=_RESULTS)
        self._sweeps: deque[Sweep] = deque(maxlen=min(max(_WAITING_RESPONSES // responses, 16), _MOST_WAITING))
        self._truths: deque[Truth] = deque(maxlen=_MOST_WAITING)
        self._count = self._faults = 0
        self._last_fault: Result | None = None

    def add_sweep(self, sweep: Sweep) -> None:
        with self._lock:
            self._sweeps.append(sweep)

    def add_truth(self, truth: Truth) -> None:
        with self._lock:
            self._truths.append(truth)

    def add_result(self, result: Result) -> None:
        with self._lock:
            self._results.append(result)
            self._count += 1
            if is_fault(result.status):
                self._faults, self._last_fault = self._faults + 1, result

    def moment(self) -> Moment:
        """Return the state at the newest result."""
        with self._lock:
            if not self._results:
                return Moment()
            number = self._results[-1].sweep
            sweep = next((sweep for sweep in reversed(self._sweeps) if sweep.number == number), None)
            if sweep is not None and sweep.tx_number is not None:
                number = sweep.tx_number
            truth = next((truth for truth in reversed(self._truths) if truth.sweep == number), None)
            return Moment(tuple(self._results), sweep, truth, self._count, self._faults, self._last_fault)


def is_fault(status: Status) -> bool:
    """Tell whether a status means that the measurement went wrong, rather than that it located nothing."""
    return status not in (
        Status.OK,
        Status.NO_TARGET,
        Status.SINGLE_STAGE,
        Status.PARALLEL_RAYS,
        Status.BEHIND_PANEL,
        Status.OUT_OF_RANGE,
        Status.UNRESOLVED,
        Status.LEARNING,
    )
