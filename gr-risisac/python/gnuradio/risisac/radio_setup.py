"""Radio Setup: checks a scene against a radio before it is opened, and the radio against the scene before it starts."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnuradio.risisac._runtime.block import checked_count, checked_scene

from risisac.errors import InputError, RunError
from risisac.formats.scene_file import load_scene
from risisac.hardware.gpio import LOOK_AHEAD
from risisac.hardware.radio_scene import require_scene_suits, settings_that_suit
from risisac.hardware.radios import RATE_TOLERANCE, RadioProfile, radio_profile, radio_profiles
from risisac.model.scene import Scene

__all__ = ["radio_settings", "radio_setup"]

_FREQUENCY_TOLERANCE_HZ = 1e3
_REFERENCES = ("internal", "external", "gpsdo", "mimo")
_MARKER_PIN = 7
_RESTART_S = 0.1


def radio_settings(
    radio: RadioProfile | str | Path, path: str | Path, settings: Mapping[str, Any] | None = None, gpio: bool = True
) -> dict[str, Any]:
    """Return `settings` and what else `risisac init --radio` would change in a scene file, for a Scene block.

    Args:
        gpio: Whether an array's beams are chosen by timed GPIO, which needs longer guards.
    """
    given = dict(settings or {})
    return given | settings_that_suit(radio_profile(radio), load_scene(path).replace(given), gpio)


class radio_setup:
    """The settings for a flowgraph's radio blocks. Making it refuses a scene that the radio cannot run.

    Args:
        radio: A profile, its name or its file.
        driver: `uhd` or `soapy`: which kind of radio blocks the flowgraph has.
        channels: How many each way.
        clock_source, time_source: Of a USRP's 10 MHz reference and of its pulse per second.

    Attributes:
        device_args: For the radio blocks, with the master clock that makes the scene's rate.
        bandwidth_hz: For the analog filters. It passes every subcarrier.
        gpio_bank, look_ahead, marker_pin: For USRP Timing.
        latency_s: For the RIS Drivers.
    """

    def __init__(
        self,
        scene: Scene,
        radio: RadioProfile | str | Path = "usrp",
        driver: str = "uhd",
        channels: int = 1,
        clock_source: str = "internal",
        time_source: str = "internal",
    ) -> None:
        self.profile = profile = radio_profile(radio)
        self._radio, self._channels = checked_scene(scene).radio, checked_count("channels", channels, 1, 256)
        if profile.driver != driver or profile.channels < self._channels:
            able = (name for name, p in radio_profiles().items() if p.driver == driver and p.channels >= channels)
            raise InputError(
                f"radio: this flowgraph needs {channels} channel{'s' * (channels > 1)} through {driver}, and the "
                f"{profile.title} has {profile.channels} through {profile.driver}. These would do: "
                f"{', '.join(able) or 'a profile of your own'}"
            )
        for key, source in (("clock_source", clock_source), ("time_source", time_source)):
            if source not in _REFERENCES:
                raise InputError(f"{key}: must be one of {', '.join(_REFERENCES)}, not {source!r}")
        require_scene_suits(profile, scene)
        self.clock_source, self.time_source = clock_source, time_source
        clock_hz = profile.master_clock_hz(self._radio.sample_rate_hz)
        clock = f"master_clock_rate={clock_hz:.0f}" if clock_hz else ""
        self.device_args = ",".join(filter(None, [profile.device_args, clock]))
        self.bandwidth_hz, self.latency_s = self._radio.sample_rate_hz, profile.latency_s
        self.gpio_bank, self.look_ahead = profile.gpio_bank, min(profile.command_queue, LOOK_AHEAD)
        self.marker_pin = _MARKER_PIN if profile.has_marker_pin else -1
        self._bank_in_use: str | None = None
        self._source: Any = None

    def use_gpio(self, bank: str, pins: int, look_ahead: int) -> None:
        """Refuse timed GPIO that the radio cannot give, and have `read_back` look for the bank."""
        profile = self.profile
        if not profile.gpio_pins:
            raise InputError(
                f"radio: GNU Radio cannot drive the GPIO pins of the {profile.title}; "
                "use usrp_horns or usrp_digital, which need none"
            )
        if pins > profile.gpio_pins:
            raise InputError(f"pins: the {profile.title} has pins 0 to {profile.gpio_pins - 1}, not pin {pins - 1}")
        if look_ahead > profile.command_queue:
            raise InputError(
                f"look_ahead: the {profile.title} stops receiving while more than {profile.command_queue} timed "
                f"commands wait. Set look_ahead = {profile.command_queue}"
            )
        self._bank_in_use = bank

    def read_back(self, source: Any, sink: Any = None) -> None:
        """Ask the radio's blocks what they were really set to. Call it before the flowgraph starts.

        Raises:
            RunError: For a frequency or a rate that is not the scene's, a missing GPIO bank or an unlocked reference.
        """
        for block, verb in ((sink, "transmit"), (source, "receive")):
            for channel in range(self._channels if block is not None else 0):
                self._check_channel(block, channel, verb)
        if self._bank_in_use is not None:
            banks = list(source.get_gpio_banks(0))
            # An RFNoC radio lists FP0 once for each daughterboard, as FP0A and FP0B, and takes FP0 for the first.
            if not {self._bank_in_use, self._bank_in_use + "A"} & set(banks):
                raise RunError(f"the radio has no GPIO bank {self._bank_in_use}; it has {', '.join(banks) or 'none'}")
        if self.clock_source != "internal" and self.profile.driver == "uhd":
            self._check_lock(source)
        self._source = source

    def restart_reception(self) -> bool:
        """Tell a USRP that has been read back to stream again, and return whether there was one to tell."""
        if self._source is None or self.profile.driver != "uhd":
            return False
        from gnuradio import uhd

        command = uhd.stream_cmd(uhd.stream_mode.STREAM_MODE_START_CONTINUOUS)
        command.stream_now = self._channels == 1  # Several channels start together only at a given time.
        if not command.stream_now:
            command.time_spec = uhd.time_spec(self._source.get_time_now().get_real_secs() + _RESTART_S)
        self._source.issue_stream_cmd(command)
        return True

    def _check_channel(self, block: Any, channel: int, verb: str) -> None:
        if self.profile.driver == "uhd":
            frequency_hz, rate_hz = block.get_center_freq(channel), block.get_samp_rate()
        else:
            frequency_hz, rate_hz = block.get_frequency(channel), block.get_sample_rate(channel)
        radio = self._radio
        if not abs(frequency_hz - radio.carrier_hz) <= _FREQUENCY_TOLERANCE_HZ:
            raise RunError(
                f"the radio would {verb} at {frequency_hz / 1e9:.9g} GHz on channel {channel}, and not at the scene's "
                f"{radio.carrier_hz / 1e9:.9g} GHz, so nothing was started. Set radio.carrier_hz within its range"
            )
        if not abs(rate_hz / radio.sample_rate_hz - 1) < RATE_TOLERANCE:
            raise RunError(
                f"the radio would {verb} at {rate_hz / 1e6:.9g} MS/s, and not at the scene's "
                f"{radio.sample_rate_hz / 1e6:.9g} MS/s, so nothing was started. "
                f"Set radio.subcarrier_spacing_hz = {rate_hz / radio.fft_size:.12g}"
            )

    def _check_lock(self, source: Any) -> None:
        for board in range(source.get_num_mboards()):
            has_sensor = "ref_locked" in source.get_mboard_sensor_names(board)
            if has_sensor and not source.get_mboard_sensor("ref_locked", board).to_bool():
                raise RunError(
                    f"the radio has not locked to its {self.clock_source} clock; check the 10 MHz reference's cable"
                )
