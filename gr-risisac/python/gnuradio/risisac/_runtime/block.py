"""The base of every block: failures that stop the flowgraph, checked messages, flow control and an orderly end."""

import functools
import logging
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._messages.records import MALFORMED
from gnuradio.risisac._runtime import failure as _failure
from gnuradio.risisac._runtime.buffers import prepare_buffers
from gnuradio.risisac._runtime.neighbours import DONE, Neighbours
from gnuradio.risisac._runtime.sweep_account import SweepAccount
from threadpoolctl import threadpool_limits

from risisac.array_types import ComplexArray
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.model.scene import Scene

Streams = Sequence[ComplexArray]
BUFFER_SAMPLES = 2**19
WORK_DONE = -1
WORK_CALLED_PRODUCE = -2

log = logging.getLogger("risisac")

_T = TypeVar("_T")
_SYSTEM = pmt.intern("system")
_STOPPED = pmt.cons(pmt.intern("stopped"), pmt.from_long(1))
_POLL_S = 0.01

_blocks: "weakref.WeakValueDictionary[int, Block]" = weakref.WeakValueDictionary()
_connected: set["Block"] = set()  # GNU Radio crashes if a block is collected while its flowgraph still needs it.


def all_blocks() -> list["Block"]:
    """Return this module's blocks in the process. Safe while other threads make more."""
    return [block for reference in _blocks.valuerefs() if (block := reference()) is not None]


def checked_scene(scene: object) -> Scene:
    """Return a block's scene parameter, or say what is wrong with it."""
    if not isinstance(scene, Scene):
        raise InputError(f"scene: must be a Scene, such as the id of a Scene block, not {scene!r}")
    return scene


def checked_count(name: str, value: Any, lowest: int = 0, highest: int = 2**31) -> int:
    """Return a parameter as an int. Companion also produces whole floats and NumPy integers."""
    if not isinstance(value, int | float | np.integer | np.floating) or not lowest <= value <= highest or value % 1:
        raise InputError(f"{name}: must be a whole number from {lowest} to {highest}, not {value!r}")
    return int(value)


@functools.cache
def _use_one_blas_thread() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that the other blocks need.
    threadpool_limits(1, user_api="blas")


