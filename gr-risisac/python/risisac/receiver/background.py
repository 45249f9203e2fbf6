"""Removes what echoes without a target: a measured background, or the BS-RIS-BS echo predicted from geometry."""

from dataclasses import dataclass

import numpy as np

from risisac._types import ComplexArray, FloatArray
from risisac.model.plan import Plan

__all__ = ["Background", "fitted_gain", "ris_echo_pattern"]

_REWEIGHTINGS = 7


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


def fitted_gain(pattern: ComplexArray, echoes: ComplexArray, noise_power: float) -> complex:
    """Return the g for which g * pattern explains most values, ignoring the few that a target stands out in."""
    products, powers = pattern.conj() * echoes, abs(pattern) ** 2
    total = float(powers.sum()) + 1e-300
    gain = complex(products.sum()) / total
    floor = noise_power + 1e-16 * abs(gain) ** 2 * total + 1e-100
    for _ in range(_REWEIGHTINGS):
        weights = 1 / (abs(echoes - gain * pattern) ** 2 + floor)
        before, gain = gain, complex(weights.dot(products)) / (float(weights.dot(powers)) + 1e-300)
        if abs(gain - before) ** 2 * total < 0.1 * floor:
            break
    return gain
