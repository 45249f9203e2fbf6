"""The one way from a sweep to positions, shared by the blocks, the commands and the studies."""

from dataclasses import replace
from typing import Literal, Protocol

import numpy as np

from risisac.errors import InputError
from risisac.estimation.published import PublishedEstimator
from risisac.estimation.records import Bearings, Result, Sighting, Status, Sweep
from risisac.estimation.triangulation import VERDICTS, Triangulator
from risisac.model import limits
from risisac.model.panel import cosines_from_angles
from risisac.model.plan import Plan

__all__ = ["METHODS", "Localizer", "Locator"]

METHODS = ("peak", "abp", "fit")


class _Method(Protocol):
    def sightings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]]: ...


def _target_count(targets: int | str) -> int | Literal["auto"]:
    if str(targets).strip().lower() == "auto":
        return "auto"
    try:
        count = float(targets)
    except (TypeError, ValueError):
        count = 0
    if not 1 <= count <= limits.MAX_TARGETS or count % 1:
        raise InputError(f"targets: must be auto or a whole number from 1 to {limits.MAX_TARGETS}, not {targets!r}")
    return int(count)


class Localizer:
    """Turns bearings into positions."""

    def __init__(self, plan: Plan) -> None:
        self._triangulator = Triangulator(plan.site)

    def localize(self, bearings: Bearings) -> Result:
        """Triangulate the sightings that have no position yet, and leave out those whose rays give none."""
        targets, status = [], bearings.status
        for sighting in bearings.sightings:
            if sighting.position_m is None:
                cosines = cosines_from_angles(np.radians([sighting.bs_angles_deg, sighting.ris_angles_deg]))
                position, verdict = self._triangulator.locate(cosines[0], cosines[1], sighting.bs_weight)
                if verdict:
                    status = VERDICTS[int(verdict)]
                    continue
                sighting = replace(sighting, position_m=position)
            targets.append(sighting)
        return Result(bearings.sweep, Status.OK if targets else status, tuple(targets), time_s=bearings.time_s)


class Locator:
    """Locates targets in the sweeps of one plan.

    Args:
        method: `peak`, `abp` (the paper's) or `fit`.
        targets: How many to look for. `fit` reports only those it detects, and also takes `auto`, which stands for the
            site's `sensing.max_targets`.
    """

    def __init__(self, plan: Plan, method: str = "fit", targets: int | str = 1) -> None:
        count = _target_count(targets)
        if method not in METHODS:
            raise InputError(f"method: must be one of {', '.join(METHODS)}, not {method!r}")
        self._plan, self._localizer = plan, Localizer(plan)
        self._method: _Method | None = None
        if count == "auto" and method != "fit":
            raise InputError(f"targets: auto needs the method fit; {method} must be told how many targets there are")
        if len(plan.bs_scan) and len(plan.ris_scan):
            if method == "fit" or count == "auto":
                from risisac.estimation.fit import FitEstimator  # Numba is slow to import, and only `fit` needs it.

                self._method = FitEstimator(plan, count)
            else:
                self._method = PublishedEstimator(plan, count, refine=method == "abp")

    def bearings(self, sweep: Sweep) -> Bearings:
        """Return each target's directions from the BS and from the RIS."""
        sightings: tuple[Sighting, ...] = ()
        if sweep.status is not Status.OK:
            status: Status = sweep.status
        elif sweep.echoes.shape != (self._plan.dwells,):
            raise InputError(
                f"sweep {sweep.number} has {sweep.echoes.size} dwells, but the plan has {self._plan.dwells}"
            )
        elif self._method is None:
            status = Status.SINGLE_STAGE
        else:
            status, sightings = self._method.sightings(sweep)
        return Bearings(sweep.number, status, sightings, sweep.time_s, sweep.tx_number)

    def locate(self, sweep: Sweep) -> Result:
        """Return the targets' positions, or a status that says why there are none."""
        return self._localizer.localize(self.bearings(sweep))
