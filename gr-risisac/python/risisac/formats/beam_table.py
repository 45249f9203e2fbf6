"""Beam tables: what a panel measured on beams that are given by their angles or numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.errors import InputError
from risisac.files.arrays import read_arrays
from risisac.files.cells import Kind, NumberReader, plain
from risisac.files.delimited import DELIMITERS, MAX_TABLE_BYTES, Line, Table, head
from risisac.files.tables import table_text
from risisac.files.text import read_bytes
from risisac.formats._beam_arrays import TRUE_ANGLES, beam_columns
from risisac.formats._columns import VALUE_COLUMNS, Columns, column_name, find_header, read_columns

__all__ = ["BeamSweep", "read_beam_sweeps"]

_ANGLES = ("azimuth_deg", "elevation_deg")
_ANGLE = r"[-+]? ?\d{1,9}(?:[.,]\d{1,30})? ?(?:°|deg\w{0,4})?"
_PAIR = re.compile(rf"\(? ?({_ANGLE}) *(?:[;/|]|, |(?<=°),) *({_ANGLE}) ?\)?")
_COUNTER = re.compile(r"|#|(unnamed: )?0|n|no\.?|(codeword|beam|row)?[ _]?(id|index|number)?")


@dataclass(frozen=True, eq=False)
class BeamSweep:
    """One sweep of a beam table, its beams sorted by azimuth and then elevation, or else by number.

    Attributes:
        angles_deg: (beams, 2) azimuth and elevation; NaN if the beams are known by number alone.
        powers: (beams,) in milliwatts, NaN where a cell is empty.
        label: The column's heading, in the wide layout.
        echoes: (beams,) complex values, if the table has phases.
        beams: (beams,) numbers, if the table has them.
        true_angles_deg: The source's azimuth and elevation, in a table of reference patterns.
    """

    number: int
    angles_deg: FloatArray
    powers: FloatArray
    label: str | None = None
    echoes: ComplexArray | None = None
    beams: IntArray | None = None
    true_angles_deg: tuple[float, float] | None = None


def read_beam_sweeps(path: str | Path) -> list[BeamSweep]:
    """Read the long layout (a row for each sweep and beam), the wide one (a column for each sweep), or arrays.

    Raises:
        InputError: Naming the line and the cause.
    """
    data = read_bytes(path, MAX_TABLE_BYTES)
    if (arrays := read_arrays(data, path)) is not None:
        return _sweeps(beam_columns(arrays, path), "".join(arrays))
    text = table_text(data, path)
    lines = head(text, path)
    table = find_header(path, text, lines, "azimuth_deg")
    names = [name for name in map(column_name, table.header if table else ()) if name]
    if len(set(names) - {"beam"}) < 2 and (paired := _with_paired_angles(path, text, lines)):
        return _read_wide(paired)
    if table := table or find_header(path, text, lines, "elevation_deg") or find_header(path, text, lines, "beam"):
        names = [name for name in map(column_name, table.header) if name]
        is_long = "sweep" in names or any(name in VALUE_COLUMNS for name in names) or len(_sweep_columns(table)) < 2
        return _read_long(table) if is_long else _read_wide(table)
    line = next((line for line in lines if not line.is_comment), lines[0])
    raise InputError(
        f"{path}, line {line.number}: expected the header sweep,azimuth_deg,elevation_deg,power_dbm, or rows that "
        f"begin with 'azimuth ; elevation', but found {line.text[:60]!r}"
    )


def _signed(angles_deg: FloatArray) -> FloatArray:
    """Turn angles counted from 0 to 360 into those from -180 to 180."""
    return (
        np.where((abs(angles_deg) > 180) & (abs(angles_deg) <= 360), angles_deg - 360 * np.sign(angles_deg), angles_deg)
        + 0.0
    )


def _angles(columns: Columns, sweeps: IntArray) -> FloatArray:
    """Return the (rows, 2) angles of the beams, which are NaN in a table that only numbers them."""
    if not columns.values.keys() & set(_ANGLES):
        numbers = columns.whole("beam")
        columns.refuse_duplicates((numbers, sweeps), lambda row: f"beam {numbers[row]}")
        return np.full((len(sweeps), 2), np.nan)
    given = np.column_stack([columns.values.get(name, np.zeros(len(sweeps))) for name in _ANGLES]) + 0.0
    columns.refuse(np.isnan(given).any(axis=1), lambda row: "the beam's azimuth or elevation is missing")

    def beam(row: int) -> str:
        return f"the beam at azimuth {given[row, 0]:g}, elevation {given[row, 1]:g}"

    angles = _signed(given)
    columns.refuse(
        (abs(angles) > 90 + 1e-6).any(axis=1),
        lambda row: f"{beam(row)} is behind the panel; 0 is broadside, and angles run from -90 (or 270) to 90",
    )
    columns.refuse_duplicates((*angles.T, sweeps), beam)
    return angles


def _read_long(table: Table) -> list[BeamSweep]:
    # Beside angles, a column named beam may hold names.
    first = dict(zip(map(column_name, table.header), table.first.cells(table.delimiter), strict=False))
    numbered = first.get("beam", "").isdigit() or not first.keys() & set(_ANGLES)
    return _sweeps(read_columns(table, ("sweep", *["beam"] * numbered, *_ANGLES, *TRUE_ANGLES)), "".join(table.header))


def _sweeps(columns: Columns, headings: str) -> list[BeamSweep]:
    sweeps, truth = columns.whole("sweep"), None
    if columns.values.keys() & set(TRUE_ANGLES):
        truth = _signed(np.column_stack([columns.values.get(name, np.zeros(len(sweeps))) for name in TRUE_ANGLES]))
        if "sweep" not in columns.values and np.isfinite(truth).all():  # Each direction of the source is a sweep.
            _, firsts, groups = np.unique(truth, axis=0, return_index=True, return_inverse=True)
            sweeps = firsts.argsort().argsort()[groups.ravel()]
    angles, (values, coherent) = _angles(columns, sweeps), columns.measured()
    if 0 < abs(angles).max() <= np.pi / 2 + 1e-3 and not re.search("deg|°", plain(headings)):
        raise InputError(f"{columns.source}: the angles look like radians; give degrees, under the name azimuth_deg")
    numbers = columns.whole("beam") if "beam" in columns.values else None
    order = np.lexsort(
        (angles[:, 1], angles[:, 0], sweeps) if np.isfinite(angles).all() else (columns.whole("beam"), sweeps)
    )
    return [
        BeamSweep(
            int(sweeps[rows[0]]),
            angles[rows],
            abs(values[rows]) ** 2,
            echoes=values[rows] if coherent else None,
            beams=None if numbers is None else numbers[rows],
            true_angles_deg=None if truth is None else _true_angles(truth[rows], columns, rows),
        )
        for rows in np.split(order, np.flatnonzero(np.diff(sweeps[order])) + 1)
    ]


def _true_angles(truth: FloatArray, columns: Columns, rows: IntArray) -> tuple[float, float] | None:
    """Return the median of a sweep's (rows, 2) true angles. They may be given on one row only, or jitter a little."""
    known = truth[np.isfinite(truth).all(axis=1)]
    if not len(known):
        return None
    if np.ptp(known, axis=0).max() > 1:
        where = f"{columns.source}, {columns.unit} {columns.places[rows].min()}"
        raise InputError(f"{where}: the true angles change within this sweep; give each direction a sweep of its own")
    azimuth, elevation = np.median(known, axis=0).tolist()
    return azimuth, elevation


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
        numbered = [column for column, cell in enumerate(table.header) if column_name(cell) == "beam"]
        by_number = numbered and not place and "°" not in "".join(table.first.cells(table.delimiter)[:2])
        place = place or ({"beam": numbered[0]} if by_number else {"azimuth_deg": 0, "elevation_deg": 1})
        sweeps = [column for column in _sweep_columns(table) if column not in place.values()]
        lines, values = table.read(
            dict.fromkeys(sweeps, Kind.DECIBELS)
            | dict.fromkeys(place.values(), Kind.COUNT if by_number else Kind.DEGREES)
        )
        named = {str(name): values[column] for name, column in place.items()}
    else:
        sweeps = [column for column in _sweep_columns(table) if column != pair]
        lines, values = table.read(dict.fromkeys(sweeps, Kind.DECIBELS)) if sweeps else (np.zeros(0, int), {})
        named = _read_pairs(table, pair)
    if not sweeps:
        raise InputError(f"{table.source}, line {table.first.number}: there is no column of powers beside the angles")
    columns = Columns(table.source, "line", lines, {"sweep": np.zeros(len(lines)), **named})
    angles = _angles(columns, columns.whole("sweep"))
    numbers = columns.whole("beam") if "beam" in named else None
    order = np.lexsort(angles.T[::-1]) if numbers is None else numbers.argsort()
    powers = (Columns(table.source, "line", lines, {"power_dbm": values[c]}).linear("power_dbm") for c in sweeps)
    angles, numbers = angles[order], None if numbers is None else numbers[order]
    return [
        BeamSweep(number, angles, power[order], table.header[column] or None, beams=numbers)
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
