"""Completes a bare position with what follows from the geometry."""

import math
from dataclasses import replace

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation.records import Sighting
from risisac.estimation.triangulation import echo_panel
from risisac.model.panel import Panel
from risisac.model.plan import Plan

__all__ = ["sighting_at"]


def _angles_deg(panel: Panel, position_m: FloatArray) -> FloatArray:
    across, up, ahead = panel.local(position_m)
    return np.degrees([math.atan2(across, ahead), math.atan2(up, math.hypot(across, ahead))])


def sighting_at(
    plan: Plan, position_m: FloatArray, snr_db: float = math.nan, covariance_m2: FloatArray | None = None
) -> Sighting:
    """Return a target at a (3,) position, with its directions from the BS and from the first RIS."""
    position = np.asarray(position_m, float)
    bs, ris = echo_panel(plan.site, plan.hardware.bs.panel), plan.hardware.surfaces[0].panel
    return Sighting(_angles_deg(bs, position), _angles_deg(ris, position), snr_db, 0.5, position, covariance_m2)


def with_directions(plan: Plan, sighting: Sighting) -> Sighting:
    """Return a sighting that has a position, with its directions worked out if they are None or NaN."""
    given = sighting.bs_angles_deg, sighting.ris_angles_deg
    if sighting.position_m is None or all(angles is not None and np.isfinite(angles).all() for angles in given):
        return sighting
    seen = sighting_at(plan, sighting.position_m)
    return replace(sighting, bs_angles_deg=seen.bs_angles_deg, ris_angles_deg=seen.ris_angles_deg)
