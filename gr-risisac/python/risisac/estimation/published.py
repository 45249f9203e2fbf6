"""The paper's estimator (`abp`) and its strongest-beam baseline (`peak`), for one sweep or a batch."""

import logging
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.estimation.beam_pairs import BeamPairs
from risisac.estimation.records import Sighting, Status, Sweep
from risisac.estimation.snr import ratio_db
from risisac.estimation.triangulation import Triangulator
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

    Args:
        refine: True for `abp`, False for `peak`.
    """

    def __init__(self, plan: Plan, targets: int = 1, refine: bool = True) -> None:
        self._plan, self._targets, self._refine = plan, targets, refine
        self._bs, self._ris = BeamPairs(plan.bs), BeamPairs(plan.ris)
        self._triangulator = Triangulator(plan.site)
        for name, codebook in (("bs", plan.bs), ("ris", plan.ris)):
            if refine and (codebook.panel.counts * codebook.oversampling == 2).any():
                _log.warning("abp cannot refine an axis of two elements; set %s.oversampling = 2", name)

    def rays(self, echoes: ComplexArray) -> Rays:
        """Return the rays in (sweeps, dwells) echoes that have no dwell missing."""
        plan = self._plan
        if plan.site.sweep.schedule == "exhaustive" and not self._refine and self._targets == 1:
            best, strength = abs(echoes).argmax(axis=1)[:, None], abs(echoes).max(axis=1)[:, None]
            bs, ris = plan.bs.cosines[plan.bs_codewords[best]], plan.ris.cosines[plan.ris_codewords[best]]
            return Rays(bs, ris, strength, strength)
        bs, bs_strength = self._bs.directions(echoes[:, plan.bs_scan], self._targets, self._refine)
        ris, ris_strength = self._ris.directions(echoes[:, plan.ris_scan], self._targets, self._refine)
        if self._targets > 1:
            partners = np.arange(len(echoes))[:, None], self._triangulator.pair(bs, ris)
            ris, ris_strength = ris[partners], ris_strength[partners]
        return Rays(bs, ris, bs_strength, ris_strength)

    def positions(self, echoes: ComplexArray) -> FloatArray:
        """Return (sweeps, targets, 3) positions from (sweeps, dwells) echoes, NaN where the rays give none."""
        rays = self.rays(echoes)
        return self._triangulator.locate(rays.bs_cosines, rays.ris_cosines, rays.bs_weight)[0]

    def sightings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]]:
        """Return the rays of one sweep. The method has no way to do without a dwell, which might be the strongest."""
        if not np.isfinite(sweep.echoes).all():
            return Status.INCOMPLETE, ()
        rays = self.rays(sweep.echoes[None])
        if not (rays.bs_strength[0, 0] > 0 and rays.ris_strength[0, 0] > 0):
            return Status.NO_TARGET, ()
        noise = sweep.noise_power
        noise_rms = np.median(abs(sweep.echoes)) / np.sqrt(np.log(2)) if noise is None else np.sqrt(noise)
        angles = np.degrees(angles_from_cosines(np.array([rays.bs_cosines[0], rays.ris_cosines[0]])))
        peaks = np.maximum(rays.bs_strength[0], rays.ris_strength[0]).tolist()
        return Status.OK, tuple(
            Sighting(bs, ris, ratio_db(peak, noise_rms), weight)
            for bs, ris, peak, weight in zip(angles[0], angles[1], peaks, rays.bs_weight[0].tolist(), strict=True)
        )
