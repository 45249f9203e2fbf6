"""Reads a codebook as people save one: arrays from NumPy or MATLAB, or a table."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError
from risisac.files.arrays import read_arrays
from risisac.files.cells import Kind, looks_complex, plain
from risisac.files.delimited import DELIMITERS, Table, head
from risisac.files.tables import table_text
from risisac.files.text import read_bytes
from risisac.model import limits

Arrays = Mapping[str, NDArray[Any]]

_MAX_BYTES = 2**27
_SPELLINGS = {
    "azimuth_deg": "azimuth|az|azdeg|azimuthdeg",
    "elevation_deg": "elevation|el|eldeg|elevationdeg",
    "codeword": "codeword|beam|index|id|no|row|unnamed0",
    "element": "element",
    "weights": "weights?",
    "i": "i|re|real",
    "q": "q|im|imag",
    "phase_deg": "phases?deg",
}
_ANGLES = ("azimuth_deg", "elevation_deg")
_KINDS = {"codeword": Kind.COUNT, **dict.fromkeys(_ANGLES, Kind.DEGREES)}
_LONG_KINDS = {
    "element": Kind.COUNT,
    "weights": Kind.COMPLEX,
    "i": Kind.LINEAR,
    "q": Kind.LINEAR,
    "phase_deg": Kind.DEGREES,
}


def _standard_name(name: str) -> str:
    letters = re.sub(r"[\W_]", "", plain(name))
    return next((key for key, pattern in _SPELLINGS.items() if re.fullmatch(pattern, letters)), name)


def read_codebook(path: str | Path, elements: int) -> Arrays:
    """Return a file's `weights`, and its `azimuth_deg` and `elevation_deg` where it has them."""
    data = read_bytes(path, _MAX_BYTES)
    arrays = read_arrays(data, path)
    if arrays is None:
        return _from_table(table_text(data, path), path, elements)
    named = {_standard_name(name): array for name, array in arrays.items()}
    angles = {name: named.pop(name) for name in _ANGLES if name in named}
    weights = _named_weights(named)
    if weights is None:
        if len(named) != 1:
            raise InputError(f"{path}: has no array named weights, only {', '.join(arrays)[:200] or 'no numbers'}")
        weights = _unnamed_weights(next(iter(named.values())), path)
    return {"weights": weights, **angles}


def _named_weights(named: Arrays) -> NDArray[Any] | None:
    if "weights" in named:
        return named["weights"]
    if "i" in named and "q" in named and named["i"].shape == named["q"].shape:
        return named["i"] + 1j * named["q"]
    return np.exp(1j * np.radians(named["phase_deg"].real)) if "phase_deg" in named else None


def _unnamed_weights(values: NDArray[Any], path: str | Path) -> NDArray[Any]:
    """Refuse real numbers other than signs: taken as weights, phases or state numbers would give wrong beams."""
    known = values[np.isfinite(values)]
    if not np.iscomplexobj(values) and not (np.isin(known, (-1, 0, 1)).all() and (known < 0).any()):
        raise InputError(
            f"{path}: holds real numbers that may be phases or state numbers; write complex weights, such as "
            "0.7-0.7j, or 1 and -1 for two states"
        )
    return values


def _is_number(cell: str) -> bool:
    """Tell a number from a name such as e0, and from a unit such as (deg)."""
    text = plain(cell)[:200]
    spelled = re.fullmatch(r"""(?:[-+(\s="'.,)*°\d]|(?<=[\d.])e[-+]?\d|[ij]|nan|inf|deg)+""", text)
    return bool(spelled and re.search(r"\d|nan|inf|[-+]\s*[ij]", text))


def _table(text: str, path: str | Path) -> Table:
    """Find the first row of numbers, and its header: the line before it, or the one before a row of units."""
    lines = head(text, path)
    for index, line in enumerate(lines):
        for delimiter in DELIMITERS:
            cells = line.cells(delimiter)
            if len(cells) > 1 and not line.is_comment and sum(map(_is_number, cells)) > len(cells) / 2:
                above = [earlier.cells(delimiter) for earlier in lines[:index][:-3:-1]]
                known = [names for names in above if any(_standard_name(name) in _SPELLINGS for name in names)]
                names = next(
                    (
                        names
                        for names in known + above[:1]
                        if len(names) == len(cells) or (len(names) > len(cells) and names in known)
                    ),
                    [],
                )
                # pandas heads its columns 0, 1, 2 and so on, after an empty cell for the rows' numbers.
                counted = [cell for cell in cells if cell] == [str(n) for n in range(len(cells) - (not cells[0]))]
                if counted and not names and line is not lines[-1]:
                    return Table(path, text, delimiter, cells, lines[index + 1])
                return Table(path, text, delimiter, names or [""] * len(cells), line)
    raise InputError(f"{path}: has no row of numbers; write one codeword on each line")


