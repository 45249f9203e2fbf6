"""Levenberg-Marquardt on a batch of starts. The cost, in nats, is sum |echo - model|^2 / variance plus the priors."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation._echo_model import MODES, POSITION, EchoModel
from risisac.estimation.fit._cost import compare, priors
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._steps import normal_equations, step, survivors
from risisac.estimation.fit._variance import RAYLEIGH_MEAN_SQUARED, Variance

_HOPELESS_NATS = 12.0
_SETTLED_NATS = (0.2, 1.0)
"""What a start may still have to gain, without and with scattering."""


@dataclass(frozen=True, eq=False)
class Problem:
    """What is fitted to what.

    Attributes:
        stray: (dwells,) the variance of one-way gains that the model does not describe.
        background: (dwells,) the echo of targets that are held fixed.
        level: The scattering's power, relative to that of the model's modes.
    """

    seen: Observation
    model: EchoModel
    stray: FloatArray | float
    background: ComplexArray
    level: float = 1.0


@dataclass(frozen=True, eq=False)
class Solution:
    """The distinct minima that the starts reached, best first. Arrays without a first axis of minima are the best's.

    Attributes:
        targets: (minima, targets, width).
        costs: (minima,).
        curvatures: (minima, parameters, parameters) half the inverse covariance.
        prior: (parameters,) the prior's part of their diagonal.
        paths: (targets, 2, dwells).
        slopes: (parameters, dwells) of the echo, or of its magnitude.
        errors: (dwells,) squared residuals.
    """

    problem: Problem
    targets: FloatArray
    costs: FloatArray
    curvatures: FloatArray
    prior: FloatArray
    paths: ComplexArray
    slopes: ComplexArray
    errors: FloatArray
    variance: Variance


def _evaluate(problem: Problem, targets: FloatArray, noise_power: float) -> list[np.ndarray]:
    """Return the targets, paths, slopes, residuals, their squares, and the prior's cost and weights, by start."""
    model, seen, (starts, count, width) = problem.model, problem.seen, targets.shape
    paths, slopes = model.evaluate(targets.reshape(-1, width))
    paths, slopes = paths.reshape(starts, count, 2, -1), slopes.reshape(starts, count * width, -1)
    floor = RAYLEIGH_MEAN_SQUARED * noise_power
    residuals, errors = compare(paths, slopes, problem.background, seen.echoes, seen.coherent, floor)
    return [targets, paths, slopes, residuals, errors, *priors(targets, len(model.modes[0]), problem.level)]


def refine(
    problem: Problem,
    starts: FloatArray,
    kept: tuple[int, ...],
    misfit: float = 0.0,
    rough: bool = False,
    patience: int = 0,
) -> Solution:
    """Improve (starts, targets, width) parameters, and drop the starts that fall behind or join another.

    Args:
        kept: For each iteration, how many starts at most go on. It ends early once all have settled.
        misfit: A first guess of it.
        patience: For how many iterations no start is given up, for a batch in which some have a head start.
        rough: Whether another fit follows, so that the last step need not be checked.
    """
    variance, starts = Variance(problem.seen, problem.stray, misfit), np.ascontiguousarray(starts)
    metric = problem.model.metric(starts[..., POSITION].reshape(-1, 3)).reshape(len(starts), -1, 3, 3)
    weights, tolerance = 1 / variance.total, _SETTLED_NATS[starts.shape[2] > MODES.start]
    rounding = 1e-11 if problem.model.weights[0].dtype == complex else 1e-6
    trial, damping, old_costs = starts, np.zeros(len(starts)), np.inf
    old: list[np.ndarray] = []
    alive: IntArray = np.arange(len(starts))
    for iteration, keep in enumerate(kept):
        state = _evaluate(problem, trial, variance.noise_power)
        targets, paths, slopes, residuals, errors, penalties, prior = state
        costs = errors.dot(weights) + penalties
        worse = costs > old_costs
        damping /= 10
        if np.count_nonzero(worse):
            for new, before in zip(state, old, strict=True):
                new[worse] = before[alive[worse]]
            costs, damping[worse] = np.minimum(costs, old_costs), np.maximum(damping[worse] * 100, 0.1)
        best, last_variance = costs.argmin(), variance.misfit + variance.noise_power
        variance.update(residuals[best], errors[best])
        weights = 1 / variance.total
        costs = errors.dot(weights) + penalties
        curvatures, gradients = normal_equations(slopes.view(slopes.real.dtype), weights, residuals)
        trial, gains, lengths = step(curvatures, gradients, targets, prior, starts, metric, damping, rounding)
        margin = _HOPELESS_NATS if iteration >= patience else np.inf
        alive, unsettled = survivors(costs, gains, trial, metric, margin, keep)
        steady = variance.misfit + variance.noise_power >= 0.5 * last_variance or not variance.misfit
        if iteration + 1 == len(kept) or (iteration > patience and steady and unsettled < tolerance):
            break
        old, old_costs, trial, damping = state, costs[alive], trial.take(alive, axis=0), damping[alive]
        starts, metric = starts.take(alive, axis=0), metric.take(alive, axis=0)
    # A step too short to need checking is taken on trust.
    short = (gains < 4 * tolerance) & (lengths < 0.1) | rough
    costs, targets = costs - gains * short, np.where(short[:, None, None], trial, targets)
    alive = alive[costs[alive].argsort()]
    best = alive[0]
    return Solution(
        problem, targets[alive], costs[alive], curvatures[alive], prior[best], paths[best], slopes[best], errors[best],
        variance,
    )  # fmt: skip
