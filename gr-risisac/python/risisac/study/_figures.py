"""Draws a figure's rows. Matplotlib's global state is left alone, and no display is needed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from risisac.study._definition import Figure, Kind, Point
from risisac.study._methods.catalogue import label_of
from risisac.study._tables import Row

__all__ = ["draw_curves", "literal", "plain_log_ticks"]

# Okabe and Ito's colours, which stay apart for colour-blind readers; the markers do the same in print.
_STYLES = {
    "fit": ("#0072B2", "o", "-"),
    "abp": ("#D55E00", "s", "-"),
    "peak": ("#009E73", "^", "-"),
    "exhaustive": ("#CC79A7", "v", "-"),
    "music-geometric": ("#E69F00", "D", "--"),
    "music-triangulation": ("#56B4E9", "x", "--"),
    "crb-scattering": ("#555555", "+", "-."),
    "crb": ("#555555", ".", ":"),
    "rate-perfect": ("#555555", ".", ":"),
    "rate-exhaustive": ("#CC79A7", "v", "-"),
    "rate-partial": ("#009E73", "^", "--"),
    "rate-stage1": ("#0072B2", "x", "-."),
    "rate-stage2": ("#E69F00", "D", "-."),
}
_USER_STYLES = (("#000000", "*", "-"), ("#882255", "P", "-"), ("#999933", "h", "-"), ("#332288", "p", "-"))
_ERROR_PANELS = {
    "nmse_db": "NMSE of sweeps with a position, dB",
    "median_m": "Median error, m",
    "p90_m": "90th percentile, m",
    "no_position_percent": "Sweeps with no position, %",
}


def literal(text: str, width: int = 70) -> str:
    """Return a user's text so that Matplotlib neither typesets it as mathematics nor hides it from a legend."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    text = text if len(text) <= width else text[: width - 1] + "…"
    return " " * text.startswith("_") + text.replace("\\", "/").replace("$", r"\$")


