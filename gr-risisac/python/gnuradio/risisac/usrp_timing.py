"""USRP Timing: puts the transmitted samples and the GPIO codewords on the radio's clock."""

import time
from collections.abc import Sequence
from functools import partial

import pmt
from gnuradio.risisac._messages import uhd as _uhd
from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt, entries, to_pmt
from gnuradio.risisac._runtime.block import Block, Streams, checked_count, checked_scene, log
from gnuradio.risisac._runtime.parameters import checked_seconds
from gnuradio.risisac.radio_setup import radio_setup

from risisac.errors import InputError, RunError
from risisac.hardware.gpio import LEAD_S, LOOK_AHEAD, Wiring
from risisac.hardware.tx_pacer import Pacer
from risisac.model.commands import Commands
from risisac.model.scene import Scene

__all__ = ["usrp_timing"]

_STEPS_IN_LEAD = 10
_MARGIN_S = 2e-3
_WARM_UP_S = 1e-3
_START_S = 0.2
_ASYNC_DELAY_S = 0.1
_PATIENCE_S = 10.0
_MAX_WARNINGS = 10


class usrp_timing(Block):
    """Sends the sweeps to a USRP Sink as one timed burst, and each codeword's number as a timed GPIO command.

    When the samples fall behind, or the sink reports an error, it ends the burst without that sweep's closing marker,
    so that the receiver discards the sweep, and begins a new burst with the next one.

    Args:
        bs_pins, ris_pins: The pins for that panel's codeword number, least significant first; none if it has no GPIO.
            The RIS is the scene's first.
        marker_pin: A pin that is high during the markers, to switch in a coupler; -1 for none.
        bank: The GPIO bank's name in UHD.
        lead_s: How far ahead of the radio's clock samples and commands go out. The host may stall for almost as long.
        look_ahead: The most commands that wait in the radio at once.
        channels: Streams that are timed together.
        gpio_delay_samples: How long a sample takes from its timestamp to the antenna, which the pins then wait too.
        radio: Refuses pins and a look-ahead that the radio does not have, and has the bank checked in its read-back.

    Attributes:
        restarts: How many bursts this run has given up.
    """

    def __init__(
        self,
        scene: Scene,
        bs_pins: Sequence[int] = (),
        ris_pins: Sequence[int] = (),
        marker_pin: int = -1,
        bank: str = "FP0",
        lead_s: float = LEAD_S,
        look_ahead: int = LOOK_AHEAD,
        channels: int = 1,
        gpio_delay_samples: int = 0,
        radio: radio_setup | None = None,
    ) -> None:
        channels = checked_count("channels", channels, 1, 256)
        super().__init__("USRP Timing", inputs=channels, outputs=channels)
        self._wiring = Wiring.checked(checked_scene(scene), bs_pins, ris_pins, marker_pin)
        if not isinstance(bank, str) or not bank:
            raise InputError(f"bank: must be the name of a GPIO bank, such as FP0, not {bank!r}")
        self._lead_s, self._bank = checked_seconds("lead_s", lead_s, 0.02, 2), bank
        self._poll_s = self._lead_s / _STEPS_IN_LEAD
        self._look_ahead = checked_count("look_ahead", look_ahead, 2, 1024)
        self._gpio_delay = checked_count("gpio_delay_samples", gpio_delay_samples, 0, 4096)
        if radio is not None and self._wiring.mask:
            radio.use_gpio(bank, self._wiring.mask.bit_length(), self._look_ahead)
        self._wiring.require_pace(scene, self._lead_s, self._look_ahead)
        self._period, self._rate = scene.frame.samples, scene.radio.sample_rate_hz
        self._follows = scene.sweep.follows
        settling = [scene.bs.settle_s * bool(self._wiring.bs), scene.ris.settle_s * bool(self._wiring.ris)]
        self._warm_up = self._ticks(max(_WARM_UP_S, *settling))
        for port, panel, codewords in (("beams", "bs", len(scene.plan.bs)), ("ris", "ris", len(scene.plan.ris))):
            self._input(port, partial(_decode_commands, CommandCodec(), codewords), partial(self._on_commands, panel))
        self.restarts = 0
        self._input("clock", _decode_clock, self._on_clock)
        self._input("async_msgs", _uhd.read_async_message, self._on_async)
        self._output("command")
        self._output("bursts")

    def _begin(self) -> None:
        self._pacer = Pacer(self._wiring, self._ticks(self._lead_s), self._look_ahead, self._ticks(_MARGIN_S))
        self._epoch: _uhd.Time | None = None
        self._heard, self._heard_s = 0, 0.0
        self._origin = self.nitems_read(0)
        self._burst_tick: int | None = None
        self._last_shift: int | None = None
        self._not_before, self._silence, self.restarts = self._ticks(_START_S + self._lead_s), 0, 0
        self._starting = self._rested = False
        self._ending = True  # The sink opens a burst of its own when it starts.
        self._progress_s = time.monotonic()

    def _ticks(self, seconds: float) -> int:
        return round(seconds * self._rate)

    def _time(self, tick: int) -> _uhd.Time:
        assert self._epoch is not None
        return _uhd.later(self._epoch, tick / self._rate)

    def _now(self) -> int:
        return self._heard + max(self._ticks(time.monotonic() - self._heard_s), 0)

    def _on_commands(self, panel: str, commands: Commands) -> None:
        if not commands.surface:
            self._pacer.command(panel, commands)

    def _on_clock(self, reading: tuple[_uhd.Time, float, float]) -> None:
        heard, self._heard_s, rate = reading
        if self._epoch is None:
            self._epoch, self._rate, mask = heard, rate, self._wiring.mask
            for attribute, value in (("CTRL", 0), ("OUT", 0), ("DDR", mask)) if mask else ():
                self._send(_uhd.gpio_command(self._bank, attribute, value, mask))
        before, self._heard = self._heard, self._ticks(_uhd.elapsed_s(self._epoch, heard))
        if self._heard < before:
            self._give_up("the radio's clock was set back")
            self._pacer.forget_clock()
            self._not_before, self._last_shift = self._heard, None

    def _on_async(self, event: tuple[set[str], _uhd.Time | None]) -> None:
        errors, when = event[0] - {"burst_ack"}, event[1]
        if errors and self._burst_tick is not None:
            age_s = _uhd.elapsed_s(self._time(self._burst_tick), when or self._time(self._now()))
            if age_s >= (-_MARGIN_S if when else _ASYNC_DELAY_S):  # Otherwise it belongs to the burst before.
                self._give_up(f"the radio reported {', '.join(sorted(errors))}")

    def _give_up(self, cause: str) -> None:
        if self._burst_tick is None:
            return
        position = self.nitems_read(0)
        # The drivers step through the rest of this sweep, so the next one must not come early.
        self._not_before = self._pacer.shift + position + (self._origin - position) % self._period * (not self._follows)
        self._last_shift = self._pacer.shift if self._follows else None
        self._burst_tick, self._ending = None, not self._starting
        self.restarts += 1
        if self.restarts <= _MAX_WARNINGS:
            log.warning("USRP Timing starts again with the next sweep: %s", cause)

    def _send(self, command: Pmt) -> None:
        self._publish("command", lambda message: message, command)

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        position, available, room = self.nitems_read(0), min(map(len, inputs)), min(map(len, outputs))
        if self._ending:
            self._ending = False
            self.add_item_tag(0, self.nitems_written(0), _uhd.TX_EOB, pmt.PMT_T)
            return _fill(outputs, 1)
        if self._burst_tick is None and not self._start_burst(position, available):
            return 0
        now = self._now()
        if position - self._silence + self._pacer.shift < now:
            self._give_up("the host fell behind the radio; raise lead_s or lower the sample rate")
            return 0
        commands, until = self._pacer.due(position, now, self._heard - self._gpio_delay)
        for tick, word in commands:
            self._send(
                _uhd.gpio_command(self._bank, "OUT", word, self._wiring.mask, self._time(tick + self._gpio_delay))
            )
        if commands:
            self._send(_uhd.untimed())
        allowed = until - position + self._silence
        if allowed <= 0 or (allowed < self._ticks(self._poll_s / 2) and not self._rested):
            self._wait("the radio's received stream has stopped")
            self._rested = True
            return 0
        self._rested = False
        self._progress_s = time.monotonic()
        if self._silence:
            return self._warm(outputs, min(allowed, room, self._silence))
        count = min(allowed, available, room)
        for tag in self.get_tags_in_window(0, 0, count):
            self.add_item_tag(0, tag.offset - position + self.nitems_written(0), tag.key, tag.value)
        for source, sink in zip(inputs, outputs, strict=True):
            sink[:count] = source[:count]
        self.consume_each(count)
        return count

    def _start_burst(self, position: int, available: int) -> bool:
        """Skip to the start of a sweep, and time a burst from it once the clock and its commands are known."""
        for tag in self.get_tags_in_window(0, 0, available, _uhd.SWEEP)[:1]:
            self._origin = tag.offset
        if (commanded := self._pacer.next_sweep(position)) is not None:
            self._origin = commanded
        ahead = self._origin - position
        # Sweeps of varying length start only where a tag or a command says so.
        if skip := (ahead if ahead >= 0 else available if self._follows else ahead % self._period):
            self.consume_each(min(skip, available))
        elif self._epoch is None:
            self._wait("no time came from the radio; connect clock to a USRP Clock on the USRP Source")
        elif panel := self._pacer.missing(position):
            self._wait(f"no {panel.upper()} commands came; connect {'beams' if panel == 'bs' else 'ris'}")
        else:
            not_before = self._not_before if self._last_shift is None else self._last_shift + position
            self._burst_tick = max(self._now() + self._ticks(self._lead_s + _MARGIN_S), not_before)
            self._pacer.begin(position, self._burst_tick, self._warm_up)
            self._silence, self._starting = self._warm_up, True
            for tag in self.get_tags_in_window(0, 0, 1, _uhd.SWEEP):
                sent = _uhd.time_tuple(self._time(self._burst_tick + self._warm_up))
                self._publish("bursts", to_pmt, {"sweep": tag.value, "time": sent})
        return self._burst_tick is not None

    def _warm(self, outputs: Streams, count: int) -> int:
        """Send the silence that opens a burst, while the amplifier and the panels settle."""
        assert self._burst_tick is not None
        if self._starting:
            self.add_item_tag(0, self.nitems_written(0), _uhd.TX_SOB, pmt.PMT_T)
            self.add_item_tag(0, self.nitems_written(0), _uhd.TX_TIME, _uhd.time_tuple(self._time(self._burst_tick)))
        self._silence, self._starting = self._silence - count, False
        return _fill(outputs, count)

    def _wait(self, complaint: str) -> None:
        if time.monotonic() - self._progress_s > _PATIENCE_S + (self._period + self._warm_up) / self._rate:
            raise RunError(complaint)
        time.sleep(self._poll_s)


def _fill(outputs: Streams, count: int) -> int:
    for output in outputs:
        output[:count] = 0
    return count


def _decode_commands(codec: CommandCodec, codewords: int, message: Pmt) -> Commands:
    commands = codec.decode(message)
    if not commands.surface and commands.timeline.codewords.max() >= codewords:
        raise ValueError(f"it names a codeword beyond the {codewords} of this scene")
    return commands


def _decode_clock(message: Pmt) -> tuple[_uhd.Time, float, float]:
    fields = entries(message)
    host_s, rate = pmt.to_double(fields["host_s"]), pmt.to_double(fields["rate"])
    if not (abs(host_s) < 1e12 and 0 < rate < 1e13):
        raise ValueError("host_s and rate must be finite")
    return _uhd.read_time_tuple(fields["time"]), host_s, rate
