"""How the simulated radio differs from an ideal one. No estimator sees this."""

from typing import Annotated, Literal

from pydantic import Field

from risisac.model import limits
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

    Levels of paths are gains in dB, relative to the transmitted signal. The keys from `drift_deg` on affect only the
    BS's receiver.

    Attributes:
        drift_deg, drift_db: The fastest change of the radio's phase and gain, in one sweep. Both follow a sine of
            `drift_period_sweeps`, and start at that rate.
        wander_deg: The rms change over one sweep of a random walk of the phase.
        compression_db: The gain that the receiver loses at an input of `compression_dbfs`.
        burst_share: The share of the time that holds bursts of noise, each `burst_s` long and `burst_db` above the
            receiver's noise.
        tone_db: A steady tone's power over the noise of the whole band, `tone_offset_hz` above `radio.subcarrier`.
        ris_commands: What the surface number `faulty_ris` makes of its commands.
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
    drift_deg: Annotated[Number, Field(ge=-360, le=360)] = 0.0
    drift_db: Annotated[Number, Field(ge=-1, le=1)] = 0.0
    drift_period_sweeps: Annotated[Number, Field(ge=1, le=1000)] = 200.0
    wander_deg: Annotated[Number, Field(ge=0, le=360)] = 0.0
    compression_db: Annotated[Number, Field(ge=0, le=6)] = 0.0
    compression_dbfs: Annotated[Number, Field(ge=-150, le=0)] = -20.0
    burst_share: Annotated[Number, Field(ge=0, le=1)] = 0.0
    burst_s: Annotated[Number, Field(ge=1e-6, le=10)] = 100e-6
    burst_db: Annotated[Number, Field(ge=-30, le=150)] = 30.0
    tone_db: Annotated[Number, Field(ge=-100, le=150)] | None = None
    tone_offset_hz: Annotated[Number, Field(ge=-1e10, le=1e10)] = 10e3
    dc_dbfs: Annotated[Number, Field(ge=-300, le=0)] | None = None
    swap_iq: bool = False
    ris_commands: Literal["obeyed", "late", "shuffled", "mirrored", "stuck"] = "obeyed"
    faulty_ris: Annotated[Integer, Field(ge=0, lt=limits.MAX_SURFACES)] = 0