def _weight_columns(table: Table, names: list[str]) -> list[int]:
    """Return a wide table's columns of weights, in the order of their numbers if headed w0, w1 and so on."""
    first = table.first.cells(table.delimiter)
    cells = first + [""] * (len(names) - len(first))
    headed = any(names)
    columns = [n for n, name in enumerate(names) if name not in _KINDS and (_is_number(cells[n]) or not headed)]
    parts = [re.fullmatch(r"(\D*)(\d{1,6})(\D*)", names[column]) for column in columns]
    numbers = {int(part[2]): column for part, column in zip(parts, columns, strict=True) if part}
    if len(numbers) == len(columns) and len({(part[1], part[3]) for part in parts if part}) == 1:
        return [numbers[number] for number in sorted(numbers)]
    return columns


def _from_table(text: str, path: str | Path, elements: int) -> Arrays:
    table = _table(text, path)
    names = [_standard_name(name) for name in table.header]
    if not names[0] and any(names) and "codeword" not in names:
        names[0] = "codeword"
    is_long = "element" in names
    kinds = {**_KINDS, **(_LONG_KINDS if is_long else {})}
    known = {name: number for number, name in enumerate(names) if name in kinds}
    wide = [] if is_long else _weight_columns(table, names)
    if not (is_long or wide):
        raise InputError(f"{path}, line {table.first.number}: has no weights")
    lines, columns = table.read({**{n: kinds[name] for name, n in known.items()}, **dict.fromkeys(wide, Kind.COMPLEX)})
    for number, values in columns.items():
        if not (finite := np.isfinite(values)).all():
            raise InputError(f"{path}, line {lines[finite.argmin()]}, column {number + 1}: is empty or not finite")
    named = {name: columns[number] for name, number in known.items()}
    if is_long:
        return _from_long_table(named, lines, path, elements)
    weights = np.column_stack([columns[number] for number in wide])
    if not weights.imag.any() and not any(map(looks_complex, table.first.cells(table.delimiter))):
        _unnamed_weights(weights.real, path)
    order = np.argsort(named.get("codeword", lines), kind="stable")
    return {"weights": weights[order], **{name: named[name][order] for name in _ANGLES if name in named}}


def _from_long_table(named: Arrays, lines: NDArray[Any], path: str | Path, elements: int) -> Arrays:
    """Take one row for each codeword and element, in any order. Both may count from 0 or from 1."""
    values = _named_weights(named)
    if values is None or "codeword" not in named:
        raise InputError(f"{path}: beside element it needs the column codeword, and weight, i and q, or phase_deg")
    words, word = np.unique(named["codeword"], return_inverse=True)
    numbers, element = np.unique(named["element"], return_inverse=True)
    if len(numbers) != elements or np.ptp(numbers) != elements - 1:
        raise InputError(f"{path}: names {len(numbers)} elements up to {numbers[-1]:g}, but the panel has {elements}")
    if len(words) * elements > limits.MAX_OWN_WEIGHTS:
        raise InputError(f"{path}: its {len(words)} codewords are above the limit of {limits.MAX_OWN_WEIGHTS} weights")
    places = word * elements + element
    counts = np.bincount(places, minlength=len(words) * elements)
    if (counts != 1).any():
        place = int((counts != 1).argmax())
        which = f"element {numbers[place % elements]:g} of codeword {words[place // elements]:g}"
        where = f", line {lines[places == place][1]}: repeats" if counts[place] else ": lacks"
        raise InputError(f"{path}{where} {which}")
    order = places.argsort().reshape(-1, elements)
    return {"weights": values[order], **{name: named[name][order[:, 0]] for name in _ANGLES if name in named}}
