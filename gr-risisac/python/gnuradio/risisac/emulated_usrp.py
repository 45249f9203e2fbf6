"""Emulated USRP: a USRP Sink and Source, their GPIO pins and the room, in real time."""

import math
import time
from collections import deque
from collections.abc import Sequence
from importlib import resources

import pmt
from gnuradio.risisac._messages import uhd as _uhd
from gnuradio.risisac._messages.pmt_values import Pmt, entries
from gnuradio.risisac._messages.records import MALFORMED, encode_truth
from gnuradio.risisac._messages.tags import write_event
from gnuradio.risisac._runtime.block import Block, Streams, checked_count, checked_scene
from gnuradio.risisac._runtime.outbox import Outbox
from gnuradio.risisac._runtime.parameters import checked_seconds

from risisac.array_types import ComplexArray, IntArray
from risisac.channel.draws import checked_seed
from risisac.compiled import compile_ahead
from risisac.emulation.boards import BoardEmulator, board_emulator
from risisac.emulation.radio import Air, GpioBank, Transmitter
from risisac.errors import InputError
from risisac.hardware.gpio import Wiring
from risisac.model.scene import Scene
from risisac.receiver.events import Event, EventKind

__all__ = ["TESTBED_SCENE", "board_emulator", "emulated_usrp"]

TESTBED_SCENE = str(resources.files("risisac.examples") / "testbed.toml")
"""The path of the scene that the radio flowgraphs use unless they are given another."""

_EPOCH = (1_700_000_000, 0.25)
_PACKET_S = 8e-3
_BUFFER_S = 0.5
_MISHAP_S = 0.02
_ASYNC_DELAY_S = 0.05
_MAX_SAMPLES = 2**18


