"""Tables of a reflector's places: `sweep,x_m,y_m,z_m`, as text or .xlsx."""

import re
from pathlib import Path

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.errors import InputError
from risisac.files.cells import Kind, plain
from risisac.files.delimited import DELIMITERS, Table, head
from risisac.files.tables import table_text
from risisac.files.text import read_bytes
from risisac.formats._columns import Columns

__all__ = ["places_text", "read_places"]

_MAX_BYTES = 2**22
_UNITS = {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3}
_NUMBER = re.compile("(sweeps?|places?|recordings?)(index|idx|id|number|num|no|nr)?")
_AXIS = re.compile("(?:true|pos|position)?([xyz])(?:in)?(m|cm|mm|metres?|meters?|)")


def read_places(path: str | Path) -> tuple[IntArray, FloatArray]:
    """Return the sweeps' numbers in rising order, and their (rows, 3) places in metres.

    A header may give `x_cm` or `x_mm` in place of `x_m`, and `place` or `recording` in place of `sweep`.
    """
    table, names = _table(table_text(read_bytes(path, _MAX_BYTES), path), path)
    lines, values = table.read(
        {
            at: Kind.COUNT if name == "sweep" else Kind.METRES if scale == 1 else Kind.LINEAR
            for name, (at, scale) in names.items()
        }
    )
    columns = Columns(path, "line", lines, {name: values[at] * scale for name, (at, scale) in names.items()})
    numbers, places_m = columns.whole("sweep"), np.column_stack([columns.values[axis] for axis in "xyz"])
    columns.refuse_duplicates([numbers], lambda row: f"sweep {numbers[row]}")
    wrong = ~(abs(places_m) < 1e7)
    columns.refuse(wrong.any(axis=1), lambda row: f"{'xyz'[wrong[row].argmax()]} is missing or too large")
    order = np.argsort(numbers)
    return numbers[order], places_m[order]


def places_text(places_m: FloatArray) -> str:
    """Return the table of (sweeps, 3) places, with the sweeps counted from 0."""
    rows = (",".join([str(number), *(f"{value:.4f}" for value in place)]) for number, place in enumerate(places_m))
    return "\n".join(["sweep,x_m,y_m,z_m", *rows, ""])


def _table(text: str, source: str | Path) -> tuple[Table, dict[str, tuple[int, float]]]:
    """Return the rows under the header, and the column and the unit of `sweep`, `x`, `y` and `z`."""
    lines = head(text, source)
    for at, line in enumerate(lines):
        for mark in DELIMITERS:
            header = line.cells(mark)
            named = [
                (found[0], (column, found[1])) for column, cell in enumerate(header[:64]) if (found := _name(cell))
            ]
            if len(names := dict(named)) < 4:
                continue
            if len(named) > 4:
                raise InputError(f"{source}, line {line.number}: two columns give the same coordinate or number")
            first = next((row for row in lines[at + 1 :] if not row.is_comment and re.search(r"\d", row.text)), None)
            if first is None:
                raise InputError(f"{source}, line {line.number}: there are no rows of numbers under this header")
            delimiter = next((other for other in (mark, *DELIMITERS) if len(first.cells(other)) > 1), mark)
            return Table(source, text, delimiter, header, first), names
    line = next((line for line in lines if not line.is_comment), lines[0])
    raise InputError(
        f"{source}, line {line.number}: expected the header sweep,x_m,y_m,z_m, but found {line.text[:60]!r}"
    )


def _name(cell: str) -> tuple[str, float] | None:
    letters = re.sub(r"[\W_]", "", plain(cell[:80]))
    if axis := _AXIS.fullmatch(letters):
        return axis[1], _UNITS.get(axis[2], 1.0)
    return ("sweep", 1.0) if _NUMBER.fullmatch(letters) else None
