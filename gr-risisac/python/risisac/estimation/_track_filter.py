"""One target's Kalman filter: constant velocity, and a measurement error that may last from sweep to sweep."""

import math
from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray

_POSITION, _VELOCITY, _ERROR = slice(0, 3), slice(3, 6), slice(6, 9)
_USUAL_DISTANCE = 7.8
"""The squared Mahalanobis distance that holds 95% of three-dimensional Gaussian errors."""
_TREND_SWEEPS, _USUAL_SWEEPS = 8, 32
_TURNING_DISTANCE = 14.0


@dataclass(frozen=True, eq=False)
class Measurement:
    """A position from one sweep.

    Attributes:
        steady: Whether its error is of much the same size in every sweep, as scattering's is and noise's is not.
        lasting_share: The share of a steady error's variance that changes only over `correlation_time_s`.
        fixed_m2: A further error that is the same in every sweep, and which no filter can lessen.
        delay_s, spread_s: The mean and the standard deviation of the times of its dwells, from the sweep's start.
    """

    position_m: FloatArray
    covariance_m2: FloatArray
    steady: bool = False
    lasting_share: float = 0.0
    correlation_time_s: float = 0.0
    fixed_m2: FloatArray | float = 0.0
    delay_s: float = 0.0
    spread_s: float = 0.0


class TrackFilter:
    """The state is the position, the velocity and the lasting error in standard deviations, three numbers each."""

    def __init__(self, first: Measurement, speed_m_s: float) -> None:
        self._usual_m2, self._count = first.covariance_m2, 1
        self._lasting_m = _root(first.lasting_share * self._usual_m2)
        self._state, self._covariance = np.concatenate([first.position_m, np.zeros(6)]), np.eye(9)
        self._covariance[_POSITION, _POSITION] = first.covariance_m2
        self._covariance[_POSITION, _ERROR] = self._covariance[_ERROR, _POSITION] = -self._lasting_m
        self._covariance[_VELOCITY, _VELOCITY] *= speed_m_s**2
        # The position is that of the middle of the sweep, and the state that of its start.
        back = _for_each_axis(np.array([[1, -first.delay_s, 0], [0, 1, 0], [0, 0, 1]]))
        self._covariance = back @ self._covariance @ back.T
        self._covariance[_POSITION, _POSITION] += (speed_m_s * first.spread_s) ** 2 * np.eye(3)
        self._fixed_m2 = first.fixed_m2
        self._correlation_time_s, self._trend = first.correlation_time_s, np.zeros(3)

    @property
    def position_m(self) -> FloatArray:
        return self._state[_POSITION].copy()

    @property
    def velocity_m_s(self) -> FloatArray:
        return self._state[_VELOCITY].copy()

    @property
    def covariance_m2(self) -> FloatArray:
        return self._covariance[_POSITION, _POSITION] + self._fixed_m2

    def predict(self, step_s: float, acceleration_m_s2: float) -> None:
        """Move on in time. Innovations that keep one direction show a turn, and raise the acceleration allowed."""
        kept = math.exp(-step_s / self._correlation_time_s) if self._correlation_time_s else 0.0
        turning = float(self._trend @ self._trend) * (2 * _TREND_SWEEPS - 1) > _TURNING_DISTANCE
        density = acceleration_m_s2**2 * (400 if turning else 1)
        motion = np.array([[1, step_s, 0], [0, 1, 0], [0, 0, kept]])
        noise = density * np.array([[step_s**3 / 3, step_s**2 / 2, 0], [step_s**2 / 2, step_s, 0], [0, 0, 0]])
        noise[2, 2] = 1 - kept**2
        motion = _for_each_axis(motion)
        self._state = motion @ self._state
        self._covariance = motion @ self._covariance @ motion.T + _for_each_axis(noise)

    def distance(self, measurement: Measurement) -> tuple[float, float]:
        """Return the measurement's squared Mahalanobis distance, and the log determinant of its covariance."""
        _, innovation, _, spread = self._innovation(measurement)
        return float(innovation @ np.linalg.solve(spread, innovation)), float(np.linalg.slogdet(spread)[1])

    def correct(self, measurement: Measurement) -> None:
        """Take a measurement in. One that lies unusually far off counts as if its error were that much larger."""
        view, innovation, fresh, spread = self._innovation(measurement)
        whitened = np.linalg.solve(np.linalg.cholesky(spread), innovation)
        excess = max(float(whitened @ whitened) / _USUAL_DISTANCE, 1.0)
        self._trend += (whitened / math.sqrt(excess) - self._trend) / _TREND_SWEEPS
        doubt = (excess - 1) * (fresh + self._lasting_m @ self._lasting_m)
        gain = np.linalg.solve(spread + doubt, view @ self._covariance).T
        rest = np.eye(9) - gain @ view
        covariance = rest @ self._covariance @ rest.T + gain @ (fresh + doubt) @ gain.T
        self._state, self._covariance = self._state + gain @ innovation, (covariance + covariance.T) / 2
        self._correlation_time_s, self._count = measurement.correlation_time_s, min(self._count + 1, _USUAL_SWEEPS)
        latest = measurement.covariance_m2 * min(1, 4 * self._usual_m2.trace() / measurement.covariance_m2.trace())
        self._usual_m2 = self._usual_m2 + (latest - self._usual_m2) / self._count
        self._lasting_m, self._fixed_m2 = _root(measurement.lasting_share * self._usual_m2), measurement.fixed_m2

    def _innovation(self, measurement: Measurement) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return the measurement matrix, the innovation, the fresh error's covariance and the innovation's."""
        view, fresh = np.eye(3, 9), measurement.covariance_m2
        if measurement.steady:
            # A position that errs toward a panel claims a small covariance. Trusting that would draw the track there.
            unusual = max(1 - self._usual_m2.trace() / fresh.trace(), 0)
            view[:, _ERROR], fresh = self._lasting_m, (1 - measurement.lasting_share) * self._usual_m2 + unusual * fresh
        if measurement.delay_s:
            # Each ray is from another moment, so their crossing strays in any direction, by about the way covered.
            velocity = self._state[_VELOCITY]
            speed2 = velocity @ velocity + self._covariance[_VELOCITY, _VELOCITY].trace()
            view[:, _VELOCITY] = measurement.delay_s * np.eye(3)
            fresh = fresh + measurement.spread_s**2 * speed2 / 3 * np.eye(3)
        spread = view @ self._covariance @ view.T + fresh
        return view, measurement.position_m - view @ self._state, fresh, spread + 1e-12 * spread.trace() * np.eye(3)


def _root(covariance: FloatArray) -> FloatArray:
    if not covariance.any():
        return covariance
    variances, axes = np.linalg.eigh(covariance)
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T


def _for_each_axis(matrix: FloatArray) -> FloatArray:
    return (matrix[:, None, :, None] * np.eye(3)[:, None]).reshape(9, 9)
