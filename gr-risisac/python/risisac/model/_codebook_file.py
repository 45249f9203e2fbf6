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
from risisac.files.delimited import DELIMITERS, Line, Table, head
from risisac.files.text import decode_text, read_bytes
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


def _standard_name(name: str) -> str:
    letters = re.sub(r"[\W_]", "", plain(name))
    return next((key for key, pattern in _SPELLINGS.items() if re.fullmatch(pattern, letters)), name)


def read_codebook(path: str | Path, elements: int) -> Arrays:
    """Return a file's `weights`, and its `azimuth_deg` and `elevation_deg` where it has them."""
    data = read_bytes(path, _MAX_BYTES)
    arrays = read_arrays(data, path)
    if arrays is None:
        return _from_table(decode_text(data, path), path, elements)
    named = {_standard_name(name): array for name, array in arrays.items()}
    angles = {name: named.pop(name) for name in _ANGLES if name in named}
    weights = _named_weights(named)
    if weights is None:
        if len(named) != 1:
            raise InputError(f"{path}: has no array named weights, only {', '.join(arrays)[:200] or 'no numbers'}")
        weights = _unnamed_weights(*named.values(), path)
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
    return bool(re.fullmatch(r"""(?:[-+(\s="'.,)*°\d]|e[-+]?\d|[ij]|nan|inf|deg)+""", plain(cell)[:200])) and (
        plain(cell) not in ("i", "j")
    )


def _table(text: str, path: str | Path) -> Table:
    """Find the first row of numbers, and take the line before it as the header if that has as many names."""
    lines = head(text, path)
    previous: Line | None = None
    for line in lines:
        for delimiter in DELIMITERS:
            cells = line.cells(delimiter)
            if len(cells) > 1 and not line.is_comment and sum(map(_is_number, cells)) > len(cells) / 2:
                names = previous.cells(delimiter) if previous else []
                fits = len(names) == len(cells) or _standard_name("".join(names[:1])) in _SPELLINGS
                # pandas heads its columns 0, 1, 2 and so on, after an empty cell for the rows' numbers.
                counted = [cell for cell in cells if cell] == [str(n) for n in range(len(cells) - (not cells[0]))]
                if counted and not fits and line is not lines[-1]:
                    return Table(path, text, delimiter, cells, lines[lines.index(line) + 1])
                return Table(path, text, delimiter, names if fits else [""] * len(cells), line)
        previous = line
    raise InputError(f"{path}: has no row of numbers; write one codeword on each line")


def _from_table(text: str, path: str | Path, elements: int) -> Arrays:
    table = _table(text, path)
    names = [_standard_name(name) for name in table.header]
    if not names[0] and any(names):
        names[0] = "codeword"
    kinds = {"codeword": Kind.COUNT, "element": Kind.COUNT, **dict.fromkeys(_ANGLES, Kind.DEGREES)}
    lines, columns = table.read({number: kinds.get(name, Kind.COMPLEX) for number, name in enumerate(names)})
    values = np.column_stack(list(columns.values()))
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{path}, line {lines[row]}, column {column + 1}: is empty or not a finite number")
    named = {name: columns[number] for number, name in enumerate(names) if name in _SPELLINGS}
    if "element" in named:
        return _from_long_table(named, lines, path, elements)
    weights = values[:, [name not in kinds for name in names]].astype(complex)
    if not weights.imag.any() and not any(map(looks_complex, table.first.cells(table.delimiter))):
        _unnamed_weights(weights.real, path)
    return {"weights": weights, **{name: named[name] for name in _ANGLES if name in named}}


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
