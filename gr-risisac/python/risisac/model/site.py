"""The part of a scene that a real receiver knows: radio, panels, schedule and the channel's statistics."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, field_validator, model_validator

from risisac.array_types import FloatArray, IntArray
from risisac.model import limits
from risisac.model.fields import Decibels, Extended, Integer, KeyProblem, Number, Section
from risisac.model.panel import Panel
from risisac.model.panel_settings import BsSettings, PanelSettings, RisSettings
from risisac.model.room import Planes, Room, Wall

__all__ = [
    "BsSettings",
    "ChannelSettings",
    "PanelSettings",
    "RadioSettings",
    "RisSettings",
    "SensingSettings",
    "Site",
    "SweepSettings",
]

SPEED_OF_LIGHT_M_S = 299_792_458.0

_Exponent = Annotated[Number, Field(ge=0, le=10)]
_Slots = Annotated[Integer, Field(ge=0, le=limits.MAX_SLOTS)]


class RadioSettings(Section):
    """`[radio]`: the OFDM numerology and the link budget."""

    carrier_hz: Annotated[Number, Field(ge=1e6, le=1e13)] = 3.5e9
    subcarrier_spacing_hz: Annotated[Number, Field(ge=10, le=1e8)] = 30e3
    fft_size: Annotated[Integer, Field(ge=64, le=limits.MAX_FFT_SIZE)] = 512
    cyclic_prefix: Annotated[Integer, Field(ge=0)] = 36
    subcarrier: Integer = 17
    subcarriers: Annotated[Integer, Field(ge=1, le=limits.MAX_PILOTS)] = 1
    subcarrier_step: Annotated[Integer, Field(ge=1, le=limits.MAX_FFT_SIZE)] = 1
    tx_power_dbm: Annotated[Number, Field(ge=-150, le=100)] = 15.4
    noise_density_dbm_hz: Annotated[Number, Field(ge=-300, le=0)] = -174.0
    noise_figure_db: Annotated[Number, Field(ge=0, le=150)] = 0.0

    @model_validator(mode="after")
    def _fits_the_fft(self) -> "RadioSettings":
        low, high = -(self.fft_size // 2), (self.fft_size - 1) // 2
        if not low <= self.subcarrier <= high:
            raise KeyProblem("subcarrier", f"{self.subcarrier} is outside the FFT, which spans {low} to {high}")
        first, last = self.pilot_subcarriers[[0, -1]]
        if first < low or last > high:
            raise KeyProblem(
                "subcarriers",
                f"{self.subcarriers} pilots {self.subcarrier_step} apart span {first} to {last}, but the FFT spans "
                f"{low} to {high}; lower subcarriers or subcarrier_step, or raise fft_size",
            )
        if self.carrier_hz + first * self.subcarrier_spacing_hz <= 0 and self.subcarriers > 1:
            raise KeyProblem("subcarriers", "the lowest pilot lies below 0 Hz")
        if self.cyclic_prefix > self.fft_size:
            raise KeyProblem("cyclic_prefix", f"{self.cyclic_prefix} is longer than the FFT of {self.fft_size}")
        return self

    @property
    def pilot_subcarriers(self) -> IntArray:
        """(pilots,) subcarrier numbers in rising order. Several lie evenly about the carrier, and none on DC."""
        if self.subcarriers == 1:
            return np.array([self.subcarrier])
        step = self.subcarrier_step
        numbers = (np.arange(self.subcarriers) - self.subcarriers // 2) * step + step // 2
        return np.where((numbers >= 0) & (step == 1), numbers + 1, numbers)

    @property
    def main_pilot(self) -> int:
        """The index of the pilot nearest `subcarrier`, whose response is a sweep's `echoes`."""
        return int(abs(self.pilot_subcarriers - self.subcarrier).argmin())

    @property
    def frequencies_hz(self) -> FloatArray:
        """(pilots,) radio frequencies."""
        return self.carrier_hz + self.pilot_subcarriers * self.subcarrier_spacing_hz

    @property
    def pilot_offsets_hz(self) -> FloatArray:
        """(pilots,) the offsets from the carrier at which the channel is modelled: 0 for a single pilot."""
        return self.pilot_subcarriers * self.subcarrier_spacing_hz * (self.subcarriers > 1)

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.carrier_hz

    @property
    def sample_rate_hz(self) -> float:
        return self.fft_size * self.subcarrier_spacing_hz

    @property
    def slot_samples(self) -> int:
        return self.fft_size + self.cyclic_prefix

    @property
    def slot_s(self) -> float:
        return self.slot_samples / self.sample_rate_hz

    @property
    def relative_noise_power(self) -> float:
        """Thermal noise on one subcarrier in one slot, divided by the transmit power."""
        level_db = self.noise_density_dbm_hz + self.noise_figure_db - self.tx_power_dbm
        return 10 ** (level_db / 10) * self.subcarrier_spacing_hz


