"""The numbers behind each figure, and their CSV."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from risisac.study._coverage import cell_centres_m
from risisac.study._definition import Figure, Kind, Point
from risisac.study._run import StudyResults
from risisac.study._statistics import Interval, mean, nmse_db, quantile, share

__all__ = ["Cell", "Row", "csv_text", "rows_of", "table_of"]

Cell = str | float

_LEVELS = (0.01, *np.round(np.arange(0.02, 0.99, 0.02), 2).tolist(), 0.99)


@dataclass(frozen=True, eq=False)
class Row:
    """One method at one point: exact numbers, and estimates with their intervals, under their column names."""

    point: Point
    method: str
    exact: dict[str, float]
    estimates: dict[str, Interval]


def rows_of(figure: Figure, results: StudyResults) -> list[Row]:
    """Summarize a figure's trials, holding one method's at a time."""
    summarize = {Kind.RATE: _rate, Kind.SLOTS: _slots, Kind.DISTRIBUTION: _distribution}.get(figure.kind, _error)
    return [row for point in figure.points for m in figure.methods for row in summarize(figure, results, point, m)]


def _rate(figure: Figure, results: StudyResults, point: Point, method: str) -> Iterator[Row]:
    rates = mean(results.rates_bps_hz(point.scene, method))
    difference = rates - mean(results.rates_bps_hz(point.scene, figure.methods[0]))
    estimates = {"rate_bps_hz": rates.interval, "difference_bps_hz": difference.interval}
    yield Row(point, method, {"trials": results.trials}, estimates)


def _error(figure: Figure, results: StudyResults, point: Point, method: str) -> Iterator[Row]:
    for target in range(len(point.scene.target)):
        errors_m = results.errors_m(point.scene, method, target)
        missed = int(np.isinf(errors_m).sum())
        estimates = {
            "nmse_db": nmse_db(results.normalized_squared_errors(point.scene, method, target)),
            "median_m": quantile(errors_m, 0.5),
            "p90_m": quantile(errors_m, 0.9),
            "no_position_percent": Interval(*(100 * part for part in share(missed, results.trials))),
        }
        yield Row(point, method, {"target": target, "trials": results.trials, "no_position": missed}, estimates)


def _distribution(figure: Figure, results: StudyResults, point: Point, method: str) -> Iterator[Row]:
    for target in range(len(point.scene.target)):
        errors_m = np.sort(results.errors_m(point.scene, method, target))
        exact = {"target": target, "trials": results.trials, "no_position": int(np.isinf(errors_m).sum())}
        for level in _LEVELS:
            yield Row(point, method, {**exact, "share": level}, {"error_m": quantile(errors_m, level)})


def _slots(figure: Figure, results: StudyResults, point: Point, method: str) -> Iterator[Row]:
    slots = point.scene.replace({"sweep.schedule": method.removeprefix("rate-")}).plan.slots
    yield Row(point, method, {"slots": slots, "duration_ms": 1e3 * slots * point.scene.radio.slot_s}, {})


def table_of(figure: Figure, rows: list[Row]) -> list[list[Cell]]:
    """Return a header and then the rows. Each estimate is followed by the two ends of its interval."""
    centres_m = cell_centres_m(figure.area_m, figure.cells).tolist()

    def line(row: Row) -> list[Cell]:
        place: list[Cell] = [row.point.setting]
        if figure.kind is Kind.COVERAGE:
            place = centres_m[int(row.point.value or 0)]
        return [*place, row.method, *row.exact.values(), *itertools.chain(*row.estimates.values())]

    ends = [f"{name}{end}" for name in rows[0].estimates for end in ("", "_low", "_high")]
    header: list[Cell] = ["x_m", "y_m"] if figure.kind is Kind.COVERAGE else ["setting"]
    return [[*header, "method", *rows[0].exact, *ends], *map(line, rows)]


def csv_text(table: Iterable[Sequence[Cell]]) -> str:
    """Return CSV in which no text can start a spreadsheet's formula."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_csv_cell, line) for line in table)
    return text.getvalue()


def _csv_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return "'" * (cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))) + cell
    return f"{cell:.10g}" if float(cell).is_integer() else f"{cell:.7g}"
