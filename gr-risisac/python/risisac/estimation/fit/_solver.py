"""Levenberg-Marquardt on a batch of starts.

The cost, in nats, is sum |echo - model|^2 / variance plus the priors. A path's scattering coefficients share a Student
prior, because a few scatterers give a power that varies widely from sweep to sweep.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from risisac._types import ComplexArray, FloatArray, IntArray
from risisac.estimation._echo_model import DRIFT, GAINS, MODES, POSITION, EchoModel, normal_equations, real_slopes
from risisac.estimation.fit._observation import Observation
from risisac.estimation.fit._variance import RAYLEIGH_MEAN_SQUARED, Variance

_DRIFT_RAD = 6.0
_LONGEST_STEP_RAD = 0.6
_TWIN_RAD = 0.04
_HOPELESS_NATS = 12.0
_SETTLED_NATS = (0.2, 1.0)
"""What a start may still have to gain, without and with scattering."""
_DAMPING_REACH = 300
"""Damping acts on at most this many times the restraints, or it would stall the steps along weak directions."""
_STUDENT_DEGREES = 2.0
_GAUSSIAN_TAIL = 0.1
"""Cuts the Student prior's tail short, or one target's scattering could swallow the next target."""
_SEEN_SHARE = 0.35
"""The share of the scattering modes that a sweep usually measures."""
_PAIRS = np.kron(np.eye(2), np.ones((2, 2)))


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
    stray: FloatArray | float = 0.0
    background: ComplexArray | float = 0.0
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
        term_slopes: Of the echo, as `EchoModel.evaluate` gives them, or of its magnitude by each parameter.
        errors: (dwells,) squared residuals.
    """

    problem: Problem
    targets: FloatArray
    costs: FloatArray
    curvatures: FloatArray
    prior: FloatArray
    paths: ComplexArray
    term_slopes: ComplexArray
    errors: FloatArray
    variance: Variance

    @property
    def slopes(self) -> ComplexArray:
        """(parameters, dwells)."""
        _, count, width = self.targets.shape
        return real_slopes(self.term_slopes, width, count) if self.problem.seen.coherent else self.term_slopes


