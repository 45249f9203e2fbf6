"""The tables of a scene that describe its panels: `[bs]` and each `[ris]`."""

import cmath
import math
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from risisac.model import limits
from risisac.model.fields import Integer, KeyProblem, Number, Section, Vector, list_of
from risisac.model.panel import Panel, panel_axes
from risisac.model.weights_table import WeightsTable, weights_table

_Side = Annotated[Integer, Field(ge=1, le=limits.MAX_SIDE)]
_Pitch = Annotated[Number, Field(ge=1e-5, le=100)]
_Factor = Annotated[Integer, Field(ge=1, le=16)]
_Angle = Annotated[Number, Field(ge=-90, le=90)]
_Sector = Annotated[tuple[_Angle, _Angle], list_of(2, "[-60, 60]")]


class PanelSettings(Section):
    """The keys that `[bs]` and `[ris]` share."""

    position_m: Vector
    facing: Vector
    up: Vector | None = None
    rows: _Side
    columns: _Side
    row_pitch_m: _Pitch | None = None
    column_pitch_m: _Pitch | None = None
    oversampling: Annotated[tuple[_Factor, _Factor], list_of(2, "[horizontal, vertical]")] = (1, 1)
    azimuth_sector_deg: _Sector = (-90.0, 90.0)
    elevation_sector_deg: _Sector = (-90.0, 90.0)
    settle_s: Annotated[Number, Field(ge=0, le=60)] = 0.0
    beamwidth_deg: Annotated[Number, Field(ge=1, le=180)] | None = None
    position_tolerance_m: Annotated[Number, Field(ge=0, le=10)] = 0.0
    facing_tolerance_deg: Annotated[Number, Field(ge=0, le=30)] = 0.0
    codebook: WeightsTable | None = None

    @field_validator("codebook", mode="before")
    @classmethod
    def _read_codebook(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None or not {"rows", "columns"} <= info.data.keys():
            return None
        return weights_table(value, info.data["rows"], info.data["columns"])

    @field_validator("oversampling", mode="before")
    @classmethod
    def _one_factor_serves_both_axes(cls, value: Any) -> Any:
        return (value, value) if np.isscalar(value) else value

    @model_validator(mode="after")
    def _is_a_panel(self) -> "PanelSettings":
        if np.linalg.norm(self.facing) < 1e-9:
            raise KeyProblem("facing", "must not be the zero vector")
        up = (0, 0, 1) if self.up is None else self.up
        if np.linalg.norm(np.cross(up, self.facing)) <= 1e-6 * np.linalg.norm(up) * np.linalg.norm(self.facing):
            needed = "is needed for a panel that faces straight up or down"
            raise KeyProblem("up", needed if self.up is None else "must not be zero or parallel to facing")
        if self.rows * self.columns > limits.MAX_ELEMENTS:
            raise KeyProblem(
                "rows", f"{self.rows} x {self.columns} is above the limit of {limits.MAX_ELEMENTS} elements"
            )
        for key in ("azimuth_sector_deg", "elevation_sector_deg"):
            low, high = getattr(self, key)
            if low >= high:
                raise KeyProblem(key, "must be [lowest, highest], with lowest below highest")
        return self

    def panel(self, wavelength_m: float) -> Panel:
        """Return the geometry; a pitch that is not given is half a wavelength."""
        pitches = (self.row_pitch_m or wavelength_m / 2, self.column_pitch_m or wavelength_m / 2)
        axes = panel_axes(self.facing, self.up)
        return Panel(
            np.array(self.position_m), axes, self.rows, self.columns, *pitches, wavelength_m, self.beamwidth_deg
        )


class BsSettings(PanelSettings):
    """`[bs]`: the base station's array and codebook."""

    position_m: Vector = (10.0, 0.0, 15.0)
    facing: Vector = (0.0, 1.0, 0.0)
    rows: _Side = 4
    columns: _Side = 8
    rx_offset_m: Vector = (0.0, 0.0, 0.0)


def _real_and_imaginary(state: Any) -> Any:
    if isinstance(state, list | tuple):
        return state
    try:
        value = complex(state.replace(" ", "").lower().replace("i", "j") if isinstance(state, str) else state)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f'{str(state)[:40]!r} is not a complex number; write [real, imaginary] or "1+2j"') from None
    return value.real, value.imag


class RisSettings(PanelSettings):
    """`[ris]`, or each `[[ris]]`: a surface, its element states and its codebook."""

    position_m: Vector = (0.0, 20.0, 10.0)
    facing: Vector = (1.0, 0.0, 0.0)
    rows: _Side = 8
    columns: _Side = 12
    phase_bits: Annotated[Integer, Field(ge=1, le=8)] | None = None
    states: Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2, max_length=256)] | None = None
    stage1: Literal["parked", "off"] = "parked"
    exclude_toward_bs: bool = False
    gain_db: Annotated[Number, Field(ge=0, le=60)] = 0.0
    noise_figure_db: Annotated[Number, Field(ge=0, le=60)] | None = None

    @field_validator("states", mode="before")
    @classmethod
    def _complex_states(cls, value: Any) -> Any:
        return (
            [_real_and_imaginary(state) for state in value] if isinstance(value, list | tuple | np.ndarray) else value
        )

    @model_validator(mode="after")
    def _states_are_usable(self) -> "RisSettings":
        if self.states is None:
            return self
        if self.phase_bits is not None and len(self.states) != 2**self.phase_bits:
            raise KeyProblem("states", f"has {len(self.states)} entries, but phase_bits asks for {2**self.phase_bits}")
        if len(set(self.states)) < len(self.states):
            raise KeyProblem("states", "must all differ")
        if not 1e-6 < max(math.hypot(*state) for state in self.states) < 1e3:
            raise KeyProblem("states", "are linear reflection coefficients, the largest between 1e-6 and 1000")
        return self

    @property
    def element_states(self) -> tuple[complex, ...] | None:
        """The reflection coefficient of each state number, or None where the phase is continuous."""
        if self.states is not None:
            return tuple(complex(*state) for state in self.states)
        if self.phase_bits is None:
            return None
        phasors = (cmath.exp(2j * math.pi * state / 2**self.phase_bits) for state in range(2**self.phase_bits))
        return tuple(complex(round(phasor.real, 15), round(phasor.imag, 15)) for phasor in phasors)
