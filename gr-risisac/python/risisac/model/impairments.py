"""How the simulated radio differs from an ideal one. No estimator sees this."""

from typing import Annotated, Literal

from pydantic import Field

from risisac.model.fields import Decibels, Integer, Number, Section

__all__ = ["Fault", "Impairments"]

_Samples = Annotated[Integer, Field(ge=0, le=2**40)]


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
