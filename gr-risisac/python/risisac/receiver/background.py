"""Removes what echoes without a target: a measured background, or the BS-RIS-BS echo predicted from geometry."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.plan import Plan

__all__ = ["Background", "ris_echo_pattern"]


@dataclass(frozen=True, eq=False)
class Background:
    """The echoes of the empty room: leakage, clutter and the BS-RIS-BS path.

    Attributes:
        echoes: (dwells,) mean coherent sums.
        variance: (dwells,) how much one sweep's sum scatters about that mean, noise included.
        sweeps: How many sweeps were averaged.
    """

    echoes: ComplexArray
    variance: FloatArray
    sweeps: int

    @classmethod
    def from_sweeps(cls, echoes: ComplexArray) -> "Background":
        """Average two or more (sweeps, dwells) sums, each turned to a common oscillator phase first."""
        count, reference = len(echoes), echoes[0]
        aligned = echoes * np.exp(-1j * np.angle(echoes @ reference.conj()))[:, None]
        spread = aligned.var(axis=0, ddof=1)
        if np.vdot(reference, reference).real < 4 * spread.sum():
            aligned, spread = echoes, echoes.var(axis=0, ddof=1)  # Noise has no phase to follow.
        return cls(aligned.mean(axis=0), spread, count)


def ris_echo_pattern(plan: Plan) -> ComplexArray:
    """Return the (dwells,) shape of the BS-RIS-BS echo over the line of sight, as in section II of the paper."""
    return plan.beams.ris_round_trip(plan.bs.panel.coupling(plan.ris.panel, plan.site.channel.spherical))
