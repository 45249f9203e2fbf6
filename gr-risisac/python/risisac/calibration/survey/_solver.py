"""Gauss-Newton on all unknowns at once. Each place's own are eliminated first, as in a bundle adjustment."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.blas import zherk

from risisac.array_types import ComplexArray, FloatArray
from risisac.calibration.survey._echo import POSITION, Echo
from risisac.calibration.survey._place import Place, student_cost, student_weights
from risisac.calibration.survey._starts import with_best_gains
from risisac.calibration.survey._testbed import Testbed

_GAIN_TAIL = 2.0
"""Heavy, so that a dead or reversed element is not pulled back toward its neighbours."""
_USUAL_GAIN_RMS, _HELD = 0.15, 1e7
_HALVINGS, _SETTLED = 5, 1.0
_RESTART_EVERY = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """A fit, finished or not.

    Attributes:
        prior_rms: Of the shared unknowns. That of each panel's gains is learned from the gains themselves.
        covariance: Of the shared unknowns: their real parts, and then the imaginary parts of the complex ones.
        sensitivities: (places, 3, the same) how an error in those moves a position that is found from its sweep alone.
    """

    testbed: Testbed
    places: list[Place]
    prior_rms: FloatArray
    covariance: FloatArray | None = None
    sensitivities: FloatArray | None = None

    @property
    def variances(self) -> FloatArray:
        """The mean squared error of each shared unknown."""
        assert self.covariance is not None
        return _squares(self.covariance, self.testbed.unknowns.reals)


def solve(solution: Solution, steps: int, restarts: bool = True) -> Solution:
    """Return the fit after at most so many steps. The variances follow the residuals down on the way."""
    for step in range(steps):
        if restarts and step % _RESTART_EVERY == _RESTART_EVERY - 1:
            testbed = Testbed(solution.testbed.unknowns, solution.testbed.values)
            places = [with_best_gains(testbed, place) for place in solution.places]
            solution = replace(solution, testbed=testbed, places=places)
        solution, gained = _step(solution)
        if gained < _SETTLED * len(solution.places) and (not restarts or step % _RESTART_EVERY == _RESTART_EVERY - 1):
            break
    return solution


def fit_alone(testbed: Testbed, place: Place, steps: int = 12) -> tuple[Place, float]:
    """Fit one place's own unknowns and variances with the hardware held. Return it and its cost."""
    echo = Echo(testbed, place.paths, place.values)
    for step in range(steps):
        own = _OwnBlock(place, echo.response, echo.slopes(shared=False)[0])
        change, cost = _complex(own.inverse @ own.pull, 3), place.cost(echo.response, place.values)
        for share in 0.5 ** np.arange(_HALVINGS):
            values = place.values + share * change
            if place.cost((trial := Echo(testbed, place.paths, values)).response, values) < cost:
                place, echo = replace(place, values=values), trial
                break
        place = place.with_variances(echo.response, own.freedom).with_reflectivity(own.variances)
        if step == steps // 2:
            place = with_best_gains(testbed, place)
            echo = Echo(testbed, place.paths, place.values)
    return place, place.cost(echo.response, place.values)


class _OwnBlock:
    """The normal equations of one place's own unknowns, in real numbers."""

    def __init__(self, place: Place, response: ComplexArray, slopes: ComplexArray) -> None:
        self.roots = np.sqrt(place.weights(response))
        self.residuals = self.roots * (place.measured - response)
        self.slopes = self.roots[:, None] * np.hstack([slopes, 1j * slopes[:, 3:]])
        self.precisions = np.append(place.precisions, place.precisions[3:])
        self.curvature = (self.slopes.conj().T @ self.slopes).real + np.diag(self.precisions)
        self.pull = (self.slopes.conj().T @ self.residuals).real - self.precisions * _real(place.values, 3)
        self.inverse = _inverse(self.curvature)
        self.variances = _squares(self.inverse, 3)
        self.freedom = np.clip(1 - 0.5 * ((self.slopes @ self.inverse) * self.slopes.conj()).real.sum(axis=1), 0, 1)

    def located(self, coupling: FloatArray) -> FloatArray:
        """Return the position's (3, shared) slopes, were it known to a metre only."""
        curvature = self.curvature.copy()
        curvature[POSITION, POSITION] += np.diag(1 - self.precisions[POSITION])
        return _inverse(curvature)[POSITION] @ coupling


