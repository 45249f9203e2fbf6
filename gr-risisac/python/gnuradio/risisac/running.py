"""Runs a flowgraph to its end, and turns a block's failure into an exception."""

import signal
import threading
from types import FrameType

from gnuradio import gr
from gnuradio.risisac._runtime import failure as _failure
from gnuradio.risisac._runtime.block import Block, all_blocks

__all__ = ["run_flowgraph"]

_POLL_S = 0.02


def run_flowgraph(flowgraph: gr.top_block, max_noutput_items: int = 10_000_000) -> signal.Signals | None:
    """Run a flowgraph until this module's blocks in it have ended, or until Ctrl-C or SIGTERM.

    Returns:
        The signal that stopped it, if one did.

    Raises:
        RunError: If a block failed. The process then no longer exits with status 1 by itself.
    """
    idle = [block for block in all_blocks() if not block._running]
    runs_before = {block: block._runs for block in idle}
    identifiers = {block.identifier() for block in idle}
    received: list[signal.Signals] = []

    def note(number: int, _: FrameType | None) -> None:
        received.append(signal.Signals(number))

    in_main_thread = threading.current_thread() is threading.main_thread()
    handlers = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if in_main_thread}
    _failure.watch(identifiers)
    try:
        flowgraph.start(max_noutput_items)
        _await_end(flowgraph, [block for block in idle if block._runs > runs_before[block]], received)
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        failure = _failure.claim(identifiers)
    if failure is not None:
        raise failure
    return received[0] if received else None


def _await_end(flowgraph: gr.top_block, blocks: list[Block], received: list[signal.Signals]) -> None:
    waiter = threading.Thread(target=flowgraph.wait, daemon=True)
    waiter.start()
    patience = 25  # Polls for stock blocks to take the last messages, if they do not end by themselves.
    try:
        while waiter.is_alive() and not received and patience:
            waiter.join(_POLL_S)
            patience -= bool(blocks) and not any(block._running for block in blocks)
    finally:
        for block in blocks:
            block._halted = True
        flowgraph.stop()
        waiter.join()
