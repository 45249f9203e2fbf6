"""The gains a and b with which a target at each of many positions comes closest to an echo, (a D + b R)^2.

All take (positions, dwells) patterns D and R, and (dwells,) values and weights.
"""

import cmath
import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled, helper

_ARGUMENTS = "c8[:, ::1], c8[:, ::1], c16[::1], f8[::1]"


@compiled(_ARGUMENTS)
def complex_gains(
    direct: ComplexArray, reflected: ComplexArray, echoes: ComplexArray, weights: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Return (positions, 2 choices, 2 paths) gains, for either sign between them, and their costs up to a constant.

    The echo is linear in a^2, 2ab and b^2. Any two of these give a and b, and the two that fit best are taken.
    """
    gains, costs = np.empty((len(direct), 2, 2), np.complex128), np.empty((len(direct), 2))
    columns, normal = np.empty((2, 4, len(echoes))), np.empty((3, 4), np.complex128)
    for place in range(len(direct)):
        for dwell in range(len(echoes)):
            d, r = np.complex128(direct[place, dwell]), np.complex128(reflected[place, dwell])
            dd, dr, rr, echo = d * d, d * r, r * r, echoes[dwell]
            columns[0, 0, dwell], columns[0, 1, dwell], columns[0, 2, dwell] = dd.real, dr.real, rr.real
            columns[1, 0, dwell], columns[1, 1, dwell], columns[1, 2, dwell] = dd.imag, dr.imag, rr.imag
            columns[0, 3, dwell], columns[1, 3, dwell] = echo.real, echo.imag
        direct_squared, twice_product, ris_squared = _least_squares(columns, weights, normal)
        a, b, product = cmath.sqrt(direct_squared) + 1e-15, cmath.sqrt(ris_squared) + 1e-15, 0.5 * twice_product
        b *= math.copysign(1, (a * b * product.conjugate()).real)
        gains[place, 1, 0], gains[place, 1, 1], costs[place, 1] = a, -b, _cost(normal, a, -b)
        for choice, (own, other) in enumerate(((a, b), (a, _ratio(product, a)), (_ratio(product, b), b))):
            cost = _cost(normal, own, other)
            if choice == 0 or cost < costs[place, 0]:
                gains[place, 0, 0], gains[place, 0, 1], costs[place, 0] = own, other, cost
    return gains, costs


@compiled(_ARGUMENTS)
def power_gains(
    direct: ComplexArray, reflected: ComplexArray, sizes: ComplexArray, weights: FloatArray
) -> tuple[ComplexArray, FloatArray]:
    """Return (positions, 4 choices, 2 paths) gains from magnitudes, a quarter turn further apart in each, and costs."""
    gains, costs = np.empty((len(direct), 4, 2), np.complex128), np.empty((len(direct), 4))
    columns, normal = np.zeros((2, 4, len(sizes))), np.empty((3, 4), np.complex128)
    for place in range(len(direct)):
        for dwell in range(len(sizes)):
            d, r = np.complex128(direct[place, dwell]), np.complex128(reflected[place, dwell])
            columns[0, 0, dwell], columns[0, 2, dwell] = (d * d.conjugate()).real, (r * r.conjugate()).real
            columns[0, 1, dwell], columns[0, 3, dwell] = 2 * (d * r.conjugate()).real, sizes[dwell].real
        direct_power, product, ris_power = _least_squares(columns, weights, normal)
        a, least = math.sqrt(abs(direct_power)) + 1e-15, abs(ris_power)
        size = math.sqrt(min(max(abs(product) ** 2 / (a * a), least), 16 * least))
        for choice, turn in enumerate((1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j)):
            b, cost = size * math.sqrt(0.5) * turn + 1e-15, 0.0
            for dwell in range(len(sizes)):
                one_way = a * direct[place, dwell] + b * reflected[place, dwell]
                cost += weights[dwell] * (sizes[dwell].real - one_way.real**2 - one_way.imag**2) ** 2
            gains[place, choice, 0], gains[place, choice, 1], costs[place, choice] = a, b, cost
    return gains, costs


@helper
def _least_squares(columns: FloatArray, weights: FloatArray, normal: ComplexArray) -> tuple[complex, complex, complex]:
    """Fit the last of four (real and imaginary, 4, dwells) columns by the others, and fill in the normal equations."""
    for row in range(3):
        for column in range(row, 4):
            real = imaginary = 0.0
            for dwell in range(len(weights)):
                x, y = weights[dwell] * columns[0, row, dwell], weights[dwell] * columns[1, row, dwell]
                real += x * columns[0, column, dwell] + y * columns[1, column, dwell]
                imaginary += x * columns[1, column, dwell] - y * columns[0, column, dwell]
            normal[row, column] = complex(real, imaginary)
        normal[row, row] = (1 + 1e-4) * normal[row, row].real + 1e-30
    first = 1 / normal[0, 0].real
    into_second, into_third = normal[0, 1].conjugate() * first, normal[0, 2].conjugate() * first
    second, mixed = 1 / (normal[1, 1] - into_second * normal[0, 1]).real, normal[1, 2] - into_second * normal[0, 2]
    value, onward = normal[1, 3] - into_second * normal[0, 3], mixed.conjugate() * second
    third = 1 / (normal[2, 2] - into_third * normal[0, 2] - onward * mixed).real
    z = (normal[2, 3] - into_third * normal[0, 3] - onward * value) * third
    y = (value - mixed * z) * second
    return (normal[0, 3] - normal[0, 1] * y - normal[0, 2] * z) * first, y, z


@helper
def _cost(normal: ComplexArray, a: complex, b: complex) -> float:
    terms, cost = (a * a, 2 * a * b, b * b), 0.0
    for row in range(3):
        pull = normal[row, row] * terms[row] - 2 * normal[row, 3]
        for column in range(row + 1, 3):
            pull += 2 * normal[row, column] * terms[column]
        cost += (terms[row].conjugate() * pull).real
    return cost


@helper
def _ratio(numerator: complex, denominator: complex) -> complex:
    """Divide, without raising an error for zero."""
    return numerator * denominator.conjugate() * (1 / (denominator.real**2 + denominator.imag**2))
