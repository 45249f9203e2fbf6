"""The picture as a file, drawn by Matplotlib without a screen."""

from typing import Any, BinaryIO

from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from risisac.array_types import FloatArray
from risisac.display import _layers
from risisac.display._beam_map import AXIS_LABELS
from risisac.display.picture import Picture

_DPI = 110
_POINTS_PER_PIXEL = 0.75


def save_figure(picture: Picture, file: BinaryIO, file_format: str) -> None:
    """Write a picture as png, svg or pdf."""
    figure: Any = Figure(figsize=(13, 8), dpi=_DPI, layout="constrained")
    heading, top, bottom = figure.subfigures(3, 1, height_ratios=[0.6, 4.2, 3.4])
    heading.text(0.01, 0.6, picture.status, color=_layers.FAULT_COLOUR if picture.fault else "black", weight="bold")
    heading.text(0.01, 0.1, picture.link)
    for axes, view in zip(top.subplots(1, len(picture.views)), picture.views, strict=True):
        _draw(axes, view.layers, _layers.SITE_LAYERS)
        axes.update_datalim(view.corners_m)
        axes.set(title=view.title, xlabel=view.axis_labels[0], ylabel=view.axis_labels[1])
        axes.set_aspect("equal", "datalim")
        axes.autoscale_view()
        axes.grid(alpha=0.3)
    _legend(axes)

    *map_axes, pattern_axes = bottom.subplots(1, 3)
    for axes, beams in zip(map_axes, picture.maps, strict=True):
        levels = {"cmap": _layers.ECHO_COLOURS, "vmin": -_layers.ECHO_RANGE_DB, "vmax": 0}
        image = axes.imshow(beams.power_db, origin="lower", extent=beams.corners.T.ravel(), aspect="auto", **levels)
        _draw(axes, beams.layers, _layers.BEAM_LAYERS)
        axes.set(title=beams.title, xlabel=AXIS_LABELS[0], ylabel=AXIS_LABELS[1], xlim=(-1.1, 1.1), ylim=(-1.1, 1.1))
    bottom.colorbar(image, ax=axes, label="dB from the peak")
    _legend(map_axes[0])

    colours = LinearSegmentedColormap.from_list("phase", _layers.PHASE_COLOURS)
    image = pattern_axes.imshow(picture.pattern_deg, cmap=colours, vmin=-180, vmax=180, aspect="auto")
    pattern_axes.set(title=picture.pattern_title, xlabel="column", ylabel="row")
    for axis in (pattern_axes.xaxis, pattern_axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True))
    bottom.colorbar(image, ax=pattern_axes, label="phase, degrees", ticks=range(-180, 181, 90))
    figure.savefig(file, format=file_format)


def _draw(axes: Any, layers: dict[str, FloatArray], styles: dict[str, _layers.Style]) -> None:
    """Add the layers that have points, without letting them set the limits."""
    for name, style in styles.items():
        if len(layers[name]):
            size = style.size * _POINTS_PER_PIXEL
            look: dict[str, Any] = {"linestyle": "--" if style.dashed else "-", "linewidth": size}
            if style.marker:
                look = {"linestyle": "", "marker": style.marker, "markersize": size}
            axes.add_artist(Line2D(*layers[name].T, color=style.colour, label=style.label, **look))


def _legend(axes: Any) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small")
