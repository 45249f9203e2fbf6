"""What the framer takes from the samples of one sweep."""

from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from risisac.array_types import ComplexArray
from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.model.header import Header
from risisac.receiver._dwells import Dwells

_Value = TypeVar("_Value", bound=np.generic)
_NOTHING = np.zeros(0, complex)


@dataclass(frozen=True, eq=False)
class Capture:
    """The pilots of one sweep. All but the numbers and the status are empty unless the status is `OK`.

    Attributes:
        tx_number: The transmitter's count, which differs from `number` only after it restarted or stalled.
        start: Stream position of the opening marker, with a fraction.
        slots: (dwells, slots per dwell, channels, pilots) gains from transmitter to receiver, unless they were summed.
        noise_power: The variance of one of them, measured in the idle slots.
        drift_rad: How far the phase turned between the two markers, beyond what noise explains.
        dwells: The sums, from a framer that was asked for them.
        read_at: The whole sample from which the times of all responses count.
        marker, closing_marker: (marker's bins,) the channel that the two chirps came through.
        drift: The logarithm of the closing marker's complex gain over the opening one's.
        drift_variance: What noise and interference add to that.
        header, frame: Under the `follow` schedule, what the sweep held and how that was laid out. `slots` and `dwells`
            then have only the dwells that were sent.
    """

    number: int
    tx_number: int
    status: Status = Status.OK
    start: float = 0.0
    slots: ComplexArray = field(default_factory=lambda: _NOTHING)
    noise_power: float = 0.0
    drift_rad: float = 0.0
    dwells: Dwells | None = None
    read_at: int = 0
    marker: ComplexArray = field(default_factory=lambda: _NOTHING)
    closing_marker: ComplexArray = field(default_factory=lambda: _NOTHING)
    drift: complex = 0j
    drift_variance: float = 0.0
    header: Header | None = None
    frame: Frame | None = None

    def over_plan(self, values: NDArray[_Value], plan_dwells: int, fill: complex = np.nan) -> NDArray[_Value]:
        """Return (sent, ...) values as (the plan's dwells, ...), with `fill` for the dwells that were not sent."""
        if self.header is None:
            return values
        spread = np.full((plan_dwells, *values.shape[1:]), fill, values.dtype)
        spread[self.header.dwells] = values
        return spread
