"""How far apart places are as the panels see them, and where rays cross."""

import math

import numpy as np

from risisac.array_types import FloatArray
from risisac.compiled import compiled
from risisac.estimation.fit._normal_equations import invert


@compiled("f8[:, ::1], f8[:, ::1], f8[::1], f8")
def separations(points_m: FloatArray, centres_m: FloatArray, reach: FloatArray, wavenumber_spread: float) -> FloatArray:
    """Return the (points, points) distances in rms radians, across the panel or the band that parts two points best."""
    apart = np.zeros((len(points_m), len(points_m)))
    for link, centre in enumerate(centres_m):
        marks = np.empty((len(points_m), 5))
        for index, point in enumerate(points_m):
            distance = (
                math.sqrt((point[0] - centre[0]) ** 2 + (point[1] - centre[1]) ** 2 + (point[2] - centre[2]) ** 2)
                + 1e-9
            )
            for axis in range(3):
                marks[index, axis] = (point[axis] - centre[axis]) / distance * reach[link]
            marks[index, 3], marks[index, 4] = wavenumber_spread * distance, math.log(distance) / 2
            for other in range(index):
                square = 0.0
                for part in range(5):
                    square += (marks[index, part] - marks[other, part]) ** 2
                apart[index, other] = apart[other, index] = max(apart[index, other], math.sqrt(square))
    return apart


@compiled("f8[:, :, ::1], f8[:, :, ::1], f8[::1]")
def crossings(origins_m: FloatArray, through_m: FloatArray, reach: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return where each case's rays come closest, and the most radians across a panel by which one of them misses.

    Args:
        origins_m, through_m: (cases, links, 3) two points of each ray. A lone ray keeps its second point.
    """
    (cases, links, _), unit = origins_m.shape, np.empty((origins_m.shape[1], 3))
    points_m, misses = np.zeros((cases, 3)), np.zeros(cases)
    for case in range(cases):
        curvature, pull = np.zeros((3, 3)), np.zeros(3)
        for link in range(links):
            origin, through, square = origins_m[case, link], through_m[case, link], 1e-18
            for axis in range(3):
                square += (through[axis] - origin[axis]) ** 2
            for axis in range(3):
                unit[link, axis] = (through[axis] - origin[axis]) / math.sqrt(square)
            for axis in range(3):
                for other in range(3):
                    across = (axis == other) - (1 - 1e-6) * unit[link, axis] * unit[link, other]
                    curvature[axis, other] += across * (reach[link] ** 2 + 1e-9) / square
                    pull[axis] += across * (reach[link] ** 2 + 1e-9) / square * through[other]
        inverse, point = invert(curvature)[0], points_m[case]
        for axis in range(3):
            point[axis] = inverse[axis, 0] * pull[0] + inverse[axis, 1] * pull[1] + inverse[axis, 2] * pull[2]
        for link in range(links):
            square, along = 1e-18, 0.0
            for axis in range(3):
                away = point[axis] - origins_m[case, link, axis]
                square, along = square + away * away, along + away * unit[link, axis]
            misses[case] = max(misses[case], reach[link] * math.sqrt(max(2 - 2 * along / math.sqrt(square), 0)))
    return points_m, misses


@compiled("f8[:, ::1], f8[:, :, ::1], f8[:, ::1], f8")
def crossing_covariance(away_m: FloatArray, axes: FloatArray, variances: FloatArray, by_delay: float) -> FloatArray:
    """Return the (3, 3) covariance of a point that lies (links, 3) from the panels, given the errors of its directions.

    Args:
        variances: (links, 2) of the direction cosines; 0 for one that a panel does not measure.
        by_delay: The information on each distance, per square metre.
    """
    information, slope = np.zeros((3, 3)), np.empty(3)
    for link, away in enumerate(away_m):
        square = away[0] ** 2 + away[1] ** 2 + away[2] ** 2 + 1e-12
        for part in range(3):
            axis = axes[link, part]
            along = (axis[0] * away[0] + axis[1] * away[1] + axis[2] * away[2]) / square
            for row in range(3):
                slope[row] = axis[row] - along * away[row] if part < 2 else away[row] / math.sqrt(square)
            weight = by_delay + 1 / square
            if part < 2:
                weight = (variances[link, part] > 0) / (variances[link, part] * square + 1e-16)
            for row in range(3):
                for column in range(3):
                    information[row, column] += weight * slope[row] * slope[column]
    return invert(information)[0]
