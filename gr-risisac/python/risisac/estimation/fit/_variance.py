"""The variance of each dwell about the model: noise + what the scattering modes leave out + misfit * |echo|.

The last term is that of errors in the one-way gains. It is zero while the residuals pass a chi-squared test, and
otherwise follows them, which both softens the first steps of a fit and keeps its covariance honest about a wrong model.
"""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled
from risisac.estimation.fit._observation import NOISE_FLOOR, Observation

RAYLEIGH_MEAN_SQUARED = math.pi / 4
"""The square of the mean magnitude of noise of unit power."""

_MISFITS = tuple(3.0**power for power in range(2, -9, -1))
"""Those tried, relative to the mean error."""


class Variance:
    """Follows the residuals of a fit.

    Args:
        stray: (dwells,) the variance of one-way gains that the model does not describe.
        misfit: A first guess of it.

    Attributes:
        expected, total: (dwells,) the variance without and with the misfit.
    """

    def __init__(self, seen: Observation, stray: FloatArray | float, misfit: float) -> None:
        self._seen, self._scattered, self._shape = seen, stray * (4 * seen.sizes + 2 * stray), seen.sizes + 1e-3
        self._share = 1.0 if seen.coherent else 0.5
        mean = self._share * len(seen.sizes)
        self._sum_limit, self._peak_limit = (
            mean + 3.8 * math.sqrt(mean),
            seen.threshold * (1 if seen.noise_known else 1.15),
        )
        self.noise_power, self.misfit = seen.noise_power, misfit
        self.expected: FloatArray = self.noise_power + self._scattered
        self.total: FloatArray = self.expected + misfit * self._shape

    def update(self, residuals: ComplexArray, errors: FloatArray) -> None:
        """Take the (dwells,) residuals of the best fit so far, and their squares."""
        if not self._seen.noise_known:
            self.noise_power = self._noise_power(residuals, errors)
            self.expected = self.noise_power + self._scattered
        self.misfit = _misfit(errors, self.expected, self._shape, self._share, self._sum_limit, self._peak_limit)
        self.total = self.expected + self.misfit * self._shape if self.misfit else self.expected

    def _noise_power(self, residuals: ComplexArray, errors: FloatArray) -> float:
        """Return the mean squared residual, with the few that the model misses held to a multiple of the median."""
        seen, ceiling = self._seen, 6.0
        if not seen.coherent:  # A magnitude varies by half the noise power, and near zero by less.
            noise_share = RAYLEIGH_MEAN_SQUARED * self.noise_power / (seen.sizes - residuals.real) ** 2
            errors, ceiling = errors / (0.5 - 0.25 * np.minimum(noise_share, 1)), 14.0
        held = np.minimum(errors, ceiling * np.sort(errors)[len(errors) // 2])
        return max(1.02 * float(held.sum()) / max(len(held) - 4 / self._share, 1), NOISE_FLOOR)


@compiled("f8[::1], f8[::1], f8[::1], f8, f8, f8")
def _misfit(
    errors: FloatArray, expected: FloatArray, shape: FloatArray, share: float, sum_limit: float, peak_limit: float
) -> float:
    """Return 0 if the errors over their expected values pass both limits, or else the most likely misfit."""
    total = mean = 0.0
    peaks = 0
    for dwell in range(len(errors)):
        score = errors[dwell] / expected[dwell]
        total, peaks, mean = total + score, peaks + (score >= peak_limit), mean + errors[dwell] / shape[dwell]
    if total < sum_limit and not peaks:
        return 0.0
    mean = mean / len(errors) + 1e-300
    best, least = mean * _MISFITS[0], math.inf
    for factor in _MISFITS:
        cost, product = 0.0, 1.0
        for dwell in range(len(errors)):
            variance = expected[dwell] + factor * mean * shape[dwell]
            cost, product = cost + errors[dwell] / variance, product * variance
            if not 1e-100 < product < 1e100 or dwell == len(errors) - 1:  # One logarithm serves many dwells.
                cost, product = cost + share * math.log(product), 1.0
        if cost < least:
            best, least = factor * mean, cost
    return best
