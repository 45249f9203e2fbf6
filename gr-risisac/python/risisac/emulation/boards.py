"""Stand-ins for the two boards, on a pseudo-terminal and a loopback socket, with their faults on request.

They decode the wire format by themselves and share no code with the drivers.
"""

import os
import random
import re
import select
import socket
import tempfile
import threading
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from risisac.array_types import IntArray
from risisac.errors import InputError, RunError

__all__ = ["FAULTS", "BoardEmulator", "OpenRisEmulator", "OpenSourceRisEmulator", "board_emulator"]

FAULTS = ("none", "late", "mute", "reboot", "unplug")

_Self = TypeVar("_Self", bound="BoardEmulator")
_SIDE = 16
_POLL_S = 0.02
_BOOT_S = 0.2
_HISTORY = 4096


class BoardEmulator:
    """A 1-bit surface that is served by a thread from `start` to `stop`, or inside a `with` block.

    Args:
        fault: What goes wrong with a pattern. It is latched and confirmed `late`; the board stays `mute`; it does a
            `reboot`; or someone does `unplug` it for good.
        after: How many patterns go well first.
        count: How many patterns then have the fault; 0 for all.
        late_s: The extra time that a late pattern takes.

    Attributes:
        address: What to give the driver; empty unless started.
        patterns: How many patterns have been asked for.
        on_latch: Called with the (rows, columns) states, seen from the front, each time that they are set.
    """

    columns = _SIDE

    def __init__(self, fault: str = "none", after: int = 0, count: int = 1, late_s: float = 0.1) -> None:
        if fault not in FAULTS:
            raise InputError(f"fault: must be one of {', '.join(FAULTS)}, not {fault!r}")
        if not (after >= 0 and count >= 0 and 0 <= late_s <= 3600):
            raise InputError("after and count must not be negative, and late_s must be from 0 to 3600")
        self._fault, self._after, self._count, self._late_s = fault, after, count, late_s
        self.address, self.patterns = "", 0
        self.on_latch: Callable[[IntArray], None] = lambda states: None
        self._history: deque[tuple[float, IntArray]] = deque(maxlen=_HISTORY)
        self._history.append((-np.inf, np.zeros((_SIDE, self.columns), np.uint8)))
        self._lock, self._stopping, self._rebooting = threading.Lock(), threading.Event(), threading.Event()
        self._thread: threading.Thread | None = None

    @property
    def states(self) -> IntArray:
        """The (rows, columns) states that are latched now, seen from the front."""
        return self._history[-1][1]

    def history(self, since_s: float) -> list[tuple[float, IntArray]]:
        """Return the states that held at a `time.monotonic()` and all later ones, each with its time."""
        found = []
        with self._lock:
            for entry in reversed(self._history):
                found.append(entry)
                if entry[0] <= since_s:
                    break
        return found[::-1]

    def start(self: _Self) -> _Self:
        """Begin to serve, and return the emulator."""
        if self._thread is None:
            self._stopping.clear()
            self.address = self._open()
            self._thread = threading.Thread(target=self._run, name="risisac emulator", daemon=True)
            self._thread.start()
        return self

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait until the board is unplugged or stopped, and tell whether it is."""
        return self._stopping.wait(timeout_s)

    def stop(self) -> None:
        """Pull the cable."""
        self._stopping.set()
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.join()

    def reboot(self) -> None:
        """Reboot now, as after a dip in the power."""
        self._rebooting.set()

    def __enter__(self: _Self) -> _Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _open(self) -> str:
        raise NotImplementedError

    def _serve(self) -> None:
        """Wait briefly for a request, and answer it."""
        raise NotImplementedError

    def _boot(self) -> None:
        self._latch(np.zeros_like(self.states))
        self._stopping.wait(_BOOT_S)

    def _close(self) -> None:
        raise NotImplementedError

    def _run(self) -> None:
        try:
            while not self._stopping.is_set():
                if self._rebooting.is_set():
                    self._rebooting.clear()
                    self._boot()
                self._serve()
        finally:
            self._stopping.set()
            self._close()

    def _obeys(self) -> bool:
        """Count a pattern, let its fault happen, and tell whether it is to be latched."""
        self.patterns += 1
        if self._fault == "none" or not 0 < self.patterns - self._after <= (self._count or np.inf):
            return True
        if self._fault == "late":
            return not self._stopping.wait(self._late_s)
        if self._fault != "mute":
            (self._rebooting if self._fault == "reboot" else self._stopping).set()
        return False

    def _latch(self, states: IntArray) -> None:
        with self._lock:
            self._history.append((time.monotonic(), states))
        self.on_latch(states)


class OpenSourceRisEmulator(BoardEmulator):
    """The Open Source RIS: 115200 baud, up to 16 ms in the USB bridge, and no queue.

    Its address is a link that goes when it is unplugged, as those under /dev/serial/by-id do.
    """

    _BYTE_S = 10 / 115200
    _BRIDGE_S = 0.016

    def _open(self) -> str:
        import tty

        self._own_end, self._other_end = os.openpty()
        tty.setraw(self._other_end)
        os.set_blocking(self._own_end, False)
        self._folder = tempfile.TemporaryDirectory(prefix="risisac-")
        link = Path(self._folder.name, "ris")
        link.symlink_to(os.ttyname(self._other_end))
        self._line, self._random = b"", random.Random(0)
        return str(link)

    def _read(self, timeout_s: float) -> bytes:
        return os.read(self._own_end, 2**16) if select.select([self._own_end], [], [], timeout_s)[0] else b""

    def _reply(self, text: str) -> None:
        self._stopping.wait(self._random.uniform(0, self._BRIDGE_S))
        if select.select([], [self._own_end], [], 0)[1]:
            os.write(self._own_end, text.encode() + b"\n")

    def _serve(self) -> None:
        *lines, self._line = (self._line[-256:] + self._read(_POLL_S)).split(b"\n")
        if not lines or self._line:
            return  # The start of another command wipes any that came before.
        line = lines[-1]
        self._stopping.wait(min(len(line) + 1, 256) * self._BYTE_S)
        if re.fullmatch(rb"!0x[0-9A-Fa-f]{64}", line):
            if self._obeys() and not select.select([self._own_end], [], [], 0)[0]:
                bits = f"{int(line[3:], 16):0256b}"
                self._latch(np.array(list(bits), np.uint8).reshape(_SIDE, _SIDE))
                self._reply("#OK")
        elif line == b"?Pattern":
            self._reply(f"#0X{int(''.join(map(str, self.states.ravel())), 2):064X}")
        elif line == b"!Reset":
            self.reboot()
        elif reply := {b"?Vext": "#09.14 V", b"?SerialNo": "#SerNo: EMU"}.get(line):
            self._reply(reply)

    def _boot(self) -> None:
        super()._boot()
        self._read(0)
        self._line = b""
        self._reply("#Open Source RIS (emulated)\n#SerNo: EMU\n#READY!")

    def _close(self) -> None:
        self._folder.cleanup()
        os.close(self._own_end)
        os.close(self._other_end)


class OpenRisEmulator(BoardEmulator):
    """The OpenRIS server, on 127.0.0.1. It takes one client at a time, and ignores a request that comes in pieces.

    Args:
        port: 0 for any free one.
        tiles: How many stand side by side, with tile 1 on the left. Only the second polarization is modelled.
    """

    _SHIFT_S = 0.005

    def __init__(self, *faults: Any, port: int = 0, tiles: int = 1, **more_faults: Any) -> None:
        if tiles not in (1, 2, 3) or port not in range(2**16):
            raise InputError("tiles must be 1, 2 or 3, and port from 0 to 65535")
        self._port, self.columns = int(port), _SIDE * int(tiles)
        super().__init__(*faults, **more_faults)

    def _open(self) -> str:
        try:
            self._listener = socket.create_server(("127.0.0.1", self._port), backlog=1)
        except OSError as error:
            raise RunError(f"cannot listen on 127.0.0.1:{self._port}: {os.strerror(error.errno or 0)}") from None
        self._client: socket.socket | None = None
        return f"127.0.0.1:{self._listener.getsockname()[1]}"

    def _serve(self) -> None:
        if not select.select([self._client or self._listener], [], [], _POLL_S)[0]:
            return
        try:
            if self._client is None:
                self._client = self._listener.accept()[0]
                self._client.settimeout(1)
            elif not (request := self._client.recv(1025)):
                self._hang_up()
            elif len(request) == 1025:
                self._answer(self._client, request)
        except (OSError, ValueError):
            self._hang_up()

    def _answer(self, client: socket.socket, request: bytes) -> None:
        tile, digits = int(request[:2]), [int(digit) > 0 for digit in request[2:].replace(b";", b" ").split()]
        if len(digits) < 512:
            client.sendall(b"b")
            self._hang_up()
        elif not self._stopping.wait(self._SHIFT_S) and self._obeys():
            states = self.states.copy()
            for place, digit in enumerate(digits[1::2] if 1 <= tile <= self.columns // _SIDE else ()):
                column, pair = divmod(place, _SIDE)
                states[_SIDE - 1 - pair, (tile - 1) * _SIDE + column] = digit
            self._latch(states)
            client.sendall(b"a")

    def _hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None

    def _boot(self) -> None:
        self._hang_up()
        super()._boot()

    def _close(self) -> None:
        self._hang_up()
        self._listener.close()


def board_emulator(board: str, **settings: Any) -> BoardEmulator:
    """Return the emulator, not yet started, of the board that the RIS Driver knows by this name."""
    emulators = {"open-source-ris": OpenSourceRisEmulator, "openris": OpenRisEmulator}
    if board not in emulators:
        raise InputError(f"board: must be {' or '.join(emulators)}, not {board!r}")
    return emulators[board](**settings)
