"""What `abp` and `peak` need of each panel: its dwells, the directions of its beams, and its pose."""

from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.errors import InputError
from risisac.estimation.beam_pairs import BeamPairs
from risisac.estimation.triangulation import echo_panel
from risisac.model.codebook import Codebook, bs_codebook, ris_codebook
from risisac.model.fields import KeyProblem
from risisac.model.panel import Panel
from risisac.model.plan import Plan

_DIRECT_LIMIT = 0.25  # The two paths are then about as strong as each other.


@dataclass(frozen=True, eq=False)
class Scan:
    """One panel's stage of a sweep.

    Attributes:
        key: The panel's table in the scene.
        panel: Where its rays start.
        squint: (2,) how far its beams lie from the codebook's direction cosines. A RIS's codewords cancel the phase of
            a wave from the stated place of the BS, so they all move by the error in that direction.
        direct_limit: The share of the strongest echo above which the direct path's echo is removed, or None to keep
            it, as the paper does. One antenna lights the target directly in every dwell, and so does an array that is
            aimed at a surface behind the target.
    """

    key: str
    panel: Panel
    codebook: Codebook
    dwells: IntArray
    pairs: BeamPairs
    squint: FloatArray
    direct_limit: float | None

    def directions(self, echoes: ComplexArray, count: int, refine: bool) -> tuple[FloatArray, FloatArray]:
        """Return (sweeps, count, 2) direction cosines and (sweeps, count) magnitudes from (sweeps, dwells) echoes."""
        echoes = echoes[:, self.dwells]
        if self.direct_limit is not None:
            echoes = _without_direct_path(echoes, self.direct_limit)
        cosines, strengths = self.pairs.directions(echoes, count, refine)
        if self.squint.any():
            cosines += self.squint
            cosines /= np.maximum(np.linalg.norm(cosines, axis=-1, keepdims=True), 1)
        return cosines, strengths


def _without_direct_path(echoes: ComplexArray, limit: float) -> ComplexArray:
    """Return R^2 from echoes (D + R)^2. Most beams miss the target, so their median is D^2."""
    direct = np.sqrt(np.median(echoes.real, axis=1) + 1j * np.median(echoes.imag, axis=1))[:, None]
    roots = np.sqrt(echoes.astype(complex))
    reflected = np.where((roots * direct.conj()).real < 0, -roots, roots) - direct
    return np.where(abs(direct) ** 2 > limit * abs(echoes).max(axis=1, keepdims=True), reflected**2, echoes)


def scans_of(plan: Plan, targets: int, refine: bool) -> list[Scan]:
    """Return the scans that give a direction: the BS's, and then each surface's.

    Raises:
        InputError: If the method cannot read a codebook, or there are too few rays.
    """
    site, method = plan.site, "abp" if refine else "peak"
    bs = echo_panel(site, plan.hardware.bs.panel)
    parts = [("bs", bs, plan.bs, plan.bs_scan, np.zeros(2))]
    for number, (surface, hardware) in enumerate(zip(plan.surfaces, plan.hardware.surfaces, strict=True)):
        squint = surface.codebook.panel.cosines_to(site.bs.position_m) - hardware.panel.cosines_to(bs.position_m)
        parts.append((site.surface_key(number), hardware.panel, surface.codebook, surface.scan, squint))
    scans = []
    for number, (key, panel, codebook, dwells, squint) in enumerate(parts, -1):
        if panel.size == 1:
            continue
        if codebook.own_weights is not None:
            codebook = _as_dft_grid(plan, number, codebook) or _for_peak(key, codebook, targets, refine)
        # The BS's beams toward further surfaces follow its grid, and are no part of the scan.
        beams = len(codebook.grid) or len(codebook)
        codebook = replace(codebook, cosines=codebook.cosines[:beams])
        limit = (0.0 if bs.size == 1 else _DIRECT_LIMIT) if plan.others and number >= 0 and targets == 1 else None
        scans.append(Scan(key, panel, codebook, dwells[:beams], BeamPairs(codebook), squint, limit))
    if len(scans) < 2:
        raise InputError(
            f"method: {method} crosses the rays of two panels, but one antenna or element gives no ray; "
            "add a second [[ris]], or use fit with several pilots (radio.subcarriers)"
        )
    if bs.size == 1 and targets > 1:
        raise InputError(f"targets: with one antenna {method} finds only one target; use fit")
    return scans


def _as_dft_grid(plan: Plan, surface: int, own: Codebook) -> Codebook | None:
    """Return the DFT codebook of a surface, or of the BS for -1, if a user's weights are the same but for a factor."""
    site = plan.site
    bs, ris, *others = (settings.model_copy(update={"codebook": None}) for settings in (site.bs, *site.surfaces))
    site = site.model_copy(update={"bs": bs, "ris": ris, "other_ris": tuple(others)})
    try:
        grid = bs_codebook(site) if surface < 0 else ris_codebook(site, surface)
    except KeyProblem:
        return None
    if len(own) not in (len(grid), len(grid.grid)):
        return None
    weights = grid.weights[: len(own)]
    difference = own.weights - weights * np.vdot(weights, own.weights) / np.vdot(weights, weights)
    return grid if abs(difference).max() < 0.01 * abs(own.weights).max() else None


def _for_peak(key: str, codebook: Codebook, targets: int, refine: bool) -> Codebook:
    if refine:
        cause = "abp needs the scene's DFT grid of beams in its order, and these are other weights"
    elif np.isnan(codebook.cosines).any():
        cause = "peak needs each codeword's direction, and this codebook has no azimuth_deg"
    elif targets > 1:
        cause = "peak can cancel a target only on the DFT grid, so with these weights it finds one"
    else:
        return codebook
    raise InputError(f"{key}.codebook: {cause}; use the method fit, which takes any weights")