def plain_log_ticks(axis: Any, decades: float) -> None:
    """Label a logarithmic axis as 0.2, 0.5, 1 and so on."""
    steps = (1.0,) if decades > 3.6 else (1.0, 2.0, 5.0) if decades > 0.8 else (1.0, 1.2, 1.5, *np.arange(2.0, 10))
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def draw_curves(figure: Figure, rows: list[Row], note: str) -> Canvas:
    """Return any figure but a coverage map. `note` goes under the title."""
    targets = int(max(row.exact.get("target", 0) for row in rows)) + 1
    sizes = {Kind.ERROR: (9, 6.4) if targets == 1 else (13, 3.2 * targets), Kind.DISTRIBUTION: (9, 4.4 * targets)}
    width, height = sizes.get(figure.kind, (9, 3.8))
    columns = 3 if figure.kind in sizes and width == 9 else 5
    key_height = 0.1 + 0.2 * -(-len(figure.methods) // columns)
    canvas = Canvas((width, height + key_height + 0.4), layout="constrained")
    plots, key = canvas.subfigures(2, 1, height_ratios=[height, key_height])
    if figure.kind is Kind.ERROR:
        grid = plots.subplots(*((2, 2) if targets == 1 else (targets, 4))).reshape(targets, 4)
        for target, line in enumerate(grid):
            for axes, (column, name) in zip(line, _ERROR_PANELS.items(), strict=True):
                _curves(axes, figure, [row for row in rows if row.exact["target"] == target], column, name)
                axes.set_title(f"Target {target}" * (targets > 1), fontsize="medium")
    elif figure.kind is Kind.RATE:
        _rates(plots, figure, rows)
    elif figure.kind is Kind.SLOTS:
        _slots(plots.subplots(), figure, rows)
    else:
        for target, axes in enumerate(plots.subplots(targets, squeeze=False)[:, 0]):
            _distribution(axes, figure, [row for row in rows if row.exact["target"] == target])
            axes.set_title(f"Target {target}" * (targets > 1), fontsize="medium")
    canvas.suptitle(f"{literal(figure.title)}\n{note}".strip(), fontsize="medium")
    key.legend(*plots.axes[0].get_legend_handles_labels(), loc="center", ncol=columns, frameon=False, fontsize="small")
    return canvas


def _rates(plots: Any, figure: Figure, rows: list[Row]) -> None:
    """Draw the rates and, since they lie close together, the others' paired differences from the first method's."""
    left, *right = plots.subplots(1, min(len(figure.methods), 2), squeeze=False)[0]
    _curves(left, figure, rows, "rate_bps_hz", "Mean rate, bit/s/Hz")
    for axes in right:
        others = [row for row in rows if row.method != figure.methods[0]]
        _curves(axes, figure, others, "difference_bps_hz", f"Relative to “{label_of(figure.methods[0])}”, bit/s/Hz")


def _style(figure: Figure, method: str) -> dict[str, Any]:
    own = [name for name in figure.methods if name not in _STYLES]
    colour, marker, line = _STYLES.get(method) or _USER_STYLES[own.index(method) % len(_USER_STYLES)]
    return {"color": colour, "marker": marker, "linestyle": line, "linewidth": 1.3, "markersize": 5}


def _places(axes: Axes, figure: Figure) -> dict[Any, float]:
    """Lay the points out along x: by value if all are numbers, and otherwise evenly."""
    values = [point.value for point in figure.points if point.value is not None]
    if len(values) < len(figure.points):
        values = list(range(len(figure.points)))
    elif min(values) > 0 and max(values) >= 20 * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    shown = slice(None, None, -(-len(values) // 10))
    _label_points(axes, values[shown], figure.points[shown])
    axes.set_xlabel(literal(figure.axis, 45))
    if len(values) == 1:
        axes.set_xlim(values[0] - 0.5, values[0] + 0.5)
    return dict(zip(figure.points, values, strict=True))


def _label_points(axes: Axes, places: Sequence[float], points: Sequence[Point]) -> None:
    labels = [literal(point.label, 24) for point in points]
    slanted = sum(map(len, labels)) > 40
    axes.set_xticks(places, labels, rotation=30 * slanted, ha="right" if slanted else "center")


def _curves(axes: Axes, figure: Figure, rows: list[Row], column: str, name: str) -> None:
    places = _places(axes, figure)
    seen = np.array([row.estimates[column] for row in rows])
    logarithmic = column.endswith("_m") and (np.isfinite(seen[:, 0]) & (seen[:, 0] > 0)).any()
    if logarithmic:
        axes.set_yscale("log")
    for number, method in enumerate(figure.methods):
        own = sorted((row for row in rows if row.method == method), key=lambda row: places[row.point])
        x = np.array([places[row.point] for row in own], float)
        x += (len(places) == 1 or figure.unordered) * 0.06 * (number - (len(figure.methods) - 1) / 2)
        value, low, high = np.array([row.estimates[column] for row in own]).reshape(-1, 3).T
        style = _style(figure, method)
        if figure.unordered:
            style["linestyle"] = ""
        bars = np.nan_to_num(np.array([low, high]), nan=np.nan, posinf=np.nan, neginf=np.nan)
        bars[0, logarithmic & (low <= 0)] = np.nan
        drawn = np.where(np.isfinite(value), value, np.nan)
        axes.plot(x, drawn, label=literal(label_of(method), 40), **style)
        spread = np.nan_to_num(abs(bars - drawn))
        axes.errorbar(x, drawn, spread, fmt="none", ecolor=style["color"], elinewidth=0.9, capsize=2.5)
        # What is infinite, because too many sweeps had no position, is marked at the top edge.
        edge = {"transform": axes.get_xaxis_transform(), "clip_on": False, "color": style["color"], "linestyle": ""}
        for beyond, fill in ((np.isposinf(value), "full"), (np.isposinf(high) & np.isfinite(value), "none")):
            if beyond.any():
                axes.plot(x[beyond], np.ones(beyond.sum()), marker="^", fillstyle=fill, scaley=False, **edge)
    if logarithmic:
        shown = seen[np.isfinite(seen) & (seen > 0)]
        axes.set_ylim(shown.min() / 1.2, shown.max() * 1.2)
        plain_log_ticks(axes.yaxis, float(np.ptp(np.log10(axes.get_ylim()))))
    axes.set_ylabel(name)
    axes.grid(alpha=0.3)


def _distribution(axes: Axes, figure: Figure, rows: list[Row]) -> None:
    axes.set_xscale("log")
    for method in figure.methods:
        own = [row for row in rows if row.method == method]
        percent = [100 * row.exact["share"] for row in own]
        errors = np.array([row.estimates["error_m"] for row in own]).T
        value, low, high = np.where(np.isfinite(errors) & (errors > 0), errors, np.nan)
        missed = 100 * own[0].exact["no_position"] / own[0].exact["trials"]
        style = _style(figure, method)
        label = f"{literal(label_of(method), 32)}: {missed:.2g}% no position" if missed else literal(label_of(method))
        axes.plot(value, percent, markevery=5, label=label, **style)
        axes.fill_betweenx(percent, low, high, color=style["color"], alpha=0.25, linewidth=0)
    if not any(0 < row.estimates["error_m"].value < np.inf for row in rows):
        axes.set_xlim(0.1, 10)
    plain_log_ticks(axes.xaxis, float(np.ptp(np.log10(axes.get_xlim()))))
    axes.set(xlabel="Position error, m", ylabel="Share of all sweeps within that error, %", ylim=(0, 100))
    axes.grid(alpha=0.3)


def _slots(axes: Axes, figure: Figure, rows: list[Row]) -> None:
    width = 0.85 / len(figure.methods)
    for number, method in enumerate(figure.methods):
        slots = [row.exact["slots"] for row in rows if row.method == method]
        x = np.arange(len(slots)) + width * (number - (len(figure.methods) - 1) / 2)
        bars = axes.bar(x, slots, width, color=_style(figure, method)["color"], label=label_of(method), log=True)
        axes.bar_label(bars, [f"{count:,}" for count in slots], fontsize="small")
    _label_points(axes, range(len(figure.points)), figure.points)
    axes.set(xlabel=figure.axis, ylabel="Training slots", ylim=(10, None))
    axes.set_ylim(top=1.5 * axes.get_ylim()[1])
