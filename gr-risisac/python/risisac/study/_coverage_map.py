"""Draws a coverage study as floor plans, one row for each method."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure as Canvas

from risisac.array_types import FloatArray
from risisac.display.walls import wall_traces
from risisac.model.scene import Scene
from risisac.study._definition import Figure
from risisac.study._figures import literal, plain_log_ticks
from risisac.study._methods.catalogue import label_of
from risisac.study._tables import Row

__all__ = ["colour_range_m", "draw_map"]

_PANELS = {"median_m": "median error", "p90_m": "90th percentile", "no_position_percent": "no position"}
_UNSEEN, _LOST = "#dddddd", "#e03020"
_FINEST_M = 1e-3  # No panel's place is known better, so smaller errors share one colour.
_ARROW = {"facecolor": "white", "width": 2, "headwidth": 7, "headlength": 6}
_BOX = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}


def draw_map(figure: Figure, rows: list[Row], note: str) -> Canvas:
    """Return maps of the median, the 90th percentile and the share of sweeps with no position."""
    x0, y0, x1, y1 = figure.area_m
    margin = 0.03 * max(x1 - x0, y1 - y0) * bool(len(figure.points[0].scene.walls))
    height = float(np.clip(3.2 * (y1 - y0) / (x1 - x0), 1.5, 4.2)) + 0.6
    canvas = Canvas((11, 1.6 + height * len(figure.methods)), layout="constrained")
    grid = canvas.subplots(len(figure.methods), len(_PANELS), squeeze=False, sharex=True, sharey=True)
    errors = np.array([row.estimates[column].value for row in rows for column in ("median_m", "p90_m")])
    low, high = colour_range_m(errors, math.hypot(x1 - x0, y1 - y0))
    metres, percent = LogNorm(low, high), Normalize(0, 100)
    for method, line in zip(figure.methods, grid, strict=True):
        own = [row for row in rows if row.method == method]
        for axes, (column, name) in zip(line, _PANELS.items(), strict=True):
            values = np.full(figure.cells[::-1], np.nan)
            values.flat[[int(row.point.value or 0) for row in own]] = [row.estimates[column].value for row in own]
            in_metres = column.endswith("_m")
            colours = colormaps["viridis_r" if in_metres else "Reds"].with_extremes(bad=_UNSEEN, over=_LOST)
            if in_metres:
                values = np.where(np.isinf(values), 10 * high, np.clip(values, low, high))
            axes.imshow(values, colours, metres if in_metres else percent, origin="lower", extent=(x0, x1, y0, y1))
            axes.set_title(f"{literal(label_of(method), 36)}\n{name}", fontsize="medium")
            _mark_walls(axes, figure)
            _mark_panels(axes, figure.points[0].scene, 0.09 * max(x1 - x0, y1 - y0))
            axes.set(xlabel="x, m", ylabel="y, m", xlim=(x0 - margin, x1 + margin), ylim=(y0 - margin, y1 + margin))
            axes.label_outer()
    bar = canvas.colorbar(grid[0, 0].images[0], ax=grid[:, :2], location="bottom", aspect=50, extend="both")
    bar.set_label("Error, m. Red: too many sweeps had no position. Grey: behind a panel or a wall.")
    plain_log_ticks(bar.ax.xaxis, float(np.log10(high / low)))
    canvas.colorbar(grid[0, 2].images[0], ax=grid[:, 2], location="bottom", aspect=25, label="Sweeps, %")
    canvas.suptitle(f"{figure.title}\n{note}", fontsize="medium")
    return canvas


def colour_range_m(errors_m: FloatArray, widest_m: float) -> tuple[float, float]:
    """Return the ends of the colour scale: a decade at least, between a millimetre and the size of the map."""
    errors_m = errors_m[np.isfinite(errors_m)]
    low, high = np.quantile(errors_m, [0.02, 0.98]) if errors_m.size else (widest_m / 100, widest_m)
    high = max(min(high, widest_m), 10 * _FINEST_M)
    return float(np.clip(low, _FINEST_M, high / 10)), float(high)


def _mark_walls(axes: Axes, figure: Figure) -> None:
    scene, (x0, y0, x1, y1) = figure.points[0].scene, figure.area_m
    for line in wall_traces(
        scene.walls, [0, 1], scene.target[0].bounds_m.mean(axis=0), 2 * math.hypot(x1 - x0, y1 - y0)
    ):
        axes.plot(*line.T, color="#303030", linewidth=2.5, solid_capstyle="projecting")


def _mark_panels(axes: Axes, scene: Scene, arrow_m: float) -> None:
    names = [f"RIS {number}" if scene.other_ris else "RIS" for number in range(len(scene.surfaces))]
    for name, panel in zip(("BS", *names), (scene.bs_panel, *scene.surface_panels), strict=True):
        (x, y), (forward_x, forward_y) = panel.position_m[:2].tolist(), panel.axes[2, :2].tolist()
        axes.plot(x, y, marker="s", color="white", markeredgecolor="black", clip_on=False, scalex=False, scaley=False)
        tip = x + arrow_m * forward_x, y + arrow_m * forward_y
        axes.annotate("", tip, (x, y), arrowprops=_ARROW)
        offset = (16 * forward_x, 10 * forward_y) if forward_x or forward_y else (0, 12)
        axes.annotate(name, tip, offset, textcoords="offset points", ha="center", va="center", bbox=_BOX, size="small")
