"""What an explanation says of each target: whether both its paths are really there, and where it may be."""

from dataclasses import dataclass

import numpy as np

from risisac._types import BoolArray, ComplexArray, FloatArray
from risisac.estimation._echo_model import POSITION
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._explanation import Explanation

_UNEXPLAINED_SHARE = 0.2
"""A scan may hold an unexplained echo of this much of a target's own, in amplitude."""
_SCATTERING_TEMPERATURE = 1.6
_SCATTERING_WIDENING, _WANDER_SHARE = 1.4, 0.35
_MISFIT_WIDENING = 4.0
_FAR_DEVIATIONS, _FAR_RAD, _FAR_SHARE = 8.0, 0.25, 0.15


@dataclass(frozen=True, eq=False)
class Belief:
    """The mean and covariance over a target's rival minima.

    Attributes:
        ambiguous: Whether rivals far outside the best minimum's own covariance remain likely.
    """

    position_m: FloatArray
    covariance_m2: FloatArray
    ambiguous: bool


def belief(found: Explanation, index: int, stated: Scattering) -> Belief:
    """Return where target `index` is. Each minimum of its last search counts by its likelihood."""
    solution, search, position = found.solution, found.searches[index], found.targets[index, POSITION]
    block = slice(index * found.targets.shape[1], index * found.targets.shape[1] + 3)
    covariance, temperature = found.covariance[block, block], 1.0
    if found.assumptions.scattering.ratio:
        # A few scatterers are not the Gaussian cloud of the model, whose tilt the finer modes would give away.
        wander = found.assumptions.level * found.assumptions.scattering.wander_m2(position)
        covariance, temperature = _SCATTERING_WIDENING * covariance + _WANDER_SHARE * wander, _SCATTERING_TEMPERATURE
    elif stated.ratio:
        covariance = covariance + stated.wander_m2(position)
    if solution.variance.misfit:
        # The fit absorbs most of the errors in the strongest dwells, so the residuals understate them.
        reach = found.covariance[block] @ solution.slopes / solution.variance.total
        unseen = ((reach * (solution.variance.total - solution.variance.expected)) @ reach.conj().T).real
        covariance, temperature = covariance + 2 * _MISFIT_WIDENING * unseen, 2 * temperature
    own = covariance.trace()
    # The surfaces of one direction are cones, so a long ellipsoid must also be thick enough to hold their curve.
    nearest = ((position - solution.problem.model.apertures.centres_m) ** 2).sum(axis=1).min()
    covariance = covariance + (own * min(own / nearest, 1) + 1e-10 * own + 1e-18) * np.eye(3)
    if len(search.costs) == 1:
        return Belief(position, (covariance + covariance.T) / 2, False)
    weights = np.exp((search.costs[0] - search.costs) / temperature)
    weights /= weights.sum()
    offsets = search.targets[:, index, POSITION] - search.targets[0, index, POSITION]
    shift = weights @ offsets
    between = (weights * (offsets - shift).T) @ (offsets - shift)
    far = (offsets * offsets).sum(axis=1) > _FAR_DEVIATIONS**2 * own
    if weights @ far > _FAR_SHARE:
        metric = solution.problem.model.apertures.metric(position[None])[0]
        far &= ((offsets @ metric) * offsets).sum(axis=1) > _FAR_RAD**2
    covariance = covariance + between
    return Belief(position + shift, (covariance + covariance.T) / 2, bool(weights @ far > _FAR_SHARE))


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
    if present.all() and not variance.misfit:
        return present
    kept = found.echoes[present].sum(axis=0)
    left = abs(seen.echoes - kept) if seen.coherent else abs(seen.sizes - abs(kept))
    unexplained = (seen.scans * (left - np.sqrt(seen.threshold * variance.expected))).max(axis=1)
    return present & (unexplained < _UNEXPLAINED_SHARE * (abs(_changes(found)) * seen.scans).max(axis=2)).all(axis=1)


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
