"""Each panel's scan as a map of directions, in which to find the beams around a place or around another beam."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.model.codebook import Codebook
from risisac.model.panel import Panel
from risisac.model.plan import Plan

_POINTS_A_BEAM, _MOST_POINTS = 3, 48
_BATCH = 256


@dataclass(frozen=True, eq=False)
class BeamScan:
    """The (beams,) dwells that try one panel's codewords, and the (beams, 2) direction cosines of those."""

    panel: Panel
    dwells: IntArray
    cosines: FloatArray

    def offsets(self, cosines: FloatArray) -> FloatArray:
        """Return the (beams, 2) distances from a direction, in beams. A grating lobe counts like the main one."""
        beams = (self.cosines - cosines) / self.panel.beam_step
        return abs(beams - self.panel.counts * np.round(beams / self.panel.counts)) * (self.panel.counts > 1)

    def around(self, position_m: FloatArray, covariance_m2: FloatArray, fewest: int, most: int) -> IntArray:
        """Return the dwells of the beams nearest a place: those whose main lobes meet its two-sigma ellipse."""
        local = self.panel.local(position_m)
        if local[2] <= 0:
            return self.dwells[:0]
        distance = float(np.linalg.norm(local))
        slopes = (
            self.panel.axes[:2] - np.outer(local[:2], position_m - self.panel.position_m) / distance**2
        ) / distance
        deviations = np.sqrt(np.maximum((slopes @ covariance_m2 * slopes).sum(axis=1), 0)) / self.panel.beam_step
        reach = np.linalg.norm(self.offsets(local[:2] / distance) / np.hypot(0.8, 2 * deviations), axis=1)
        return self.dwells[np.argsort(reach, kind="stable")[: np.clip((reach < 1).sum(), fewest, most)]]

    def neighbours(self, beam: int, count: int) -> IntArray:
        """Return the dwells of the beams nearest one of this scan, without that one."""
        order = np.argsort(np.linalg.norm(self.offsets(self.cosines[beam]), axis=1), kind="stable")
        return self.dwells[order[order != beam][:count]]


def beam_scans(plan: Plan) -> list[BeamScan]:
    """Return the BS's scan and then each surface's, with the panels where a survey found them."""
    site, hardware = plan.site, plan.hardware
    scans = [BeamScan(hardware.bs.panel, plan.bs_scan, _directions(plan.bs, 1.0)[: len(plan.bs_scan)])]
    for part, surface in zip(hardware.surfaces, plan.surfaces, strict=True):
        lit = surface.codebook.panel.response_to(site.bs.position_m, site.channel.spherical)
        scans.append(BeamScan(part.panel, surface.scan, _directions(surface.codebook, lit)))
    return scans


def _directions(codebook: Codebook, lit: ComplexArray | float) -> FloatArray:
    """Return each codeword's direction. Where a user's codebook states none, it is that of the pattern's peak."""
    cosines, panel = codebook.cosines.copy(), codebook.panel
    unknown = np.flatnonzero(np.isnan(cosines).any(axis=1))
    if len(unknown):
        sizes = np.where(panel.counts > 1, np.clip(2 * _POINTS_A_BEAM / panel.beam_step, 3, _MOST_POINTS), 1)
        axes = [np.linspace(-1, 1, int(size) + 2)[1:-1] for size in sizes]
        grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        grid = grid[(grid**2).sum(axis=1) < 1]
        responses = (panel.response(grid) * lit).T
        for rows in np.split(unknown, range(_BATCH, len(unknown), _BATCH)):
            cosines[rows] = grid[abs(codebook.weights[rows] @ responses).argmax(axis=1)]
    return cosines