class emulated_usrp(Block):
    """Transmits its input at the `tx_time` given, and puts out the echo under the beam that its pins select and the
    pattern that the board has latched at that moment. It never waits for anything, as a radio does not.

    Args:
        board: An emulated board, or None for a RIS on `ris_pins`.
        bs_pins, ris_pins, marker_pin: As for USRP Timing. Without a marker pin the leakage is always there.
        timestamps: False leaves out the `rx_time` tags, as most radios other than USRPs do.
        queue_depth: A command beyond this many blocks the receiver until there is room for it.
        underflow_every_s, overflow_every_s: Make the transmitter run dry, or the receiver lose 20 ms; 0 for never.

    Attributes:
        gpio: Counts the commands that came `late`, and the `deepest` that the queue has been.
    """

    def __init__(
        self,
        scene: Scene,
        board: BoardEmulator | None = None,
        bs_pins: Sequence[int] = (0, 1, 2, 3, 4, 5),
        ris_pins: Sequence[int] = (),
        marker_pin: int = -1,
        seed: int = 0,
        timestamps: bool = True,
        queue_depth: int = 16,
        underflow_every_s: float = 0,
        overflow_every_s: float = 0,
    ) -> None:
        super().__init__("Emulated USRP", inputs=1, outputs=1)
        checked_scene(scene).require_visible_targets()
        self._wiring = Wiring.checked(scene, bs_pins, ris_pins, marker_pin)
        if not isinstance(board, BoardEmulator | None) or (board is None) != bool(self._wiring.ris):
            raise InputError("board: give either an emulated board or ris_pins")
        if board and (board.states.shape != (scene.ris.rows, scene.ris.columns) or not scene.ris.element_states):
            raise InputError(f"scene: the board has 16 x {board.columns} elements, and needs ris.phase_bits = 1")
        if scene.impairments.fault or scene.impairments.random_start:
            raise InputError(
                "scene: impairments.fault and impairments.random_start are for the Simulated Channel; "
                "the Emulated USRP has underflow_every_s and overflow_every_s"
            )
        self._scene, self._board, self._seed, self._stamping = scene, board, checked_seed(seed), timestamps
        self._rate, self._depth = scene.radio.sample_rate_hz, checked_count("queue_depth", queue_depth, 1, 4096)
        self._underflow_ticks = self._ticks(checked_seconds("underflow_every_s", underflow_every_s, 0, 1e6))
        self._overflow_ticks = self._ticks(checked_seconds("overflow_every_s", overflow_every_s, 0, 1e6))
        self._input("command", self._decode_command, self._on_command)
        self._output("async_msgs")
        self._output("truth")
        compile_ahead("risisac.channel")

    def _begin(self) -> None:
        self._air, self._transmitter = Air(self._scene, self._wiring, self._seed), Transmitter()
        self.gpio, self._outbox = GpioBank(self._depth), Outbox()
        self._sweeps: deque[tuple[int, int]] = deque()
        self._command_tick: int | None = None
        self._started_s: float | None = None
        self._tick = self._deaf_until = 0
        self._gap = True

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._rate)

    def _decode_command(self, message: Pmt) -> tuple[str, int, int] | None:
        fields = entries(message)
        if "time" in fields:
            when = None if pmt.is_null(fields["time"]) else _uhd.read_time_pair(fields["time"])
            self._command_tick = when and self._ticks(_uhd.elapsed_s(_EPOCH, when))
        if "gpio" not in fields:
            return None
        gpio = entries(fields["gpio"])
        pmt.symbol_to_string(gpio["bank"])
        return pmt.symbol_to_string(gpio["attr"]), int(pmt.to_double(gpio["value"])), int(pmt.to_double(gpio["mask"]))

    def _on_command(self, command: tuple[str, int, int] | None) -> None:
        if command is not None:
            blocked_until = self.gpio.command(self._tick, self._command_tick, *command)
            self._deaf_until = max(self._deaf_until, blocked_until if blocked_until > self._tick else 0)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0]

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        self._started_s = self._started_s or time.monotonic()
        now = int((time.monotonic() - self._started_s) * self._rate)
        self._accept(inputs[0], now)
        if now - self._tick > self._ticks(_BUFFER_S):  # The host has fallen behind, and the radio's buffer overflows.
            self._tick, self._gap = now, True
        events = self._transmitter.events
        while events and events[0][1] + self._ticks(_ASYNC_DELAY_S) <= self._tick:
            code, tick = events.popleft()
            message = _uhd.async_message([code], _uhd.later(_EPOCH, tick / self._rate))
            self._publish("async_msgs", lambda ready: ready, message)
        if now - self._tick <= self._ticks(_PACKET_S):
            time.sleep(_PACKET_S - (now - self._tick - 2) / self._rate)
            return 0
        return self._receive(outputs[0][: min(now - self._tick, _MAX_SAMPLES)])

    def _accept(self, samples: ComplexArray, now: int) -> None:
        """Hand the transmitter what fits into its buffer, cut at the tags."""
        count = min(len(samples), max(now + self._ticks(_BUFFER_S) - max(self._transmitter.cursor, now), 0))
        tags: dict[int, dict[str, Pmt]] = {0: {}} if count else {}
        for tag in self.get_tags_in_window(0, 0, count) if count else ():
            key, at = str(tag.key), tag.offset - self.nitems_read(0)
            tags.setdefault(at, {})[key] = tag.value
            if key == "tx_eob" and at + 1 < count:
                tags.setdefault(at + 1, {})
        starts = sorted(tags)
        for start, end in zip(starts, [*starts[1:], count], strict=False):
            try:
                when = _uhd.read_time_tuple(tags[start]["tx_time"]) if "tx_time" in tags[start] else None
                sweep = pmt.to_long(tags[start]["sweep"]) if "sweep" in tags[start] else -1
            except MALFORMED as error:
                self._drop("tag", str(error))
                when, sweep = None, -1
            tick = when and self._ticks(_uhd.elapsed_s(_EPOCH, when))
            tick = self._transmitter.submit(samples[start:end], tick, "tx_eob" in tags[start])
            if tick is not None and sweep >= 0:
                self._sweeps.append((tick, sweep))
        self.consume(0, count)

    def _receive(self, buffer: ComplexArray) -> int:
        while self._sweeps and self._sweeps[0][0] <= self._tick:
            self._air.begin_sweep(*self._sweeps.popleft()[::-1])
        start = self._tick
        end = self._tick = min(start + len(buffer), self._sweeps[0][0] if self._sweeps else 2**63)
        if self._underflow_ticks and start // self._underflow_ticks < end // self._underflow_ticks:
            self._transmitter.starve(self._ticks(_MISHAP_S))
        if self._overflow_ticks and start // self._overflow_ticks < end // self._overflow_ticks:
            self._deaf_until = max(self._deaf_until, start + self._ticks(_MISHAP_S))
        sent, levels = self._transmitter.play(start, end), self.gpio.play(start, end)
        pieces, truth = self._air.echo(start, sent, levels, self._latched(start, end))
        if truth is not None:
            self._publish("truth", encode_truth, truth)
        self._outbox.add(pieces)
        count = self._outbox.move_to(buffer[: end - start])
        if start < self._deaf_until:
            self._gap = True
            return 0
        if self._gap and self._stamping:
            written = self.nitems_written(0)
            write_event(self, Event(written, EventKind.TIME, _uhd.later(_EPOCH, start / self._rate)))
            write_event(self, Event(written, EventKind.FREQUENCY, self._scene.radio.carrier_hz))
            self.add_item_tag(0, written, _uhd.RX_RATE, pmt.from_double(self._rate))
        self._gap = False
        return count

    def _latched(self, start: int, end: int) -> list[tuple[int, IntArray]] | None:
        if self._board is None or self._started_s is None:
            return None
        (_, first), *others = self._board.history(self._started_s + start / self._rate)
        later = [(math.ceil((at_s - self._started_s) * self._rate), states) for at_s, states in others]
        return [(start, first), *((max(tick, start), states) for tick, states in later if tick < end)]
