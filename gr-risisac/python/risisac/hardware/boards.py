"""The protocols of two open 1-bit surfaces."""

import re
import select
import socket
import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from risisac.errors import InputError
from risisac.hardware.device import Device, DeviceReset, Pattern

__all__ = ["OpenRis", "OpenSourceRis"]

_SIDE = 16
_MAX_LINE_BYTES = 4096


def _require_one_bit(pattern: Pattern, columns: int) -> None:
    if pattern.weights.shape != (_SIDE, columns):
        rows, given = pattern.weights.shape
        raise ValueError(f"it has {_SIDE} x {columns} elements, but ris.rows and ris.columns give it {rows} x {given}")
    if pattern.codeword < 0:
        raise ValueError('it cannot be switched off; set ris.stage1 = "parked"')
    if pattern.states is None or pattern.states.max() > 1:
        raise ValueError("its elements have two states; set ris.phase_bits = 1")


def _seconds(name: str, value: float) -> float:
    if not isinstance(value, int | float) or not 0 < value <= 60:
        raise InputError(f"{name}: must be above 0 and at most 60 seconds, not {value!r}")
    return value


class OneAntenna(Device):
    """Stands where a beamformer would, for a BS that has nothing to steer."""

    switch_s = 0.0

    def check(self, pattern: Pattern) -> None:
        if pattern.weights.size > 1:
            raise ValueError(f"it cannot steer {pattern.weights.size} elements; name the device of your beamformer")

    def apply(self, pattern: Pattern) -> None:
        pass


class OpenSourceRis(Device):
    """The Open Source RIS of Heinrichs, Sezgin and Kronberger (github.com/mheinri/OpenSourceRIS), over USB serial.

    Args:
        address: The serial port, best by its name under /dev/serial/by-id.
        switch_s: By default 6.3 ms on the wire and 16 ms in the USB bridge.
        timeout_s: How long to wait for a reply.
    """

    SWITCH_S = 0.0223

    def __init__(self, address: str, switch_s: float = SWITCH_S, timeout_s: float = 0.25) -> None:
        if not address.strip():
            raise InputError("address: give the board's serial port, such as /dev/ttyUSB0")
        super().__init__(address)
        self.switch_s, self._timeout_s = _seconds("switch_s", switch_s), _seconds("timeout_s", timeout_s)
        self._port: Any = None
        self._received, self._in_step = b"", False

    @staticmethod
    def request(pattern: Pattern) -> bytes:
        """Return the line that sets a pattern. The top left element is the most significant bit."""
        assert pattern.states is not None
        return b"!0x" + np.packbits(pattern.states.ravel()).tobytes().hex().upper().encode() + b"\n"

    def check(self, pattern: Pattern) -> None:
        _require_one_bit(pattern, _SIDE)

    def open(self) -> None:
        import serial

        self._port = serial.Serial(self.address, 115200, timeout=0.02, write_timeout=self._timeout_s, exclusive=True)
        self._received, self._in_step = b"", False

    def apply(self, pattern: Pattern) -> None:
        request = self.request(pattern)
        self.poll()
        in_step, self._in_step = self._in_step, False
        self._exchange(request if in_step else b"\n" + request, b"#OK")
        if not in_step:
            # That may have been the late reply to an earlier pattern, so ask what the board really holds.
            self._exchange(b"?Pattern\n", b"#0X" + request[3:-1])
        self._in_step = True

    def poll(self) -> None:
        if self._port.in_waiting:
            self._lines()

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            port.close()

    def _exchange(self, request: bytes, reply: bytes) -> None:
        self._port.write(request)
        deadline = time.monotonic() + self._timeout_s
        while reply not in self._lines():
            if time.monotonic() > deadline and (not self._port.in_waiting or time.monotonic() > deadline + 0.1):
                raise TimeoutError(f"no {reply[:3].decode()} reply within {self._timeout_s:g} s")

    def _lines(self) -> list[bytes]:
        *lines, rest = (self._received + self._port.read(self._port.in_waiting or 1)).split(b"\n")
        self._received = rest[-_MAX_LINE_BYTES:]
        if any(b"#READY!" in line for line in lines):
            self._in_step = False
            raise DeviceReset("it has rebooted")
        return [line.strip() for line in lines]


class OpenRis(Device):
    """The OpenRIS of Rains and others (github.com/jimrains/OpenRIS), through the TCP server on its Raspberry Pi.

    Args:
        address: `host:port`.
        tiles: The numbers of the tiles in use, from left to right.
        digits: Which of each element's two digits, one for each polarization, follow the pattern. The other stays 0.
        switch_s: By default an assumed 20 ms a tile.
        timeout_s: How long to wait for a connection or a reply.
    """

    def __init__(
        self,
        address: str,
        tiles: Sequence[int] = (1,),
        digits: str = "second",
        switch_s: float | None = None,
        timeout_s: float = 0.4,
    ) -> None:
        parts = re.fullmatch(r"\[?([\w.:%-]{1,253}?)\]?:([0-9]{1,5})", address.strip())
        if not parts or not 0 < int(parts[2]) < 2**16:
            raise InputError(f"address: give the host:port that the OpenRIS server prints, not {address!r}")
        if not isinstance(tiles, list | tuple) or not tiles or len(set(tiles) & {1, 2, 3}) < len(tiles):
            raise InputError(f"tiles: must list different tiles from 1 to 3, not {tiles!r}")
        if digits not in ("first", "second", "both"):
            raise InputError(f"digits: must be first, second or both, not {digits!r}")
        super().__init__(address)
        self.switch_s = _seconds("switch_s", 0.02 * len(tiles) if switch_s is None else switch_s)
        self._server, self._timeout_s = (parts[1], int(parts[2])), _seconds("timeout_s", timeout_s)
        self._tiles, self._switched = [int(tile) for tile in tiles], np.array([digits != "second", digits != "first"])
        self._socket: socket.socket | None = None

    def requests(self, pattern: Pattern) -> list[bytes]:
        """Return each tile's 1,025 bytes. Row i on the wire is column i of the tile, read from the bottom up."""
        assert pattern.states is not None
        requests = []
        for tile, states in zip(self._tiles, np.hsplit(pattern.states, len(self._tiles)), strict=True):
            rows = (states[::-1].T[..., None] * self._switched).reshape(_SIDE, -1).tolist()
            requests.append((f"{tile:02d}" + ";".join(" ".join(map(str, row)) for row in rows)).encode())
        return requests

    def check(self, pattern: Pattern) -> None:
        _require_one_bit(pattern, _SIDE * len(self._tiles))

    def open(self) -> None:
        self._socket = socket.create_connection(self._server, self._timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def apply(self, pattern: Pattern) -> None:
        if self._socket is None:
            self.open()
        assert self._socket is not None
        self.poll()
        for request in self.requests(pattern):
            try:
                self._socket.sendall(request)
                reply = self._socket.recv(1)
            except TimeoutError:
                self.close()  # On a new connection a late reply cannot pass for the next one.
                raise TimeoutError(f"no reply within {self._timeout_s:g} s; is another client connected?") from None
            if reply != b"a":
                raise ConnectionError(f"it replied {reply!r} in place of b'a'" if reply else "it hung up")

    def poll(self) -> None:
        if self._socket is not None and select.select([self._socket], [], [], 0)[0]:
            raise ConnectionError("it sent data unasked" if self._socket.recv(1) else "it hung up")

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection is not None:
            connection.close()
