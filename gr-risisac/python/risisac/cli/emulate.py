"""`risisac emulate`: a RIS board without the board."""

import contextlib
import signal
import sys
from typing import Annotated, Any

import typer

from risisac.errors import InputError


def command(
    board: Annotated[str, typer.Argument(metavar="open-source-ris|openris", help="The board.", show_default=False)],
    fault: Annotated[str, typer.Option(metavar="none|late|mute|reboot|unplug", help="What goes wrong.")] = "none",
    after: Annotated[int, typer.Option(min=0, metavar="N", help="Patterns that go well before the fault.")] = 0,
    count: Annotated[int, typer.Option(min=0, metavar="N", help="Patterns that have the fault; 0 for all.")] = 1,
    late_s: Annotated[float, typer.Option(metavar="SECONDS", help="The extra time that a late pattern takes.")] = 0.1,
    port: Annotated[int, typer.Option(min=0, max=65535, metavar="N", help="OpenRIS: the port; 0 for a free one.")] = 0,
    tiles: Annotated[int, typer.Option(min=1, max=3, metavar="N", help="OpenRIS: tiles side by side.")] = 1,
    show: Annotated[bool, typer.Option("--show", help="Draw each pattern as seen from the front.")] = False,
) -> None:
    """Emulate a RIS board on a pseudo-terminal or on loopback.

    Prints the address to give the RIS Driver, and runs until Ctrl-C.
    """
    from risisac.emulation.boards import board_emulator

    network = {"port": port, "tiles": tiles} if board == "openris" else {}
    emulator = board_emulator(board, fault=fault, after=after, count=count, late_s=late_s, **network)
    if not network and (port or tiles > 1):
        raise InputError("--port and --tiles are for openris")
    if show:
        emulator.on_latch = _draw
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), emulator:
        print(emulator.address, flush=True)
        emulator.wait()
    print(f"risisac: patterns sent to the board: {emulator.patterns}", file=sys.stderr)


def _draw(states: Any) -> None:
    with contextlib.suppress(BrokenPipeError):
        print("", *(" ".join(".#"[state] for state in row) for row in states.tolist()), sep="\n", flush=True)
