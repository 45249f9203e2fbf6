"""Levenberg-Marquardt on a batch of starts, with each dwell's variance estimated along the way.

The cost is sum |echo - model|^2 / variance + sum |c|^2 / level, in nats. The variance is

    noise + what the scattering modes leave out + misfit * |echo|

The last term is that of errors in the one-way gains. It is zero while the residuals pass a chi-squared test, and
otherwise follows them, which both softens the first steps and keeps the covariance honest about a wrong model.
"""

import math
from dataclasses import dataclass

import numpy as np

from risisac._types import ComplexArray, FloatArray
from risisac.estimation._echo_model import DRIFT, GAINS, MODES, POSITION, EchoModel
from risisac.estimation.fit._observation import NOISE_FLOOR, Observation

_DRIFT_RAD = 6.0
_LONGEST_STEP_RAD = 0.6
_HOPELESS_NATS = 14.0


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
        curvatures: (minima, parameters, parameters) half the cost's Hessian, which is half the inverse covariance.
        paths: (targets, 2, dwells).
        slopes: (parameters, dwells) of the echo.
        errors: (dwells,) squared residuals.
        expected: (dwells,) their variance without misfit.
        variance: (dwells,) their variance with it.
    """

    problem: Problem
    targets: FloatArray
    costs: FloatArray
    curvatures: FloatArray
    paths: ComplexArray
    slopes: ComplexArray
    errors: FloatArray
    expected: FloatArray
    variance: FloatArray
    noise_power: float
    misfit: float


class _Variance:
    """The variance of each dwell, kept near its maximum-likelihood value."""

    def __init__(self, problem: Problem, misfit: float) -> None:
        seen = self._seen = problem.seen
        self._scattered = problem.stray * (4 * seen.sizes + 2 * problem.stray)
        self._shape = seen.sizes + 1e-3
        self._share = 1.0 if seen.coherent else 0.5
        self._limit = self._share * len(seen.sizes) + 3.5 * math.sqrt(self._share * len(seen.sizes))
        self.noise_power, self.misfit = seen.noise_power, misfit
        self.expected = self.noise_power + self._scattered
        self.total = self.expected + misfit * self._shape

    def update(self, errors: FloatArray) -> None:
        seen = self._seen
        if not seen.noise_known:
            for _ in range(2):
                weights = 1 / (self.noise_power + self._scattered + self.misfit * self._shape)
                # The fit itself takes up a few dwells' worth of noise, and a magnitude near zero varies less.
                shares = (
                    self._share if seen.coherent else 0.5 - 0.28 / (1 + (seen.sizes**2 / self.noise_power / 4) ** 2)
                )
                ratio = (
                    np.minimum(errors * weights, 8) @ weights / (shares * weights).sum() / (1 - 3 / max(len(errors), 6))
                )
                self.noise_power = max(self.noise_power * float(ratio), NOISE_FLOOR)
            self.expected = self.noise_power + self._scattered
        scores = errors / self.expected
        if scores.sum() < self._limit and scores.max() < seen.threshold:
            self.misfit, self.total = 0.0, self.expected
            return
        self.misfit = self.misfit or float(errors.sum() / self._shape.sum())
        for _ in range(2):
            weights = 1 / (self.expected + self.misfit * self._shape)
            shaped = self._shape * weights
            self.misfit = max(self.misfit * float((errors * weights) @ shaped / shaped.sum()) / self._share, 1e-30)
        self.total = self.expected + self.misfit * self._shape


def _priors(problem: Problem, targets: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the prior's weight on each parameter, each start's weak restraints, and its metric for a step's length.

    The restraints keep a target within about a beam and its own range of where it is, however little the echoes say.
    """
    model, (starts, count, width) = problem.model, targets.shape
    weights = np.zeros(width)
    weights[DRIFT], weights[MODES] = 0.5 / _DRIFT_RAD**2, 1 / problem.level
    positions = targets[..., POSITION].reshape(-1, 3)
    metric = np.zeros((len(positions), 3, 3))
    for aperture in model.apertures:
        slopes = aperture.phases(positions)[1]
        closeness = 1 / (((positions - aperture.panel.position_m) ** 2).sum(axis=1) + 1e-12)
        metric += slopes @ slopes.swapaxes(1, 2) / slopes.shape[2] + closeness[:, None, None] * np.eye(3)
    metric = metric.reshape(starts, count, 3, 3)
    restraints = np.zeros((starts, count * width, count * width))
    for target in range(count):
        block = slice(target * width, target * width + 3)
        restraints[:, block, block] = metric[:, target]
    diagonal = np.einsum("sii->si", restraints).reshape(starts, count, width)
    diagonal += weights
    diagonal[..., GAINS] += 0.05 / (
        np.repeat((targets[..., GAINS] ** 2).reshape(starts, count, 2, 2).sum(3), 2, 2) + 1e-20
    )
    return np.tile(weights, count), restraints, metric


