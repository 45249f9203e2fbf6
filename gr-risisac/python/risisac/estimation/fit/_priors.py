"""What is known of a target's parameters in advance, and the strengths of its multipath, which a sweep teaches."""

import math
from typing import NamedTuple

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.compiled import helper
from risisac.estimation.echo.slopes import Terms

_LEVEL_SPREAD, _MOST_NATS = 1.5, 4.0
_ZERO_NATS = 3.0
"""The log-odds, before a sweep is seen, that a drift or an error of the leak is exactly zero."""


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
def learn_levels(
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
def prior_cost(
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
def weigh_zero(values: FloatArray, inverse: FloatArray, index: int, precision: float, apply: bool) -> float:
    """Return the nats that a parameter adds if it may be exactly zero, by the Savage-Dickey ratio.

    Args:
        apply: If zero is the likelier, condition the values and their inverse curvature on it, in place.
    """
    own, value, column = inverse[index, index], values[index], inverse[index].copy()
    nats = value * value / own + math.log(own * precision) / 2
    if not nats < _ZERO_NATS:
        return _ZERO_NATS
    for row in range(len(values) * apply):
        values[row] -= column[row] * value / own
        for other in range(len(values)):
            inverse[row, other] -= column[row] * column[other] / own * (1 - 1e-9)
    return nats
