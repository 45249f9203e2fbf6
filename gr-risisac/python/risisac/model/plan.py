"""The dwells of one sweep (section III-B of the paper) and the weights that they apply."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.model import limits
from risisac.model.codebook import Codebook, bs_codebook, ris_codebook
from risisac.model.fields import KeyProblem
from risisac.model.site import Site

__all__ = ["RIS_OFF", "Beams", "Plan", "make_plan"]

RIS_OFF = -1
"""The codeword number of a RIS that reflects nothing."""


@dataclass(frozen=True, eq=False)
class Beams:
    """A list of BS and RIS settings, as row numbers in two tables of weights. A RIS row of `RIS_OFF` is all zero."""

    bs_table: ComplexArray
    ris_table: ComplexArray
    bs_codewords: IntArray
    ris_codewords: IntArray

    def __len__(self) -> int:
        return len(self.bs_codewords)

    @property
    def bs_weights(self) -> ComplexArray:
        """(settings, BS elements)."""
        return self.bs_table[self.bs_codewords]

    @property
    def ris_weights(self) -> ComplexArray:
        """(settings, RIS elements)."""
        weights = self.ris_table[self.ris_codewords]
        weights[self.ris_codewords == RIS_OFF] = 0
        return weights

    def ris_round_trip(self, bs_ris: ComplexArray) -> ComplexArray:
        """Return the (..., settings) gain from the BS to the RIS and straight back, over a (..., M, N) link."""
        echoes = (self.ris_table @ (bs_ris @ self.bs_table.T) ** 2)[..., self.ris_codewords, self.bs_codewords]
        return echoes * (self.ris_codewords != RIS_OFF)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a receiver knows before a sweep. Build one with `make_plan` or `Scene.plan`.

    Attributes:
        bs_codewords, ris_codewords: (dwells,) the codewords of each dwell.
        bs_scan: The dwell of each BS codeword with the RIS parked or off (stage 1); empty if there is none.
        ris_scan: The dwell of each RIS codeword with the BS aimed at the RIS (stage 2); empty if there is none.
    """

    site: Site
    bs: Codebook
    ris: Codebook
    bs_codewords: IntArray
    ris_codewords: IntArray
    bs_scan: IntArray
    ris_scan: IntArray

    @property
    def dwells(self) -> int:
        return len(self.bs_codewords)

    @property
    def slots_per_dwell(self) -> int:
        return self.site.sweep.ue_antennas

    @property
    def slots(self) -> int:
        """Training slots of a sweep, without guards and markers."""
        return self.dwells * self.slots_per_dwell

    @cached_property
    def beams(self) -> Beams:
        """The weights really applied in each dwell."""
        return Beams(self.bs.weights, self.ris.weights, self.bs_codewords, self.ris_codewords)

    @cached_property
    def stages(self) -> IntArray:
        """(dwells,) 1 or 2 for the stage of each dwell, and 0 throughout an exhaustive search."""
        stages = np.zeros(self.dwells, int)
        if self.site.sweep.schedule != "exhaustive":
            stages[self.bs_scan], stages[self.ris_scan] = 1, 2
        return stages


@lru_cache(maxsize=4)
def make_plan(site: Site) -> Plan:
    """Return the sweep that a site's `sweep.schedule` asks for. Weights are computed when first used."""
    if type(site) is not Site:
        raise TypeError("make_plan takes a Site, which holds no simulated truth; use scene.plan")
    bs, ris, schedule = bs_codebook(site), ris_codebook(site), site.sweep.schedule
    stage1 = np.arange(0 if schedule == "stage2" else len(bs))
    stage2 = np.arange(0 if schedule == "stage1" else len(ris))
    dwells = len(stage1) * len(stage2) if schedule == "exhaustive" else len(stage1) + len(stage2)
    if dwells > limits.MAX_DWELLS:
        raise KeyProblem("sweep.schedule", f"{dwells} dwells are above the limit of {limits.MAX_DWELLS}")
    if schedule == "exhaustive":
        # The BS runs through its beams for each RIS codeword, because a RIS is the slower to switch.
        return Plan(site, bs, ris, np.tile(stage1, len(ris)), np.repeat(stage2, len(bs)), stage1, stage2 * len(bs))
    parked = RIS_OFF if site.ris.stage1 == "off" else 0
    bs_codewords = np.concatenate([stage1, np.zeros_like(stage2)])
    ris_codewords = np.concatenate([np.full_like(stage1, parked), stage2])
    return Plan(site, bs, ris, bs_codewords, ris_codewords, stage1, len(stage1) + stage2)
