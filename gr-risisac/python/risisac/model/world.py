"""The part of a scene that only the simulator may see: targets, UEs and faults."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, model_validator

from risisac.array_types import FloatArray
from risisac.model.fields import Decibels, Integer, KeyProblem, Number, Section, Vector, list_of

__all__ = ["Fault", "Impairments", "Target", "Ue"]

_Samples = Annotated[Integer, Field(ge=0, le=2**40)]


class _Placed(Section):
    position_m: Vector | None = None
    box_m: Annotated[tuple[Vector, Vector], list_of(2, "[[x, y, z], [x, y, z]]")] | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> "_Placed":
        if (self.position_m is None) == (self.box_m is None):
            raise KeyProblem("position_m", "give either position_m or box_m")
        return self

    @property
    def bounds_m(self) -> FloatArray:
        """(2, 3) two opposite corners of the region, equal for a fixed position."""
        return np.array(self.box_m or (self.position_m, self.position_m))


class Target(_Placed):
    """`[[target]]`: a point reflector. In a box it is drawn anew each sweep, or once if it moves."""

    velocity_m_s: Vector = (0.0, 0.0, 0.0)
    rcs_db: Decibels = 0.0
    swerling: bool = True


class Ue(_Placed):
    """`[[ue]]`: a user with a half-wave linear array of `sweep.ue_antennas` elements."""

    axis: Vector = (1.0, 0.0, 0.0)
    blocked: bool = False

    @model_validator(mode="after")
    def _has_an_axis(self) -> "Ue":
        if np.linalg.norm(self.axis) < 1e-9:
            raise KeyProblem("axis", "must not be the zero vector")
        return self


class Fault(Section):
    """`[[impairments.fault]]`: one mishap of the BS's radio, `offset` samples into a sweep and `samples` long."""

    kind: Literal["overflow", "silence", "underflow", "retune", "timestamp", "overload"]
    sweep: Annotated[Integer, Field(ge=0, le=2**31)]
    offset: _Samples = 0
    samples: Annotated[Integer, Field(ge=0, le=2**26)] = 0


class Impairments(Section):
    """`[impairments]`: how the simulated radio and room differ from the paper's ideal ones.

    Levels are path gains in dB, relative to the transmitted signal.
    """

    delay_samples: Annotated[Number, Field(ge=0, le=2**22)] = 0.0
    random_start: bool = False
    random_phase: bool = False
    timestamps: bool = False
    marker_leakage_db: Decibels = -50.0
    leakage_db: Decibels | None = None
    clutter_db: Decibels | None = None
    ris_echo: bool = False
    room_seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    rx_gain_db: Annotated[Number, Field(ge=-100, le=200)] = 0.0
    ue_offset_ppm: Annotated[Number, Field(ge=-1000, le=1000)] = 0.0
    fault: tuple[Fault, ...] = ()
