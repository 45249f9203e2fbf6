"""The scans of a sweep, one for each panel, and how targets and links relate to them."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.estimation.records import LinkReport, Sighting, Status, Sweep
from risisac.model.codebook import Codebook
from risisac.model.panel import cosines_from_angles
from risisac.model.plan import Plan


@dataclass(frozen=True, eq=False)
class Scan:
    """One panel's pass through its codebook.

    Attributes:
        dwells: The dwell of each codeword; empty if the schedule leaves this scan out.
        surface: The number of the RIS, or None for the BS.
        beside_direct_path: Whether the BS has one antenna, which lights the targets as much as it lights this surface.
    """

    name: str
    codebook: Codebook
    dwells: IntArray
    surface: int | None
    beside_direct_path: bool = False

    def sent(self, sweep: Sweep | None) -> BoolArray:
        """Tell for each codeword of the scan whether a sweep holds its dwell."""
        if sweep is None or sweep.status is not Status.OK:
            return np.zeros(len(self.dwells), bool)
        return np.isfinite(sweep.echoes[self.dwells])

    def own_part(self, values: ComplexArray, coherent: bool) -> ComplexArray:
        """Return the scan's (dwells, ...) echoes, less a direct echo that is in all of them and hides the rest."""
        if not (self.beside_direct_path and coherent and len(values) > 2):
            return values
        return values - np.median(values.real, axis=0) - 1j * np.median(values.imag, axis=0)

    def direction_to(self, target: Sighting) -> FloatArray | None:
        """Return a target's direction cosines: as measured, or else toward its position. One antenna has none."""
        panel = self.codebook.panel
        if panel.size == 1:
            return None
        angles_deg = {None: target.bs_angles_deg, 0: target.ris_angles_deg}.get(self.surface)
        if angles_deg is not None and np.isfinite(angles_deg).all():
            return cosines_from_angles(np.radians(angles_deg))
        if target.position_m is None or panel.local(target.position_m)[2] <= 0:
            return None
        return panel.cosines_to(target.position_m)


def scans_of(plan: Plan) -> tuple[Scan, ...]:
    """Return the BS's scan and then each surface's."""
    horn = plan.bs.panel.size == 1
    surfaces = (Scan(surface_name(plan, n), part.codebook, part.scan, n, horn) for n, part in enumerate(plan.surfaces))
    return Scan("BS", plan.bs, plan.bs_scan, None), *surfaces


def surface_name(plan: Plan, number: int) -> str:
    return f"RIS {number}" if plan.others else "RIS"


def serving_surface(plan: Plan, link: LinkReport) -> int | None:
    """Return the surface that a link goes through: the BS aims at it, and it is not parked. None for a direct link."""
    if link.surface >= len(plan.surfaces) or link.ris_codeword <= 0:
        return None
    scan = plan.surfaces[link.surface].scan
    return link.surface if len(scan) and link.bs_codeword == plan.bs_codewords[scan[0]] else None
