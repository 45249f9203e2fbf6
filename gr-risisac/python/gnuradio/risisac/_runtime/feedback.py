"""What comes back to the Codebook Sequencer under the `follow` schedule, and how long a simulation waits for it."""

import time
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np
from gnuradio.risisac._runtime.block import Block, log

from risisac.array_types import IntArray
from risisac.estimation.follow import FEEDBACK_LAG, DwellSelector
from risisac.estimation.records import LinkReport, Result, Sweep
from risisac.model.plan import Plan

_TIMEOUT_S, _POLL_S = 5.0, 2e-4
_MOST_WAITING = 4096
_WARNING_SWEEP = 4


class SweepReceiver(Block):
    """A block that finds sweeps in a stream, and tells how far it has come.

    Attributes:
        channel_output: The output of a Simulated Channel that it would be connected to.
        samples_seen: How many samples it has dealt with in this run, and published all that they settle.
        last_reported: The transmitter's number of the last sweep that it reported.
    """

    channel_output, samples_seen, last_reported = 0, 0, -1


class SampleChannel(Block):
    """A block between the sequencer and the receivers that makes their samples.

    Attributes:
        progress: How many samples of this run it has taken, and how many those make on each output.
    """

    progress: tuple[int, tuple[int, ...]] = 0, ()


class Feedback:
    """Holds the messages until they are due, and hands them to a `DwellSelector` in an order that timing cannot change.

    Args:
        live: Use every message that has come, and wait for none.
    """

    def __init__(self, sequencer: Block, plan: Plan, live: bool) -> None:
        self._selector, self._live = DwellSelector(plan), live
        self._sweeps: deque[Sweep] = deque(maxlen=_MOST_WAITING)
        self._results: deque[Result] = deque(maxlen=_MOST_WAITING)
        self._links: deque[LinkReport] = deque(maxlen=_MOST_WAITING)
        self._heard: dict[str | int, int] = {}
        self._ports = [port for port in ("sweeps", "tracks") if sequencer._feeders(port)]
        self._receivers = [
            block
            for port in ("sweeps", "link")
            for block in sequencer._feeders(port)
            if isinstance(block, SweepReceiver)
        ]
        self._channel = next((block for block, _ in sequencer._listeners() if isinstance(block, SampleChannel)), None)
        self._followed, self._all = False, np.arange(plan.dwells)

    def take(self, message: Sweep | Result | LinkReport) -> None:
        """Keep a message."""
        if isinstance(message, Sweep):
            self._sweeps.append(message)
            self._heard["sweeps"] = message.number
        elif isinstance(message, Result):
            self._results.append(message)
            self._heard["tracks"] = message.sweep
        else:
            self._links.append(message)
            self._heard[message.ue] = message.sweep

    def wait(self, sweep: int, sent: int) -> Iterator[None]:
        """Yield until all that will be known before a sweep is sent has come, given the samples sent in this run."""
        due, deadline = sweep - FEEDBACK_LAG, time.monotonic() + _TIMEOUT_S
        while not self._live and not self._has(due, sent, self._ports):
            if time.monotonic() > deadline:
                log.warning("Codebook Sequencer goes on without the tracks or a link report of sweep %d", due)
                return
            time.sleep(_POLL_S)
            yield

    def choose(self, sweep: int, time_s: float) -> IntArray:
        """Return a sweep's dwells: all of them if no results come back, as in a calibration."""
        due, selector = 2**62 if self._live else sweep - FEEDBACK_LAG, self._selector
        while self._sweeps and self._sweeps[0].number <= due:
            selector.take_sweep(self._sweeps.popleft())
        while self._results and self._results[0].sweep <= due:
            selector.take_result(self._results.popleft())
            self._followed = True
        for report in sorted((link for link in self._links if link.sweep <= due), key=lambda r: (r.sweep, r.ue)):
            selector.take_link(report)
        self._links = deque((link for link in self._links if link.sweep > due), _MOST_WAITING)
        if sweep == _WARNING_SWEEP and not self._followed and "tracks" not in self._ports:
            log.warning(
                "warning: the schedule follow sends only full sweeps until results reach the sequencer's tracks"
            )
        return selector.choose(sweep, time_s) if self._followed or "tracks" in self._ports else self._all

    def all_reported(self, sweep: int, sent: int) -> bool:
        """Whether each UE's report of a sweep has come, or will not come from the samples sent so far."""
        return self._has(sweep, sent, ())

    def _has(self, due: int, sent: int, ports: Sequence[str]) -> bool:
        """A receiver that has seen every sample sent, and not reported a sweep, has lost it. Nothing waits for that."""
        settled = self._settled(sent)
        reach = {block: min(due, block.last_reported) if settled else due for block in self._receivers}
        links = all(self._heard.get(b.channel_output - 1, -1) >= last for b, last in reach.items() if b.channel_output)
        echoes = min((last for block, last in reach.items() if not block.channel_output), default=due)
        # The Localizer Sink keeps a result until the UEs have reported its sweep.
        wanted = {"sweeps": echoes, "tracks": min(reach.values(), default=due)}
        return links and all(self._heard.get(port, -1) >= wanted[port] for port in ports)

    def _settled(self, sent: int) -> bool:
        taken, delivered = self._channel.progress if self._channel else (-1, ())
        return taken == sent and all(
            block.channel_output < len(delivered) and block.samples_seen >= delivered[block.channel_output]
            for block in self._receivers
        )
