"""Fits a background to a sweep when one complex gain is not enough: under drift, compression or an unknown delay."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray
from risisac.model.plan import Plan
from risisac.receiver._background_gain import QUIET, BackgroundGain
from risisac.receiver._robust_fit import median

_MAX_OFFSET_ENTRIES = 2**21
_TILT_VARIANCE = 0.3
_MAX_STEPS, _REWEIGHTINGS = 6, 3


@dataclass(frozen=True, eq=False)
class Fitted:
    """A background, fitted. The sweep holds `gain * dwell_factors[:, None] * background * pilot_factors`.

    Attributes:
        coefficients, deviations: The c_i, and their standard deviations.
        retimed: Whether the delay in `pilot_factors` is certain enough to correct the markers' timing.
        variances: (dwells,) of the fitted background's error, on one pilot.
        misfit: Power in the BS's scan that neither the background nor one reflector explains, over the background's.
    """

    gain: complex
    dwell_factors: ComplexArray
    pilot_factors: ComplexArray
    coefficients: ComplexArray
    deviations: FloatArray
    retimed: bool
    variances: FloatArray
    misfit: float


class BackgroundFit:
    """Fits y[d, k] = g exp(sum_i c_i f_i[d] + c k) b[d, k] + targets, with Gaussian priors on the coefficients c.

    A target is kept out of the fit in three ways. Its direct echo is a free constant in each run of dwells on one BS
    beam. In the BS's scan, the shapes of the strongest reflector are fitted along. And dwells with much left over get
    less weight. Many pilots are first reduced to two sums, one that shows the gain and one that shows the delay.

    Args:
        pattern: (dwells, pilots) the background b.
    """

    def __init__(self, plan: Plan, pattern: ComplexArray) -> None:
        self._pattern, subcarriers = pattern, plan.site.radio.pilot_subcarriers
        self._tilt, self._reduction = np.zeros(1), np.ones((1, 1), complex)
        if plan.pilots > 1:
            self._tilt = (subcarriers - subcarriers.mean()) / np.ptp(subcarriers) * 2
            strongest = pattern[abs(pattern).sum(axis=1).argmax()].conj() + 1e-100
            for _ in range(3):
                strongest = pattern.conj().T @ (pattern @ (strongest / np.linalg.norm(strongest))) + 1e-100
            self._reduction = np.linalg.qr(np.column_stack([strongest, strongest * self._tilt]))[0]
        self._reduced = pattern @ self._reduction
        self._reflector = BackgroundGain(plan, self._reduced[:, 0].copy())
        self._beams, self._one_beam = self._reflector.beams, len(plan.bs) == 1
        beams, counts = np.unique(plan.bs_codewords[self._beams :], return_counts=True)
        repeated = beams[counts > 1][: _MAX_OFFSET_ENTRIES // plan.dwells]
        self._offsets = (plan.bs_codewords[:, None] == repeated) * (np.arange(plan.dwells) >= self._beams)[:, None]

    def fitted(
        self,
        responses: ComplexArray,
        noise_power: float,
        curves: FloatArray,
        variances: FloatArray,
        prior: tuple[complex, float] | None = None,
    ) -> Fitted:
        """Fit (dwells, pilots) responses, which are NaN where a dwell is missing.

        Args:
            curves, variances: (dwells, curves) the f_i, and the prior variance of each c_i about zero.
            prior: What else is known of g: its value, and its variance relative to that.
        """
        values = responses @ self._reduction
        known = np.isfinite(values[:, 0])
        values = np.where(known[:, None], values, 0)
        if len(self._tilt) > 1:
            variances = np.append(variances, _TILT_VARIANCE)
        precisions = 1 / (np.append(prior[1] if prior else np.inf, variances) + 1e-30)
        shape = self._reduced * known[:, None]
        gain = prior[0] if prior else complex(np.vdot(shape, values) / (np.vdot(shape, shape).real + 1e-300)) + 1e-30
        floor = noise_power + 1e-13 * abs(gain) ** 2 * float(abs(shape).max()) ** 2 + 1e-100
        terms = np.zeros(len(precisions), complex)
        weights = known[:, None] * np.full(values.shape, 1 / floor)
        for _ in range(_MAX_STEPS):
            columns = self._columns(gain, terms, curves)
            left = (values - columns[..., 0]) * known[:, None]
            step, covariance, left = _solved(columns, left, weights, terms, precisions)
            terms = _stepped(terms, step)
            # The model is linear in a step to within half its square.
            if abs(step).max() ** 4 * abs(columns[..., 0]).max() ** 2 < floor:
                break
        powers = abs(left) ** 2
        if powers.max() > QUIET * floor:
            if prior is None:
                # A target cannot have pulled the plain fit by much more than its own strength.
                precisions[0] = np.mean(abs(columns[known, :, 0]) ** 2) / (4 * powers.max())
                gain, terms[0] = gain * np.exp(terms[0]), 0
            columns = self._columns(gain, terms, curves)
            left = (values - columns[..., 0]) * known[:, None]
            step, covariance, powers = self._robustly(columns, left, known, floor, terms, precisions)
            terms = _stepped(terms, step)
        return self._result(gain, terms, curves, covariance, columns, powers, known)

    def _factors(self, terms: ComplexArray, curves: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        return np.exp(curves @ terms[1 : 1 + curves.shape[1]]), np.exp(terms[-1] * self._tilt)

    def _columns(self, gain: complex, terms: ComplexArray, curves: FloatArray) -> ComplexArray:
        """Return the (dwells, sums, terms) derivatives of the model, of which the first is the model itself."""
        dwell_factors, pilot_factors = self._factors(terms, curves)
        dwell_factors = (gain * np.exp(terms[0])) * dwell_factors[:, None]
        reduction = self._reduction * pilot_factors[:, None]
        both = dwell_factors * (self._pattern @ np.hstack([reduction, reduction * self._tilt[:, None]]))
        model, slope = both[:, : reduction.shape[1], None], both[:, reduction.shape[1] :, None]
        return np.concatenate([model, model * curves[:, None], slope][: 2 + (len(self._tilt) > 1)], axis=2)

    def _robustly(
        self,
        columns: ComplexArray,
        values: ComplexArray,
        known: BoolArray,
        floor: float,
        terms: ComplexArray,
        precisions: FloatArray,
    ) -> tuple[ComplexArray, ComplexArray, FloatArray]:
        """Return the step, its covariance, and the (dwells, sums) power left over, with a target fitted along."""
        beams, (dwells, sums, count) = self._beams, columns.shape
        scan, rest = known & (np.arange(dwells) < beams), known & (np.arange(dwells) >= beams)
        powers, target = abs(values) ** 2, self._offsets
        if beams and scan.any():
            # A term that its prior holds close cannot have absorbed much of the target.
            loose = (abs(columns[:beams, 0]) ** 2).sum(axis=0) > 0.01 * powers[:beams].sum() * precisions
            shapes = self._reflector.shapes_beside(values[:beams], columns[:beams, 0, loose], known[:beams])
            target = np.hstack([target, np.vstack([shapes.T, np.zeros((dwells - beams, len(shapes)))])])
        design = np.zeros((dwells, sums, count + sums * target.shape[1]), complex)
        design[..., :count] = columns
        for part in range(sums):
            design[:, part, count + part :: sums] = target
        for _ in range(_REWEIGHTINGS):
            # A value that happens to fit well must not take over, so each part's typical misfit is added.
            total = powers.mean(axis=1)
            typical = np.where(scan, total[scan].sum() / max(scan.sum(), 1), median(total[rest]) if rest.any() else 0)
            weights = np.repeat((known / (total + typical + floor))[:, None], sums, axis=1)
            step, covariance, misfit = _solved(design, values, weights, terms, precisions)
            powers = abs(misfit) ** 2
        return step, covariance, powers

    def _result(
        self,
        gain: complex,
        terms: ComplexArray,
        curves: FloatArray,
        covariance: ComplexArray,
        columns: ComplexArray,
        powers: FloatArray,
        known: BoolArray,
    ) -> Fitted:
        # With one BS beam, a target's direct echo is the same in every dwell, like the leakage. The error that this
        # leaves in the gain is one offset for the whole sweep, and not noise on the differences between dwells.
        varying = columns - columns[known].mean(axis=0) if self._one_beam and known.any() else columns
        errors = ((varying @ covariance) * varying.conj()).real.sum(axis=(1, 2)) / len(self._tilt)
        retimed = len(self._tilt) > 1 and terms[-1].imag ** 2 > 16 * covariance[-1, -1].real
        scan = known & (np.arange(len(known)) < (self._beams or len(known)))
        misfit = float(powers[scan].sum() / ((abs(columns[scan, :, 0]) ** 2).sum() + 1e-300))
        factors, deviations = self._factors(terms, curves), np.sqrt(abs(covariance.diagonal()))[1:]
        return Fitted(complex(gain * np.exp(terms[0])), *factors, terms[1:], deviations, bool(retimed), errors, misfit)


def _solved(
    design: ComplexArray, values: ComplexArray, weights: FloatArray, terms: ComplexArray, precisions: FloatArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Take one weighted least-squares step. Only the first columns have priors, and their step is returned."""
    rows, count = design.reshape(-1, design.shape[2]), len(terms)
    weighted = rows.conj().T * weights.ravel()
    normal, right = weighted @ rows, weighted @ values.ravel()
    diagonal = normal.diagonal().real * (1 + 1e-12) + 1e-200
    diagonal[:count] += precisions
    right[:count] -= precisions * terms
    np.fill_diagonal(normal, diagonal)
    scale = diagonal**-0.5
    inverse = np.linalg.inv(normal * scale * scale[:, None]) * scale * scale[:, None]
    step = inverse @ right
    left = (values - (rows @ step).reshape(values.shape)) * (weights > 0)
    return step[:count], inverse[:count, :count], left


def _stepped(terms: ComplexArray, step: ComplexArray) -> ComplexArray:
    """Add a step. The model is linear in the gain itself, however large that step; the other terms must stay small."""
    stepped = terms + step
    stepped[0] = terms[0] + np.log(1 + step[0] + 1e-30j)
    stepped[1:] /= np.maximum(abs(stepped[1:]), 1)
    return stepped
