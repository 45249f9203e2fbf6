"""Statistics of trials, each with its 95% confidence interval. An infinite error is a sweep with no position."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from risisac.array_types import FloatArray

__all__ = ["Estimate", "Interval", "mean", "mean_db", "median_db", "nmse_db", "quantile", "share"]

_TAIL = 0.025
_DB_PER_NEPER = 10 / math.log(10)


class Interval(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Estimate:
    """A statistic and each trial's influence on it (the delta method).

    Subtracting two that come from the same trials cancels the luck that they share, which makes a paired comparison.
    """

    value: float
    influence: FloatArray

    def __sub__(self, other: "Estimate") -> "Estimate":
        return Estimate(self.value - other.value, self.influence - other.influence)

    @property
    def interval(self) -> Interval:
        from scipy.special import stdtrit

        count = len(self.influence)
        if count < 2 or not np.isfinite(self.influence).all():
            return Interval(self.value, -math.inf, math.inf)
        reach = float(stdtrit(count - 1, 1 - _TAIL) * self.influence.std(ddof=1)) / math.sqrt(count)
        return Interval(self.value, self.value - reach, self.value + reach)


def _unknown(count: int) -> Estimate:
    return Estimate(math.nan, np.full(count, np.nan))


def mean(values: FloatArray) -> Estimate:
    return Estimate(float(values.mean()), values - values.mean())


def mean_db(values: FloatArray) -> Estimate:
    """Return 10 log10 of the mean of the finite values."""
    finite = np.isfinite(values)
    if not finite.any() or not values[finite].any():
        return _unknown(len(values))
    level = float(values[finite].mean())
    influence = np.where(finite, values / level - 1, 0) / finite.mean() if finite.sum() > 1 else values * np.nan
    return Estimate(10 * math.log10(level), _DB_PER_NEPER * influence)


def nmse_db(normalized_squared_errors: FloatArray) -> Interval:
    """Return the NMSE of the sweeps that have a position."""
    return mean_db(normalized_squared_errors).interval


def median_db(errors_m: FloatArray) -> Estimate:
    """Return 20 log10 of the median, with the density there taken from two quantiles around it."""
    count = len(errors_m)
    reach = min(count ** (-1 / 3), 0.25)
    below, middle, above = np.sort(errors_m)[[_rank(count, level) for level in (0.5 - reach, 0.5, 0.5 + reach)]]
    if not 0 < below < above < np.inf:
        return _unknown(count)
    slope = 20 * math.log10(above / below) / (2 * reach)
    return Estimate(20 * math.log10(middle), slope * (0.5 - (errors_m <= middle)))


def quantile(errors_m: FloatArray, level: float) -> Interval:
    """Return a quantile between the two order statistics that enclose it whatever the distribution."""
    ordered = np.concatenate([[0], np.sort(errors_m), [np.inf]])
    low, high = _enclosing_ranks(len(errors_m), level)
    return Interval(*ordered[[_rank(len(errors_m), level) + 1, low, high]].tolist())


def share(hits: int, count: int) -> Interval:
    """Return a proportion with its Clopper-Pearson interval."""
    from scipy.special import betaincinv

    low = float(betaincinv(hits, count - hits + 1, _TAIL)) if hits else 0.0
    high = float(betaincinv(hits + 1, count - hits, 1 - _TAIL)) if hits < count else 1.0
    return Interval(hits / count, low, high)


def _rank(count: int, level: float) -> int:
    return max(math.ceil(level * count - 1e-9) - 1, 0)


@lru_cache(maxsize=8)
def _enclosing_ranks(count: int, level: float) -> tuple[int, int]:
    from scipy.special import bdtr

    below = bdtr(np.arange(count + 1), count, level)
    return int(np.searchsorted(below, _TAIL, "right")), int(np.searchsorted(below, 1 - _TAIL)) + 1
