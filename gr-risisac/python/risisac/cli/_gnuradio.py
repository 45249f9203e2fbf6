"""What the commands that run a flowgraph share."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import typer

from risisac.cli import _checks
from risisac.errors import RunError


def import_blocks() -> ModuleType:
    """Return `gnuradio.risisac`, or say what to install."""
    try:
        from gnuradio import gr  # noqa: F401
    except (ImportError, AttributeError) as error:
        if "numpy" in str(error).lower():
            _checks.gnuradio().require()
        raise RunError(
            f"this command needs GNU Radio 3.10, which {sys.executable} cannot import ({error}).\n"
            "Install it with 'apt install gnuradio' or 'conda install -c conda-forge gnuradio', and make this "
            "environment from its Python with --system-site-packages. 'risisac doctor' checks each step."
        ) from None
    from gnuradio import risisac

    return risisac


@contextlib.contextmanager
def clean_stdout() -> Iterator[None]:
    """Keep standard output for results, by sending what GNU Radio's C++ code prints there to standard error."""
    sys.stdout.flush()
    results = os.fdopen(os.dup(1), "w", encoding="utf-8")
    os.dup2(2, 1)
    try:
        with contextlib.redirect_stdout(results):
            yield
    finally:
        with contextlib.suppress(BrokenPipeError):
            results.close()


def run_to_end(flowgraph: Any) -> signal.Signals | None:
    """Run a flowgraph and return the signal that stopped it, if any. A closed pipe ends the command quietly."""
    try:
        stopped_by: signal.Signals | None = import_blocks().run_flowgraph(flowgraph)
    except RunError as error:
        if isinstance(error.__cause__, BrokenPipeError):
            raise typer.Exit() from None
        raise
    return stopped_by
