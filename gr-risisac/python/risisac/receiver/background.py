"""Removes what echoes without a target: a measured background, or the BS-RIS-BS echo predicted from geometry."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.plan import RIS_OFF, Plan
from risisac.model.site import SPEED_OF_LIGHT_M_S

__all__ = ["Background", "ris_echo_pattern"]


@dataclass(frozen=True, eq=False)
class Background:
    """The echoes of the empty room: leakage, clutter and the BS-RIS-BS path.

    Attributes:
        echoes: (dwells,) mean coherent sums.
        variance: (dwells,) how much one sweep's sum scatters about that mean, noise included.
        sweeps: How many sweeps were averaged.
        responses: (dwells, pilots) sums for every pilot, where there are several. `echoes` is then the main pilot's.
        delay_s: With several pilots, the true round trip of the path by which the markers time a sweep.
    """

    echoes: ComplexArray
    variance: FloatArray
    sweeps: int
    responses: ComplexArray | None = None
    delay_s: float = 0.0

    @property
    def response(self) -> ComplexArray:
        """(dwells, pilots) sums, for any number of pilots."""
        return self.echoes[:, None] if self.responses is None else self.responses

    @classmethod
    def from_sweeps(cls, echoes: ComplexArray) -> "Background":
        """Average two or more (sweeps, dwells) sums, each turned to a common oscillator phase first."""
        count, reference = len(echoes), echoes[0]
        aligned = echoes * np.exp(-1j * np.angle(echoes @ reference.conj()))[:, None]
        spread = aligned.var(axis=0, ddof=1)
        if np.vdot(reference, reference).real < 4 * spread.sum():
            aligned, spread = echoes, echoes.var(axis=0, ddof=1)  # Noise has no phase to follow.
        return cls(aligned.mean(axis=0), spread, count)


def element_echoes(plan: Plan, surface: int) -> ComplexArray:
    """Return the (surface's elements, BS codewords) gain from the BS to each element and straight back."""
    site, panel = plan.site, plan.surfaces[surface].codebook.panel
    out, back = (
        end.coupling(panel, site.channel.spherical) @ plan.bs.weights.T for end in (plan.bs.panel, site.rx_panel)
    )
    return out * back


def ris_echo_pattern(plan: Plan, surface: int = 0) -> ComplexArray:
    """Return the (dwells,) shape of a BS-RIS-BS echo over the line of sight, as in section II of the paper."""
    part = plan.surfaces[surface]
    echoes = part.codebook.weights @ element_echoes(plan, surface)
    return echoes[part.codewords, plan.bs_codewords] * (part.codewords != RIS_OFF)


def ris_round_trip_s(plan: Plan, surface: int = 0) -> float:
    """Return the group delay of that echo in the surface's scan: a mean over its elements, by their share in it."""
    part = plan.surfaces[surface]
    places_m, weights = part.codebook.panel.element_positions_m, part.codebook.weights
    paths_m = sum(np.linalg.norm(places_m - end.position_m, axis=1) for end in (plan.bs.panel, plan.site.rx_panel))
    echoes = element_echoes(plan, surface)[:, plan.bs_codewords[part.scan[0]] if len(part.scan) else 0]
    scan = weights @ echoes
    shares = ((scan - scan.mean()).conj() @ weights * echoes).real
    return float(np.average(paths_m, weights=shares if shares.sum() > 0 else None) / SPEED_OF_LIGHT_M_S)