def _evaluate(problem: Problem, targets: FloatArray, noise_power: float) -> list[np.ndarray]:
    """Return the targets with their paths, slopes, residuals and squared residuals, each with a first axis of starts."""
    starts, count, width = targets.shape
    paths, slopes = problem.model.evaluate(targets.reshape(-1, width))
    paths, slopes = paths.reshape(starts, count, 2, -1), slopes.reshape(starts, count * width, -1)
    one_way = paths[:, :, 0] + paths[:, :, 1]
    echoes = (one_way * one_way).sum(axis=1) + problem.background
    if problem.seen.coherent:
        residuals = problem.seen.echoes - echoes
    else:
        # The mean of a noisy magnitude; without signal it is the Rayleigh distribution's.
        sizes = np.sqrt(abs(echoes) ** 2 + np.pi / 4 * noise_power)
        residuals, slopes = problem.seen.sizes - sizes, (slopes * (echoes.conj() / sizes)[:, None]).real.copy()
    return [targets, paths, slopes, residuals, abs(residuals) ** 2]


def refine(problem: Problem, starts: FloatArray, kept: tuple[int, ...], misfit: float = 0.0) -> Solution:
    """Improve (starts, targets, width) parameters, and drop the starts that fall behind or join another.

    Args:
        kept: For each iteration, how many starts at most go on. It ends early once all have settled.
        misfit: A first guess of it.
    """
    variance = _Variance(problem, misfit)
    prior, restraints, metric = _priors(problem, starts)
    damping, trial = np.full(len(starts), 1e-4), starts
    old: list[np.ndarray] = []
    for iteration, keep in enumerate(kept):
        state = _evaluate(problem, trial, variance.noise_power)
        weights = 1 / variance.total
        flat = state[0].reshape(len(trial), -1)
        costs = state[4] @ weights + (flat * flat) @ prior
        if old:
            old_flat = old[0].reshape(len(trial), -1)
            old_costs = old[4] @ weights + (old_flat * old_flat) @ prior
            worse = ~(costs <= old_costs)
            damping = np.where(worse, np.maximum(damping * 10, 0.3), damping / 10)
            if worse.any():
                for new, before in zip(state, old, strict=True):
                    new[worse] = before[worse]
                costs[worse] = old_costs[worse]
        targets, paths, slopes, residuals, errors = state
        flat, last_misfit = targets.reshape(len(trial), -1), variance.misfit
        variance.update(errors[costs.argmin()])
        weights = 1 / variance.total
        costs = errors @ weights + (flat * flat) @ prior
        weighted = (slopes * weights).view(float)
        curvatures = weighted @ slopes.view(float).swapaxes(1, 2) + restraints
        gradients = (weighted @ residuals.view(float)[..., None])[..., 0] - flat * prior
        damped = curvatures.copy()
        diagonal = np.einsum("sii->si", damped)
        diagonal *= (
            1
            + 1e-11
            + (damping * np.minimum(1, 30 / diagonal[:, :3].sum(axis=1) * np.einsum("sii->s", metric[:, 0]) * 10))[
                :, None
            ]
        )
        steps = np.linalg.solve(damped, gradients[..., None])[..., 0]
        gains = (steps * gradients).sum(axis=1)
        steps = steps.reshape(targets.shape)
        moves = steps[..., None, POSITION]
        lengths = np.sqrt((moves @ metric @ moves.swapaxes(2, 3)).max(axis=(1, 2, 3)) + 1e-30)
        trial = targets + steps * np.minimum(1, _LONGEST_STEP_RAD / lengths)[:, None, None]
        last = iteration + 1 == len(kept)
        alive = _survivors(costs, gains * (not last), trial, metric, keep, last)
        if last or (gains[alive].max() < 0.15 and variance.misfit >= 0.7 * last_misfit and iteration):
            break
        old = state
        if len(alive) < len(trial):
            old = [values[alive] for values in state]
            trial, damping, restraints, metric = trial[alive], damping[alive], restraints[alive], metric[alive]
    alive = alive[np.argsort(costs[alive])]
    best = alive[0]
    settled = np.where((gains < 1)[:, None, None], trial, targets)
    return Solution(
        problem, settled[alive], costs[alive], curvatures[alive], paths[best], slopes[best], errors[best],
        variance.expected, variance.total, variance.noise_power, variance.misfit,
    )  # fmt: skip


def _survivors(
    costs: FloatArray, gains: FloatArray, targets: FloatArray, metric: FloatArray, keep: int, last: bool
) -> np.ndarray:
    """Return the starts worth going on with, in their present order."""
    if len(costs) == 1:
        return np.zeros(1, int)
    order = np.argsort(costs - gains)
    order = order[(costs - 1.5 * gains)[order] < costs.min() + _HOPELESS_NATS]
    if len(order) > 1:
        rows = targets[order]
        apart = rows[:, :, None, POSITION].swapaxes(0, 2) - rows[:, :, None, POSITION]
        distances = ((apart @ metric[order]) * apart).sum(axis=(1, 3))
        products = (rows[..., 5] + 1j * rows[..., 6]) * (rows[..., 7] - 1j * rows[..., 8])
        alike = ((products[:, None] * products.conj()).real >= 0.7 * abs(products[:, None] * products)).all(axis=2)
        twins = alike & (distances < 0.03**2)
        order = order[twins.argmax(axis=1) >= np.arange(len(order))]
    return np.sort(order[:keep]) if len(order) else np.zeros(1, int)
