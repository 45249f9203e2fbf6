"""What travels through the receiver: a sweep, the bearings found in it, and the result."""

from dataclasses import dataclass
from enum import Enum

from risisac.array_types import ComplexArray, FloatArray

__all__ = ["Bearings", "LinkReport", "Result", "Sighting", "Status", "Sweep", "Track"]


class Status(str, Enum):
    """Why a sweep has no position, unless it is `OK`."""

    OK = "ok"
    NO_TARGET = "no_target"
    INCOMPLETE = "incomplete"
    SINGLE_STAGE = "single_stage"
    PARALLEL_RAYS = "parallel_rays"
    BEHIND_PANEL = "behind_panel"
    OUT_OF_RANGE = "out_of_range"
    UNRESOLVED = "unresolved"
    SAMPLES_LOST = "samples_lost"
    RETUNED = "retuned"
    TX_UNDERFLOW = "tx_underflow"
    TX_SILENT = "tx_silent"
    CLIPPED = "clipped"
    DEVICE_FAULT = "device_fault"
    STALE_CALIBRATION = "stale_calibration"
    SHED = "shed"

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Sweep:
    """One sweep as the receiver measured it, at any overall scale.

    Attributes:
        echoes: (dwells,) coherent sums, NaN where a dwell is missing. Empty unless the status is `OK`.
        noise_power: The variance of each sum's noise, or None if it was not measured.
        coherent: False if only powers were measured; `echoes` then holds magnitudes.
        time_s: When the sweep began, or None to take `number` times the sweep's period.
        tx_number: The transmitter's count for this sweep, where it differs from `number`.
    """

    number: int
    echoes: ComplexArray
    noise_power: float | None = None
    coherent: bool = True
    status: Status = Status.OK
    time_s: float | None = None
    tx_number: int | None = None


@dataclass(frozen=True, eq=False)
class Sighting:
    """One target, seen from the BS and from the RIS.

    Attributes:
        bs_angles_deg, ris_angles_deg: Azimuth and elevation.
        bs_weight: The share of the BS's ray in the paper's triangulation, from 0 to 1.
        snr_db: The target's strongest dwell over the noise.
        position_m: Set by `fit`, which triangulates as it goes, and otherwise by `localize`.
        covariance_m2: (3, 3), from `fit` alone.
    """

    bs_angles_deg: FloatArray
    ris_angles_deg: FloatArray
    snr_db: float
    bs_weight: float = 0.5
    position_m: FloatArray | None = None
    covariance_m2: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Bearings:
    """The paired rays found in one sweep. There are none unless the status is `OK`."""

    sweep: int
    status: Status
    sightings: tuple[Sighting, ...] = ()
    time_s: float | None = None
    tx_number: int | None = None


@dataclass(frozen=True)
class LinkReport:
    """A UE's best slot of one sweep. Its codewords and figures mean something only if the status is `OK`."""

    sweep: int
    bs_codeword: int = 0
    ris_codeword: int = 0
    ue_codeword: int = 0
    snr_db: float = 0.0
    rate_bps_hz: float = 0.0
    ue: int = 0
    status: Status = Status.OK


@dataclass(frozen=True, eq=False)
class Track:
    """A target followed over sweeps. `coasting` counts the sweeps since it was last seen."""

    id: int
    position_m: FloatArray
    velocity_m_s: FloatArray
    covariance_m2: FloatArray
    coasting: int = 0


@dataclass(frozen=True, eq=False)
class Result:
    """All that is known of one sweep. Every target has a position, and there are none unless the status is `OK`.

    Attributes:
        links: One report for each UE that trained.
        truth_m: (targets, 3), in simulation.
        tracks: The confirmed tracks, behind a tracker.
    """

    sweep: int
    status: Status
    targets: tuple[Sighting, ...] = ()
    links: tuple[LinkReport, ...] = ()
    truth_m: FloatArray | None = None
    tracks: tuple[Track, ...] | None = None
    time_s: float | None = None
