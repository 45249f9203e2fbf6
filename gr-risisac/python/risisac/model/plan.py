"""The dwells of one sweep (section III-B of the paper) and the weights that they apply."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.model import limits
from risisac.model.codebook import Codebook, bs_codebook, ris_codebook
from risisac.model.fields import KeyProblem
from risisac.model.hardware import Hardware
from risisac.model.site import Site

__all__ = ["RIS_OFF", "Beams", "Plan", "Surface", "make_plan"]

RIS_OFF = -1
"""The codeword number of a RIS that reflects nothing."""


@dataclass(frozen=True, eq=False)
class Beams:
    """A list of BS and RIS settings, as row numbers in two tables of weights. A RIS row of `RIS_OFF` is all zero.

    Attributes:
        others: The table and the row numbers of each surface after the first.
    """

    bs_table: ComplexArray
    ris_table: ComplexArray
    bs_codewords: IntArray
    ris_codewords: IntArray
    others: tuple[tuple[ComplexArray, IntArray], ...] = ()

    def __len__(self) -> int:
        return len(self.bs_codewords)

    @property
    def surfaces(self) -> tuple["Beams", ...]:
        """The same settings as each surface has them, with that surface as the only RIS."""
        parts = (self.ris_table, self.ris_codewords), *self.others
        return tuple(Beams(self.bs_table, table, self.bs_codewords, codewords) for table, codewords in parts)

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
class Surface:
    """One RIS's part in a plan.

    Attributes:
        codewords: (dwells,) its codeword in each dwell.
        scan: The dwell of each of its codewords with the BS aimed at it and the other surfaces parked.
    """

    codebook: Codebook
    codewords: IntArray
    scan: IntArray


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that a receiver knows before a sweep. Build one with `make_plan` or `Scene.plan`.

    `ris`, `ris_codewords` and `ris_scan` are those of the first surface; `surfaces` has them for all.

    Attributes:
        bs_codewords, ris_codewords: (dwells,) the codewords of each dwell.
        bs_scan: The dwell of each BS codeword with the RIS parked or off (stage 1); empty if there is none.
        ris_scan: The dwell of each RIS codeword with the BS aimed at the RIS (stage 2); empty if there is none.
        others: The surfaces after the first.
        survey: The hardware as it was measured, if it was.
    """

    site: Site
    bs: Codebook
    ris: Codebook
    bs_codewords: IntArray
    ris_codewords: IntArray
    bs_scan: IntArray
    ris_scan: IntArray
    others: tuple[Surface, ...] = ()
    survey: Hardware | None = None

    @cached_property
    def surfaces(self) -> tuple[Surface, ...]:
        """Every surface, in the scene's order."""
        return Surface(self.ris, self.ris_codewords, self.ris_scan), *self.others

    @cached_property
    def hardware(self) -> Hardware:
        """The panels as estimators should take them: as surveyed, or else as the site states them."""
        return self.survey or Hardware.stated(self.site)

    @property
    def pilots(self) -> int:
        return self.site.radio.subcarriers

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
        others = tuple((surface.codebook.weights, surface.codewords) for surface in self.others)
        return Beams(self.bs.weights, self.ris.weights, self.bs_codewords, self.ris_codewords, others)

    @cached_property
    def stages(self) -> IntArray:
        """(dwells,) 1 for the BS's scan, 2 for the first surface's and so on; 0 throughout an exhaustive search."""
        stages = np.zeros(self.dwells, int)
        if self.site.sweep.schedule != "exhaustive":
            for stage, scan in enumerate([self.bs_scan, *(surface.scan for surface in self.surfaces)], 1):
                stages[scan] = stage
        return stages

    @cached_property
    def scanned_surface(self) -> IntArray:
        """(dwells,) the surface whose codeword a dwell tries, and 0 where all are parked."""
        numbers = np.zeros(self.dwells, int)
        for number, surface in enumerate(self.others, 1):
            numbers[surface.codewords > 0] = numbers[surface.scan] = number
        return numbers

    def part(self, dwells: IntArray) -> "Plan":
        """Return the plan that sends only some dwells, given in rising order, for laying out or simulating them.

        Its scans lack the other codewords, so estimators take the whole plan instead, with NaN for what was not sent.
        """

        def kept(scan: IntArray) -> IntArray:
            return np.searchsorted(dwells, scan[np.isin(scan, dwells)])

        ris, *others = (Surface(part.codebook, part.codewords[dwells], kept(part.scan)) for part in self.surfaces)
        codewords, scans = (self.bs_codewords[dwells], ris.codewords), (kept(self.bs_scan), ris.scan)
        return Plan(self.site, self.bs, self.ris, *codewords, *scans, tuple(others), self.survey)


@lru_cache(maxsize=4)
def make_plan(site: Site) -> Plan:
    """Return the sweep that a site's `sweep.schedule` asks for. Weights are computed when first used."""
    if type(site) is not Site:
        raise TypeError("make_plan takes a Site, which holds no simulated truth; use scene.plan")
    bs, schedule = bs_codebook(site), site.sweep.schedule
    codebooks = [ris_codebook(site, number) for number in range(len(site.surfaces))]
    beams = np.arange(0 if schedule == "stage2" else len(bs.grid) or len(bs))
    sizes = [0 if schedule == "stage1" else len(codebook) for codebook in codebooks]
    exhaustive = schedule == "exhaustive"
    dwells = len(bs) * sum(sizes) if exhaustive else len(beams) + sum(sizes)
    if dwells > limits.MAX_DWELLS:
        raise KeyProblem("sweep.schedule", f"{dwells} dwells are above the limit of {limits.MAX_DWELLS}")
    if dwells * site.radio.subcarriers > limits.MAX_RESPONSES:
        cause = f"{site.radio.subcarriers} pilots in {dwells} dwells are above the limit of {limits.MAX_RESPONSES}"
        raise KeyProblem("radio.subcarriers", cause)
    # In an exhaustive search the BS runs through its beams for each RIS codeword, because a RIS is slower to switch.
    repeats, first = (len(bs), 0) if exhaustive else (1, len(beams))
    bs_codewords, surfaces = np.arange(dwells) % len(bs), []
    for number, (settings, codebook, size) in enumerate(zip(site.surfaces, codebooks, sizes, strict=True)):
        stage, aimed = slice(first, first + size * repeats), _beam_toward(bs, codebook, number)
        codewords = np.full(dwells, RIS_OFF if settings.stage1 == "off" else 0)
        codewords[stage] = np.arange(size).repeat(repeats)
        if not exhaustive:
            bs_codewords[stage] = aimed
        surfaces.append(Surface(codebook, codewords, first + np.arange(size) * repeats + aimed * exhaustive))
        first = stage.stop
    ris = surfaces[0]
    return Plan(site, bs, ris.codebook, bs_codewords, ris.codewords, beams, ris.scan, tuple(surfaces[1:]))


def _beam_toward(bs: Codebook, surface: Codebook, number: int) -> int:
    """Return the BS codeword that lights a surface: the one made for it, or the best of a user's own."""
    if bs.own_weights is not None:
        return int(abs(bs.weights @ bs.panel.response_to(surface.panel.position_m, spherical=False)).argmax())
    return len(bs.grid) + number - 1 if number and bs.panel.size > 1 else 0
