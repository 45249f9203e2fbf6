"""The refinement: Gauss-Newton on all parameters, while the noise and the strength of the multipath are learned."""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled, helper
from risisac.estimation.echo.slopes import Apertures, Band, Terms, evaluate
from risisac.estimation.fit._noise import Measurement, learn_noise, residuals_of, weigh
from risisac.estimation.fit._normal_equations import accumulate, find_leverages, invert
from risisac.estimation.fit._priors import Priors, learn_levels, prior_cost, weigh_zero

_LONGEST_STEP_RAD = 0.8
_RANGE_SHARE = 0.5
"""A step moves a target by at most this share of its distance, which is also all that is known of it in advance."""
_MORE_STEPS, _SAME_NATS = 3, 0.02
"""A start is given up if this many steps like its last would not do, or if it comes this close to a known minimum."""
_BROKEN = 1e3
"""No variance can exceed its prior's. One so many times as large shows that rounding has spoiled the inverse."""
_LEVERAGE_STEPS = 3
"""The leverages change slowly and cost as much as a step, so they are renewed once in so many."""
_MISFIT_NATS = 5.0
"""What any misfit costs. A wrong minimum explains a sweep with a small one as well as the right one does with none."""


@helper
def _step_share(apertures: Apertures, priors: Priors, row: FloatArray, step: FloatArray) -> tuple[float, float]:
    """Return how much of a target's step keeps the patterns nearly linear, and how far its farthest panel is."""
    share, distance = 1.0, 0.0
    for link in range(len(priors.reach)):
        square, along, moved = 1e-12, 0.0, 1e-30
        for axis in range(3):
            away = row[axis] - apertures.centres_m[0, link, axis]
            square, along, moved = square + away * away, along + away * step[axis], moved + step[axis] ** 2
        turned = priors.reach[link] * math.sqrt(max(moved - along * along / square, 1e-30) / square)
        share = min(share, _LONGEST_STEP_RAD / turned, _RANGE_SHARE * math.sqrt(square / moved))
        distance = max(distance, math.sqrt(square))
    return share, distance