class Block(gr.basic_block):
    """A block with complex streams and message ports.

    Subclasses override `_begin`, `_process` and `_end`, and declare ports with `_input` and `_output`. Each start is a
    fresh run. A block without streams ends when the blocks that feed it have ended; see `Neighbours` for blocks that
    are not of this module.
    """

    _input_buffer_samples = 0
    """The buffer that the block asks of its source. A sink asks for at least `BUFFER_SAMPLES`."""

    def __init__(self, title: str, inputs: int = 0, outputs: int = 0) -> None:
        super().__init__(title.lower().replace(" ", "_"), [np.complex64] * inputs, [np.complex64] * outputs)
        self._title, self._has_streams = title, bool(inputs or outputs)
        self._input_buffer_samples = max(self._input_buffer_samples, BUFFER_SAMPLES if inputs and not outputs else 0)
        self._inputs: dict[str, tuple[Pmt, Callable[[Pmt], None]]] = {}
        self._outputs: dict[str, Pmt] = {}
        self._downstream: list[tuple[Block, Pmt]] | None = None
        self._running = self._halted = self._ended = False
        self._runs = self._malformed = self._ends_heard = 0
        self._neighbours = Neighbours(self)
        self._accounts: list[SweepAccount] = []
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_msg_handler(_SYSTEM, self._on_system)
        self._stream_outputs = outputs
        for port in range(outputs):
            self.set_min_output_buffer(port, BUFFER_SAMPLES)
        self._ask_for_large_buffers()
        _blocks[id(self)] = self
        _use_one_blas_thread()
        prepare_buffers()

    def _begin(self) -> None:
        """Set up a run."""

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        """Do what `general_work` does."""
        raise NotImplementedError

    def _end(self, complete: bool) -> None:
        """Close a run. It is complete if its input ran out, and not if it was stopped."""

    def _expects_messages(self) -> bool:
        """Tell whether to wait for more, although every block that feeds this one has ended."""
        return False

    def _input(self, port: str, decode: Callable[[Pmt], _T], handle: Callable[[_T], None]) -> None:
        """Declare a message input. A message that `decode` refuses is logged and dropped."""

        def receive(message: Pmt) -> None:
            if self._halted or self._ended:
                return
            try:
                value = decode(message)
            except MALFORMED as error:
                self._drop(port, f"it has no {error}" if isinstance(error, KeyError) else str(error))
            else:
                self._guarded(handle, value)

        receive.__name__ = f"_receive_{port}"  # GNU Radio looks a handler up by its name.
        setattr(self, receive.__name__, receive)
        self._inputs[port] = pmt.intern(port), receive
        self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), receive)

    def _output(self, port: str) -> None:
        """Declare a message output."""
        self._outputs[port] = pmt.intern(port)
        self.message_port_register_out(self._outputs[port])

    def _publish(self, port: str, encode: Callable[[_T], Pmt], value: _T) -> None:
        """Send a message, if anything listens."""
        if isinstance(value, Sweep):
            for account in self._accounts:
                account.sent(value.number)
        symbol = self._outputs[port]
        senders = [s for s in self._neighbours.senders if not pmt.is_null(s.message_subscribers(symbol))]
        if senders:
            message = encode(value)
            for sender in senders:
                sender.message_port_pub(symbol, message)

    def _drop(self, port: str, cause: str) -> None:
        """Log a malformed message: the first ten, and then every thousandth."""
        self._malformed += 1
        if self._malformed <= 10 or self._malformed % 1000 == 0:
            log.warning("%s dropped malformed message %d, on %s: %.200s", self._title, self._malformed, port, cause)

    def _drain(self, port: str) -> None:
        """Handle the messages that wait on a port now."""
        symbol, receive = self._inputs[port]
        while self.gateway.nmsgs(symbol):
            receive(self.gateway.delete_head_nowait(symbol))

    def _subscribers(self) -> Iterator[tuple[str, Pmt]]:
        """Yield the alias and port of each block that gets this one's messages."""
        for _, alias, port in self._neighbours.subscriptions():
            yield alias, port

    def _listeners(self) -> list[tuple["Block", Pmt]]:
        """Return the blocks of this module that get this one's messages, each with its port."""
        by_alias = {block.gateway.alias(): block for block in all_blocks()}
        return [(by_alias[alias], port) for alias, port in self._subscribers() if alias in by_alias]

    def _feeders(self, port: str | None = None) -> list["Block"]:
        """Return the blocks of this module that send to one port, or to any."""
        own = self.gateway.alias()
        return [
            block
            for block in all_blocks()
            if any(alias == own and port in (None, pmt.symbol_to_string(at)) for alias, at in block._subscribers())
        ]

    def _backlog(self) -> int:
        """Return the longest queue that this block's messages, or their consequences, wait in."""
        if self._downstream is None:
            self._downstream = self._listeners()
            for block, _ in self._downstream:
                if not block._has_streams:
                    self._downstream += [
                        entry for entry in block._listeners() if not any(entry[0] is b for b, _ in self._downstream)
                    ]
        queues = [block.gateway.nmsgs(port) for block, port in self._downstream if block._running]
        return max([0, *queues, *(account.backlog() for account in self._accounts)])

    def _guarded(self, action: Callable[..., _T], *arguments: Any) -> _T | None:
        try:
            return action(*arguments)
        except Exception as error:
            self._fail(error)
            return None

    def _fail(self, error: Exception) -> None:
        """Stop the flowgraph with a message. May be called from any thread."""
        self._halted = True
        _failure.report(self, self._title, error)

    def _ask_for_large_buffers(self) -> None:
        for port in range(self._stream_outputs):
            if self.max_output_buffer(port) >= BUFFER_SAMPLES:
                self.set_max_output_buffer(port, -1)  # GNU Radio notes the size here, and then ignores the minimum.
        # A source sizes its buffer by the rate of its readers. `start` withdraws the claim once buffers exist.
        if self._input_buffer_samples:
            self.set_relative_rate(1, self._input_buffer_samples // 2)

    def to_basic_block(self) -> Any:
        _connected.add(self)
        return super().to_basic_block()

    def start(self) -> bool:
        _connected.add(self)
        if self._input_buffer_samples:
            self.set_relative_rate(1, 1)
        for port, (symbol, _) in self._inputs.items():
            while self._runs and self.gateway.nmsgs(symbol) and self._feeders(port):
                self.gateway.delete_head_nowait(symbol)  # Left over from the last run.
        while self._runs and self.gateway.nmsgs(_SYSTEM):
            self.gateway.delete_head_nowait(_SYSTEM)
        self._downstream, self._halted, self._ended, self._ends_heard = None, False, False, 0
        self._running, self._runs = True, self._runs + 1
        self._guarded(self._neighbours.start, all_blocks())
        self._guarded(self._begin)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, input_items: Streams, output_items: Streams) -> int:
        produced = None if self._halted else self._guarded(self._process, input_items, output_items)
        return WORK_DONE if produced is None else produced

    def stop(self) -> bool:
        ran_out = self.detail().done() if self._has_streams else self._ended
        self._close(complete=ran_out and not self._halted)
        self._running = False
        for block, _ in self._listeners():
            block._post(_SYSTEM, _STOPPED)
        self._neighbours.stop(ran_out)
        self._accounts = []
        self._ask_for_large_buffers()
        _connected.discard(self)
        return True

    def _close(self, complete: bool) -> None:
        if not self._ended:
            self._ended = True
            self._guarded(self._end, complete)

    def _on_system(self, message: Pmt) -> None:
        """End a block without streams, but only after the last message of each block that feeds it."""
        self._ends_heard += not pmt.eq(message, _STOPPED)
        if self._has_streams or self._ends_heard < self._neighbours.ends_awaited:
            return
        if any(block._running for block in self._feeders()):
            return
        while True:
            for port in self._inputs:
                self._drain(port)
            if self._halted or self._ended or not self._expects_messages():
                break
            time.sleep(_POLL_S)
        self._close(complete=not self._halted)
        self.system_handler(DONE)
