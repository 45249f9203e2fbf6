"""Follows the radio's gain and phase by the two markers of each sweep."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.frame import Frame

_REMEMBERED = 16
_ORDERS = 6
_CAUTION = (100.0, 10.0, 4.0, 2.0)
"""A variance may be this many times the mean square of one, two, three or more values."""


@dataclass(frozen=True, eq=False)
class Drift:
    """The logarithm of the radio's complex gain over one sweep, as a sum of the curves `drift_curves`.

    Attributes:
        mean, variance: (3,) of the curves' coefficients.
        wander: The variance of the change over a sweep that no smooth course explains.
        confirmed: Whether the sweeps so far show that to be wander, and not just the most that it could be.
    """

    mean: ComplexArray
    variance: FloatArray
    wander: float = 0.0
    confirmed: bool = False


def drift_curves(frame: Frame) -> FloatArray:
    """Return (dwells, 3) curves of the time t from one marker to the other: a ramp, and two that are zero at both."""
    t = (frame.dwell_starts + (frame.plan.slots_per_dwell - 1) / 2) / frame.tail_slot
    return np.column_stack([t - 0.5, t * (t - 1), t * (t - 1) * (t - 0.5)])


class DriftTracker:
    """Tells smooth drift from random wander.

    The markers give the change z over each sweep. Under smooth drift, the differences of z from sweep to sweep, the
    differences of those and so on fall quickly. Under a random walk they do not: the m-th has C(2m, m) times the
    variance of z. So the order with the smallest scaled differences bounds the wander.
    """

    def __init__(self, frame: Frame) -> None:
        self._span = frame.tail_slot / frame.slots
        self._changes: deque[tuple[complex, float]] = deque(maxlen=_ORDERS)
        self._excess: list[deque[float]] = [deque(maxlen=_REMEMBERED) for _ in range(_ORDERS)]
        self._number, self._alert = -1, 0
        self._mean, self._power = 0j, 1.0

    def update(self, number: int, change: complex, variance: float) -> Drift | None:
        """Take a sweep's change from marker to marker, and its variance. Return None if the radio is steady."""
        if number != self._number + 1:
            self._changes.clear()
        self._number = number
        self._changes.append((change, variance))
        # Running means of the change in standard deviations show a drift or wander that one sweep does not.
        score = change / math.sqrt(variance)
        power = score.real**2 + score.imag**2
        self._mean += (score / max(abs(score) / 5, 1) - self._mean) / _REMEMBERED
        self._power += (min(power, 25) - self._power) / _REMEMBERED
        if power > 25 or self._power > 3 or abs(self._mean) ** 2 * 2 * _REMEMBERED > 20:
            self._alert = _REMEMBERED
        if not self._alert:
            return None
        self._alert -= 1
        return self._drift(change, variance)

    def _drift(self, change: complex, variance: float) -> Drift:
        changes, variances = (np.array(column) for column in zip(*reversed(self._changes), strict=True))
        differences, noises = [], []
        for order in range(len(changes)):
            binomials = np.array([math.comb(order, k) * (-1) ** k for k in range(order + 1)])
            differences.append(complex(binomials @ changes[: order + 1]))
            noises.append(float(binomials**2 @ variances[: order + 1]))
            self._excess[order].append(max(abs(differences[-1]) ** 2 - 6 * noises[-1], 0.0))
        means = [sum(excess) / len(excess) if excess else math.inf for excess in self._excess]
        wander = min(
            mean / math.comb(2 * order, order) * _CAUTION[min(len(excess), 4) - 1 if order else 3]
            for order, (mean, excess) in enumerate(zip(means, self._excess, strict=True))
        )
        # Half the change of the rate bends the course within the sweep. What that misses is in the next difference.
        bend, doubt = 0j, min(means[:2]) / 4 + variance / 4
        if len(changes) > 1 and abs(differences[1]) ** 2 > 9 * noises[1] + 4 * wander:
            bend, doubt = differences[1] * self._span / 2, min(means[1:3]) / 4 + noises[1] / 4
        variances = np.array([variance, doubt + 2 * wander, min(means[:3]) / 16 + variance / 16 + 8 * wander])
        confirmed = bool(self._excess[-1]) or (bool(self._excess[1]) and wander > 0.05 * means[0])
        return Drift(np.array([change, bend, 0]), variances, wander, confirmed)