class ChannelSettings(Section):
    """`[channel]`: what is known of the propagation in advance."""

    wavefront: Literal["plane", "spherical"] = "plane"
    rician_k_db: Annotated[Extended, Field(ge=-60)] = 7.0
    scattered_paths: Annotated[Integer, Field(ge=0, le=64)] = 4
    azimuth_spread_deg: Annotated[Number, Field(ge=0, le=90)] = 8.0
    elevation_spread_deg: Annotated[Number, Field(ge=0, le=90)] = 5.0
    delay_spread_s: Annotated[Number, Field(ge=0, le=1e-4)] = 0.0
    correlation_time_s: Annotated[Extended, Field(ge=0)] = 0.0
    static_bs_ris: bool = False
    reference_loss_db: Decibels = 30.0
    direct_exponent: _Exponent = 2.8
    bs_ris_exponent: _Exponent = 2.1
    ris_exponent: _Exponent = 2.2
    noise: bool = True
    doppler: bool = False
    paths: str | None = None

    @property
    def spherical(self) -> bool:
        return self.wavefront == "spherical"

    @property
    def scattered_fraction(self) -> float:
        """The share of a link's mean power that is scattered, 1 / (K + 1)."""
        if self.scattered_paths == 0 or self.rician_k_db > 300:
            return 0.0
        return 1 / (10 ** (self.rician_k_db / 10) + 1)


class SweepSettings(Section):
    """`[sweep]`: which codewords are tried, and what happens between sweeps."""

    schedule: Literal["partial", "exhaustive", "stage1", "stage2", "follow"] = "partial"
    ue_antennas: Annotated[Integer, Field(ge=1, le=limits.MAX_SIDE)] = 4
    service_slots: _Slots = 0
    turnaround_slots: _Slots = 16
    follow_beams: Annotated[Integer, Field(ge=3, le=256)] = 6
    search_dwells: Annotated[Integer, Field(ge=1, le=limits.MAX_DWELLS)] = 4

    @property
    def follows(self) -> bool:
        """Whether a sweep may hold only some of the plan's dwells, and says which in a header."""
        return self.schedule == "follow"


class SensingSettings(Section):
    """`[sensing]`: what counts as a target."""

    max_range_m: Annotated[Number, Field(gt=0, le=1e7)] = 200.0
    false_alarm_rate: Annotated[Number, Field(ge=1e-15, le=0.5)] = 1e-3
    max_targets: Annotated[Integer, Field(ge=1, le=limits.MAX_TARGETS)] = 4
    suppress_ris_echo: bool = False


