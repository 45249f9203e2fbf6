"""Writes a finished study's figures, tables and report."""

import io
import warnings
from pathlib import Path

from risisac.files.output import write_new
from risisac.formats.scene_file import format_scene
from risisac.study._claims import check_claims
from risisac.study._definition import Figure, Kind
from risisac.study._page import claims_section, figure_section, method_section, page
from risisac.study._run import StudyResults
from risisac.study._tables import Cell, Row, csv_text, rows_of, table_of
from risisac.study._workers import require_extra

__all__ = ["require_plotting", "write_report"]

_ORDER = (Kind.COVERAGE, Kind.DISTRIBUTION, Kind.ERROR, Kind.RATE, Kind.SLOTS)


def require_plotting() -> None:
    """Raise `InputError` if Matplotlib is missing, so that a study is refused before its trials and not after them."""
    require_extra("matplotlib", "plot", "drawing a study")


def write_report(results: StudyResults) -> Path:
    """Write each figure as PNG, PDF and CSV into the study's directory, and return the HTML report that holds them."""
    require_plotting()
    study, sections = results.study, []

    def write(name: str, data: bytes | str) -> None:
        write_new(
            results.directory / name, data, overwrite=True
        )  # The results' maker has checked whose names these are.

    figures = sorted(study._figures, key=lambda figure: _ORDER.index(figure.kind))
    for figure in figures:
        rows = rows_of(figure, results)
        table = table_of(figure, rows)
        write(f"{figure.name}.csv", csv_text(table))
        png, pdf = _render(figure, rows, results.trials)
        write(f"{figure.name}.png", png)
        write(f"{figure.name}.pdf", pdf)
        sections.append(figure_section(figure, png, table))
    if study._checks_paper:
        claims = check_claims(results)
        header: list[Cell] = ["claim", "measure", "claim_verdict", "comparison", "value", "low", "high", "verdict"]
        lines: list[list[Cell]] = [
            [claim.text, claim.measure, claim.verdict, check.label, *check.interval, check.verdict]
            for claim in claims
            for check in claim.checks
        ]
        write("claims.csv", csv_text([header, *lines]))
        sections.append(claims_section(claims))
    methods = list(dict.fromkeys(method for figure in figures for method in figure.methods))
    sections.append(method_section(methods, study._checks_paper, format_scene(study.scene)))
    run = f"{results.trials:,} simulated trials at each setting, from seed {results.seed}."
    write("report.html", page(study.title, run, sections))
    return results.directory / "report.html"


def _render(figure: Figure, rows: list[Row], trials: int) -> tuple[bytes, bytes]:
    import matplotlib

    from risisac.study._coverage_map import draw_map
    from risisac.study._figures import draw_curves

    png, pdf = io.BytesIO(), io.BytesIO()
    # Journals refuse Type 3 fonts, and LaTeX must not get to run a user's labels.
    with matplotlib.rc_context({"pdf.fonttype": 42, "text.usetex": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        if figure.kind is Kind.COVERAGE:
            canvas = draw_map(figure, rows, f"{trials:,} trials in each cell")
        else:
            canvas = draw_curves(figure, rows, f"{trials:,} trials, 95% intervals" * (figure.kind is not Kind.SLOTS))
        canvas.savefig(png, format="png", dpi=110)
        canvas.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
