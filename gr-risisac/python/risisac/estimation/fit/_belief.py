"""What an explanation says of each target: whether both its paths are really there, and where it may be."""

import math
from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray
from risisac.estimation._echo_model import POSITION
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._explanation import Explanation
from risisac.estimation.fit._solver import Solution

_UNEXPLAINED_SHARE = 0.15
"""A scan may hold an unexplained echo of this much of a target's own, in amplitude."""
_SCATTERING_TEMPERATURE = 1.6
_SCATTERING_WIDENING, _WANDER_SHARE = 1.35, 0.6
_MAGNITUDE_WIDENING = 1.7
_MISFIT_WIDENING = 4.0
_FAR_DEVIATIONS, _LIKELY = 8.0, 0.15
_STRONGEST_ECHO = 2.0
"""Targets whose echoes are this many times the sweep's strongest exist only to cancel each other."""


@dataclass(frozen=True, eq=False)
class Belief:
    """The mean and covariance over a target's rival minima.

    Attributes:
        doubt_rad: How far off, in radians across the panels, the likely rivals lie that are far outside the best
            minimum's own covariance; 0 if there are none.
    """

    position_m: FloatArray
    covariance_m2: FloatArray
    doubt_rad: float


def belief(found: Explanation, index: int, stated: Scattering) -> Belief:
    """Return where target `index` is. Each minimum of its last search counts by its likelihood."""
    solution, search, position = found.solution, found.searches[index], found.targets[index, POSITION]
    block = slice(index * found.targets.shape[1], index * found.targets.shape[1] + 3)
    covariance, temperature = found.covariance[block, block], 1.0
    if found.assumptions.scattering.ratio:
        # A few scatterers are not the Gaussian cloud of the model, whose tilt the finer modes would give away.
        wander = found.assumptions.level * found.assumptions.scattering.wander_m2(position)
        covariance = np.multiply(_SCATTERING_WIDENING, covariance) + _WANDER_SHARE * wander
        temperature = _SCATTERING_TEMPERATURE
        if not found.assumptions.seen.coherent:
            covariance = covariance * _MAGNITUDE_WIDENING
    elif stated.ratio:
        covariance = covariance + stated.wander_m2(position)
    if solution.variance.misfit:
        # The fit absorbs most of the errors in the strongest dwells, so the residuals understate them.
        reach = found.covariance[block] @ solution.slopes / solution.variance.total
        unseen = ((reach * (solution.variance.total - solution.variance.expected)) @ reach.conj().T).real
        covariance, temperature = covariance + 2 * _MISFIT_WIDENING * unseen, 2 * temperature
    own = covariance.trace()
    # The surfaces of one direction are cones, so a long ellipsoid must also be thick enough to hold their curve.
    nearest = min(math.dist(position, aperture.centre_m) for aperture in solution.problem.model.apertures) ** 2
    covariance = covariance + (own * min(own / nearest, 1) + 1e-10 * own + 1e-18) * np.eye(3)
    costs, offsets = _rivals(search, index)
    if found.pairings is not None and found.pairings is not search:
        more_costs, more_offsets = _rivals(found.pairings, index)
        costs, offsets = np.concatenate([costs, more_costs[1:]]), np.concatenate([offsets, more_offsets[1:]])
    if len(costs) == 1:
        return Belief(position, (covariance + covariance.T) / 2, 0.0)
    weights = np.exp(-costs / temperature)
    weights /= weights.sum()
    shift = weights @ offsets
    between = (weights * (offsets - shift).T) @ (offsets - shift)
    far, doubt_rad = (offsets * offsets).sum(axis=1) > _FAR_DEVIATIONS**2 * own, 0.0
    if weights @ far > _LIKELY:
        metric = solution.problem.model.metric(position[None])[0]
        distances = np.sqrt(((offsets @ metric) * offsets).sum(axis=1)) * far
        order = (-distances).argsort()
        doubt_rad = float(distances[order][np.searchsorted(weights[order].cumsum(), _LIKELY)])
    covariance = covariance + between
    return Belief(position + shift, (covariance + covariance.T) / 2, doubt_rad)


def _rivals(search: Solution, index: int) -> tuple[FloatArray, FloatArray]:
    """Return how much more each minimum costs than the best, and how far from target `index` its nearest target is."""
    offsets = search.targets[..., POSITION] - search.targets[0, index, POSITION]
    nearest = (offsets * offsets).sum(axis=2).argmin(axis=1) if offsets.shape[1] > 1 else 0
    return search.costs - search.costs[0], offsets[np.arange(len(offsets)), nearest]


def both_paths_show(found: Explanation, least_nats: float) -> BoolArray:
    """Return which targets improve the fit of each scan by `least_nats`, in a way that the others could not."""
    changes, weights = _changes(found), found.assumptions.seen.scans / found.solution.variance.total
    evidence = (abs(changes) ** 2 * weights).sum(axis=2)
    if len(changes) > 1:
        evidence -= [_taken_by_others(found, index, change * weights) for index, change in enumerate(changes)]
    return evidence.min(axis=1) >= least_nats


def supported(found: Explanation, least_nats: float) -> BoolArray:
    """Return which targets show in both scans, with nothing comparable left unexplained in either."""
    present, seen, variance = both_paths_show(found, least_nats), found.assumptions.seen, found.solution.variance
    if len(present) > 1:
        present &= abs(found.echoes).max(axis=1) < _STRONGEST_ECHO * seen.sizes.max()
    if present.all() and not variance.misfit:
        return present
    # Enough targets can explain nearly anything, so several are believed less readily than one.
    allowed = (abs(_changes(found)) * seen.scans).max(axis=2) * _UNEXPLAINED_SHARE / min(max(present.sum(), 1), 3)
    for _ in range(len(present)):
        kept = found.echoes[present].sum(axis=0)
        left = abs(seen.less(kept))
        unexplained = (seen.scans * (left - np.sqrt(seen.threshold * variance.expected))).max(axis=1)
        present &= (unexplained < allowed).all(axis=1)
    return present


def _changes(found: Explanation) -> ComplexArray:
    """Return the (targets, 2, dwells) change that each path makes to the measured echo."""
    paths, seen = found.solution.paths.astype(complex), found.assumptions.seen
    changes = paths * (2 * paths.sum(axis=1, keepdims=True) - paths)
    if not seen.coherent:
        total = found.echoes.sum(axis=0)
        changes = abs(total) - abs(total - changes)
    # The direct path alone can raise the whole of the RIS's scan.
    weights = seen.in_ris_scan / found.solution.variance.total
    changes[:, 1] -= (changes[:, 1] @ weights / weights.sum())[:, None]
    return changes


def _taken_by_others(found: Explanation, index: int, weighted: ComplexArray) -> FloatArray:
    """Return the nats of (2, dwells) weighted changes that the other targets could explain by changing themselves."""
    solution, (count, width) = found.solution, found.targets.shape
    others = np.flatnonzero(np.arange(count * width) // width != index)
    pulls = (solution.slopes[others].conj() @ weighted.T).real
    return (pulls * np.linalg.solve(solution.curvatures[0][np.ix_(others, others)], pulls)).sum(axis=0)
