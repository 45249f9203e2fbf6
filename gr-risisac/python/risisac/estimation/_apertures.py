"""The wave from a point across one panel, and how it changes as the point moves."""

import math

import numpy as np
from numpy.typing import DTypeLike

from risisac.array_types import ComplexArray, FloatArray
from risisac.compiled import compiled, helper
from risisac.model.panel import Panel

_GEOMETRY = "f8[::1], f8[:, ::1], f8, b1"
_SINE = tuple((-1) ** order / math.factorial(2 * order + 1) for order in range(7, -1, -1))
_COSINE = tuple((-1) ** order / math.factorial(2 * order) for order in range(8, -1, -1))


class Aperture:
    """The elements of one panel. Phases are referred to its centre."""

    def __init__(self, panel: Panel, spherical: bool) -> None:
        self.centre_m, self._size = np.array(panel.position_m, float), panel.size
        offsets_m = (panel.element_positions_m - panel.position_m).T.copy()
        self._geometry = self.centre_m, offsets_m, float(panel.wavenumber), bool(spherical)
        self._no_modes = np.zeros((0, panel.size), np.complex64)

    def fields(self, points_m: FloatArray, dtype: DTypeLike) -> ComplexArray:
        """Return the (points, elements) unit phasors of (points, 3)."""
        fields = np.empty((len(points_m), 1, self._size), dtype)
        _fields(np.array(points_m, order="C"), 0, self._no_modes, *self._geometry, fields)
        return fields[:, 0]

    def tapered_fields(self, rows: FloatArray, first: int, modes: ComplexArray, dtype: DTypeLike) -> ComplexArray:
        """Return (rows, 4 + modes, elements): the field, and its slopes by x, y, z and each mode's coefficient.

        Args:
            rows: Each holds a position and, from column `first` on, the coefficients' real and imaginary parts.
            modes: (modes, elements) in single precision. The field is tapered by 1 + coefficients @ modes.
        """
        fields = np.empty((len(rows), 4 + len(modes), self._size), dtype)
        _fields(rows, first, modes, *self._geometry, fields)
        return fields

    def metric(self, points_m: FloatArray) -> FloatArray:
        """Return (points, 3, 3) matrices that measure a move in radians across the panel, or else in ranges."""
        metric = np.empty((len(points_m), 3, 3))
        _metric(np.array(points_m, order="C"), *self._geometry, metric)
        return metric


@helper
def _phasor(phase: float) -> tuple[float, float]:
    """Return the cosine and sine. Unlike the library's, a series for a quarter of the angle vectorizes."""
    turns = phase / (2 * math.pi)
    quarter = (turns - np.rint(turns)) * (math.pi / 2)
    cosine = sine = 0.0
    for term in _COSINE:
        cosine = cosine * (quarter * quarter) + term
    for term in _SINE:
        sine = sine * (quarter * quarter) + term
    sine *= quarter
    cosine, sine = cosine * cosine - sine * sine, 2 * cosine * sine
    return cosine * cosine - sine * sine, 2 * cosine * sine


@helper
def _wavefront(away: FloatArray, offsets_m: FloatArray, wavenumber: float, spherical: bool, wave: FloatArray) -> None:
    """Fill (4, elements) with the phases and their slopes in radians per metre, for a point `away` from the centre."""
    distance = math.sqrt(away[0] * away[0] + away[1] * away[1] + away[2] * away[2]) + 1e-12
    unit_x, unit_y, unit_z = away[0] / distance, away[1] / distance, away[2] / distance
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


@compiled(f"f8[:, ::1], i8, c8[:, ::1], {_GEOMETRY}, {{complex}}[:, :, ::1]")
def _fields(
    rows: FloatArray,
    first: int,
    modes: ComplexArray,
    centre_m: FloatArray,
    offsets_m: FloatArray,
    wavenumber: float,
    spherical: bool,
    fields: ComplexArray,
) -> None:
    elements = offsets_m.shape[1]
    away, wave = np.empty(3), np.empty((4, elements))
    for row in range(len(rows)):
        for axis in range(3):
            away[axis] = rows[row, axis] - centre_m[axis]
        _wavefront(away, offsets_m, wavenumber, spherical, wave)
        own = fields[row]
        for element in range(elements):
            cosine, sine = _phasor(wave[0, element])
            own[0, element] = complex(cosine, sine)
        if len(own) == 1:
            continue
        for mode in range(len(modes)):
            for element in range(elements):
                own[4 + mode, element] = own[0, element] * modes[mode, element]
        for mode in range(len(modes)):
            coefficient = own.dtype.type(complex(rows[row, first + 2 * mode], rows[row, first + 2 * mode + 1]))
            for element in range(elements):
                own[0, element] += coefficient * own[4 + mode, element]
        for axis in range(1, 4):
            for element in range(elements):
                field, slope = own[0, element], wave[axis, element]
                own[axis, element] = complex(-field.imag * slope, field.real * slope)


@compiled(f"f8[:, ::1], {_GEOMETRY}, f8[:, :, ::1]")
def _metric(
    points_m: FloatArray,
    centre_m: FloatArray,
    offsets_m: FloatArray,
    wavenumber: float,
    spherical: bool,
    metric: FloatArray,
) -> None:
    elements = offsets_m.shape[1]
    away, wave = np.empty(3), np.empty((4, elements))
    for point in range(len(points_m)):
        square = 1e-12
        for axis in range(3):
            away[axis] = points_m[point, axis] - centre_m[axis]
            square += away[axis] * away[axis]
        _wavefront(away, offsets_m, wavenumber, spherical, wave)
        for axis in range(3):
            for other in range(axis + 1):
                total = 0.0
                for element in range(elements):
                    total += wave[1 + axis, element] * wave[1 + other, element]
                metric[point, axis, other] = metric[point, other, axis] = total / elements
            metric[point, axis, axis] += 1 / square
