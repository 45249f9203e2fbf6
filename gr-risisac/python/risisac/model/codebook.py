"""The codebooks of the BS, the surfaces and the UE: DFT grids (section III-A of the paper), or a user's own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.model import limits
from risisac.model.fields import KeyProblem
from risisac.model.panel import Panel, angles_from_cosines, cosines_from_angles
from risisac.model.site import BsSettings, RisSettings, Site
from risisac.model.weights_table import WeightsTable

__all__ = ["Codebook", "bs_codebook", "ris_codebook", "ue_codebook"]

_MAX_GRID_POINTS = 4 * limits.MAX_DWELLS
_BATCH_WEIGHTS = 2**18


@dataclass(frozen=True, eq=False)
class Codebook:
    """A panel's weights, and their directions if they have any.

    On a DFT grid, codeword 0 is the anchor and the others follow row by row from the top. After the grid, a BS has one
    more beam for each further surface.

    Attributes:
        grid: (codewords on the grid, 2) whole steps from codeword 0, across and up; empty for a user's own weights.
        cosines: (codewords, 2) directions, NaN where none is known.
        oversampling: Grid steps between orthogonal beams, across and up.
        feed: (elements,) factor that every weight carries: the BS's normalization, or the RIS's cancellation of the
            incident phase.
        element_states: The values that an element can take, or None if its phase is continuous.
        own_weights: (codewords, elements) a user's weights, before quantization.
    """

    panel: Panel
    grid: IntArray
    cosines: FloatArray
    oversampling: tuple[int, int]
    feed: ComplexArray
    element_states: tuple[complex, ...] | None = None
    own_weights: ComplexArray | None = None

    def __len__(self) -> int:
        return len(self.cosines)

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
        if self.own_weights is not None:
            return _nearest_states(self.own_weights, values)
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
            return self._ideal_weights(self.cosines) if self.own_weights is None else self.own_weights
        return np.array(self.element_states)[self.states]

    def _ideal_weights(self, cosines: FloatArray) -> ComplexArray:
        weights = self.panel.response(-cosines)
        weights *= self.feed
        return weights


def _nearest_states(weights: ComplexArray, values: ComplexArray) -> IntArray:
    """Return the number of the state nearest each weight, once the largest weight is as large as the largest state."""
    scaled = weights * (abs(values).max() / abs(weights).max() * np.exp(1e-7j))
    return np.array([abs(row[:, None] - values).argmin(axis=1) for row in scaled], np.uint8)


def _own_codebook(table: WeightsTable, panel: Panel, scale: float, states: tuple[complex, ...] | None) -> Codebook:
    weights, angles = table.weights * scale, table.angles_deg
    cosines = np.full((len(weights), 2), np.nan) if angles is None else cosines_from_angles(np.radians(angles))
    return Codebook(panel, np.zeros((0, 2), int), cosines, (1, 1), np.ones(panel.size, complex), states, weights)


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
    """Return unit-norm BS beams. Codeword 0 points at the first RIS, whatever the sector.

    A user's own weights are scaled together, so that the strongest codeword has unit norm.
    """
    panel, table = site.bs_panel, site.bs.codebook
    if table is not None:
        return _own_codebook(table, panel, 1 / np.linalg.norm(table.weights, axis=1).max(), None)
    toward = panel.cosines_to([surface.position_m for surface in site.surfaces])
    grid, cosines = _grid("bs", site.bs, panel, toward[0])
    cosines = np.vstack([cosines, toward[1:]]) if panel.size > 1 else cosines
    return Codebook(panel, grid, cosines, site.bs.oversampling, np.full(panel.size, panel.size**-0.5, complex))


def ris_codebook(site: Site, surface: int = 0) -> Codebook:
    """Return a surface's beams, which cancel the phase arriving from the BS. Codeword 0, the parked one, points up."""
    settings, panel = site.surfaces[surface], site.surface_panels[surface]
    if settings.codebook is not None:
        return _own_codebook(settings.codebook, panel, 1.0, settings.element_states)
    parked = np.array([0.0, max(1 - panel.beam_step[1], 0.0) if panel.rows > 1 else 0.0])
    grid, cosines = _grid(site.surface_key(surface), settings, panel, parked)
    if settings.exclude_toward_bs:
        keep = (abs(cosines - panel.cosines_to(site.bs.position_m)) >= panel.beam_step).any(axis=1)
        keep[0] = True
        grid, cosines = grid[keep], cosines[keep]
    feed = panel.response_to(site.bs.position_m, site.channel.spherical).conj()
    return Codebook(panel, grid, cosines, settings.oversampling, feed, settings.element_states)


def ue_codebook(antennas: int) -> ComplexArray:
    """Return the (codewords, antennas) unit-norm DFT weights of the UE's linear array."""
    offsets = np.arange(antennas) - (antennas - 1) / 2
    return np.exp(-2j * np.pi * np.outer(np.arange(antennas), offsets) / antennas) / np.sqrt(antennas)
