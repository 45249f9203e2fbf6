"""The paper's measure of accuracy: NMSE = E[|p - estimate|^2 / |p - BS|^2], for a target at p."""

import math

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import FloatArray

__all__ = ["nmse_db", "normalized_squared_errors"]


def normalized_squared_errors(errors_m: ArrayLike, truth_m: ArrayLike, bs_position_m: ArrayLike) -> FloatArray:
    """Return each squared error over the target's squared distance from the BS.

    Args:
        errors_m: (...) distances from the estimates to the truth, infinite or NaN where there is no position.
        truth_m: (..., 3) where the targets were.
    """
    return np.square(errors_m) / (np.subtract(truth_m, bs_position_m) ** 2).sum(axis=-1)


def nmse_db(errors_m: ArrayLike, truth_m: ArrayLike, bs_position_m: ArrayLike) -> float:
    """Return the NMSE of the sweeps that have a position, or NaN if none has. See `normalized_squared_errors`."""
    terms = np.ravel(normalized_squared_errors(errors_m, truth_m, bs_position_m))
    terms = terms[np.isfinite(terms)]
    if not terms.any():
        return -math.inf if terms.size else math.nan
    return 10 * math.log10(terms.mean())