@lru_cache(maxsize=64)
def _prior_layout(bs_modes: int, ris_modes: int, count: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the drift's weights, the (parameters, paths) coefficients of each path, and each path's exponent."""
    drift = np.zeros(MODES.start + 2 * (bs_modes + ris_modes))
    drift[DRIFT] = 0.5 / _DRIFT_RAD**2
    members = np.repeat([[0.0, 0], [1, 0], [0, 1]], [MODES.start, 2 * bs_modes, 2 * ris_modes], axis=0)
    exponents = _STUDENT_DEGREES + _SEEN_SHARE * np.array([bs_modes, ris_modes])
    return np.tile(drift, count), np.kron(np.eye(count), members), np.tile(exponents, count)


def _evaluate(problem: Problem, targets: FloatArray, noise_power: float) -> list[np.ndarray]:
    """Return the targets, paths, slopes, residuals, their squares, and the prior's cost and weights, by start."""
    model, (starts, count, width) = problem.model, targets.shape
    paths, slopes = model.evaluate(targets.reshape(-1, width))
    paths, slopes = paths.reshape(starts, count, 2, -1), slopes.reshape(starts, -1, slopes.shape[2])
    one_way = paths[:, :, 0] + paths[:, :, 1]
    one_way *= one_way
    echoes = (one_way.sum(axis=1) if count > 1 else one_way[:, 0]) + problem.background
    if problem.seen.coherent:
        residuals = problem.seen.echoes - echoes
    else:
        sizes = np.sqrt(abs(echoes) ** 2 + RAYLEIGH_MEAN_SQUARED * noise_power)
        slopes = (real_slopes(slopes, width, count) * (echoes.conj() / sizes)[:, None]).real.copy()
        residuals = problem.seen.sizes - sizes
    drift, members, exponents = _prior_layout(len(model.modes[0]), len(model.modes[1]), count)
    squares = (targets * targets).reshape(starts, -1)
    penalties = squares @ drift
    if width == MODES.start:
        return [targets, paths, slopes, residuals, abs(residuals) ** 2, penalties, 0 * squares + drift]
    powers = squares @ members / (_STUDENT_DEGREES * problem.level)
    penalties += (np.log1p(powers) + _GAUSSIAN_TAIL * powers) @ exponents
    weights = (exponents / (_STUDENT_DEGREES * problem.level) * (1 / (1 + powers) + _GAUSSIAN_TAIL)) @ members.T + drift
    return [targets, paths, slopes, residuals, abs(residuals) ** 2, penalties, weights]


def _restraints(metric: FloatArray, targets: FloatArray) -> FloatArray:
    """Return curvatures that keep a target within about a beam, and its gains within their size, whatever the echo."""
    starts, count, width = targets.shape
    restraints = np.zeros((starts, count * width, count * width))
    for target in range(count):
        block = slice(target * width, target * width + 3)
        restraints[:, block, block] = metric[:, target]
    _diagonals(restraints).reshape(targets.shape)[..., GAINS] = 0.05 / (targets[..., GAINS] ** 2 @ _PAIRS + 1e-20)
    return restraints


def _diagonals(matrices: FloatArray) -> FloatArray:
    return matrices.reshape(len(matrices), -1)[:, :: matrices.shape[1] + 1]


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
    variance = Variance(problem.seen, problem.stray, misfit)
    metric = problem.model.apertures.metric(starts[..., POSITION].reshape(-1, 3)).reshape(len(starts), -1, 3, 3)
    restraints, weights = _restraints(metric, starts), 1 / variance.total
    tolerance = _SETTLED_NATS[starts.shape[2] > MODES.start]
    rounding = 1e-11 if problem.model.weights[0].dtype == complex else 1e-6
    trial, damping, old_costs = starts, np.zeros(len(starts)), np.inf
    old: list[np.ndarray] = []
    for iteration, keep in enumerate(kept):
        state = _evaluate(problem, trial, variance.noise_power)
        targets, paths, slopes, residuals, errors, penalties, prior = state
        costs = errors @ weights + penalties
        worse = costs > old_costs
        damping /= 10
        if np.count_nonzero(worse):
            for new, before in zip(state, old, strict=True):
                new[worse] = before[worse]
            costs, damping[worse] = np.minimum(costs, old_costs), np.maximum(damping[worse] * 100, 0.1)
        best, last_variance = costs.argmin(), variance.misfit + variance.noise_power
        variance.update(residuals[best], errors[best])
        weights = 1 / variance.total
        costs = errors @ weights + penalties
        if problem.seen.coherent:
            curvatures, gradients = normal_equations(slopes, weights, residuals, *starts.shape[:0:-1])
        else:
            weighted = slopes * weights
            curvatures, gradients = weighted @ slopes.swapaxes(1, 2), (weighted @ residuals[..., None])[..., 0]
        curvatures += restraints
        diagonals = _diagonals(curvatures)
        diagonals += prior + rounding * diagonals
        gradients -= targets.reshape(prior.shape) * prior
        damped = curvatures
        if np.count_nonzero(damping):
            damped = curvatures.copy()
            _diagonals(damped)[:] += damping[:, None] * np.minimum(
                diagonals, _DAMPING_REACH * (_diagonals(restraints) + prior)
            )
        steps = np.linalg.solve(damped, gradients[..., None])[..., 0]
        gains = (steps * gradients).sum(axis=1)
        steps = steps.reshape(targets.shape)
        moves = steps[..., None, POSITION]
        lengths = np.sqrt((moves @ metric @ moves.swapaxes(2, 3)).max(axis=(1, 2, 3)))
        trial = targets + steps * (_LONGEST_STEP_RAD / np.maximum(lengths, _LONGEST_STEP_RAD))[:, None, None]
        alive = _survivors(costs, gains, trial, metric, _HOPELESS_NATS if iteration >= patience else np.inf)[:keep]
        steady = variance.misfit + variance.noise_power >= 0.5 * last_variance or not variance.misfit
        if iteration + 1 == len(kept) or (
            iteration > patience and steady and _settled(costs[alive], gains[alive], tolerance)
        ):
            break
        old, old_costs = state, costs
        if len(alive) < len(trial):
            old, old_costs = [values[alive] for values in state], costs[alive]
            trial, damping, restraints, metric = trial[alive], damping[alive], restraints[alive], metric[alive]
    # A step too short to need checking is taken on trust.
    short = (gains < 4 * tolerance) & (lengths < 0.1) | rough
    costs, targets = costs - gains * short, np.where(short[:, None, None], trial, targets)
    alive = alive[costs[alive].argsort()]
    best = alive[0]
    return Solution(
        problem, targets[alive], costs[alive], curvatures[alive], prior[best], paths[best], slopes[best], errors[best],
        variance,
    )  # fmt: skip


def _settled(costs: FloatArray, gains: FloatArray, tolerance: float) -> bool:
    """Whether no start has much more to gain. One that lies far behind the best need not be known as well."""
    return bool((gains < tolerance + 0.25 * (costs - costs.min())).all())


def _survivors(
    costs: FloatArray, gains: FloatArray, targets: FloatArray, metric: FloatArray, margin: float
) -> IntArray:
    """Return the starts worth going on with: those that may yet come near the best, and have no better twin."""
    if len(costs) == 1:
        return np.zeros(1, int)
    hoped = costs - gains
    order = hoped.argsort()
    order = order[(hoped - 0.5 * abs(gains))[order] <= costs.min() + margin]
    if len(order) > 1:
        rows = targets[order]
        apart = rows[:, :, None, POSITION].swapaxes(0, 2) - rows[:, :, None, POSITION]
        twins = ((apart @ metric[order]) * apart).sum(axis=(1, 3)) < _TWIN_RAD**2
        if np.count_nonzero(twins) > len(order):
            gains_of = rows[..., GAINS].copy().view(complex)
            products = gains_of[..., 0] * gains_of[..., 1].conj()
            turns = products[:, None] * products.conj()
            twins &= (turns.real >= 0.7 * abs(turns)).all(axis=2)
            order = order[twins.argmax(axis=1) >= np.arange(len(order))]
    return order if len(order) else np.zeros(1, int)
