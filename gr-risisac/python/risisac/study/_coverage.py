"""A coverage study: the error for a target in each cell of a floor plan."""

import itertools
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from risisac.array_types import BoolArray, FloatArray
from risisac.errors import InputError
from risisac.estimation.user import find_estimator
from risisac.model.scene import Scene
from risisac.study._definition import Figure, Kind, Point, Study, check_methods
from risisac.study._methods.catalogue import RATE_METHODS
from risisac.study._requirements import check_scene

__all__ = ["cell_centres_m", "coverage_study"]

_TRIALS = 50
_MAX_CELLS = 100
_KIND_OF_TARGET = {"rcs_db", "swerling", "blocked", "scatterers", "size_m"}
_REACH, _MARGIN = 0.5, 0.15  # In distances from the BS to the RIS.


def coverage_study(
    scene: Scene,
    area_m: Sequence[float] | None = None,
    height_m: float | None = None,
    cells: int = 20,
    methods: Sequence[str] = ("fit", "abp"),
) -> Study:
    """Return a map of the error of one target, like the scene's first, over a horizontal plane.

    Args:
        area_m: Two opposite corners (x0, y0, x1, y1). By default the room, or else a box about the panels and targets.
        height_m: Of the plane. By default that of the scene's first target, or else halfway between the panels'.
        cells: How many along the longer side.
    """
    methods = tuple(methods)
    check_methods(methods)
    if not methods or any(method in RATE_METHODS for method in methods):
        raise InputError("methods: a coverage map shows position errors, so it needs methods that locate")
    if not 2 <= cells <= _MAX_CELLS:
        raise InputError(f"cells: must be from 2 to {_MAX_CELLS}, not {cells}")
    if scene.channel.paths is not None:
        raise InputError("channel.paths: a file holds the paths to its own targets only, so it gives no coverage map")
    panels = np.array([panel.position_m for panel in (scene.bs, *scene.surfaces)])
    placed = "target" in scene.model_fields_set or (panels[:2] == [Scene().bs.position_m, Scene().ris.position_m]).all()
    targets = [target.bounds_m for target in scene.target if placed]
    if height_m is None:
        height_m = float([*targets, panels][0][:, 2].mean())
    if not abs(height_m) <= 1e7:
        raise InputError(f"height: must be a number of metres, not {height_m}")
    area = _checked_area(_default_area(scene, np.vstack([panels, *targets]), height_m) if area_m is None else area_m)
    sides = area[2] - area[0], area[3] - area[1]
    along_x, along_y = (max(1, round(cells * side / max(sides))) for side in sides)
    kind = scene.target[0].model_dump(include=_KIND_OF_TARGET) if scene.target else {}
    points = []
    centres_m = cell_centres_m(area, (along_x, along_y))
    visible = _visible(scene, centres_m, height_m).any(axis=0)
    for number in np.flatnonzero(visible).tolist():
        box_m = _visible_box(scene, centres_m[number], np.divide(sides, (along_x, along_y)) / 2, height_m)
        points.append(Point(str(number), number, scene.replace({"target": [{"box_m": box_m, **kind}]})))
    if not points:
        raise InputError(
            f"area: at a height of {height_m:g} m no cell lies in front of the BS and a RIS, within the walls"
        )
    check_scene(points[0].scene, methods)
    title = f"Expected error at a height of {height_m:g} m"
    figure = Figure(Kind.COVERAGE, "coverage", title, "x, y in m", tuple(points), methods, area, (along_x, along_y))
    estimators = tuple(find_estimator(method, Path.cwd()) for method in methods if ":" in method)
    return Study("Coverage", scene, _TRIALS, 0, (figure,), estimators)


def cell_centres_m(area_m: tuple[float, float, float, float], cells: tuple[int, int]) -> FloatArray:
    """Return (cells, 2) centres, with x running fastest."""
    x, y = (np.linspace(area_m[axis], area_m[axis + 2], 2 * cells[axis] + 1)[1::2] for axis in range(2))
    return np.array([(across, along) for along, across in itertools.product(y, x)])


def _visible(scene: Scene, places_m: FloatArray, height_m: float) -> BoolArray:
    """Tell for (surfaces, places) whether a place lies within the walls, and in front of the BS and that surface."""
    points = np.column_stack([places_m, np.full(len(places_m), height_m)])
    bs, *surfaces = (panel.local(points)[:, 2] > 1e-6 for panel in (scene.bs_panel, *scene.surface_panels))
    needs_bs = not (scene.target and scene.target[0].blocked)
    return np.array(surfaces) & (bs | (not needs_bs)) & (scene.walls.clearances_m(points) > 1e-6).all(axis=1)


def _visible_box(scene: Scene, centre_m: FloatArray, reach_m: FloatArray, height_m: float) -> list[list[float]]:
    """Return a cell, shrunk until the BS and one surface see all of it.

    The target is drawn anywhere in it, because the phase between its two paths turns within a wavelength.
    """
    corners = np.array([[-1, -1], [1, 1], [-1, 1], [1, -1]]) * reach_m
    while not _visible(scene, centre_m + corners, height_m).all(axis=1).any():
        corners *= 0.9
    return [[*corner, height_m] for corner in (centre_m + corners[:2]).tolist()]


def _default_area(scene: Scene, landmarks_m: FloatArray, height_m: float) -> list[float]:
    """Return the room, or a box around the landmarks that reaches further where the panels can see."""
    if scene.room:
        return list(scene.room.bounds_m[:, :2].ravel())
    baseline_m, places = math.dist(scene.bs.position_m, scene.ris.position_m), landmarks_m[:, :2]
    (x0, y0), (x1, y1) = places.min(axis=0) - _REACH * baseline_m, places.max(axis=0) + _REACH * baseline_m
    around = cell_centres_m((x0, y0, x1, y1), (50, 50))
    margin = _MARGIN * baseline_m
    kept = np.vstack([around[_visible(scene, around, height_m).any(axis=0)], places - margin, places + margin])
    return [*kept.min(axis=0), *kept.max(axis=0)]


def _checked_area(given: Sequence[float]) -> tuple[float, float, float, float]:
    if len(given) != 4 or not all(abs(value) <= 1e7 for value in given):
        raise InputError("area: must be four numbers of metres, X0 Y0 X1 Y1")
    x0, y0, x1, y1 = map(float, given)
    if min(abs(x1 - x0), abs(y1 - y0)) < 1e-3:
        raise InputError("area: X0 Y0 X1 Y1 must be opposite corners, which differ in both x and y")
    return min(x0, x1), min(y0, y1), max(x0, x1), max(y0, y1)
