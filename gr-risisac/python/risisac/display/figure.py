"""The picture as a file, drawn by Matplotlib without a screen."""

from typing import Any, BinaryIO

from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from risisac.array_types import FloatArray
from risisac.display import _layers
from risisac.display._range_profile import AXIS_LABELS, RangeProfile
from risisac.display.picture import Picture

_DPI = 110
_MAPS_IN_A_ROW = 3
_POINTS_PER_PIXEL = 0.75


def save_figure(picture: Picture, file: BinaryIO, file_format: str) -> None:
    """Write a picture as png, svg or pdf. The beams that were sent are marked if the sweep lacks some."""
    map_rows = -(-len(picture.maps) // _MAPS_IN_A_ROW)
    heights = [0.6, 4.2, 0.8 + 2.4 * map_rows, *([2.2] if picture.profile else [])]
    figure: Any = Figure(figsize=(13, sum(heights)), dpi=_DPI, layout="constrained")
    heading, site, panels, *rest = figure.subfigures(len(heights), 1, height_ratios=heights)
    heading.text(0.01, 0.6, picture.status, color=_layers.FAULT_COLOUR if picture.fault else "black", weight="bold")
    heading.text(0.01, 0.1, picture.link + f". {picture.sent}" * picture.short)
    hidden = () if picture.short else _layers.SENT_LAYERS
    _draw_site(site, picture, hidden)
    _draw_panels(panels, picture, hidden, map_rows)
    if picture.profile:
        _draw_profile(rest[0].subplots(), picture.profile)
    figure.savefig(file, format=file_format)


def _draw_site(row: Any, picture: Picture, hidden: tuple[str, ...]) -> None:
    entries: dict[str, Line2D] = {}
    for axes, view in zip(row.subplots(1, len(picture.views)), picture.views, strict=True):
        entries |= _draw(axes, view.layers, _layers.SITE_LAYERS, hidden)
        for name, place_m in view.names.items():
            axes.annotate(name, place_m, (6, -12), textcoords="offset points", fontsize="small").set_in_layout(False)
        axes.update_datalim(view.corners_m)
        axes.set(title=view.title, xlabel=view.axis_labels[0], ylabel=view.axis_labels[1])
        axes.set_aspect("equal", "datalim")
        axes.autoscale_view()
        axes.grid(alpha=0.3)
    _legend(axes, entries)


def _draw_panels(row: Any, picture: Picture, hidden: tuple[str, ...], rows: int) -> None:
    columns = -(-len(picture.maps) // rows)
    left, key, right = row.subfigures(1, 3, width_ratios=[2.9 * columns, 1.6, 3.6])
    grid = left.subplots(rows, columns, squeeze=False)
    entries: dict[str, Line2D] = {}
    for axes in grid.flat[len(picture.maps) :]:
        axes.set_axis_off()
    for axes, beams in zip(grid.flat, picture.maps, strict=False):
        levels = {"cmap": _layers.ECHO_COLOURS, "vmin": -_layers.ECHO_RANGE_DB, "vmax": 0, "interpolation": "nearest"}
        image = axes.imshow(beams.power_db, origin="lower", extent=beams.corners.T.ravel(), aspect="auto", **levels)
        entries |= _draw(axes, beams.layers, _layers.BEAM_LAYERS, hidden)
        axes.set(xlabel=beams.axis_labels[0], ylabel=beams.axis_labels[1])
        axes.set(xlim=beams.limits[:, 0], ylim=beams.limits[:, 1])
        axes.set_title(beams.title, fontsize="medium")
        axes.locator_params(nbins=5)
    left.colorbar(image, ax=grid, label="dB from the peak", pad=0.02, shrink=1 / rows)
    key.legend(entries.values(), entries.keys(), loc="center", frameon=False, fontsize="small")

    axes = right.subplots()
    colours = LinearSegmentedColormap.from_list("phase", _layers.PHASE_COLOURS)
    image = axes.imshow(picture.pattern_deg, cmap=colours, vmin=-180, vmax=180, aspect="auto" if rows == 1 else 1)
    axes.set_title(picture.pattern_title, fontsize="medium", pad=10)
    axes.set(xlabel="column", ylabel="row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator("auto", integer=True))
    right.colorbar(image, ax=axes, label="phase, degrees", ticks=range(-180, 181, 90), shrink=1 / rows)


def _draw_profile(axes: Any, profile: RangeProfile) -> None:
    _legend(axes, _draw(axes, profile.layers, _layers.RANGE_LAYERS, ()))
    axes.set_title(profile.title, fontsize="medium")
    axes.set(xlabel=AXIS_LABELS[0], ylabel=AXIS_LABELS[1], xlim=profile.limits[:, 0], ylim=profile.limits[:, 1])
    axes.grid(alpha=0.3)


def _draw(
    axes: Any, layers: dict[str, FloatArray], styles: dict[str, _layers.Style], hidden: tuple[str, ...]
) -> dict[str, Line2D]:
    """Add the layers that have points, without letting them set the limits, and return their entries for a legend."""
    entries = {}
    for name, style in styles.items():
        if name not in hidden and len(layers.get(name, ())):
            size = style.size * _POINTS_PER_PIXEL
            look: dict[str, Any] = {"linestyle": "--" if style.dashed else "-", "linewidth": size}
            if style.marker:
                look = {"linestyle": "", "marker": style.marker, "markersize": size}
            entries[style.label] = axes.add_artist(Line2D(*layers[name].T, color=style.colour, **look))
    return {label: line for label, line in entries.items() if label}


def _legend(axes: Any, entries: dict[str, Line2D]) -> None:
    if entries:
        place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        axes.legend(entries.values(), entries.keys(), frameon=False, fontsize="small", **place)
