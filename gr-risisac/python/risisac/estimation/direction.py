"""What `risisac angles` finds in one sweep."""

from dataclasses import dataclass
from typing import Literal

__all__ = ["Direction"]

DirectionStatus = Literal[
    "ok",
    "ambiguous",
    "unconfirmed",
    "poor_fit",
    "no_target",
    "incomplete",
    "outside_beams",
    "outside_reference",
    "no_match",
]


@dataclass(frozen=True)
class Direction:
    """Where one sweep's source lies. The angles are None unless the status is one of the first four below.

    Attributes:
        status: `ok`; `ambiguous` if other directions fit as well; `unconfirmed` if the beams are too few to rule out
            noise; `poor_fit` if the model does not fit, so that the angles are the strongest beam's; `no_target` if no
            beam stands out; `incomplete` if there are too few; `outside_beams` or `outside_reference` if the best fit
            lies where no beam points or no pattern was measured; `no_match` if no measured pattern is like the sweep.
        alternatives_deg: Azimuth and elevation of other directions that cannot be told from this one.
        azimuth_sigma_deg, elevation_sigma_deg: Standard deviations about this direction, for each angle that was
            estimated. They leave the alternatives out.
    """

    status: DirectionStatus
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    alternatives_deg: tuple[tuple[float, float], ...] = ()
    azimuth_sigma_deg: float | None = None
    elevation_sigma_deg: float | None = None
