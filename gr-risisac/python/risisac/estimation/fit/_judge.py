"""Weighs explanations against each other, and tells two close targets from one that scatters."""

import numpy as np

from risisac.array_types import BoolArray, FloatArray
from risisac.estimation._echo_model import POSITION
from risisac.estimation.fit._belief import both_paths_show
from risisac.estimation.fit._explanation import Explanation
from risisac.model.plan import Plan

CLOSE_BEAMS = 0.7
CLOSE_PAIR_NATS = 20.0
"""The extra price of a target so near another that it could be that one's scattering."""

_MISFIT_NATS = 10.0
_FAINTEST_NEIGHBOUR = 0.05


class Judge:
    """Judges the explanations of one plan's sweeps.

    Args:
        spreads: (2, 2) how far scattering may reach in direction cosine, for each panel across and up.
    """

    def __init__(self, plan: Plan, spreads: FloatArray) -> None:
        self._panels, self._spreads = (plan.bs.panel, plan.ris.panel), spreads

    def price(self, found: Explanation) -> float:
        """Return the nats that an explanation costs; the cheapest is believed."""
        return found.surprise + CLOSE_PAIR_NATS * self.close_pairs(found) + _MISFIT_NATS * (not found.consistent)

    def is_convincing(self, known: Explanation, found: Explanation) -> bool:
        """Whether no other remedy need be tried. A new target must stand apart and show in both scans."""
        if len(found.targets) == len(known.targets):
            return found.consistent
        apart = self.close_pairs(found) <= self.close_pairs(known)
        explains = found.consistent or found.solution.errors.sum() < 0.75 * known.solution.errors.sum()
        return apart and explains and bool(both_paths_show(found, known.assumptions.seen.threshold).all())

    def close_pairs(self, found: Explanation) -> int:
        """Count the pairs of targets that both panels see within a beam and the scattering's spread of each other."""
        return int(self._closeness(found).sum()) // 2 if len(found.targets) > 1 else 0

    def is_true_pair(self, found: Explanation) -> bool:
        """Any error of the model is lessened by splitting a target. A true pair leaves none, and both are strong."""
        peaks = abs(found.echoes).max(axis=1)
        faint = self._closeness(found) & (peaks[:, None] < _FAINTEST_NEIGHBOUR * peaks)
        return found.consistent and not faint.any()

    def _closeness(self, found: Explanation) -> BoolArray:
        close = ~np.eye(len(found.targets), dtype=bool)
        for panel, spread in zip(self._panels, self._spreads, strict=True):
            cosines = panel.cosines_to(found.targets[:, POSITION])
            close &= (abs(cosines[:, None] - cosines) < spread + CLOSE_BEAMS * panel.beam_step).all(axis=2)
        return close
