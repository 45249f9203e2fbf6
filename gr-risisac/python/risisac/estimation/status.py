"""Why a sweep has no position."""

from enum import Enum

__all__ = ["Status"]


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
    INTERFERENCE = "interference"
    UNSTEADY = "unsteady"
    SWAPPED_IQ = "swapped_iq"
    UNCALIBRATED = "uncalibrated"
    RIS_MISMATCH = "ris_mismatch"
    LEARNING = "learning"

    def __str__(self) -> str:
        return self.value


ADVICE = {
    Status.INTERFERENCE: "another transmitter covers the markers or most dwells; choose a quieter carrier",
    Status.UNSTEADY: "the radio's phase or gain wanders too much to subtract the background; let it warm up, drive TX "
    "and RX from one oscillator, or reduce the leakage",
    Status.SWAPPED_IQ: "I and Q are swapped, which mirrors the spectrum; swap them back, as with a Swap IQ block",
    Status.UNCALIBRATED: "leakage, clutter or the RIS's own echo hides the targets; calibrate the empty room with "
    "`risisac calibrate` and give the file as the calibration, or learn the background while running",
    Status.RIS_MISMATCH: "the RIS does not hold the patterns that it held at calibration: its commands come late, are "
    "shuffled or mirrored, or it does not switch; check its driver and settle_s, and run `risisac calibrate --check`",
    Status.STALE_CALIBRATION: "the empty room no longer echoes as it did; calibrate again",
}
"""The cause and the cure of the statuses that last until the user acts."""
