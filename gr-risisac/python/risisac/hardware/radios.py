"""What each model of radio can do: the table in `radios.toml`, and a user's own profile."""

import functools
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError, model_validator

from risisac.array_types import FloatArray
from risisac.errors import InputError
from risisac.files.cells import plain
from risisac.files.text import read_text
from risisac.files.toml_text import line_of, normal_key, parse_toml
from risisac.model.fields import Integer, KeyProblem, Number, Section, explain, list_of

__all__ = ["RadioProfile", "radio_profile", "radio_profiles"]

RATE_TOLERANCE = 1e-4
"""How far a radio's sample rate may be from the scene's, as a share of it."""

_MAX_BYTES = 2**16
_DECIMATIONS = np.unique(np.outer([1, 2, 4], np.arange(1, 256)))
"""UHD divides the master clock with up to two half-band filters and a CIC filter."""

_Hertz = Annotated[Number, Field(ge=1, le=1e13)]
_Range = Annotated[tuple[_Hertz, _Hertz], list_of(2, "[lowest, highest]")]


class RadioProfile(Section):
    """The limits of one model of radio. The defaults are those of a USRP about which nothing more is known.

    Attributes:
        driver: `uhd` clips a frequency to its range and has timestamps; `soapy` ignores a failed tune and has none.
        sample_rate_hz: The range that its link to the host carries while it sends and receives.
        master_clocks_hz: The clocks that a sample rate must be a divisor of; none if the clock follows the rate.
        gpio_pins: How many pins of `gpio_bank` a flowgraph can drive.
        command_queue: The timed commands that can wait before the next one blocks the receiver.
        buffer_samples: How many received samples can wait for the host.
        latency_s: The most that a sample takes from the antenna to an idle host.
        restart_delay_s: After an overflow, UHD restarts reception with a command timed this far ahead; 0 if untimed.
        device_args: For the radio's source and sink blocks.
    """

    title: Annotated[str, Field(min_length=1, max_length=80)] = "radio"
    driver: Literal["uhd", "soapy"] = "uhd"
    channels: Annotated[Integer, Field(ge=1, le=256)] = 1
    tuning_hz: _Range = (1.0, 1e13)
    sample_rate_hz: _Range = (1.0, 1e13)
    master_clocks_hz: Annotated[tuple[_Hertz, ...], Field(max_length=16)] = ()
    gpio_bank: str = "FP0"
    gpio_pins: Annotated[Integer, Field(ge=0, le=32)] = 32
    command_queue: Annotated[Integer, Field(ge=0, le=4096)] = 16
    buffer_samples: Annotated[Integer, Field(ge=1024, le=2**32)] = 2**21
    latency_s: Annotated[Number, Field(ge=0, le=10)] = 0.005
    restart_delay_s: Annotated[Number, Field(ge=0, le=10)] = 0.0
    device_args: str = ""

    @model_validator(mode="after")
    def _is_a_radio(self) -> "RadioProfile":
        for key in ("tuning_hz", "sample_rate_hz"):
            if getattr(self, key)[0] > getattr(self, key)[1]:
                raise KeyProblem(key, "must be [lowest, highest]")
        if self.master_clocks_hz and not self._rates_hz(_DECIMATIONS).any():
            raise KeyProblem("master_clocks_hz", "none of them divides down to a rate within sample_rate_hz")
        if self.gpio_pins and self.command_queue < 2:
            raise KeyProblem("command_queue", "must be at least 2 for a radio with gpio_pins")
        return self

    @property
    def has_marker_pin(self) -> bool:
        """Whether the queue can take a pin for the markers, which changes just before and after the beam's pins."""
        return self.command_queue > 2

    def master_clock_hz(self, rate_hz: float) -> float | None:
        """Return the master clock that comes nearest to making a rate, or None if there is no choice."""
        if not self.master_clocks_hz:
            return None
        return self.master_clocks_hz[_distances(self._rates_hz(_DECIMATIONS), rate_hz).min(axis=1).argmin()]

    def rounded_rate_hz(self, rate_hz: float) -> float:
        """Return the rate that the radio takes when it is asked for one."""
        if not self.master_clocks_hz:
            return float(np.clip(rate_hz, *self.sample_rate_hz))
        rates = self._rates_hz(_DECIMATIONS)
        return float(rates.flat[_distances(rates, rate_hz).argmin()])

    def good_rate_hz(self, rate_hz: float) -> float:
        """Return a rate near one that is wanted: whole kilohertz, by an even decimation, whose passband is flat."""
        rates = self._rates_hz(_DECIMATIONS[_DECIMATIONS % 2 == 0])
        rates = rates[(rates > 0) & (rates % 1000 == 0)]
        return float(rates[_distances(rates, rate_hz).argmin()]) if len(rates) else self.rounded_rate_hz(rate_hz)

    def makes(self, rate_hz: float) -> bool:
        """Tell whether the radio can run at a sample rate."""
        return abs(self.rounded_rate_hz(rate_hz) / rate_hz - 1) < RATE_TOLERANCE

    def reaches(self, frequency_hz: float) -> bool:
        """Tell whether the radio can tune to a frequency."""
        return self.tuning_hz[0] <= frequency_hz <= self.tuning_hz[1]

    def _rates_hz(self, decimations: np.ndarray) -> FloatArray:
        """Return the (clocks, decimations) rates, with 0 for those out of range."""
        rates = np.divide.outer(np.array(self.master_clocks_hz), decimations)
        return np.where((rates >= self.sample_rate_hz[0]) & (rates <= self.sample_rate_hz[1]), rates, 0)


def _distances(rates_hz: FloatArray, wanted_hz: float) -> FloatArray:
    return np.where(rates_hz > 0, abs(rates_hz - wanted_hz), np.inf)


@functools.cache
def radio_profiles() -> dict[str, RadioProfile]:
    """Return the shipped profiles by name."""
    text = resources.files("risisac.hardware").joinpath("radios.toml").read_text(encoding="utf-8")
    return {name: RadioProfile(**keys) for name, keys in parse_toml(text, "radios.toml").items()}


def radio_profile(radio: RadioProfile | str | Path) -> RadioProfile:
    """Return a profile from its name, such as `b210`, or from a TOML file of its keys.

    A file may start from a shipped profile with `based_on = "x310"`.
    """
    if isinstance(radio, RadioProfile):
        return radio
    if not str(radio).lower().endswith(".toml"):
        return _shipped("radio", radio, ", or a .toml file of your own")
    text = read_text(Path(radio).expanduser(), _MAX_BYTES)
    keys: dict[str, Any] = {normal_key(key): value for key, value in parse_toml(text, radio).items()}
    if not keys:
        raise InputError(f"{radio}: sets no key; begin with based_on, or see docs/radios.md")
    keys |= {key: plain(keys[key]) for key in ("based_on", "driver") if isinstance(keys.get(key), str)}
    try:
        base = _shipped("based_on", keys.pop("based_on")).model_dump() if "based_on" in keys else {}
        return RadioProfile.model_validate(base | {"title": Path(radio).stem[:80]} | keys)
    except (InputError, ValidationError) as error:
        cause = explain(RadioProfile, error) if isinstance(error, ValidationError) else str(error)
        line = line_of(text, cause.partition(": ")[0])
        raise InputError(f"{radio}, line {line}: {cause}" if line else f"{radio}: {cause}") from None


def _shipped(key: str, name: object, otherwise: str = "") -> RadioProfile:
    profiles = radio_profiles()
    if (found := profiles.get(str(name).strip().lower())) is None:
        raise InputError(f"{key}: must be one of {', '.join(profiles)}{otherwise}, not {name!r:.60}")
    return found
