"""One damped Gauss-Newton step for each start of a batch."""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled, helper

_DIRECT_GAIN, _RIS_GAIN, _MODES = 5, 7, 9
"""Where these begin among a target's parameters, as in the echo model."""
_LONGEST_STEP_RAD = 0.6
_TWIN_RAD = 0.04
_DAMPING_REACH = 300
"""Damping acts on at most this many times the restraints, or it would stall the steps along weak directions."""


@compiled("{real}[:, :, ::1], f8[::1], c16[:, ::1]")
def normal_equations(slopes: FloatArray, weights: FloatArray, residuals: ComplexArray) -> tuple[FloatArray, FloatArray]:
    """Return Re(J^H W J) and Re(J^H W r), from (starts, parameters, 2 * dwells) real and imaginary parts of J."""
    starts, size, parts = slopes.shape
    curvatures, gradients = np.empty((starts, size, size)), np.empty((starts, size))
    # The residuals follow the slopes as one more row. Rows of zeros fill the last block.
    rows = np.zeros((size + 4, parts), slopes.dtype)
    roots, products = np.empty(parts, slopes.dtype), np.empty((size + 4, size + 4))
    for part in range(parts):
        roots[part] = math.sqrt(weights[part // 2])
    for start in range(starts):
        for row in range(size):
            for part in range(parts):
                rows[row, part] = slopes[start, row, part] * roots[part]
        for dwell in range(parts // 2):
            rows[size, 2 * dwell] = residuals[start, dwell].real * roots[2 * dwell]
            rows[size, 2 * dwell + 1] = residuals[start, dwell].imag * roots[2 * dwell]
        _lower_products(rows, size + 1, products)
        for row in range(size):
            gradients[start, row] = products[size, row]
            for column in range(row + 1):
                curvatures[start, row, column] = curvatures[start, column, row] = products[row, column]
    return curvatures, gradients


@helper
def _lower_products(rows: FloatArray, count: int, products: FloatArray) -> None:
    """Fill in the lower triangle of rows @ rows.T. Blocks of three by three keep the sums in registers."""
    for i in range(0, count, 3):
        for j in range(0, i + 1, 3):
            ax = ay = az = bx = by = bz = cx = cy = cz = rows.dtype.type(0)
            for part in range(rows.shape[1]):
                a, b, c = rows[i, part], rows[i + 1, part], rows[i + 2, part]
                x, y, z = rows[j, part], rows[j + 1, part], rows[j + 2, part]
                ax, ay, az = ax + a * x, ay + a * y, az + a * z
                bx, by, bz = bx + b * x, by + b * y, bz + b * z
                cx, cy, cz = cx + c * x, cy + c * y, cz + c * z
            products[i, j], products[i, j + 1], products[i, j + 2] = ax, ay, az
            products[i + 1, j], products[i + 1, j + 1], products[i + 1, j + 2] = bx, by, bz
            products[i + 2, j], products[i + 2, j + 1], products[i + 2, j + 2] = cx, cy, cz


@compiled("f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, :, ::1], f8[:, :, :, ::1], f8[::1], f8")
def step(
    curvatures: FloatArray,
    gradients: FloatArray,
    targets: FloatArray,
    prior: FloatArray,
    starts: FloatArray,
    metric: FloatArray,
    damping: FloatArray,
    rounding: float,
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return the next parameters, the nats that each step should gain, and its length in radians before it was cut.

    The curvatures and gradients gain the prior. The curvatures also gain restraints that keep a target within about a
    beam, and its gains within the size that they had in `starts`, whatever the echo.
    """
    batch, count, width = targets.shape
    trial, gains, lengths = np.empty(targets.shape), np.zeros(batch), np.zeros(batch)
    moves, extra = np.empty(count * width), np.empty(count * width)
    for start in range(batch):
        curvature, gradient = curvatures[start], gradients[start]
        for target in range(count):
            for column in range(width):
                at, restraint = target * width + column, 0.0
                if column < 3:
                    restraint = metric[start, target, column, column]
                    for other in range(3):
                        curvature[at, target * width + other] += metric[start, target, column, other]
                elif _DIRECT_GAIN <= column < _MODES:
                    gain = _gain(starts[start, target], _DIRECT_GAIN if column < _RIS_GAIN else _RIS_GAIN)
                    restraint = 0.05 / (gain.real * gain.real + gain.imag * gain.imag + 1e-20)
                    curvature[at, at] += restraint
                curvature[at, at] += prior[start, at] + rounding * curvature[at, at]
                gradient[at] -= targets[start, target, column] * prior[start, at]
                extra[at] = damping[start] * min(curvature[at, at], _DAMPING_REACH * (restraint + prior[start, at]))
        _solve(curvature, extra, gradient, moves)
        for target in range(count):
            x, y, z = moves[target * width], moves[target * width + 1], moves[target * width + 2]
            lengths[start] = max(lengths[start], math.sqrt(_squared_length(metric[start, target], x, y, z)))
        share = _LONGEST_STEP_RAD / max(lengths[start], _LONGEST_STEP_RAD)
        for target in range(count):
            for column in range(width):
                move = moves[target * width + column]
                gains[start] += move * gradient[target * width + column]
                trial[start, target, column] = targets[start, target, column] + share * move
    return trial, gains, lengths


@helper
def _solve(matrix: FloatArray, extra: FloatArray, values: FloatArray, solution: FloatArray) -> None:
    """Solve (matrix + diag(extra)) solution = values by Cholesky's method, with the values as one more row.

    It takes four rows at a time, in lengths that fill whole vectors. The factor's zeros pad both.
    """
    size = len(values)
    lower, sums = np.zeros((size + 4, size + 8)), np.empty(size + 4)
    for column in range(size):
        for row in range(column, size + 1, 4):
            a = b = c = d = 0.0
            for earlier in range((column + 7) & ~7):
                own = lower[column, earlier]
                a, b = a + own * lower[row, earlier], b + own * lower[row + 1, earlier]
                c, d = c + own * lower[row + 2, earlier], d + own * lower[row + 3, earlier]
            sums[row], sums[row + 1], sums[row + 2], sums[row + 3] = a, b, c, d
        diagonal = matrix[column, column] + extra[column]
        solution[column] = scale = 1 / math.sqrt(max(diagonal - sums[column], 1e-14 * diagonal))
        for row in range(column + 1, size):
            lower[row, column] = (matrix[column, row] - sums[row]) * scale
        lower[size, column] = (values[column] - sums[size]) * scale
    for row in range(size - 1, -1, -1):
        solution[row] = known = solution[row] * lower[size, row]
        for column in range(row):
            lower[size, column] -= known * lower[row, column]


@helper
def _gain(target: FloatArray, first: int) -> complex:
    return complex(target[first], target[first + 1])


@helper
def _squared_length(metric: FloatArray, x: float, y: float, z: float) -> float:
    mixed = metric[0, 1] * x * y + metric[0, 2] * x * z + metric[1, 2] * y * z
    return metric[0, 0] * x * x + metric[1, 1] * y * y + metric[2, 2] * z * z + 2 * mixed


@compiled("f8[::1], f8[::1], f8[:, :, ::1], f8[:, :, :, ::1], f8, i8")
def survivors(
    costs: FloatArray, gains: FloatArray, targets: FloatArray, metric: FloatArray, margin: float, most: int
) -> tuple[IntArray, float]:
    """Return the starts worth going on with, best first, and the most nats that any of them still has to gain.

    They may yet come within `margin` of the best, and have no better twin. One that lies far behind the best need not
    be known as well, so less of its gain counts.
    """
    order, hopeful, least = np.zeros(len(costs), np.int64), 0, math.inf
    for start in range(len(costs)):
        least = min(least, costs[start])
    for start in range(len(costs)):
        hoped, place = costs[start] - gains[start], hopeful
        if hoped - 0.5 * abs(gains[start]) <= least + margin:
            while place and costs[order[place - 1]] - gains[order[place - 1]] > hoped:
                order[place], place = order[place - 1], place - 1
            order[place], hopeful = start, hopeful + 1
    alive, count, least = np.zeros(len(costs), np.int64), 0, math.inf
    for place in range(max(hopeful, 1)):
        start, better = order[place], 0
        while better < place and not _are_twins(targets[start], targets[order[better]], metric[start]):
            better += 1
        if better == place and count < most:
            alive[count], count, least = start, count + 1, min(least, costs[start])
    unsettled = -math.inf
    for place in range(count):
        unsettled = max(unsettled, gains[alive[place]] - 0.25 * (costs[alive[place]] - least))
    return alive[:count], unsettled


@helper
def _are_twins(first: FloatArray, second: FloatArray, metric: FloatArray) -> bool:
    """Whether two starts have their targets in the same places, with about the same phase between the paths."""
    apart = 0.0
    for target in range(len(first)):
        own, other = first[target], second[target]
        apart += _squared_length(metric[target], own[0] - other[0], own[1] - other[1], own[2] - other[2])
        if not apart < _TWIN_RAD**2:
            return False
        turn = _gain(own, _DIRECT_GAIN) * _gain(own, _RIS_GAIN).conjugate()
        turn *= _gain(other, _DIRECT_GAIN).conjugate() * _gain(other, _RIS_GAIN)
        if turn.real < 0.7 * abs(turn):
            return False
    return True