@helper
def _is_known(row: FloatArray, step: FloatArray, inverse: FloatArray, known_m: FloatArray) -> bool:
    """Whether a step leads so near one of some (minima, 3) places that the sweep can hardly tell the two apart."""
    precision, away = invert(inverse[:3, :3].copy())[0], np.empty(3)
    for place in known_m:
        cost = 0.0
        for axis in range(3):
            away[axis] = row[axis] + step[axis] - place[axis]
        for axis in range(9):
            cost += away[axis // 3] * precision[axis // 3, axis % 3] * away[axis % 3]
        if cost < _SAME_NATS:
            return True
    return False


@compiled()
def gauss_newton(
    apertures: Apertures,
    terms: Terms,
    band: Band,
    seen: Measurement,
    priors: Priors,
    targets: FloatArray,
    misfit: FloatArray,
    levels: FloatArray,
    iterations: int,
    tolerance: float,
    known_m: FloatArray,
    hopeless: float,
) -> tuple[float, FloatArray, ComplexArray, ComplexArray]:
    """Improve the targets, the misfit and the levels in place, until a step would gain less than `tolerance` nats.

    Args:
        known_m: (minima, 3) places where the first target need not be found again.
        hopeless: The cost above which a minimum is of no use.

    Returns:
        The negative log-evidence by Laplace's approximation, infinite for a start that was given up; the inverse
        curvature, which is twice the parameters' covariance; and the echoes and one-way gains, as from `evaluate`.
    """
    (count, width), (frequencies, dwells) = targets.shape, seen.echoes.shape
    size, own = count * width, 2 * len(apertures.centres_m) * apertures.leak_count
    columns = width - (frequencies - 1) * own
    places = np.empty((frequencies, count * columns), np.int64)
    for frequency in range(frequencies):
        for index in range(count * columns):
            target, column = divmod(index, columns)
            places[frequency, index] = target * width + column + frequency * own * (column >= columns - own)
    errors, weights = np.empty((frequencies, dwells)), np.zeros((frequencies, dwells))
    leverages, measured = np.zeros((frequencies, dwells)), np.full((count, width), -1.0)
    precisions, step, inverse = np.zeros((count, width)), np.zeros(size), np.zeros((size, size))
    curvature, gradient, flat = np.zeros((size, size)), np.zeros(size), targets.reshape(size)
    cost = evidence = gain = math.inf
    iteration, trust = 0, 1.0
    for attempt in range(2 * iterations):
        tried, tried_by_link, slopes = evaluate(apertures, terms, band, targets)
        residuals = residuals_of(seen, tried, slopes, seen.noise_power + misfit[-1])
        trial = prior_cost(priors, targets, precisions, curvature, gradient)
        for frequency in range(frequencies):
            for dwell in range(dwells):
                errors[frequency, dwell] = residuals[frequency, dwell].real ** 2 + residuals[frequency, dwell].imag ** 2
                trial += weights[frequency, dwell] * errors[frequency, dwell]
        if iteration and not trial <= cost + 0.1 * tolerance:
            back, trust = 0.7 if attempt + 1 < 2 * iterations else 1.0, 0.3 * trust
            for index in range(size):
                flat[index], step[index] = flat[index] - back * step[index], (1 - back) * step[index]
            continue
        if iteration:
            learn_noise(seen, errors, leverages, misfit)
        before, echoes, by_link = evidence, tried, tried_by_link
        evidence = weigh(seen, errors, misfit, weights)
        evidence += learn_levels(terms, priors, targets, measured, misfit, levels, precisions)
        for target in range(count):
            distance = _step_share(apertures, priors, targets[target], step)[1]
            for axis in range(3):
                precisions[target, axis] = 0.5 / (_RANGE_SHARE * distance) ** 2
        curvature, gradient = np.zeros((size, size)), np.zeros(size)
        cost = prior_cost(priors, targets, precisions, curvature, gradient)
        evidence += cost
        for frequency in range(frequencies):
            accumulate(
                slopes[frequency], residuals[frequency], weights[frequency], places[frequency], curvature, gradient
            )
            for dwell in range(dwells):
                cost += weights[frequency, dwell] * errors[frequency, dwell]
        inverse, half_log = invert(curvature)
        evidence, gain, share = evidence + half_log, 0.0, trust
        for index in range(size):
            total, precision = 0.0, precisions[index // width, index % width]
            for other in range(size):
                total += inverse[index, other] * gradient[other]
            step[index], gain, evidence = total, gain + total * gradient[index], evidence - math.log(precision) / 2
            if not precision * inverse[index, index] < _BROKEN:
                return math.inf, inverse, echoes, by_link
            measured[index // width, index % width] = max(1 - precision * inverse[index, index], 0.0)
        iteration, trust = iteration + 1, min(2.5 * trust, 1.0)
        if iteration > 1 and (
            evidence - _MORE_STEPS * max(gain, before - evidence) > hopeless or _is_known(flat, step, inverse, known_m)
        ):
            return math.inf, inverse, echoes, by_link
        if (
            iteration == iterations
            or attempt + 1 == 2 * iterations
            or (gain < tolerance and abs(before - evidence) < 5 * tolerance)
        ):
            for index in range(size if gain < tolerance else 0):  # So short a step needs no check.
                flat[index] += step[index]
            break
        for frequency in range(frequencies if iteration % _LEVERAGE_STEPS == 1 else 0):
            find_leverages(slopes[frequency], inverse, places[frequency], leverages[frequency])
        for target in range(count):
            share = min(share, _step_share(apertures, priors, targets[target], step[target * width :])[0])
        for index in range(size):
            step[index] *= share
            flat[index] += step[index]
    drifts, clean = terms.motion.shape[3], misfit.max() < 1e-12
    for index in range(size):
        target, column = divmod(index, width)
        if drifts <= column < drifts + len(misfit) - 1 or column >= columns - own:
            evidence += weigh_zero(flat, inverse, index, precisions[target, column], clean and gain < tolerance)
    return evidence + _MISFIT_NATS * (not clean), inverse, echoes, by_link
