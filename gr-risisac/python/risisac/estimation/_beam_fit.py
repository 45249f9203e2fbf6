"""Fits one source's direction to a sweep of beams, by a search on a grid and then least squares."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import leastsq
from scipy.spatial import KDTree
from scipy.special import betainc

from risisac.array_types import FloatArray
from risisac.estimation._beam_model import BeamSet, IdealPattern, LinearModel, Pattern, QuantizedPattern, SearchGrid
from risisac.model.panel import angles_from_cosines, cosines_from_angles

_STARTS = 8
_EXACT = 1e-26
"""A mean squared residual, relative to the strongest beam, that is rounding alone."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A local optimum.

    Attributes:
        predicted: (beams,) magnitudes.
        score: The Bayesian information criterion, with AICc's term for few beams.
        unexplained: The share of the sweep's variance over the beams that is left.
        chance: That noise alone is fitted as well in some direction, by an F-test.
        variance: Of one real number of the residual.
    """

    model: LinearModel
    cosines: FloatArray
    predicted: FloatArray
    score: float
    unexplained: float
    chance: float
    variance: float


class BeamFitter:
    """What is prepared once for a list of beams. Sweeps are real powers or complex values, the largest being 1.

    Args:
        angles: (beams, 2) in radians.
        free: For each axis, whether the beams scan it.
    """

    def __init__(self, beams: BeamSet, angles: FloatArray, free: tuple[bool, bool]) -> None:
        self.angles, self.beams, self.free = angles, beams, np.array(free)
        self.held = np.median(angles, axis=0)
        self._grid = SearchGrid(beams, free)
        places = (beams.cosines / beams.step)[:, self.free]
        distances, nearest = KDTree(places).query(places, 2, p=np.inf)
        self.nearest = nearest[:, 1]
        gaps = np.diff(np.sort(np.sin(angles), axis=0), axis=0).max(axis=0) / beams.step
        self.gap = float(max(np.median(distances[:, 1]), gaps[self.free].max()))
        """The widest gap between beams, in units of the distance from a beam's peak to its null."""

    @cached_property
    def _patterns(self) -> list[Pattern]:
        kind = QuantizedPattern if self.beams.phase_bits else IdealPattern
        return [kind(self.beams, self._grid, origin) for origin in self.beams.origins()]

    @cached_property
    def _power_models(self) -> list[LinearModel]:
        # Opposite corners give conjugate patterns, which have the same powers.
        patterns, count = self._patterns[:1] + self._patterns[1::2], len(self.angles)
        plain = [LinearModel(p, count, False, False) for p in (patterns if self.beams.phase_bits else patterns[:1])]
        fuller = (LinearModel(pattern, count, False) for pattern in patterns)
        return plain + [model for model in fuller if count >= 2 * (model.parameters + self.free.sum())]

    @cached_property
    def _coherent_models(self) -> list[LinearModel]:
        return [LinearModel(pattern, len(self.angles), True) for pattern in self._patterns]

    def fits(self, values: NDArray[Any]) -> list[Fit]:
        """Return the local optima of every model, the best first."""
        fits: list[Fit] = []
        for model in self._coherent_models if np.iscomplexobj(values) else self._power_models:
            fits += self._optima(model, values)
            if any(fit.variance <= 1e-16 for fit in fits):
                break
        return sorted(fits, key=lambda fit: fit.score)

    def sigma_rad(self, fit: Fit, values: NDArray[Any]) -> FloatArray:
        """Return the (2,) standard deviations of the fit's angles, from its slopes and its residual; 0 where held."""
        angles = angles_from_cosines(fit.cosines)[self.free]
        residuals = self._residuals(angles, fit.model, values)
        shifted = (self._residuals(angles + shift, fit.model, values) for shift in 1e-5 * np.eye(len(angles)))
        slopes = (np.array(list(shifted)) - residuals) / 1e-5
        # An error of the model is alike in neighbouring beams, so these do not count as separate measurements.
        parts, power = residuals.reshape(-1, len(values)), residuals @ residuals + 1e-300
        likeness = np.clip((parts * parts[:, self.nearest]).sum() / power, 0, 0.99)
        repeats = min(((1 + likeness) / (1 - likeness)) ** len(angles), len(values) / 4) if likeness else 1
        variance = max(repeats, 1) * power / max(len(residuals) - fit.model.parameters - len(angles), 1)
        sigma = np.zeros(2)
        sigma[self.free] = np.sqrt(
            variance * abs(np.diag(np.linalg.inv(slopes @ slopes.T + 1e-12 * np.eye(len(angles)))))
        )
        return sigma.clip(max=np.pi / 2)

    def _optima(self, model: LinearModel, values: NDArray[Any]) -> list[Fit]:
        fits = [fit for start in model.peaks(values, _STARTS) if (fit := self._refine(model, start, values))]
        if not fits:
            return []
        best = min(fits, key=lambda fit: fit.score).cosines
        offsets = ((best - self.beams.cosines) / self.beams.step * self.free) ** 2
        if (offsets < 1).all(axis=1).sum() >= 4 ** self.free.sum():
            return fits
        # With few beams on the main lobe, each side of the nearest one can hold a local optimum.
        nearest = self.beams.cosines[offsets.sum(axis=1).argmin()]
        sides = itertools.product(*((1, -1) if free else (0,) for free in self.free))
        starts = (nearest + 0.3 * self.beams.step * side for side in sides)
        return fits + [fit for start in starts if (fit := self._refine(model, start, values))]

    def _cosines(self, unknowns: FloatArray) -> FloatArray:
        angles = self.held.copy()
        angles[self.free] = unknowns
        return cosines_from_angles(angles)

    def _residuals(
        self, unknowns: FloatArray, model: LinearModel, values: NDArray[Any], spread: FloatArray | None = None
    ) -> FloatArray:
        spread = _spread(values) if spread is None else spread
        left = (model.solve(self._cosines(unknowns), values, spread)[1] - values) / spread
        return np.concatenate([left.real, left.imag]) if np.iscomplexobj(left) else left

    def _refine(self, model: LinearModel, start: FloatArray, values: NDArray[Any]) -> Fit | None:
        start, spread = np.where(self.free, start, cosines_from_angles(self.held)), _spread(values)
        first = angles_from_cosines(start / max(1, np.hypot(*start) / 0.995))[self.free]
        # A whole turn is added because MINPACK sizes its steps by the unknowns, which may be zero.
        unknowns, _, found, *_ = leastsq(
            self._residuals,
            first + 2 * np.pi,
            (model, values, spread),
            full_output=True,
            ftol=1e-6,
            xtol=1e-12,
            maxfev=150,
        )
        physical, predicted = model.solve(self._cosines(unknowns), values, spread)
        if not physical:
            return None
        count, parameters = len(found["fvec"]), model.parameters + len(first)
        score = count * np.log(max(np.mean(found["fvec"] ** 2), _EXACT)) + parameters * np.log(count)
        score += 2 * parameters * (parameters + 1) / max(count - parameters - 1, 1)
        if not np.iscomplexobj(values):  # The noise of magnitudes is nearer to Gaussian than that of powers.
            values, predicted = np.sqrt(values), np.sqrt(np.maximum(predicted, 0))
        left = float(np.sum(abs(values - predicted) ** 2))
        unexplained = min(left / (len(values) * values.var()), 1.0)
        chance = betainc((count - parameters) / 2, (parameters - count // len(values)) / 2, unexplained)
        cells = np.prod(np.maximum(2 / self.beams.step, 1)[self.free])
        variance = left / max(count - parameters, 1)
        return Fit(model, self._cosines(unknowns), abs(predicted), score, unexplained, chance * cells, variance)


def _spread(values: NDArray[Any]) -> FloatArray:
    """Noise spreads a power by its root. Weak beams are trusted no further than the background around them allows."""
    return np.ones(len(values)) if np.iscomplexobj(values) else np.sqrt(values + 10 * np.median(values) + 1e-3)
