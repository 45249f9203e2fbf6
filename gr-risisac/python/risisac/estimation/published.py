"""The paper's estimator (`abp`) and its strongest-beam baseline (`peak`), for one sweep or a batch."""

import logging
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.estimation._scans import Scan, scans_of
from risisac.estimation.records import Sighting, Status, Sweep
from risisac.estimation.sightings import sighting_at
from risisac.estimation.snr import noise_rms, ratio_db
from risisac.estimation.triangulation import VERDICTS, Triangulator, nearest_point
from risisac.model.panel import angles_from_cosines
from risisac.model.plan import Plan

__all__ = ["PublishedEstimator", "Rays"]

_log = logging.getLogger("risisac")


@dataclass(frozen=True, eq=False)
class Rays:
    """Paired rays: (sweeps, targets, 2) direction cosines and the (sweeps, targets) peak magnitude behind each."""

    bs_cosines: FloatArray
    ris_cosines: FloatArray
    bs_strength: FloatArray
    ris_strength: FloatArray

    @property
    def bs_weight(self) -> FloatArray:
        """The paper's lambda_1 / (lambda_1 + lambda_2)."""
        return self.bs_strength / np.maximum(self.bs_strength + self.ris_strength, 1e-300)


class PublishedEstimator:
    """Finds a given number of targets in a plan that has both stages. It makes no test of whether they exist.

    Each panel with several elements gives a ray to each target, and the position is where those cross. Of several
    pilots it uses the main one.

    Args:
        refine: True for `abp`, False for `peak`.

    Raises:
        InputError: For a codebook that the method cannot read, or a layout with fewer than two rays.
    """

    def __init__(self, plan: Plan, targets: int = 1, refine: bool = True) -> None:
        self._plan, self._targets, self._refine = plan, targets, refine
        self._scans = scans_of(plan, targets, refine)
        self._triangulators = {
            (first, second): Triangulator(plan.site, (first.panel, second.panel))
            for number, first in enumerate(self._scans)
            for second in self._scans[number + 1 :]
        }
        for scan in self._scans:
            if refine and (scan.panel.counts * scan.codebook.oversampling == 2).any():
                _log.warning("abp cannot refine an axis of two elements; set %s.oversampling = 2", scan.key)

    def rays(self, echoes: ComplexArray) -> Rays:
        """Return the rays of the first two panels, in (sweeps, dwells) echoes that have no dwell missing."""
        plan = self._plan
        if plan.site.sweep.schedule == "exhaustive" and not (self._refine or plan.others) and self._targets == 1:
            best, strength = abs(echoes).argmax(axis=1)[:, None], abs(echoes).max(axis=1)[:, None]
            bs, ris = self._scans
            ris_cosines = ris.codebook.cosines[plan.ris_codewords[best]] + ris.squint
            return Rays(bs.codebook.cosines[plan.bs_codewords[best]], ris_cosines, strength, strength)
        cosines, strengths = self._paired_rays(echoes, self._scans[:2])
        return Rays(cosines[0], cosines[1], strengths[0], strengths[1])

    def positions(self, echoes: ComplexArray) -> FloatArray:
        """Return (sweeps, targets, 3) positions from (sweeps, dwells) echoes, NaN where the rays give none."""
        if not self._plan.others:
            rays = self.rays(echoes)
            triangulator = self._triangulators[self._scans[0], self._scans[1]]
            return triangulator.locate(rays.bs_cosines, rays.ris_cosines, rays.bs_weight)[0]
        positions = np.full((len(echoes), self._targets, 3), np.nan)
        for row, sweep in zip(positions, echoes, strict=True):
            for target, sighting in enumerate(self.sightings(Sweep(0, sweep))[1]):
                row[target] = sighting.position_m
        return positions

    def sightings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]]:
        """Return what one sweep shows. A stage that lacks a dwell gives no ray, for that might be its strongest."""
        if self._plan.others or self._plan.survey is not None:
            return self._crossings(sweep)
        if not np.isfinite(sweep.echoes).all():
            return Status.INCOMPLETE, ()
        rays = self.rays(sweep.echoes[None])
        if not (rays.bs_strength[0, 0] > 0 and rays.ris_strength[0, 0] > 0):
            return Status.NO_TARGET, ()
        # As in the paper, two rays are the answer, and the Localizer crosses them.
        angles = np.degrees(angles_from_cosines(np.array([rays.bs_cosines[0], rays.ris_cosines[0]])))
        peaks, noise = np.maximum(rays.bs_strength[0], rays.ris_strength[0]).tolist(), noise_rms(sweep)
        return Status.OK, tuple(
            Sighting(bs, ris, ratio_db(peak, noise), weight)
            for bs, ris, peak, weight in zip(angles[0], angles[1], peaks, rays.bs_weight[0].tolist(), strict=True)
        )

    def _paired_rays(self, echoes: ComplexArray, scans: list[Scan]) -> tuple[list[FloatArray], list[FloatArray]]:
        """Return each scan's directions and magnitudes, with the targets in the order of the first scan."""
        cosines: list[FloatArray] = []
        strengths = []
        for scan in scans:
            found, strength = scan.directions(echoes, self._targets, self._refine)
            if cosines and self._targets > 1:
                partners = np.arange(len(echoes))[:, None], self._triangulators[scans[0], scan].pair(cosines[0], found)
                found, strength = found[partners], strength[partners]
            cosines.append(found)
            strengths.append(strength)
        return cosines, strengths

    def _crossings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]]:
        whole = [scan for scan in self._scans if np.isfinite(sweep.echoes[scan.dwells]).all()]
        scans = [scan for scan in whole if sweep.echoes[scan.dwells].any()]
        if len(scans) < 2:
            return Status.INCOMPLETE if len(whole) < 2 else Status.NO_TARGET, ()
        if self._plan.bs.panel.size == 1 and not sweep.coherent:
            return Status.UNRESOLVED, ()  # Powers alone do not part a surface's path from the direct one.
        cosines, strengths = (np.array(part)[:, 0] for part in self._paired_rays(sweep.echoes[None], scans))
        if not strengths.any():
            return Status.NO_TARGET, ()
        sightings, status, noise = [], Status.NO_TARGET, noise_rms(sweep)
        for target in range(self._targets):
            position, status = self._cross(scans, cosines[:, target], strengths[:, target])
            if status is Status.OK:
                sightings.append(sighting_at(self._plan, position, ratio_db(strengths[:, target].max(), noise)))
        return Status.OK if sightings else status, tuple(sightings)

    def _cross(self, scans: list[Scan], cosines: FloatArray, strengths: FloatArray) -> tuple[FloatArray, Status]:
        """Cross one target's rays.

        A 1-bit board's mirror lobe, or a board that does not switch, gives a ray that points elsewhere. So among three
        or more, the two that most others agree with are found first, and rays that miss their crossing by more than a
        beam are left out.
        """
        origins = np.array([scan.panel.position_m for scan in scans])
        directions = np.array([scan.panel.ray(cosine) for scan, cosine in zip(scans, cosines, strict=True)])
        beams = np.array([scan.panel.beam_step for scan in scans])
        best, status = None, Status.NO_TARGET
        for first, second in zip(*np.triu_indices(len(scans), 1), strict=True):
            triangulator = self._triangulators[scans[first], scans[second]]
            point, verdict = triangulator.locate(cosines[first], cosines[second])
            if verdict:
                status = VERDICTS[int(verdict)]
                continue
            misses = (abs(np.array([scan.panel.cosines_to(point) for scan in scans]) - cosines) / beams).max(axis=1)
            agree = (misses < 1) & [scan.panel.local(point)[2] > 0 for scan in scans]
            cost = np.where(agree, misses**2, 1).sum()
            agree[[first, second]] = True
            if best is None or cost < best[0]:
                best = cost, agree, triangulator
        if best is None:
            return origins[0], status
        _, agree, triangulator = best
        position = nearest_point(origins[agree], directions[agree], np.maximum(strengths[agree], 1e-300))
        if position is None:
            return origins[0], Status.PARALLEL_RAYS
        return position, VERDICTS[int(triangulator.verdicts(position))]
