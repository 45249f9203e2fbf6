"""The linear algebra of one Gauss-Newton step, for the cost sum(weight |residual|^2) + sum(precision parameter^2)."""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import helper


@helper
def accumulate(
    slopes: ComplexArray,
    residuals: ComplexArray,
    weights: FloatArray,
    places: IntArray,
    curvature: FloatArray,
    gradient: FloatArray,
) -> None:
    """Add Re(J^H W J) and Re(J^H W r) of one frequency, and leave the (columns, dwells) slopes J scaled by sqrt(W).

    Args:
        places: (columns,) the parameter of each column.
    """
    roots, scaled = np.empty(len(weights)), slopes.view(np.float64)
    for dwell in range(len(weights)):
        roots[dwell] = math.sqrt(weights[dwell])
    for column in range(len(slopes)):
        slope, pull = slopes[column], 0.0
        for dwell in range(len(weights)):
            real, imaginary = slope[dwell].real * roots[dwell], slope[dwell].imag * roots[dwell]
            slope[dwell] = complex(real, imaginary)
            pull += (real * residuals[dwell].real + imaginary * residuals[dwell].imag) * roots[dwell]
        gradient[places[column]] += pull
    products = np.dot(scaled, scaled.T)
    for column in range(len(slopes)):
        for other in range(len(slopes)):
            curvature[places[column], places[other]] += products[column, other]


@helper
def invert(curvature: FloatArray) -> tuple[FloatArray, float]:
    """Return the inverse of a positive definite matrix, by Cholesky's factors, and half its log-determinant."""
    size, half_log = len(curvature), 0.0
    lower, inverse = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        own = lower[row]
        for column in range(row + 1):
            other, total = lower[column], 0.0
            for inner in range(column):
                total += own[inner] * other[inner]
            left = curvature[row, column] - total
            if column < row:
                own[column] = left / other[column]
            else:  # Rounding must not make a nearly singular matrix indefinite.
                own[row] = math.sqrt(max(left, 1e-13 * curvature[row, row]))
        half_log += math.log(own[row])
    for row in range(size):
        own = inverse[row]
        own[row] = 1 / lower[row, row]
        for column in range(row + 1, size):
            other, part, total = lower[column, row:column], own[row:column], 0.0
            for inner in range(len(part)):
                total += other[inner] * part[inner]
            own[column] = -total / lower[column, column]
    return np.dot(inverse, inverse.T), half_log


@helper
def find_leverages(scaled_slopes: ComplexArray, inverse: FloatArray, places: IntArray, leverages: FloatArray) -> None:
    """Fill in how much of each dwell's complex residual the fit absorbs, from 0 to 1."""
    scaled, own = scaled_slopes.view(np.float64), np.empty((len(places), len(places)))
    for column in range(len(places)):
        for other in range(len(places)):
            own[column, other] = inverse[places[column], places[other]]
    reach, totals = np.dot(own, scaled), np.zeros(scaled.shape[1])
    for column in range(len(places)):
        for part in range(len(totals)):
            totals[part] += reach[column, part] * scaled[column, part]
    for dwell in range(len(leverages)):
        leverages[dwell] = (totals[2 * dwell] + totals[2 * dwell + 1]) / 2
