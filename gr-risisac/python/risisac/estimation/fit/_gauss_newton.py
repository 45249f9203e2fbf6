"""The refinement: Gauss-Newton on all parameters, while the noise and the strength of the multipath are learned."""

import math
from typing import NamedTuple

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled, helper
from risisac.estimation.echo.slopes import Apertures, Band, Terms, evaluate
from risisac.estimation.fit._noise import Measurement, learn_noise, residuals_of, weigh
from risisac.estimation.fit._normal_equations import accumulate, find_leverages, invert

_LONGEST_STEP_RAD = 0.8
_LEVEL_SPREAD, _MOST_NATS = 1.5, 4.0
_RANGE_SHARE = 0.5
"""A step moves a target by at most this share of its distance, which is also all that is known of it in advance."""


class Priors(NamedTuple):
    """What is known of a target's parameters in advance. All are Gaussian about zero, but the position.

    The parameters of a group share a level, which is learned. A link's reflections are one group, its modes another.

    Attributes:
        variances: (targets, parameters); in a group, relative to its level times its link's strongest path's power.
        groups: (parameters,) or -1.
        links: (groups,) or -1 for the leaks' errors, whose level is absolute and expected to be the scans' v.
        levels, degrees: (groups,) the level to expect, and how many complex gains that expectation counts for.
        bounds: (planes, 5) a unit normal, an offset and a tolerance. Targets lie in front of each plane.
        reach: (links,) radians across a panel for each radian of direction.
    """

    variances: FloatArray
    groups: IntArray
    links: IntArray
    levels: FloatArray
    degrees: FloatArray
    bounds: FloatArray
    reach: FloatArray


@helper
def _learn_levels(
    terms: Terms,
    priors: Priors,
    targets: FloatArray,
    measured: FloatArray,
    misfit: FloatArray,
    levels: FloatArray,
    precisions: FloatArray,
) -> float:
    """Update the (targets, groups) levels and fill in the priors' precisions. Return what the levels cost, in nats.

    Args:
        measured: (targets, parameters) the share of each that the sweep determines, or -1 to keep the levels.
    """
    links, cost = len(misfit) - 1, 0.0
    gains, powers = terms.motion.shape[3] + links, np.empty(links + 1)
    found, counts = np.empty(len(priors.links)), np.empty(len(priors.links))
    for target in range(len(targets)):
        row, leak = targets[target], 0.0
        for link in range(links):
            powers[link], leak = 1e-12, leak + 2 * misfit[link] / links
        powers[-1] = 1.0
        for path in range(len(terms.excess_m)):
            power = row[gains + 2 * path] ** 2 + row[gains + 2 * path + 1] ** 2
            powers[terms.links[path]] = max(powers[terms.links[path]], power)
        for group in range(len(found)):
            found[group] = counts[group] = 0.0
        for parameter in range(len(row)):
            group = priors.groups[parameter]
            if group >= 0:
                found[group] += row[parameter] ** 2 / (2 * priors.variances[target, parameter])
                counts[group] += measured[target, parameter] / 2
        for group in range(len(found)):
            link, degrees = priors.links[group], priors.degrees[group]
            expected = leak if link < 0 else priors.levels[group]
            level, shown = levels[target, group], found[group] / powers[link] + 1e-30
            apart = math.log(level / (expected + 1e-14))
            if counts[group] >= 0 and link >= 0 and expected:
                # The logarithm has a Cauchy prior, so that a sweep without the stated multipath can show that.
                pull = degrees / (1 + (apart / _LEVEL_SPREAD) ** 2)
                share = counts[group] / (counts[group] + pull)
                level = expected * (shown / (counts[group] + 1e-30) / expected) ** share
            elif counts[group] >= 0:
                level = (degrees * expected + shown) / (degrees + counts[group])
            levels[target, group] = max(level, 0.03 * levels[target, group], 1e-14)
            if link >= 0 and expected:
                cost += degrees * min(_LEVEL_SPREAD**2 / 2 * math.log1p((apart / _LEVEL_SPREAD) ** 2), _MOST_NATS)
            elif link < 0:
                cost += degrees * min(max(apart, 0.0), _MOST_NATS)
        for parameter in range(len(row)):
            group, variance = priors.groups[parameter], priors.variances[target, parameter]
            if group >= 0:
                variance *= levels[target, group] * powers[priors.links[group]]
            precisions[target, parameter] = 0.5 / variance
    return cost


@helper
def _prior_cost(
    priors: Priors, targets: FloatArray, precisions: FloatArray, curvature: FloatArray, gradient: FloatArray
) -> float:
    """Return the priors' cost, and add their part of the normal equations."""
    cost, width = 0.0, targets.shape[1]
    for target in range(len(targets)):
        row, first = targets[target], target * width
        for parameter in range(width):
            curvature[first + parameter, first + parameter] += precisions[target, parameter]
            if parameter >= 3:
                gradient[first + parameter] -= precisions[target, parameter] * row[parameter]
                cost += precisions[target, parameter] * row[parameter] ** 2
        for plane in priors.bounds:
            behind, weight = plane[3] - plane[0] * row[0] - plane[1] * row[1] - plane[2] * row[2], 0.5 / plane[4] ** 2
            for axis in range(3 if behind > 0 else 0):
                cost += weight * behind * behind / 3
                gradient[first + axis] += weight * behind * plane[axis]
                for other in range(3):
                    curvature[first + axis, first + other] += weight * plane[axis] * plane[other]
    return cost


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
) -> tuple[float, float, FloatArray, ComplexArray, ComplexArray]:
    """Improve the targets, the misfit and the levels in place, until a step would gain less than `tolerance` nats.

    Returns:
        The negative log-evidence by Laplace's approximation; the nats still to gain; the inverse curvature, which is
        twice the parameters' covariance; and the echoes and one-way gains, as `evaluate` gives them.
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
        trial = _prior_cost(priors, targets, precisions, curvature, gradient)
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
        evidence += _learn_levels(terms, priors, targets, measured, misfit, levels, precisions)
        for target in range(count):
            distance = _step_share(apertures, priors, targets[target], step)[1]
            for axis in range(3):
                precisions[target, axis] = 0.5 / (_RANGE_SHARE * distance) ** 2
        curvature, gradient = np.zeros((size, size)), np.zeros(size)
        cost = _prior_cost(priors, targets, precisions, curvature, gradient)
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
            measured[index // width, index % width] = max(1 - precision * inverse[index, index], 0.0)
        iteration, trust = iteration + 1, min(2.5 * trust, 1.0)
        if (
            iteration == iterations
            or attempt + 1 == 2 * iterations
            or (gain < tolerance and abs(before - evidence) < 5 * tolerance)
        ):
            for index in range(size if gain < tolerance else 0):  # So short a step needs no check.
                flat[index] += step[index]
            break
        for frequency in range(frequencies):
            find_leverages(slopes[frequency], inverse, places[frequency], leverages[frequency])
        for target in range(count):
            share = min(share, _step_share(apertures, priors, targets[target], step[target * width :])[0])
        for index in range(size):
            step[index] *= share
            flat[index] += step[index]
    return evidence, gain, inverse, echoes, by_link
