"""Estimates what stays the same in a series of sweeps through which targets move."""

import numpy as np
from scipy import linalg

from risisac.array_types import ComplexArray

_TREND_SCORE = 2.0


class StaticPart:
    """Generalized least squares on the means of blocks of sweeps, in which older blocks count less.

    A plain mean of N sweeps keeps 1 / N of a target's power, far above the noise. But within a short block a target's
    echoes span only a few directions in the space of dwells, and the sweeps' deviations from their mean m show which.
    With C the covariance of m that follows from them, the estimate is b = (sum C^-1)^-1 sum C^-1 m. Each block thus
    fixes b in all other directions, and the rest is filled in once the target has moved on. A linear trend is fitted
    too, and used if it is significant.

    Args:
        keep: The factor by which the weight of the earlier blocks falls with each new one.

    Attributes:
        value, trend: (dwells, pilots) b at the middle of the last block, and its change from one block to the next.
        error: The power that a dwell of b may be off by.
    """

    def __init__(self, dwells: int, pilots: int, keep: float) -> None:
        self._keep, self._blocks = keep, 0
        # Sums of C^-1 t^k and of C^-1 (m - value) t^k, with t in blocks from the last one.
        self._weights = np.zeros((3, dwells, dwells), complex)
        self._sums = np.zeros((2, dwells, pilots), complex)
        self.value, self.trend, self.error = (
            np.zeros((dwells, pilots), complex),
            np.zeros((dwells, pilots), complex),
            0.0,
        )

    def add(self, sweeps: ComplexArray, noise_power: float) -> None:
        """Take (sweeps, dwells, pilots) values, NaN where a dwell is missing, with that much noise in each."""
        count, dwells, pilots = sweeps.shape
        sweeps = sweeps - self.trend * ((np.arange(count) + 0.5) / count - 0.5)[:, None, None]
        known = np.isfinite(sweeps)
        seen = known[..., 0].sum(axis=0)
        mean = np.where(
            seen[:, None], np.where(known, sweeps, 0).sum(axis=0) / np.maximum(seen, 1)[:, None], self.value
        )
        apart = np.where(known, sweeps - mean, 0)
        rows, columns = apart.reshape(count, -1), apart.swapaxes(0, 1).reshape(dwells, -1)
        # What the other sweeps cannot predict of one sweep is as unknown in the mean, and counts as white noise.
        strengths = linalg.eigvalsh(rows @ rows.conj().T)[1:]
        noise_power += 1e-12 * strengths[-1] + 1e-14 * float(abs(mean).max()) ** 2 + 1e-100
        white = max(noise_power, 1 / np.mean(1 / np.maximum(strengths, 1e-100)) / (dwells * pilots))
        covariance = columns @ columns.conj().T / (count * (count - 1) * pilots)
        # The radio's gain is known only to about the targets' strength, so the mean's own scale says little.
        covariance += mean @ mean.conj().T * (100 * covariance.trace().real / (np.vdot(mean, mean).real + 1e-300))
        covariance[np.diag_indices(dwells)] += white / np.maximum(seen, 1e-6)
        weight = linalg.inv(covariance)
        (w0, w1, w2), (s0, s1) = self._weights, self._sums
        self._weights = self._keep * np.array([w0, w1 - w0, w2 - 2 * w1 + w0])
        self._sums = self._keep * np.array([s0, s1 - s0])
        self._weights[0] += weight
        self._sums[0] += weight @ (mean - self.value)
        self._blocks += 1
        spread, along = self._solve(), linalg.orth(self.value, 0.1)
        spread -= along @ (along.conj().T @ spread)  # An error of scale is fitted away in each sweep.
        spread = (spread - spread @ along @ along.conj().T)[np.ix_(seen > 0, seen > 0)]
        # A mean that no target explains is a change of the room, which the estimate has yet to follow.
        unexplained = (abs(weight @ (mean - self.value) * (white / count)) ** 2).mean(axis=1).max()
        # An error that many dwells share could pass for a target although it is small in each.
        shared = max(spread.diagonal().real.max(initial=0), np.linalg.norm(spread) / 8)
        self.error = float(shared + max(unexplained - 10 * white / count, 0))

    def _solve(self) -> ComplexArray:
        """Set the value and the trend, and return the value's covariance."""
        (w0, w1, w2), (s0, s1) = self._weights, self._sums
        covariance = linalg.inv(w0)
        step, self.trend = covariance @ s0, 0 * self.trend
        if self._blocks > 2:
            lag = covariance @ w1
            evidence = s1 - w1 @ step
            trend = np.linalg.solve(w2 - w1 @ lag, evidence)
            if np.vdot(trend, evidence).real > _TREND_SCORE * trend.size + 10:
                step, self.trend, covariance = step - lag @ trend, trend, 4 * covariance
        self.value = self.value + step
        self._sums -= self._weights[:2] @ step
        return covariance