class Site(Section):
    """A scene without its simulated targets, UEs, faults and seed. This is all that estimators get.

    `ris` takes one table or a list of them. It then holds the first, `other_ris` the rest and `surfaces` all.
    """

    radio: RadioSettings = Field(default_factory=RadioSettings)
    channel: ChannelSettings = Field(default_factory=ChannelSettings)
    bs: BsSettings = Field(default_factory=BsSettings)
    ris: RisSettings = Field(default_factory=RisSettings)
    sweep: SweepSettings = Field(default_factory=SweepSettings)
    sensing: SensingSettings = Field(default_factory=SensingSettings)
    room: Room | None = None
    wall: Annotated[tuple[Wall, ...], Field(max_length=limits.MAX_WALLS)] = ()
    other_ris: tuple[RisSettings, ...] = ()

    @property
    def surfaces(self) -> tuple[RisSettings, ...]:
        """Every RIS, in the scene's order."""
        return self.ris, *self.other_ris

    @property
    def surface_panels(self) -> tuple[Panel, ...]:
        return tuple(surface.panel(self.radio.wavelength_m) for surface in self.surfaces)

    @property
    def walls(self) -> Planes:
        """The sides of the room and the other walls."""
        return Planes.of(self.room, self.wall)

    @property
    def rx_panel(self) -> Panel:
        """The BS's receiving panel: like the sending one, `bs.rx_offset_m` beside it."""
        panel = self.bs_panel
        return replace(panel, position_m=panel.position_m + self.bs.rx_offset_m)

    @property
    def bs_panel(self) -> Panel:
        return self.bs.panel(self.radio.wavelength_m)

    @property
    def ris_panel(self) -> Panel:
        return self.ris.panel(self.radio.wavelength_m)

    def surface_key(self, number: int) -> str:
        """Return how messages name a surface's table: `ris`, or `ris[1]` among several."""
        return f"ris[{number}]" if self.other_ris else "ris"

    @model_validator(mode="before")
    @classmethod
    def _split_surfaces(cls, sections: Any) -> Any:
        if not isinstance(sections, Mapping) or not isinstance(sections.get("ris"), list | tuple):
            return sections
        surfaces = sections["ris"]
        if not 1 <= len(surfaces) <= limits.MAX_SURFACES:
            raise KeyProblem("ris", f"must have 1 to {limits.MAX_SURFACES} entries, not {len(surfaces)}")
        return {**sections, "ris": surfaces[0], "other_ris": surfaces[1:]}

    @field_validator("wall", mode="before")
    @classmethod
    def _one_wall_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _panels_see_each_other(self) -> "Site":
        bs, panels = self.bs_panel, self.surface_panels
        if len(panels) > limits.MAX_SURFACES:
            raise KeyProblem("ris", f"must have at most {limits.MAX_SURFACES} entries")
        for number, ris in enumerate(panels):
            key = self.surface_key(number)
            if bs.local(ris.position_m)[2] <= 1e-9:
                cause = "the RIS is not in front of the BS; check bs.position_m and bs.facing"
                raise KeyProblem(f"{key}.position_m", cause)
            if ris.local(bs.position_m)[2] <= 1e-9:
                cause = f"the BS is not in front of the RIS; check {key}.position_m and {key}.facing"
                raise KeyProblem("bs.position_m", cause)
            if any(np.allclose(ris.position_m, other.position_m, rtol=0, atol=1e-6) for other in panels[:number]):
                raise KeyProblem(f"{key}.position_m", "is that of another surface")
        if bs.size * sum(ris.size for ris in panels) > limits.MAX_LINK_PATHS:
            raise KeyProblem("bs.rows", f"BS elements times RIS elements is above the limit of {limits.MAX_LINK_PATHS}")
        own_weights = sum(part.codebook.weights.size for part in (self.bs, *self.surfaces) if part.codebook)
        if own_weights > limits.MAX_OWN_WEIGHTS:
            raise KeyProblem("ris.codebook", f"the codebooks together exceed {limits.MAX_OWN_WEIGHTS} weights")
        return self

    @model_validator(mode="after")
    def _panels_are_within_the_walls(self) -> "Site":
        walls, sides = self.walls, 6 * (self.room is not None)
        for number, panel in enumerate((self.bs, *self.surfaces), -1):
            # A panel that hangs on a wall may be measured a little behind it.
            behind = walls.clearances_m(panel.position_m) < -3 * walls.tolerances_m - 3 * panel.position_tolerance_m
            if behind.any():
                wall = int(behind.argmax()) - sides
                cause = "lies outside the room" if wall < 0 else f"lies behind wall[{wall}]; check that wall's normal"
                raise KeyProblem(f"{'bs' if number < 0 else self.surface_key(number)}.position_m", cause)
        return self
