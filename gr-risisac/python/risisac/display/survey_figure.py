"""A survey's findings as a figure: the places, the errors before and after, and each panel's elements."""

import textwrap
from typing import Any, BinaryIO

import numpy as np
from matplotlib.figure import Figure

from risisac.calibration.survey import PanelFindings, SurveyReport
from risisac.model.site import Site

_BEFORE, _AFTER = "#d55e00", "#0072b2"


def save_survey_figure(site: Site, report: SurveyReport, file: BinaryIO, file_format: str) -> None:
    """Write the figure as png, svg or pdf."""
    panels = [found for found in report.panels if found.panel.size > 1]
    figure: Any = Figure(figsize=(12, 4.4 + 2.9 * len(panels)), dpi=110, layout="constrained")
    top, *rows = figure.subfigures(1 + len(panels), 1, height_ratios=[4.4, *[2.9] * len(panels)], squeeze=False).flat
    above, errors = top.subplots(1, 2)
    _draw_places(above, site, report)
    _draw_errors(errors, report)
    for row, found in zip(rows, panels, strict=True):
        _draw_panel(row, found)
    figure.savefig(file, format=file_format)


def _draw_places(axes: Any, site: Site, report: SurveyReport) -> None:
    if site.room is not None:
        x, y = site.room.bounds_m[:, :2].T
        axes.plot(x[[0, 1, 1, 0, 0]], y[[0, 0, 1, 1, 0]], color="0.6")
    for found in report.panels:
        centre_m, facing = found.panel.position_m[:2], found.panel.axes[2, :2]
        axes.plot(*centre_m, "ks")
        axes.annotate(found.name, centre_m, 18 * facing, textcoords="offset points", ha="center", va="center")
    for positions_m, colour, label in ((report.before_m, _BEFORE, "before"), (report.after_m, _AFTER, "after")):
        axes.plot(*np.array([report.places_m, positions_m])[..., :2].transpose(2, 0, 1), color=colour, linewidth=0.8)
        axes.plot(*positions_m[:, :2].T, ".", color=colour, label=label)
    axes.plot(*report.places_m[:, :2].T, "ko", fillstyle="none", label="as taped")
    for number, place_m in zip(report.numbers, report.places_m, strict=True):
        axes.annotate(str(number), place_m[:2], (5, 5), textcoords="offset points", fontsize="small")
    axes.set(title="The places from above", xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")
    axes.legend(fontsize="small")


def _draw_errors(axes: Any, report: SurveyReport) -> None:
    names = np.array([str(number) for number in report.numbers])
    for errors_m, colour, label in zip(report.errors_m, (_BEFORE, _AFTER), ("before", "after"), strict=True):
        median = f"median {np.median(errors_m):.3f} m" if np.isfinite(np.median(errors_m)) else "mostly no position"
        axes.semilogy(
            np.where(np.isfinite(errors_m), np.maximum(errors_m, 1e-4), np.nan),
            "o",
            color=colour,
            label=f"{label}: {median}",
        )
        if len(lost := np.flatnonzero(np.isinf(errors_m))):
            top = {"transform": axes.get_xaxis_transform(), "label": f"{label}: no position"}
            axes.plot(lost, np.full(len(lost), 0.97), "x", color=colour, **top)
    step = 1 + len(names) // 25
    axes.set_xticks(np.arange(len(names))[::step], names[::step])
    axes.set(title="Error at each place, left out of the fit", xlabel="sweep", ylabel="error (m)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small")


def _draw_panel(row: Any, found: PanelFindings) -> None:
    level, phase, words = row.subplots(1, 3, width_ratios=[1, 1, 1.7])
    gains, panel = found.gains.reshape(found.panel.rows, -1), found.panel
    maps = (
        (level, 20 * np.log10(abs(gains) + 1e-6), 6, "gain (dB)"),
        (phase, np.angle(gains, deg=True), 45, "phase (degrees)"),
    )
    for axes, values, limit, title in maps:
        row.colorbar(axes.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto"), extend="both")
        for elements, marker in ((found.dead, "x"), (found.reversed, "o")):
            axes.plot(
                elements % panel.columns, elements // panel.columns, marker, color="lime", fillstyle="none", mew=2
            )
        axes.set(title=f"{found.name} {title}", xlabel="column, from the front", ylabel="row")
        axes.locator_params(integer=True)
    lines = [textwrap.fill(f"The {found.name} {text}.", 72, subsequent_indent="   ") for text in found.sentences()]
    lines += ["A cross marks a dead element, and a ring a reversed one."] * bool(len(found.dead) + len(found.reversed))
    words.text(0, 1, "\n".join(lines), va="top", fontsize="small", transform=words.transAxes).set_in_layout(False)
    words.set_axis_off()
