"""Follows the best directions of each panel outward, to the range at which the other panels and the delays agree."""

import math

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.compiled import compiled, helper

_LOWEST_PEAK = 0.25
"""Of a panel's highest."""


@helper
def _peaks(grid: FloatArray, count: int) -> IntArray:
    """Return the (count, 2) row and column of the highest local maxima; -1 where there are fewer."""
    places, heights = np.full((count, 2), -1), np.zeros(count)
    for row in range(1, grid.shape[0] - 1):
        for column in range(1, grid.shape[1] - 1):
            height, slot = grid[row, column], count - 1
            if height <= heights[slot]:
                continue
            highest = True
            for near in range(9):
                highest &= height >= grid[row + near // 3 - 1, column + near % 3 - 1]
            while highest and slot and height > heights[slot - 1]:
                heights[slot], places[slot, 0], places[slot, 1] = (
                    heights[slot - 1],
                    places[slot - 1, 0],
                    places[slot - 1, 1],
                )
                slot -= 1
            if highest:
                heights[slot], places[slot, 0], places[slot, 1] = height, row, column
    return places


@helper
def _score(point: FloatArray, frames: FloatArray, grids: FloatArray, steps: FloatArray, profiles: FloatArray) -> float:
    total, middle_row, middle_column = 0.0, grids.shape[1] // 2, grids.shape[2] // 2
    for link in range(len(frames)):
        across = up = ahead = 0.0
        for axis in range(3):
            away = point[axis] - frames[link, 3, axis]
            across, up = across + away * frames[link, 0, axis], up + away * frames[link, 1, axis]
            ahead += away * frames[link, 2, axis]
        distance = math.sqrt(across * across + up * up + ahead * ahead) + 1e-9
        if ahead <= 0:
            continue
        x, y = across / (distance * steps[link, 0]) + middle_column, up / (distance * steps[link, 1]) + middle_row
        column, row = int(x), int(y)
        x, y, grid = x - column, y - row, grids[link]
        total += (1 - y) * ((1 - x) * grid[row, column] + x * grid[row, column + 1])
        total += y * ((1 - x) * grid[row + 1, column] + x * grid[row + 1, column + 1])
        total += profiles[link, min(int(distance / steps[link, 2] + 0.5), profiles.shape[1] - 1)]
    return total


@compiled("f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:, ::1]")
def best_points(
    frames: FloatArray,
    grids: FloatArray,
    steps: FloatArray,
    profiles: FloatArray,
    peaks: IntArray,
    ranges_m: FloatArray,
    bounds: FloatArray,
) -> FloatArray:
    """Return (rays, 5): the best point of each ray through or beside a grid's peak, its score, and which peak.

    Args:
        frames: (links, 4, 3) each panel's axes and centre.
        grids: (links, rows, columns) scores by direction, centred on broadside.
        steps: (links, 3) of the grid across and up, and of the profile in metres.
        profiles: (links, distances) scores by the distance from the panel.
        peaks: (links,) how many to follow.
        bounds: (planes, 5) as in `Priors`.
    """
    found, point, used = np.empty((9 * peaks.sum(), 5)), np.empty(3), 0
    for link in range(len(frames)):
        places, frame = _peaks(grids[link], max(peaks[link], 1)), frames[link]
        for ray in range(9 * peaks[link]):
            row, column = places[ray // 9, 0], places[ray // 9, 1]
            across = (column + ray % 3 - 1 - grids.shape[2] // 2) * steps[link, 0]
            up = (row + ray % 9 // 3 - 1 - grids.shape[1] // 2) * steps[link, 1]
            if row < 0 or grids[link, row, column] < _LOWEST_PEAK * grids[link, places[0, 0], places[0, 1]]:
                continue
            if across * across + up * up >= 1:
                continue
            ahead, best = math.sqrt(1 - across * across - up * up), -math.inf
            for distance in ranges_m:
                for axis in range(3):
                    direction = across * frame[0, axis] + up * frame[1, axis] + ahead * frame[2, axis]
                    point[axis] = frame[3, axis] + distance * direction
                inside = True
                for plane in bounds:
                    inside &= plane[0] * point[0] + plane[1] * point[1] + plane[2] * point[2] > plane[3] - 3 * plane[4]
                score = _score(point, frames, grids, steps, profiles) if inside else -math.inf
                if score > best:
                    best, found[used, 3], found[used, 4] = score, score, link + len(frames) * (ray // 9)
                    found[used, 0], found[used, 1], found[used, 2] = point[0], point[1], point[2]
            used += best > -math.inf
    return found[:used]
