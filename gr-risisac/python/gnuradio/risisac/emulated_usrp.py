"""Emulated USRP: a USRP Sink and Source, their GPIO pins and the room, in real time."""

import math
import time
from collections import deque
from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pmt
from gnuradio.risisac._messages import uhd as _uhd
from gnuradio.risisac._messages.pmt_values import Pmt, entries
from gnuradio.risisac._messages.records import MALFORMED, encode_truth
from gnuradio.risisac._runtime.block import Block, Streams, checked_count, checked_scene
from gnuradio.risisac._runtime.outbox import Outbox
from gnuradio.risisac._runtime.parameters import checked_seconds

from risisac.channel.draws import checked_seed
from risisac.compiled import compile_ahead
from risisac.emulation.air import Air, ArrayAir, Latched
from risisac.emulation.boards import BoardEmulator, board_emulator
from risisac.emulation.radio import GpioBank, Transmitter, tuned_hz
from risisac.errors import InputError, RunError
from risisac.hardware.gpio import Wiring
from risisac.hardware.radios import RadioProfile, radio_profile
from risisac.model.scene import Scene

__all__ = ["HORNS_SCENE", "TESTBED_SCENE", "board_emulator", "emulated_usrp"]

TESTBED_SCENE = str(resources.files("risisac.examples") / "testbed.toml")
"""The path of the scene that the radio flowgraphs use unless they are given another."""
HORNS_SCENE = str(resources.files("risisac.examples") / "horns.toml")
"""The same for the horn testbed."""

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
        board: An emulated board, a list of one for each surface, or None for a RIS on `ris_pins`.
        bs_pins, ris_pins, marker_pin: As for USRP Timing. Without a marker pin the leakage is always there.
        timestamps: False leaves out the `rx_time` tags, as most radios other than USRPs do.
        queue_depth: A command beyond this many blocks the receiver until there is room for it.
        underflow_every_s, overflow_every_s: Make the transmitter run dry, or the receiver lose 20 ms; 0 for never.
        radio: The profile of the radio to be, which then replaces `queue_depth`. It rounds the rate and clips the
            frequency as that radio does, and may reject the restart after an overflow. A SoapySDR radio has no
            timestamps, and its pins are the beamformer's own inputs.
        channels: 1, or one for each BS element, for the digital beamformers.

    Attributes:
        gpio: Counts the commands that came `late`, and the `deepest` that the queue has been.
    """

    def __init__(
        self,
        scene: Scene,
        board: BoardEmulator | Sequence[BoardEmulator] | None = None,
        bs_pins: Sequence[int] = (0, 1, 2, 3, 4, 5),
        ris_pins: Sequence[int] = (),
        marker_pin: int = -1,
        seed: int = 0,
        timestamps: bool = True,
        queue_depth: int = 16,
        underflow_every_s: float = 0,
        overflow_every_s: float = 0,
        radio: RadioProfile | str | Path | None = None,
        channels: int = 1,
    ) -> None:
        channels = checked_count("channels", channels, 1, 64)
        super().__init__("Emulated USRP", inputs=channels, outputs=channels)
        checked_scene(scene).require_visible_targets()
        self._wiring, self._channels = Wiring.checked(scene, bs_pins, ris_pins, marker_pin), channels
        self._boards = _checked_boards(scene, board, bool(self._wiring.ris))
        if channels > 1 and (channels != scene.bs_panel.size or scene.plan.pilots > 1):
            raise InputError(f"channels: must be 1, or the BS's {scene.bs_panel.size} elements if there is one pilot")
        if scene.impairments.fault or scene.impairments.random_start:
            raise InputError(
                "scene: impairments.fault and impairments.random_start are for the Simulated Channel; "
                "the Emulated USRP has underflow_every_s and overflow_every_s"
            )
        depth = checked_count("queue_depth", queue_depth, 1, 4096)
        self._profile = profile = radio_profile(radio or RadioProfile(command_queue=max(depth, 2)))
        self._knows_bank = bool(radio)
        self._depth = max(profile.command_queue, 1) if radio else depth
        self._scene, self._seed, self._stamping = scene, checked_seed(seed), timestamps and profile.driver == "uhd"
        self._rate = profile.rounded_rate_hz(scene.radio.sample_rate_hz)
        self._frequency_hz = tuned_hz(profile, scene.radio.carrier_hz)
        self._packet_s = max(_PACKET_S, 0.8 * profile.latency_s)
        self._buffer_ticks = min(profile.buffer_samples, self._ticks(_BUFFER_S))
        self._underflow_ticks = self._ticks(checked_seconds("underflow_every_s", underflow_every_s, 0, 1e6))
        self._overflow_ticks = self._ticks(checked_seconds("overflow_every_s", overflow_every_s, 0, 1e6))
        self._input("command", self._decode_command, self._on_command)
        self._output("async_msgs")
        self._output("truth")
        compile_ahead("risisac.channel")

    def get_center_freq(self, channel: int = 0) -> float:
        """Return the frequency that it is tuned to. This and the next methods are those of gr-uhd's blocks."""
        return self._frequency_hz

    def get_samp_rate(self, channel: int = 0) -> float:
        """Return the rate that it runs at."""
        return self._rate

    get_frequency, get_sample_rate = get_center_freq, get_samp_rate  # As gr-soapy names them.

    def get_gpio_banks(self, board: int = 0) -> list[str]:
        """Return the names of its GPIO banks."""
        return [self._profile.gpio_bank] if self._profile.gpio_bank else []

    def get_num_mboards(self) -> int:
        """Return how many radios it is."""
        return 1

    def get_mboard_sensor_names(self, board: int = 0) -> list[str]:
        """Return the names of its sensors."""
        return ["ref_locked"]

    def get_mboard_sensor(self, name: str, board: int = 0) -> SimpleNamespace:
        """Return whether it is locked to an external reference, which it never is, for it has no such input."""
        return SimpleNamespace(to_bool=lambda: False)

    def issue_stream_cmd(self, command: object) -> None:
        """Receive again after a restart was rejected."""
        self._rejected = False

    def _begin(self) -> None:
        self._air = (ArrayAir if self._channels > 1 else Air)(self._scene, self._wiring, self._seed)
        self._transmitter, self.gpio = Transmitter(self._channels), GpioBank(self._depth)
        self._outboxes = [Outbox() for _ in range(self._channels)]
        self._sweeps: deque[tuple[int, int]] = deque()
        self._command_tick: int | None = None
        self._started_s: float | None = None
        self._tick = self._deaf_until = self._blocked_until = 0
        self._gap, self._rejected = True, False

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._rate)

    def _decode_command(self, message: Pmt) -> tuple[str, str, int, int] | None:
        fields = entries(message)
        if "time" in fields:
            when = None if pmt.is_null(fields["time"]) else _uhd.read_time_pair(fields["time"])
            self._command_tick = when and self._ticks(_uhd.elapsed_s(_EPOCH, when))
        if "gpio" not in fields:
            return None
        gpio = entries(fields["gpio"])
        bank, attribute = (pmt.symbol_to_string(gpio[key]) for key in ("bank", "attr"))
        return bank, attribute, int(pmt.to_double(gpio["value"])), int(pmt.to_double(gpio["mask"]))

    def _on_command(self, command: tuple[str, str, int, int] | None) -> None:
        if command is None:
            return
        (bank, attribute, value, mask), profile = command, self._profile
        if profile.driver == "uhd":
            if self._knows_bank and bank != profile.gpio_bank:
                raise RunError(f"the {profile.title} has no GPIO bank {bank}")
            mask &= 2**profile.gpio_pins - 1
        # The thread that waits for room in the queue takes no further command, and delivers no sample.
        now = max(self._tick, self._blocked_until)
        self._blocked_until = self.gpio.command(now, self._command_tick, attribute, value, mask)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0] * ninputs

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        self._started_s = self._started_s or time.monotonic()
        now = int((time.monotonic() - self._started_s) * self._rate)
        self._accept(inputs, now)
        if now < self._blocked_until:
            time.sleep(_PACKET_S)
            return 0
        if now - self._tick > self._buffer_ticks:  # The host has fallen behind, and the radio's buffer overflows.
            self._tick = now
            self._overflow(now)
        events = self._transmitter.events
        while events and events[0][1] + self._ticks(_ASYNC_DELAY_S) <= self._tick:
            code, tick = events.popleft()
            message = _uhd.async_message([code], _uhd.later(_EPOCH, tick / self._rate))
            self._publish("async_msgs", lambda ready: ready, message)
        if now - self._tick <= self._ticks(self._packet_s):
            time.sleep(self._packet_s - (now - self._tick - 2) / self._rate)
            return 0
        return self._receive(outputs, min(now - self._tick, _MAX_SAMPLES, *map(len, outputs)))

    def _overflow(self, tick: int) -> None:
        """Lose samples. UHD's timed restart waits behind the GPIO commands, and is rejected if that makes it late."""
        delay = self._ticks(self._profile.restart_delay_s)
        self._gap, self._deaf_until = True, max(self._deaf_until, tick + delay)
        self._rejected |= bool(delay) and self.gpio.busy_until > tick + delay

    def _accept(self, inputs: Streams, now: int) -> None:
        """Hand the transmitter what fits into its buffer, cut at the tags."""
        count = min(*map(len, inputs), max(now + self._ticks(_BUFFER_S) - max(self._transmitter.cursor, now), 0))
        samples = inputs[0] if len(inputs) == 1 else np.stack([stream[:count] for stream in inputs], axis=1)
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
        self.consume_each(count)

    def _receive(self, outputs: Streams, room: int) -> int:
        while self._sweeps and self._sweeps[0][0] <= self._tick:
            self._air.begin_sweep(*self._sweeps.popleft()[::-1])
        start = self._tick
        end = self._tick = min(start + room, self._sweeps[0][0] if self._sweeps else 2**63)
        if self._underflow_ticks and start // self._underflow_ticks < end // self._underflow_ticks:
            self._transmitter.starve(self._ticks(_MISHAP_S))
        if self._overflow_ticks and start // self._overflow_ticks < end // self._overflow_ticks:
            self._deaf_until = max(self._deaf_until, start + self._ticks(_MISHAP_S))
            self._overflow(start)
        sent, levels = self._transmitter.play(start, end), self.gpio.play(start, end)
        channels, truth = self._air.echo(start, sent, levels, [self._latched(b, start, end) for b in self._boards])
        if truth is not None:
            self._publish("truth", encode_truth, truth)
        for outbox, pieces, output in zip(self._outboxes, channels, outputs, strict=True):
            outbox.add(pieces)
            count = outbox.move_to(output[: end - start])
        if start < self._deaf_until or self._rejected:
            self._gap = True
            return 0
        if self._gap and self._stamping:
            stamp = _uhd.time_tuple(_uhd.later(_EPOCH, start / self._rate))
            for port in range(self._channels):
                for key, value in (("rx_time", stamp), ("rx_freq", self._frequency_hz), ("rx_rate", self._rate)):
                    value = pmt.from_double(value) if isinstance(value, float) else value
                    self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
        self._gap = False
        return count

    def _latched(self, board: BoardEmulator, start: int, end: int) -> Latched:
        assert self._started_s is not None
        (_, first), *others = board.history(self._started_s + start / self._rate)
        later = [(math.ceil((at_s - self._started_s) * self._rate), states) for at_s, states in others]
        return [(start, first), *((max(tick, start), states) for tick, states in later if tick < end)]


def _checked_boards(scene: Scene, given: Any, on_pins: bool) -> list[BoardEmulator]:
    """Return the board of each surface, or none if the one RIS is on the pins."""
    boards = list(given) if isinstance(given, list | tuple) else [] if given is None else [given]
    if not all(isinstance(board, BoardEmulator) for board in boards) or bool(boards) == on_pins:
        raise InputError("board: give either an emulated board or ris_pins")
    if max(len(boards), 1) != len(scene.surfaces):
        raise InputError(f"board: give a list of one emulated board for each of the {len(scene.surfaces)} surfaces")
    for board, surface in zip(boards, scene.surfaces, strict=False):
        if board.states.shape != (surface.rows, surface.columns) or not surface.element_states:
            raise InputError(f"scene: the board has 16 x {board.columns} elements, and needs ris.phase_bits = 1")
    return boards
