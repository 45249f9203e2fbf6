"""Whether a sweep holds anything but noise, at a set false-alarm rate."""

import math
from functools import lru_cache

import numpy as np

from risisac.array_types import FloatArray

_BS_SCAN_SHARE = 0.1
_LEVEL_DWELLS, _LEVEL_RATIO = 24, 0.85
"""The quartiles of so many powers of noise are this close less than once in ten million sweeps."""


def peak_threshold(dwells: int, false_alarm_rate: float) -> float:
    """Return the power, over the noise's, that the strongest of so many dwells of noise passes at the given rate."""
    return -math.log(-math.expm1(math.log1p(-false_alarm_rate) / max(dwells, 1)))


def stands_out(powers: FloatArray, bs_scan_powers: FloatArray, false_alarm_rate: float) -> bool:
    """Test the strongest dwell against the median one, for a sweep whose noise was not measured.

    A target in the BS's beam toward the RIS raises every dwell of the RIS's scan alike, so a small share of the rate
    goes to the same test within the BS's scan. Powers too much alike to be noise also pass.
    """
    if len(powers) >= _LEVEL_DWELLS:
        low, high = np.sort(powers)[[len(powers) // 4, -(len(powers) // 4)]]
        if low > _LEVEL_RATIO * high:
            return True
    shares = (powers, 1 - _BS_SCAN_SHARE), (bs_scan_powers, _BS_SCAN_SHARE)
    return any(
        cells.max() > _median_factor(len(cells), share * false_alarm_rate) * np.sort(cells)[len(cells) // 2 - 1]
        for cells, share in shares
        if len(cells) > 1
    )


@lru_cache(maxsize=256)
def _median_factor(cells: int, false_alarm_rate: float) -> float:
    """Solve rate / cells = product of n / (n + factor), over the n largest ranks: an order-statistic CFAR detector."""
    ranks = np.arange(cells - cells // 2, cells)
    low, high = 0.0, 60.0
    for _ in range(40):
        middle = (low + high) / 2
        too_low = np.log1p(math.exp(middle) / ranks).sum() < math.log(cells / false_alarm_rate)
        low, high = (middle, high) if too_low else (low, middle)
    return math.exp(high)
