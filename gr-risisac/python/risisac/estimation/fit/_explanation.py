"""Targets fitted under one model of the channel, and how well they explain a sweep."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray
from risisac.estimation._echo_model import MODES, POSITION
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._solver import Problem, Solution, refine

_TARGET_NATS, _DRIFT_NATS = 4.0, 4.0
_LEAST_NATS_A_DWELL = 0.2
_QUICK_RATIO, _QUICK_STRAY = 0.01, 1e-6
_STRAINED_SCATTERING, _STRONGEST_SCATTERING = 1.5, 4.0
"""Relative to the level assumed."""


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A model of the channel for one sweep. `level` scales the scattering's power."""

    seen: Observation
    scattering: Scattering
    drifting: bool
    level: float = 1.0

    def fit(self, starts: FloatArray, misfit: float, kept: tuple[int, ...], patience: int = 0) -> Solution:
        """Refine (starts, targets, width) parameters under these assumptions."""
        # Scattering that the modes leave out hides the rounding of single precision.
        quick = self.level * self.scattering.ratio > _QUICK_RATIO
        model = self.seen.quick_model if quick else self.seen.model
        model = replace(model, modes=self.scattering.modes, drifting=self.drifting)
        stray = self.level * self.scattering.unmodelled_power(model, starts[0]).sum(axis=0) + _QUICK_STRAY * quick
        problem = Problem(self.seen, model, stray, np.zeros(len(stray), complex), self.level)
        return refine(problem, model.widened(starts), kept, misfit, patience=patience)


@dataclass(frozen=True, eq=False)
class Explanation:
    """The best minimum of a solution.

    Attributes:
        searches: For each target, the solution in which it was last sought. The other minima there are its rivals.
        pairings: The solution whose minima pair the rays in other ways, if geometry allows any.
        additions: Each explanation with one more target that the search has followed up, and what came of it.
    """

    assumptions: Assumptions
    solution: Solution
    searches: tuple[Solution, ...]
    pairings: Solution | None = None
    additions: list[tuple["Explanation", "Explanation"]] = field(default_factory=list, init=False)

    @property
    def targets(self) -> FloatArray:
        """(targets, width) parameters."""
        return self.solution.targets[0]

    @cached_property
    def echoes(self) -> ComplexArray:
        """(targets, dwells) the echo of each target."""
        return self.solution.paths.sum(axis=1, dtype=complex) ** 2

    @cached_property
    def consistent(self) -> bool:
        """Whether the residuals and the scattering are no larger than assumed."""
        return not self.solution.variance.misfit and self._scattered <= _STRONGEST_SCATTERING

    @cached_property
    def surprise(self) -> float:
        """Minus the log of the echoes' probability in nats, up to a constant, with a price on every parameter."""
        solution, seen, modes = self.solution, self.assumptions.seen, self._modes
        spread = _spread(seen.sizes, solution.variance.total, seen.coherent)
        freedom = np.linalg.slogdet(solution.curvatures[0][np.ix_(modes, modes)] / solution.prior[modes])[1] / 2
        price = seen.threshold + _TARGET_NATS + _DRIFT_NATS * self.assumptions.drifting
        return float(solution.costs[0] + spread + freedom + price * len(self.targets))

    @property
    def least_surprise_without_phases(self) -> float:
        """The surprise of one target that would explain the magnitudes far better than their noise allows."""
        seen = self.assumptions.seen
        spread = _spread(seen.sizes, self.solution.variance.expected, False)
        return _LEAST_NATS_A_DWELL * len(seen.sizes) + spread + seen.threshold + _TARGET_NATS + _DRIFT_NATS

    @cached_property
    def covariance(self) -> FloatArray:
        """Of all parameters."""
        return np.linalg.inv(self.solution.curvatures[0]) / 2

    @property
    def strained(self) -> bool:
        """Whether some target needs more scattering than usual, as one does whose rays are wrongly paired."""
        return self._scattered > _STRAINED_SCATTERING

    def shift_rad(self, other: "Explanation") -> float:
        """Return how far, in radians across the panels, any target lies from its place in another explanation."""
        moves = (other.targets[:, POSITION] - self.targets[:, POSITION])[:, None]
        metric = self.solution.problem.model.metric(self.targets[:, POSITION])
        return float((moves @ metric @ moves.swapaxes(1, 2)).max()) ** 0.5

    def may_be_line_of_sight(self) -> bool:
        """Whether the scattering coefficients are so small that noise alone could have made them."""
        coefficients = self.targets[:, MODES].ravel()
        if not coefficients.size or coefficients @ coefficients > 0.3 * coefficients.size:
            return False
        spread = self.covariance[np.ix_(self._modes, self._modes)]
        return bool(coefficients @ np.linalg.solve(spread, coefficients) < 2 * coefficients.size)

    def scattering_level(self) -> float:
        """Return the level that the coefficients show: their power over the number that the sweep measures."""
        measured = (0.5 - np.diag(self.covariance) * self.solution.prior)[self._modes].sum()
        return float((self.targets[:, MODES] ** 2).sum() / max(measured, 0.5))

    @cached_property
    def _scattered(self) -> float:
        """The power of the most scattered target's coefficients, over that assumed."""
        coefficients = self.targets[:, MODES]
        return float((coefficients**2).sum(axis=1).max()) / max(
            self.assumptions.level * coefficients.shape[1] / 2, 1e-30
        )

    @property
    def _modes(self) -> BoolArray:
        return np.arange(self.targets.size) % self.targets.shape[1] >= MODES.start


def _spread(sizes: FloatArray, variance: FloatArray, coherent: bool) -> float:
    """Return the nats that the echoes' density owes to its width. Without phases, any is as likely as another."""
    spread = np.log(np.pi * variance).sum()
    return spread if coherent else spread / 2 + np.log(2 * np.pi * np.maximum(sizes, 0.4 * np.sqrt(variance))).sum()
