"""Beam tables: the powers that a panel measured on beams given by their angles."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.errors import InputError
from risisac.files.cells import Kind, NumberReader, plain
from risisac.files.delimited import DELIMITERS, MAX_TABLE_BYTES, Line, Table, head
from risisac.files.text import read_text
from risisac.formats._columns import VALUE_COLUMNS, Columns, column_name, find_header, read_columns

__all__ = ["BeamSweep", "read_beam_sweeps"]

_ANGLES = ("azimuth_deg", "elevation_deg")
_ANGLE = r"[-+]? ?\d{1,9}(?:[.,]\d{1,30})? ?(?:°|deg\w{0,4})?"
_PAIR = re.compile(rf"\(? ?({_ANGLE}) *(?:[;/|]|, |(?<=°),) *({_ANGLE}) ?\)?")
_COUNTER = re.compile(r"|#|(unnamed: )?0|n|no\.?|(codeword|beam|row)?[ _]?(id|index|number)?")


@dataclass(frozen=True, eq=False)
class BeamSweep:
    """One sweep of a beam table, its beams sorted by azimuth and then elevation.

    Attributes:
        angles_deg: (beams, 2) azimuth and elevation.
        powers: (beams,) in milliwatts, NaN where a cell is empty.
        label: The column's heading, in the wide layout.
    """

    number: int
    angles_deg: FloatArray
    powers: FloatArray
    label: str | None = None


def read_beam_sweeps(path: str | Path) -> list[BeamSweep]:
    """Read the long layout (a row for each sweep and beam) or the wide one (a row per beam, a column per sweep).

    Raises:
        InputError: Naming the line and the cause.
    """
    text = read_text(path, MAX_TABLE_BYTES)
    lines = head(text, path)
    table = find_header(path, text, lines, "azimuth_deg")
    names = [name for name in map(column_name, table.header if table else ()) if name]
    if len(names) < 2 and (paired := _with_paired_angles(path, text, lines)):
        return _read_wide(paired)
    if table:
        is_long = "sweep" in names or any(name in VALUE_COLUMNS for name in names) or len(_sweep_columns(table)) < 2
        return _read_long(table) if is_long else _read_wide(table)
    line = next((line for line in lines if not line.is_comment), lines[0])
    raise InputError(
        f"{path}, line {line.number}: expected the header sweep,azimuth_deg,elevation_deg,power_dbm, or rows that "
        f"begin with 'azimuth ; elevation', but found {line.text[:60]!r}"
    )


def _angles(columns: Columns, sweeps: IntArray) -> FloatArray:
    angles = np.column_stack([columns.values.get(name, np.zeros(len(sweeps))) for name in _ANGLES]) + 0.0
    columns.refuse(np.isnan(angles).any(axis=1), lambda row: "the beam's azimuth or elevation is missing")

    def beam(row: int) -> str:
        return f"the beam at azimuth {angles[row, 0]:g}, elevation {angles[row, 1]:g}"

    behind = (abs(angles) > 90 + 1e-6).any(axis=1)
    columns.refuse(behind, lambda row: f"{beam(row)} is behind the panel; angles run from -90 to 90, with 0 broadside")
    columns.refuse_duplicates((*angles.T, sweeps), beam)
    return angles


def _read_long(table: Table) -> list[BeamSweep]:
    columns = read_columns(table, ("sweep", *_ANGLES))
    sweeps = columns.whole("sweep")
    angles, powers = _angles(columns, sweeps), abs(columns.measured()[0]) ** 2
    if 0 < abs(angles).max() <= np.pi / 2 + 1e-3 and not re.search("deg|°", plain("".join(table.header))):
        raise InputError(f"{table.source}: the angles look like radians; give degrees, under the name azimuth_deg")
    order = np.lexsort((angles[:, 1], angles[:, 0], sweeps))
    groups = np.split(order, np.flatnonzero(np.diff(sweeps[order])) + 1)
    return [BeamSweep(int(sweeps[rows[0]]), angles[rows], powers[rows]) for rows in groups]


def _is_power(cell: str) -> bool:
    return bool(re.fullmatch(r"['(]?[-+]?\d*[.,]?\d+(e[-+]?\d+)?[-)]? ?(dbm?)?", plain(cell[:60])))


def _pair_column(cells: Sequence[str]) -> int | None:
    return next((column for column, cell in enumerate(cells) if _PAIR.fullmatch(plain(cell[:100]))), None)


def _with_paired_angles(source: str | Path, text: str, lines: Sequence[Line]) -> Table | None:
    """Return the table if its rows hold both angles in one cell, or begin with two cells with degree signs."""
    rows = [line for line in lines if not line.is_comment]
    for line, delimiter in ((line, delimiter) for line in rows for delimiter in DELIMITERS[:-1]):
        cells = line.cells(delimiter)
        if not any(map(_is_power, cells[:64])) or sum(";" in cell for cell in cells) > 1:
            continue
        above = lines[lines.index(line) - 1].cells(delimiter) if line is not lines[0] else []
        signed = len(cells) > 2 and all(re.fullmatch(_ANGLE, plain(cell)) and "°" in cell for cell in cells[:2])
        if _pair_column(cells) is not None or signed:
            return Table(source, text, delimiter, above if len(above) >= len(cells) else [""] * len(cells), line)
    return None


def _sweep_columns(table: Table) -> list[int]:
    """Return the columns that hold neither angles, a running number nor remarks."""
    named = any(table.header)
    _, top = next(table.blocks(1))
    return [
        column
        for column, name in enumerate(table.header)
        if column_name(name) not in _ANGLES
        and not (named and name != "0" and _COUNTER.fullmatch(plain(name)))
        and not (column < len(top) and _holds_remarks(top[column]))
    ]


def _holds_remarks(cells: Sequence[str]) -> bool:
    return not any(re.match(r"\W*\d|nan|n/a", plain(cell[:40])) for cell in cells) and any(map(str.strip, cells))


def _read_wide(table: Table) -> list[BeamSweep]:
    pair = _pair_column(table.first.cells(table.delimiter))
    if pair is None:
        place = {name: column for column, cell in enumerate(table.header) if (name := column_name(cell)) in _ANGLES}
        place = place or {"azimuth_deg": 0, "elevation_deg": 1}
        sweeps = [column for column in _sweep_columns(table) if column not in place.values()]
        lines, values = table.read(dict.fromkeys(sweeps, Kind.DECIBELS) | dict.fromkeys(place.values(), Kind.DEGREES))
        named = {str(name): values[column] for name, column in place.items()}
    else:
        sweeps = [column for column in _sweep_columns(table) if column != pair]
        lines, values = table.read(dict.fromkeys(sweeps, Kind.DECIBELS)) if sweeps else (np.zeros(0, int), {})
        named = _read_pairs(table, pair)
    if not sweeps:
        raise InputError(f"{table.source}, line {table.first.number}: there is no column of powers beside the angles")
    columns = Columns(table.source, "line", lines, {"sweep": np.zeros(len(lines)), **named})
    angles = _angles(columns, columns.whole("sweep"))
    order = np.lexsort(angles.T[::-1])
    powers = (Columns(table.source, "line", lines, {"power_dbm": values[c]}).linear("power_dbm") for c in sweeps)
    angles = angles[order]
    return [
        BeamSweep(number, angles, power[order], table.header[column] or None)
        for number, (column, power) in enumerate(zip(sweeps, powers, strict=True))
    ]


def _read_pairs(table: Table, column: int) -> dict[str, FloatArray]:
    lines, halves = [], []
    for numbers, cells in table.blocks(len(table.header)):
        for line, cell in zip(numbers, cells[column], strict=True):
            if not (match := _PAIR.fullmatch(plain(cell.strip()[:100]))):
                raise InputError(f"{table.source}, line {line}: {cell[:40]!r} is not 'azimuth ; elevation'")
            lines.append(line)
            halves.append(match.groups())
    names = _ANGLES[::-1] if re.search(r"\bel.*\baz", plain(table.header[column][:100])) else _ANGLES
    reader = NumberReader(table.delimiter)
    return {
        name: table.numbers(reader, lines, column, half, Kind.DEGREES)
        for name, half in zip(names, zip(*halves, strict=True), strict=True)
    }
