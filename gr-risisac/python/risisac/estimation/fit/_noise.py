"""The noise model: each dwell's variance about the fitted echo, learned from the residuals.

    variance = noise + (4 |echo| v + 2 v^2) * tail

What the model leaves out counts as white noise of variance v on the one-way gain, with one v for each scan. `tail`
makes that part Student-distributed. Each v, and any noise beyond the measured one, is zero unless the residuals ask.
"""

import math
from typing import NamedTuple

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import helper

_STUDENT_DEGREES = 3.0
_RELUCTANCE = 0.7
"""Dwells' worth of prior evidence that a variance is zero."""
_DEVIATIONS, _RARE = 3.5, 3e-3
_LEAST_MISFIT, _LEAST_NOISE = 1e-13, 1e-16
"""The rounding of single precision, for echoes of at most 1."""


class Measurement(NamedTuple):
    """What is fitted.

    Attributes:
        echoes: (frequencies, dwells) sums, of at most about 1; magnitudes unless `coherent`.
        sizes: Their magnitudes.
        shares: (frequencies,) how much of the band each stands for, with a mean of 1.
        scans: (dwells,) the link that a dwell scans.
        noise_power: The least that the noise can be.
    """

    echoes: ComplexArray
    sizes: FloatArray
    shares: FloatArray
    scans: IntArray
    coherent: bool
    noise_power: float


@helper
def _is_noise(seen: Measurement, errors: FloatArray, leverages: FloatArray) -> bool:
    """Whether the measured noise explains the residuals: a chi-squared test of all, and one of the strong dwells."""
    freedom, excess, strong, variance, largest = 1.0 if seen.coherent else 0.5, 0.0, 0.0, 0.0, 0.0
    for frequency in range(len(errors)):
        for dwell in range(errors.shape[1]):
            score = errors[frequency, dwell] * seen.shares[frequency] / (seen.noise_power + 1e-300)
            left, size = max(freedom - leverages[frequency, dwell], 0.1), seen.sizes[frequency, dwell]
            excess, strong, largest = excess + score - left, strong + size * (score - left), max(largest, score)
            variance += size * size * left
    limit = _DEVIATIONS * math.sqrt(freedom * errors.size)
    return excess < limit and strong < _DEVIATIONS * math.sqrt(variance) and largest < math.log(errors.size / _RARE)


@helper
def learn_noise(seen: Measurement, errors: FloatArray, leverages: FloatArray, misfit: FloatArray) -> None:
    """Move toward the most likely `misfit`: each scan's v, and last the extra noise.

    Each is multiplied by its share of the squared residuals over its share of their degrees of freedom (MacKay, 1992).

    Args:
        errors: (frequencies, dwells) squared residuals.
        leverages: How much of each residual the fit has absorbed.
    """
    scans, freedom = len(misfit) - 1, 1.0 if seen.coherent else 0.5
    found, expected = np.empty(scans + 1), np.empty(scans + 1)
    if _is_noise(seen, errors, leverages):
        for part in range(scans + 1):
            misfit[part] = _LEAST_NOISE if part == scans else _LEAST_MISFIT
        return
    for _ in range(3):
        for part in range(scans + 1):
            found[part], expected[part] = 0.0, _RELUCTANCE
        for frequency in range(len(errors)):
            for dwell in range(errors.shape[1]):
                scan = seen.scans[dwell]
                spread = misfit[scan] * (4 * seen.sizes[frequency, dwell] + 2 * misfit[scan])
                inverse = 1 / (seen.noise_power + misfit[scans] + spread)
                score, share = errors[frequency, dwell] * seen.shares[frequency] * inverse, spread * inverse
                score /= 1 + share * (score - freedom) / (_STUDENT_DEGREES + freedom)
                left, extra = max(freedom - leverages[frequency, dwell], 0.0), misfit[scans] * inverse
                found[scan], expected[scan] = found[scan] + share * score, expected[scan] + share * left
                found[scans], expected[scans] = found[scans] + extra * score, expected[scans] + extra * left
        for part in range(scans + 1):
            least = _LEAST_NOISE if part == scans else _LEAST_MISFIT
            misfit[part] = min(max(misfit[part] * found[part] / expected[part], 0.03 * misfit[part], least), 1.0)


@helper
def weigh(seen: Measurement, errors: FloatArray, misfit: FloatArray, weights: FloatArray) -> float:
    """Fill in each dwell's inverse variance, and return the residuals' negative log-likelihood in nats."""
    scans, freedom, cost = len(misfit) - 1, 1.0 if seen.coherent else 0.5, 0.0
    for frequency in range(len(errors)):
        for dwell in range(errors.shape[1]):
            own = misfit[seen.scans[dwell]]
            spread = own * (4 * seen.sizes[frequency, dwell] + 2 * own)
            variance = seen.noise_power + misfit[scans] + spread
            score = errors[frequency, dwell] * seen.shares[frequency] / variance
            tail = max(spread / variance, 1e-6) / (_STUDENT_DEGREES + freedom)
            weights[frequency, dwell] = seen.shares[frequency] / (variance * (1 + tail * (score - freedom)))
            cost += math.log1p(tail * score / (1 - tail * freedom)) / tail + freedom * math.log(variance)
    return cost


@helper
def residuals_of(seen: Measurement, echoes: ComplexArray, slopes: ComplexArray, noise_power: float) -> ComplexArray:
    """Return what (targets, frequencies, dwells) echoes leave. For magnitudes, make the slopes theirs too."""
    residuals = np.empty(seen.echoes.shape, np.complex128)
    for frequency in range(len(residuals)):
        for dwell in range(residuals.shape[1]):
            echo = 0j
            for target in range(len(echoes)):
                echo += echoes[target, frequency, dwell]
            if not seen.coherent:
                # Noise alone has a mean magnitude, whose square is pi / 4 of its power.
                size = math.sqrt(echo.real * echo.real + echo.imag * echo.imag + math.pi / 4 * noise_power)
                for column in range(slopes.shape[1]):
                    slope = slopes[frequency, column, dwell]
                    slopes[frequency, column, dwell] = (slope.real * echo.real + slope.imag * echo.imag) / size
                echo = size + 0j
            residuals[frequency, dwell] = seen.echoes[frequency, dwell] - echo
    return residuals
