"""Starts Companion or its compiler under this Python, with the blocks.

The `gnuradio-companion` and `grcc` commands start the Python that GNU Radio was installed for, which does not see this
environment, and Companion runs flowgraphs with whichever Python it runs on.
"""

import logging
import os
import shutil
import site
import sys
from typing import Any

from risisac.cli import _shipped
from risisac.cli._pythons import PRELUDE
from risisac.home import spare_home

_BUS_TERMINALS = ("gnome-terminal", "kgx", "ptyxis", "tilix")


def command_line(program: str, *arguments: str) -> list[str]:
    """Return the command that runs GNU Radio's `main` (Companion) or `compiler` (grcc)."""
    return [sys.executable, "-c", f"{PRELUDE}from {__name__} import start; start()", program, *arguments]


def environment() -> dict[str, str]:
    """Return this process's environment, with the blocks last on `GRC_BLOCKS_PATH`, where they win over old copies."""
    ours = str(_shipped.blocks_folder())
    theirs = [entry for entry in os.environ.get("GRC_BLOCKS_PATH", "").split(os.pathsep) if entry not in ("", ours)]
    changes = {"GRC_BLOCKS_PATH": os.pathsep.join([*theirs, ours])}
    if (spare := spare_home()) is not None:  # Companion writes there, while Python and X read the real one.
        changes |= {"HOME": str(spare), "PYTHONUSERBASE": site.getuserbase()}
        changes["XAUTHORITY"] = os.environ.get("XAUTHORITY") or os.path.expanduser("~/.Xauthority")
    return {**os.environ, **changes}


def lacks_bus(terminal: str) -> bool:
    """Tell whether a terminal is one of those that open only over a D-Bus session, and there is none."""
    program = shutil.which(terminal)
    if program is None or not os.path.basename(os.path.realpath(program)).startswith(_BUS_TERMINALS):
        return False
    socket = os.path.join(os.environ.get("XDG_RUNTIME_DIR") or os.devnull, "bus")
    return not (os.environ.get("DBUS_SESSION_BUS_ADDRESS") or os.path.exists(socket) or shutil.which("dbus-launch"))


def has_screen() -> bool:
    """Tell whether a window could open."""
    return sys.platform in ("darwin", "win32") or bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))


def start() -> None:
    """Become the program that `command_line` named."""
    logging.getLogger("gnuradio.grc.core.platform.block_loader").addFilter(_is_news)
    if sys.argv.pop(1) == "compiler":
        from gnuradio.grc import compiler
        from gnuradio.grc.core import Messages

        Messages.send_flowgraph_error_report = _print_errors
        sys.exit(compiler.main())

    import gi

    gi.require_version("Gtk", "3.0")
    from gi.repository import Gtk

    if not Gtk.init_check()[0]:
        screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        sys.exit(f"risisac: Companion cannot open the screen {screen}; --compile and --run work without one")
    from gnuradio import gr
    from gnuradio.grc.main import main

    if lacks_bus(gr.prefs().get_string("grc", "xterm_executable", "xterm")):
        os.environ["GR_CONF_GRC_XTERM_EXECUTABLE"] = "(none)"  # Execute then prints to Companion's own console.
    sys.argv[0] = "gnuradio-companion"
    sys.exit(main())


def _is_news(record: logging.LogRecord) -> bool:
    # After `risisac install-blocks`, Companion finds every block twice.
    return not record.getMessage().startswith('Block with id "risisac_')


def _print_errors(flowgraph: Any) -> None:
    # grcc's own report leaves out the blocks that it does not know, and which block each error is in.
    for block in flowgraph.blocks:
        if block.is_dummy_block:
            print(f"{block.name}: Companion has no block {block.key}")
    for element, message in flowgraph.iter_error_messages():
        place = f"{element.parent_block.name}: " if element.parent_block else ""
        print(f"{place}{element}: {' '.join(message.split())}")
