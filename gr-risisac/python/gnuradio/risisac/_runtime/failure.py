"""What happens when a block fails. GNU Radio itself would hang, or go on and exit with status 0."""

import atexit
import logging
import os
import sys
import threading
import traceback
from types import TracebackType

from gnuradio import gr
from gnuradio.risisac._runtime.topology import flowgraph_of

from risisac.errors import InputError, RunError

_log = logging.getLogger("risisac")
_unclaimed: dict[str, Exception] = {}
_claimed: set[str] = set()


def report(block: gr.basic_block, title: str, error: Exception) -> None:
    """Stop the flowgraph of a block that failed, and make the process exit with status 1 unless someone claims it."""
    expected = isinstance(error, InputError | RunError | OSError)
    cause = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
    failure = RunError(f"{title}: {cause}" if expected else f"{title} failed: {type(error).__name__}: {cause}")
    failure.__cause__ = error
    identifier = block.identifier()
    _unclaimed.setdefault(identifier, failure)
    if identifier not in _claimed:
        _log.error("%s", failure, exc_info=None if expected else error)
    threading.Thread(target=_stop_flowgraph_of, args=(block.alias(),), daemon=True).start()


def failures() -> list[Exception]:
    """Return the failures that nobody has claimed yet."""
    return list(_unclaimed.values())


def watch(identifiers: set[str]) -> None:
    """Announce that the caller will report these blocks' failures itself."""
    _claimed.update(identifiers)


def claim(identifiers: set[str]) -> Exception | None:
    """Return the first failure among some blocks, and forget them all."""
    _claimed.difference_update(identifiers)
    found = [_unclaimed.pop(identifier) for identifier in list(_unclaimed) if identifier in identifiers]
    return found[0] if found else None


def _stop_flowgraph_of(alias: str) -> None:
    # Stock blocks in it may never end by themselves.
    if (flowgraph := flowgraph_of(alias)) is not None:
        flowgraph.stop()


def _report_uncaught(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    """Spare the user of a flowgraph compiled by Companion a traceback for a wrong parameter."""
    compiled = any("top_block_cls" in frame.f_locals for frame, _ in traceback.walk_tb(trace))
    if compiled and isinstance(error, InputError | RunError):
        print(f"risisac: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    _usual_report(kind, error, trace)


_usual_report, sys.excepthook = sys.excepthook, _report_uncaught


@atexit.register
def _exit_with_failure() -> None:
    if _unclaimed:
        try:
            sys.stderr.flush()
            sys.stdout.flush()
        finally:
            os._exit(1)
