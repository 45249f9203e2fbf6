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

    def __str__(self) -> str:
        return self.value
