"""What a batch of starts costs: its residuals and its priors.

A path's scattering coefficients share a Student prior, because a few scatterers give a power that varies widely from
sweep to sweep.
"""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled

_DRIFT, _MODES = 3, 9
"""Where these begin among a target's parameters, as in the echo model."""
_DRIFT_RAD = 6.0
_STUDENT_DEGREES = 2.0
_GAUSSIAN_TAIL = 0.1
"""Cuts the Student prior's tail short, or one target's scattering could swallow the next target."""
_SEEN_SHARE = 0.35
"""The share of the scattering modes that a sweep usually measures."""


@compiled("{complex}[:, :, :, ::1], {complex}[:, :, ::1], c16[::1], c16[::1], b1, f8")
def compare(
    paths: ComplexArray, slopes: ComplexArray, held: ComplexArray, echoes: ComplexArray, coherent: bool, floor: float
) -> tuple[ComplexArray, FloatArray]:
    """Return the (starts, dwells) residuals of the echoes, and their squares.

    Args:
        paths: (starts, targets, 2, dwells).
        slopes: (starts, parameters, dwells). Unless `coherent`, they are changed into those of the magnitude.
        held: (dwells,) the echo of other targets.
        floor: The squared magnitude that noise alone gives.
    """
    starts, count, _, dwells = paths.shape
    residuals, errors = np.empty((starts, dwells), np.complex128), np.empty((starts, dwells))
    for start in range(starts):
        model = residuals[start]
        for dwell in range(dwells):
            model[dwell] = held[dwell]
        for target in range(count):
            for dwell in range(dwells):
                one_way = paths[start, target, 0, dwell] + paths[start, target, 1, dwell]
                model[dwell] += one_way * one_way
        for dwell in range(0 if coherent else dwells):
            echo = model[dwell]
            model[dwell] = size = math.sqrt(echo.real * echo.real + echo.imag * echo.imag + floor)
            for parameter in range(slopes.shape[1]):
                slope = slopes[start, parameter, dwell]
                slopes[start, parameter, dwell] = (slope.real * echo.real + slope.imag * echo.imag) * (1 / size)
        for dwell in range(dwells):
            residuals[start, dwell] = left = echoes[dwell] - model[dwell]
            errors[start, dwell] = left.real * left.real + left.imag * left.imag
    return residuals, errors


@compiled("f8[:, :, ::1], i8, f8")
def priors(targets: FloatArray, bs_modes: int, level: float) -> tuple[FloatArray, FloatArray]:
    """Return the (starts,) cost of (starts, targets, width) parameters, and its (starts, parameters) weight on each."""
    starts, count, width = targets.shape
    costs, weights = np.zeros(starts), np.zeros((starts, count * width))
    edges, scale = (_MODES, _MODES + 2 * bs_modes, width), _STUDENT_DEGREES * level
    for start in range(starts):
        for target in range(count):
            row, own = targets[start, target], target * width
            for drift in range(_DRIFT, _DRIFT + 2):
                weights[start, own + drift] = weight = 0.5 / _DRIFT_RAD**2
                costs[start] += weight * row[drift] * row[drift]
            for side in range(2):
                power, exponent = 0.0, _STUDENT_DEGREES + _SEEN_SHARE * (edges[side + 1] - edges[side]) / 2
                for part in range(edges[side], edges[side + 1]):
                    power += row[part] * row[part] / scale
                costs[start] += exponent * (math.log1p(power) + _GAUSSIAN_TAIL * power)
                for part in range(edges[side], edges[side + 1]):
                    weights[start, own + part] = exponent / scale * (1 / (1 + power) + _GAUSSIAN_TAIL)
    return costs, weights
