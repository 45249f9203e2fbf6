"""One place in the fit: its measured rows, its own unknowns, and how far the model is expected to miss.

What the model lacks counts as white noise of variance v on the one-way gain e, with one v for each scan. A row y = e^2
then has the variance noise + 4 |y| v + 2 v^2. The tails are Student's, so that one bad dwell does no harm.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.calibration.survey._echo import POSITION, Paths

_TAIL = 4.0
_LEAST_MISFIT, _LEAST_NOISE = 1e-8, 1e-10
_FACTORS = 2.0 ** np.arange(-2, 4.1, 0.25)
"""By which a variance may change in one step. Its slow fall keeps the early steps out of side minima."""
_STEADYING_ROWS = 0.5


@dataclass(frozen=True, eq=False)
class Place:
    """The state of one place.

    Attributes:
        measured, present, scans: (rows,) the response over its largest value; 1, or 0 if it is missing; and the scan.
        values, prior_rms: Of its own unknowns; see `Paths`. Every prior has the mean 0.
        misfits: (scans,) v.
        noise, least_noise: The noise's variance, and that which the receiver reported.
    """

    paths: Paths
    measured: ComplexArray
    present: FloatArray
    scans: IntArray
    values: ComplexArray
    prior_rms: FloatArray
    misfits: FloatArray
    noise: float
    least_noise: float

    @property
    def position_m(self) -> FloatArray:
        return self.paths.place_m + self.values[POSITION].real

    @cached_property
    def variances(self) -> FloatArray:
        return self._variances(self.misfits[self.scans], self.noise)

    @property
    def precisions(self) -> FloatArray:
        """The curvature of the prior's cost in each unknown's real or imaginary part."""
        precisions = 2 / self.prior_rms**2
        precisions[POSITION] *= 0.5 * student_weights(self._shift_squared(self.values) / 3)
        return precisions

    def weights(self, response: ComplexArray) -> FloatArray:
        """Return the curvature of the cost in each row's real or imaginary part."""
        ratios = abs(self.measured - response) ** 2 / self.variances
        return 2 * self.present * student_weights(ratios) / self.variances

    def cost(self, response: ComplexArray, values: ComplexArray) -> float:
        """Return the negative logarithm of the posterior, but for a constant."""
        rows = student_cost(abs(self.measured - response) ** 2 / self.variances) + np.log(self.variances)
        gains = (abs(values / self.prior_rms)[3:] ** 2).sum()
        return float(rows @ self.present + gains + 1.5 * student_cost(self._shift_squared(values) / 3))

    def with_variances(self, response: ComplexArray, freedom: FloatArray, usual: FloatArray | None = None) -> "Place":
        """Return the place with the likeliest variances near its own.

        Args:
            freedom: (rows,) the share of each row's error that the fit leaves in its residual.
            usual: (scans,) the misfits of the other places, which steady those of a scan with few rows.
        """
        squares, freedom = abs(self.measured - response) ** 2, freedom * self.present
        expected = np.maximum(freedom, 0.02)

        def costs(variances: FloatArray) -> FloatArray:
            return freedom * (student_cost(squares / (expected * variances)) + np.log(variances))

        ratios = _FACTORS[:, None] * self.misfits / (self.misfits if usual is None else usual)
        by_scan = costs(self._variances(_FACTORS[:, None] * self.misfits[self.scans], self.noise))
        by_scan = by_scan @ (self.scans[:, None] == np.arange(len(self.misfits))) + _STEADYING_ROWS * (
            np.log(ratios) + 1 / ratios
        )
        misfits = np.clip(self.misfits * _FACTORS[by_scan.argmin(axis=0)], _LEAST_MISFIT, 1)
        by_noise = costs(self._variances(misfits[self.scans], _FACTORS[:, None] * self.noise)).sum(axis=1)
        noise = max(self.noise * _FACTORS[by_noise.argmin()], self.least_noise, _LEAST_NOISE)
        return replace(self, misfits=misfits, noise=noise)

    def with_reflectivity(self, variances: FloatArray) -> "Place":
        """Return the place with each panel's images expected to be as strong as they are, by their gains' variances."""
        rms, squares = self.prior_rms.copy(), abs(self.values) ** 2 + variances
        for at in self.paths.gains:
            images = slice(at.start + 1, at.stop)
            rms[images] *= np.sqrt(((squares[images] / rms[images] ** 2).sum() + 1) / (len(rms[images]) + 1))
        return replace(self, prior_rms=rms)

    def _variances(self, misfits: FloatArray, noise: FloatArray | float) -> FloatArray:
        return np.asarray(noise + 4 * abs(self.measured) * misfits + 2 * misfits**2, float)

    def _shift_squared(self, values: ComplexArray) -> FloatArray:
        return (abs(values / self.prior_rms)[POSITION] ** 2).sum()


def student_cost(ratios: FloatArray, tail: float = _TAIL) -> FloatArray:
    """Return the negative log-likelihood of complex errors, by their squares over their variances."""
    return (tail + 1) * np.log1p(ratios / tail)


def student_weights(ratios: FloatArray, tail: float = _TAIL) -> FloatArray:
    """Return the slope of `student_cost`, which is the weight of each error in a least-squares step."""
    return (tail + 1) / (tail + ratios)
