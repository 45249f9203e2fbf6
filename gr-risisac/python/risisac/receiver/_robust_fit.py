"""Least squares that give less weight to the values where much is left over."""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled, helper

_REWEIGHTINGS = 7


@compiled("f8[::1]")
def median(values: FloatArray) -> float:
    """Return the upper median, by Hoare's selection."""
    values, middle, low, high = values.copy(), len(values) // 2, 0, len(values) - 1
    while low < high:
        pivot, up, down = values[middle], low, high
        while up <= down:
            while values[up] < pivot:
                up += 1
            while values[down] > pivot:
                down -= 1
            if up <= down:
                values[up], values[down], up, down = values[down], values[up], up + 1, down - 1
        low, high = up if down < middle else low, down if middle < up else high
    return values[middle]


@compiled("c16[::1], c16[::1], f8, b1")
def fit_gain(
    values: ComplexArray, pattern: ComplexArray, noise_power: float, roughly: bool
) -> tuple[complex, ComplexArray, float]:
    """Return g in values = g * pattern, what is left over, and the power below which that counts as nothing.

    Values that are NaN are left out, and stay NaN. Fitting `roughly` weights them only once.
    """
    gain, floor = 0j, 0.0
    for reweighting in range(2 if roughly else 1 + _REWEIGHTINGS):
        product, power = 0j, 1e-300
        for index in range(len(values)):
            weight = 1 / (_power(values[index] - gain * pattern[index]) + floor) if reweighting else 1.0
            if not math.isnan(values[index].real):
                product += weight * (pattern[index].conjugate() * values[index])
                power += weight * _power(pattern[index])
        gain = product * (1 / power)
        if not reweighting:
            floor = noise_power + 1e-16 * _power(gain) * power + 1e-100
    left = np.empty_like(values)
    for index in range(len(values)):
        left[index] = values[index] - gain * pattern[index]
    return gain, left, floor


@compiled("c16[::1], c16[::1], c16[:, ::1], f8, b1")
def fit_with_shapes(
    values: ComplexArray, pattern: ComplexArray, shapes: ComplexArray, floor: float, has_steps: bool
) -> tuple[complex, float]:
    """Return g and its variance in values = g * pattern + any sum of (shapes, beams), which span the first values.

    Args:
        has_steps: The values after those are differences, whose typical misfit says how well they can be known.
    """
    size, beams = len(shapes) + 1, shapes.shape[1]
    # The columns of the normal equations: the shapes, the pattern and the values.
    rows, normal = np.zeros((size + 1, len(values)), np.complex128), np.empty((size, size + 1), np.complex128)
    left, fit = np.zeros(len(values)), np.empty(size, np.complex128)
    gain, variance, misfit = 0j, 0.0, 0.0
    for index in range(len(values)):
        if not math.isnan(values[index].real):
            rows[size - 1, index], rows[size, index], left[index] = pattern[index], values[index], _power(values[index])
            for shape in range(size - 1 if index < beams else 0):
                rows[shape, index] = shapes[shape, index]
            misfit += left[index] * (index < beams)
    for reweighting in range(_REWEIGHTINGS):
        # A value that happens to fit well must not take over, so each part's typical misfit is added.
        in_beams, after = 0.3 * misfit / beams * (reweighting > 0), median(left[beams:]) if has_steps else 0.0
        for index in range(len(values)):
            left[index] = 1 / (left[index] + (in_beams if index < beams else after) + floor)
        for row in range(size):
            for column in range(row, size + 1):
                total = 0j
                for index in range(beams if row < size - 1 else len(values)):
                    total += left[index] * (rows[row, index].conjugate() * rows[column, index])
                normal[row, column] = total
            normal[row, row] *= 1 + 1e-9
        if not _solve(normal, fit):
            break
        gain, variance, before, misfit = fit[size - 1], 1 / normal[size - 1, size - 1].real, misfit, 0.0
        for index in range(len(values)):
            rest = rows[size, index]
            for row in range(0 if index < beams else size - 1, size):
                rest -= fit[row] * rows[row, index]
            left[index] = _power(rest)
            misfit += left[index] * (index < beams)
        if misfit > before / 3 or misfit < 2 * beams * floor:
            break
    return gain, variance


@helper
def _solve(normal: ComplexArray, solution: ComplexArray) -> bool:
    """Solve the upper triangle of Hermitian equations, whose last column is the right side. False if singular."""
    size = len(solution)
    for pivot in range(size):
        if not normal[pivot, pivot].real > 0:
            return False
        for row in range(pivot + 1, size):
            ratio = normal[pivot, row].conjugate() * (1 / normal[pivot, pivot].real)
            for column in range(row, size + 1):
                normal[row, column] -= ratio * normal[pivot, column]
    for row in range(size - 1, -1, -1):
        rest = normal[row, size]
        for column in range(row + 1, size):
            rest -= normal[row, column] * solution[column]
        solution[row] = rest * (1 / normal[row, row].real)
    return True


@helper
def _power(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
