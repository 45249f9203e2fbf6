"""The DFT codebooks of the BS, the RIS and the UE (section III-A of the paper)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.model import limits
from risisac.model.fields import KeyProblem
from risisac.model.panel import Panel, angles_from_cosines
from risisac.model.site import BsSettings, RisSettings, Site

__all__ = ["Codebook", "bs_codebook", "ris_codebook", "ue_codebook"]

_MAX_GRID_POINTS = 4 * limits.MAX_DWELLS
_BATCH_WEIGHTS = 2**18


@dataclass(frozen=True, eq=False)
class Codebook:
    """Beams on a grid of direction cosines. Codeword 0 is the anchor; the others follow row by row from the top.

    Attributes:
        grid: (codewords, 2) whole steps from codeword 0, across and up.
        cosines: (codewords, 2) directions.
        oversampling: Grid steps between orthogonal beams, across and up.
        feed: (elements,) factor that every weight carries: the BS's normalization, or the RIS's cancellation of the
            incident phase.
        element_states: The values that an element can take, or None if its phase is continuous.
    """

    panel: Panel
    grid: IntArray
    cosines: FloatArray
    oversampling: tuple[int, int]
    feed: ComplexArray
    element_states: tuple[complex, ...] | None = None

    def __len__(self) -> int:
        return len(self.grid)

    @cached_property
    def step(self) -> FloatArray:
        """The grid's step in direction cosine, across and up."""
        return self.panel.beam_step / self.oversampling

    @cached_property
    def states(self) -> IntArray | None:
        """(codewords, elements) state numbers: for each element the state that adds most along the ideal phase."""
        if self.element_states is None:
            return None
        values = np.array(self.element_states)
        # The small turn settles ties the same way on every machine.
        values = (values - values.mean()).conj() * np.exp(1e-7j)
        states = np.empty((len(self), self.panel.size), np.uint8)
        batch = max(1, _BATCH_WEIGHTS // (self.panel.size * len(values)))
        for first in range(0, len(self), batch):
            ideal = self._ideal_weights(self.cosines[first : first + batch])
            states[first : first + batch] = (ideal[..., None] * values).real.argmax(axis=-1)
        return states

    @cached_property
    def weights(self) -> ComplexArray:
        """(codewords, elements) weights as really applied, after quantization."""
        if self.states is None:
            return self._ideal_weights(self.cosines)
        return np.array(self.element_states)[self.states]

    def _ideal_weights(self, cosines: FloatArray) -> ComplexArray:
        weights = self.panel.response(-cosines)
        weights *= self.feed
        return weights


def _grid(
    name: str, settings: BsSettings | RisSettings, panel: Panel, anchor: FloatArray
) -> tuple[IntArray, FloatArray]:
    step = panel.beam_step / settings.oversampling
    reach = np.where(panel.counts > 1, np.ceil(2 / step), 0)
    if np.prod(reach + 1) > _MAX_GRID_POINTS:
        raise KeyProblem(name, f"the codebook is above the limit of {limits.MAX_DWELLS} dwells; check the pitches")
    across, up = (np.arange(-int(steps), int(steps) + 1) for steps in reach)
    across, up = across[abs(anchor[0] + across * step[0]) < 1], up[abs(anchor[1] + up * step[1]) < 1]
    grid = np.stack(np.meshgrid(across, up[::-1]), axis=-1).reshape(-1, 2)
    cosines = anchor + grid * step
    keep = ((cosines**2).sum(axis=1) < 1 - 1e-9) & grid.any(axis=1) & _in_sector(settings, cosines)
    grid = np.vstack([[0, 0], grid[keep]])
    if len(grid) * panel.size > limits.MAX_CODEBOOK_WEIGHTS:
        raise KeyProblem(
            name,
            f"{len(grid)} codewords of {panel.size} elements are above the limit of {limits.MAX_CODEBOOK_WEIGHTS} "
            "weights; narrow the sectors or lower oversampling",
        )
    return grid, anchor + grid * step


def _in_sector(settings: BsSettings | RisSettings, cosines: FloatArray) -> BoolArray:
    low, high = np.radians([settings.azimuth_sector_deg, settings.elevation_sector_deg]).T
    angles = angles_from_cosines(cosines)
    return ((angles >= low - 1e-9) & (angles <= high + 1e-9)).all(axis=1)


def bs_codebook(site: Site) -> Codebook:
    """Return unit-norm BS beams. Codeword 0 points at the RIS, whatever the sector."""
    panel = site.bs_panel
    grid, cosines = _grid("bs", site.bs, panel, panel.cosines_to(site.ris.position_m))
    return Codebook(panel, grid, cosines, site.bs.oversampling, np.full(panel.size, panel.size**-0.5, complex))


def ris_codebook(site: Site) -> Codebook:
    """Return RIS beams that cancel the phase arriving from the BS. Codeword 0, the parked one, points upward."""
    panel = site.ris_panel
    parked = np.array([0.0, max(1 - panel.beam_step[1], 0.0) if panel.rows > 1 else 0.0])
    grid, cosines = _grid("ris", site.ris, panel, parked)
    if site.ris.exclude_toward_bs:
        keep = (abs(cosines - panel.cosines_to(site.bs.position_m)) >= panel.beam_step).any(axis=1)
        keep[0] = True
        grid, cosines = grid[keep], cosines[keep]
    feed = panel.response_to(site.bs.position_m, site.channel.spherical).conj()
    return Codebook(panel, grid, cosines, site.ris.oversampling, feed, site.ris.element_states)


def ue_codebook(antennas: int) -> ComplexArray:
    """Return the (codewords, antennas) unit-norm DFT weights of the UE's linear array."""
    offsets = np.arange(antennas) - (antennas - 1) / 2
    return np.exp(-2j * np.pi * np.outer(np.arange(antennas), offsets) / antennas) / np.sqrt(antennas)