def _step(solution: Solution) -> tuple[Solution, float]:
    testbed, places, reals = solution.testbed, solution.places, solution.testbed.unknowns.reals
    precisions, cost = _prior(solution, testbed.values)
    precisions = np.append(precisions, precisions[reals:])
    gram, pull = np.zeros((len(testbed.values),) * 2, complex), -precisions * _real(testbed.values, reals)
    blocks, couplings, echoes = [], [], [Echo(testbed, place.paths, place.values) for place in places]
    for place, echo in zip(places, echoes, strict=True):
        own_slopes, slopes = echo.slopes()
        own = _OwnBlock(place, echo.response, own_slopes)
        slopes *= own.roots[:, None]
        gram += zherk(1.0, slopes.T).conj()
        cross = np.column_stack([own.slopes, own.residuals]).conj().T @ slopes
        cross = np.hstack([cross.real, -cross.imag[:, reals:]])
        pull += cross[-1] - own.pull @ own.inverse @ cross[:-1]
        blocks.append(own)
        couplings.append(cross[:-1])
        cost += place.cost(echo.response, place.values)
    gram += np.triu(gram, 1).conj().T
    # A factor common to a panel's elements only trades against the paths' gains, so their usual gain is held at 1.
    for at in testbed.unknowns.gains:
        shares = precisions[at] / precisions[at].sum()
        gram[at, at] += _HELD * np.outer(shares, shares)
    curvature = np.block([[gram.real, -gram.imag[:, reals:]], [gram.imag[reals:], gram.real[reals:, reals:]]])
    eliminated = [own.inverse @ coupling for own, coupling in zip(blocks, couplings, strict=True)]
    covariance = _inverse(curvature + np.diag(precisions) - np.vstack(couplings).T @ np.vstack(eliminated))
    change, gained = covariance @ pull, 0.0
    own_changes = [
        _complex(own.inverse @ own.pull - part @ change, 3) for own, part in zip(blocks, eliminated, strict=True)
    ]
    for share in 0.5 ** np.arange(_HALVINGS):
        moved = Testbed(testbed.unknowns, testbed.values + share * _complex(change, reals), testbed.reflections)
        trials = [replace(p, values=p.values + share * step) for p, step in zip(places, own_changes, strict=True)]
        tried = [Echo(moved, place.paths, place.values) for place in trials]
        after = sum(place.cost(echo.response, place.values) for place, echo in zip(trials, tried, strict=True))
        if (after := after + _prior(solution, moved.values)[1]) < cost:
            testbed, places, echoes, gained = moved, trials, tried, cost - after
            break
    # Each unknown that the data determine takes one real degree of freedom from the residuals.
    free = sum(2 * own.freedom @ place.present for own, place in zip(blocks, places, strict=True))
    left = max(1 - (1 - precisions * covariance.diagonal()).sum() / free, 0.1)
    usual = np.median([place.misfits for place in places], axis=0) / 2
    places = [
        place.with_variances(echo.response, left * own.freedom, usual).with_reflectivity(own.variances)
        for place, echo, own in zip(places, echoes, blocks, strict=True)
    ]
    gained += (
        sum(np.log(old.variances / new.variances).sum() for old, new in zip(solution.places, places, strict=True)) / 10
    )
    sensitivities = np.array([own.located(coupling) for own, coupling in zip(blocks, couplings, strict=True)])
    return _with_gain_priors(Solution(testbed, places, solution.prior_rms, covariance, sensitivities)), gained


def _prior(solution: Solution, values: ComplexArray) -> tuple[FloatArray, float]:
    """Return the curvature of the prior's cost in each shared unknown, and that cost."""
    unknowns, rms = solution.testbed.unknowns, solution.prior_rms
    factors = np.where(np.arange(len(rms)) < unknowns.reals, 1.0, 2.0)
    ratios, gains = abs(values / rms) ** 2, slice(unknowns.gains[0].start, unknowns.gains[-1].stop)
    costs = factors * ratios / 2
    costs[gains] = student_cost(ratios[gains], _GAIN_TAIL)
    factors[gains] *= student_weights(ratios[gains], _GAIN_TAIL)
    return factors / rms**2, float(costs.sum())


def _with_gain_priors(solution: Solution) -> Solution:
    """Learn how much each panel's elements differ: their gains' power over how many of them the data determine."""
    rms, values = solution.prior_rms.copy(), solution.testbed.values
    precisions = _prior(solution, values)[0] / 2
    determined = np.clip(1 - precisions * solution.variances, 0, 1)
    for at in solution.testbed.unknowns.gains:
        power = rms[at.start] ** 2 * precisions[at] @ abs(values[at]) ** 2
        rms[at] = np.sqrt((power + _USUAL_GAIN_RMS**2) / (determined[at].sum() + 1))
    return replace(solution, prior_rms=rms)


def _inverse(matrix: FloatArray) -> FloatArray:
    scales = np.sqrt(abs(matrix.diagonal()))
    scaled = matrix / np.outer(scales, scales) + 1e-11 * np.eye(len(matrix))
    try:
        inverse = cho_solve(cho_factor(scaled, check_finite=False), np.eye(len(matrix)), check_finite=False)
    except np.linalg.LinAlgError:  # Rounding, with sweeps that are free of noise.
        values, vectors = np.linalg.eigh(scaled)
        inverse = vectors / np.maximum(abs(values), 1e-11) @ vectors.T
    return inverse / np.outer(scales, scales)


def _squares(covariance: FloatArray, reals: int) -> FloatArray:
    parts = _complex(covariance.diagonal(), reals)
    return parts.real + parts.imag


def _real(values: ComplexArray, reals: int) -> FloatArray:
    return np.append(values.real, values.imag[reals:])


def _complex(parts: FloatArray, reals: int) -> ComplexArray:
    count = (len(parts) + reals) // 2
    return parts[:count] + 1j * np.append(np.zeros(reals), parts[count:])
