"""Walls as lines on a drawing."""

import numpy as np

from risisac.array_types import FloatArray
from risisac.model.room import Planes

_PARALLEL = 1e-9


def wall_traces(walls: Planes, axes: list[int], through_m: FloatArray, reach_m: float) -> FloatArray:
    """Return the (lines, 2 ends, 2) segments in which the walls cut a plane, each ending where it meets another.

    A wall parallel to the plane, such as the floor seen from above, leaves no line.

    Args:
        axes: The two world axes that span the plane, as in [0, 1] for a floor plan.
        through_m: (3,) a point of the plane.
        reach_m: How far a wall with no end is drawn to either side of that point.
    """
    normals, clearances_m = walls.normals[:, axes], walls.clearances_m(through_m)
    lines = []
    for normal, clearance_m in zip(normals, clearances_m, strict=True):
        length = np.linalg.norm(normal)
        if length < _PARALLEL:
            continue
        foot, along = -clearance_m * normal / length**2, np.array([-normal[1], normal[0]]) / length
        # At foot + s * along, each other wall's clearance is room + s * slope, and must not be negative.
        room, slope = clearances_m + normals @ foot, normals @ along
        rising, falling = slope > _PARALLEL, slope < -_PARALLEL
        start = np.max(-room[rising] / slope[rising], initial=-reach_m)
        end = np.min(-room[falling] / slope[falling], initial=reach_m)
        if start < end:
            lines.append(through_m[axes] + foot + np.outer([start, end], along))
    return np.reshape(lines, (-1, 2, 2))
