"""What travels through the receiver: a sweep, the bearings found in it, and the result."""

from dataclasses import dataclass

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation.status import Status

__all__ = ["Bearings", "LinkReport", "Result", "Sighting", "Status", "Sweep", "Track"]


@dataclass(frozen=True, eq=False)
class Sweep:
    """One sweep as the receiver measured it, at any overall scale.

    Attributes:
        echoes: (dwells,) coherent sums, NaN where a dwell is missing. Empty unless the status is `OK`.
        noise_power: The variance of each sum's noise, or None if it was not measured.
        coherent: False if only powers were measured; `echoes` then holds magnitudes.
        time_s: When the sweep began, or None to take `number` times the sweep's period.
        tx_number: The transmitter's count for this sweep, where it differs from `number`.
        responses: (dwells, pilots) sums for every pilot, where there are several. `echoes` is then the column of
            `radio.main_pilot`, and `noise_power` that of each entry.
        frequencies_hz: (pilots,) radio frequencies of the columns of `responses`, where they are not the plan's, as
            from a network analyser.
        dwells: (sent,) under the `follow` schedule, the plan's dwells that were sent, in order. The others are NaN.
        dwell_times_s: (sent,) when each of those began, from the start of the sweep.
    """

    number: int
    echoes: ComplexArray
    noise_power: float | None = None
    coherent: bool = True
    status: Status = Status.OK
    time_s: float | None = None
    tx_number: int | None = None
    responses: ComplexArray | None = None
    frequencies_hz: FloatArray | None = None
    dwells: IntArray | None = None
    dwell_times_s: FloatArray | None = None

    @property
    def response(self) -> ComplexArray:
        """(dwells, pilots) sums, for any number of pilots."""
        return self.echoes[:, None] if self.responses is None else self.responses


@dataclass(frozen=True, eq=False)
class Sighting:
    """One target, seen from the BS and from the RIS.

    Attributes:
        bs_angles_deg, ris_angles_deg: Azimuth and elevation from the BS and from the first RIS.
        bs_weight: The share of the BS's ray in the paper's triangulation, from 0 to 1.
        snr_db: The target's strongest dwell over the noise; NaN if a user's block did not say.
        position_m: Set by the estimator, or else by `localize` from the two directions.
        covariance_m2: (3, 3), from `fit` alone.
        range_m: The distance from the BS, given where there are several pilots.
    """

    bs_angles_deg: FloatArray
    ris_angles_deg: FloatArray
    snr_db: float
    bs_weight: float = 0.5
    position_m: FloatArray | None = None
    covariance_m2: FloatArray | None = None
    range_m: float | None = None


@dataclass(frozen=True, eq=False)
class Bearings:
    """The paired rays found in one sweep. There are none unless the status is `OK`. See `Result` for the rest."""

    sweep: int
    status: Status
    sightings: tuple[Sighting, ...] = ()
    time_s: float | None = None
    tx_number: int | None = None
    dwells: int | None = None
    duration_s: float | None = None


@dataclass(frozen=True)
class LinkReport:
    """A UE's best slot of one sweep. Its codewords and figures mean something only if the status is `OK`.

    Attributes:
        surface: The RIS that takes `ris_codeword`, while the others are parked.
        spare_surface, spare_codeword, spare_ue_codeword: Under the `follow` schedule, the best path through a surface,
            if one was heard.
    """

    sweep: int
    bs_codeword: int = 0
    ris_codeword: int = 0
    ue_codeword: int = 0
    snr_db: float = 0.0
    rate_bps_hz: float = 0.0
    ue: int = 0
    status: Status = Status.OK
    surface: int = 0
    spare_surface: int | None = None
    spare_codeword: int | None = None
    spare_ue_codeword: int | None = None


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
        dwells: How many the sweep took under the `follow` schedule; otherwise None, for it took all of the plan's.
        duration_s: With `dwells`, the time from the sweep's start to its last dwell.
    """

    sweep: int
    status: Status
    targets: tuple[Sighting, ...] = ()
    links: tuple[LinkReport, ...] = ()
    truth_m: FloatArray | None = None
    tracks: tuple[Track, ...] | None = None
    time_s: float | None = None
    dwells: int | None = None
    duration_s: float | None = None
