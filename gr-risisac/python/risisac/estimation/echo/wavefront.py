"""The wave from a point across a panel's elements, and how it changes as the point moves."""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled, helper

_SINE = tuple((-1) ** order / math.factorial(2 * order + 1) for order in range(5, -1, -1))
_COSINE = tuple((-1) ** order / math.factorial(2 * order) for order in range(5, -1, -1))


@helper
def phasor(phase: float) -> complex:
    """Return exp(j phase) to nine digits. Unlike the library's, a series for a quarter of the angle vectorizes."""
    turns = phase / (2 * math.pi)
    quarter = (turns - np.rint(turns)) * (math.pi / 2)
    cosine = sine = 0.0
    for term in _COSINE:
        cosine = cosine * (quarter * quarter) + term
    for term in _SINE:
        sine = sine * (quarter * quarter) + term
    sine *= quarter
    cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return complex(cosine * cosine - sine * sine, 2 * cosine * sine)


@helper
def wavefront(away_m: FloatArray, offsets_m: FloatArray, wavenumber: float, spherical: bool, wave: FloatArray) -> None:
    """Fill (4, elements) with each element's phase, and its slopes by the source's x, y and z in radians per metre.

    Args:
        away_m: (3,) from the panel's centre to the source.
        offsets_m: (3, elements) from the centre to the elements.
    """
    distance = math.sqrt(away_m[0] * away_m[0] + away_m[1] * away_m[1] + away_m[2] * away_m[2]) + 1e-12
    unit_x, unit_y, unit_z = away_m[0] / distance, away_m[1] / distance, away_m[2] / distance
    for element in range(offsets_m.shape[1]):
        x, y, z = offsets_m[0, element], offsets_m[1, element], offsets_m[2, element]
        nearer, path = unit_x * x + unit_y * y + unit_z * z, distance
        if spherical:
            deficit = 2 * distance * nearer - (x * x + y * y + z * z)
            path = math.sqrt(abs(distance * distance - deficit)) + 1e-12
            nearer = deficit / (path + distance)
        wave[0, element] = wavenumber * nearer
        wave[1, element] = (x - unit_x * nearer) * (wavenumber / path)
        wave[2, element] = (y - unit_y * nearer) * (wavenumber / path)
        wave[3, element] = (z - unit_z * nearer) * (wavenumber / path)


@compiled("f8[:, ::1], f8[:, ::1], f8, b1")
def fields(away_m: FloatArray, offsets_m: FloatArray, wavenumber: float, spherical: bool) -> ComplexArray:
    """Return the (sources, elements) unit phasors of (sources, 3) places, counted from the panel's centre."""
    elements = offsets_m.shape[1]
    wave, phasors = np.empty((4, elements)), np.empty((len(away_m), elements), np.complex64)
    for source in range(len(away_m)):
        wavefront(away_m[source], offsets_m, wavenumber, spherical, wave)
        for element in range(elements):
            phasors[source, element] = phasor(wave[0, element])
    return phasors
