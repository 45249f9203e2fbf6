"""Comparison of estimates with known positions, after the fact."""

import numpy as np

from risisac.array_types import FloatArray, IntArray


def match_to_truth(truth_m: FloatArray, estimates_m: FloatArray) -> tuple[IntArray, FloatArray]:
    """Give each true position at most one estimate, so that the total distance is least.

    Args:
        truth_m, estimates_m: (targets, 3) and (estimates, 3), all finite.

    Returns:
        For each true position, its estimate's row or -1, and the error in metres or infinity.
    """
    distances = np.linalg.norm(truth_m.reshape(-1, 1, 3) - estimates_m.reshape(1, -1, 3), axis=-1)
    if min(distances.shape) > 1:
        from scipy.optimize import linear_sum_assignment  # Slow to import, and one target does not need it.

        rows, columns = linear_sum_assignment(distances)
    else:
        rows, columns = np.divmod(np.argsort(distances, axis=None)[:1], max(distances.shape[1], 1))
    partners, errors = np.full(len(distances), -1), np.full(len(distances), np.inf)
    partners[rows], errors[rows] = columns, distances[rows, columns]
    return partners, errors
