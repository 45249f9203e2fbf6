"""Sweep tables: one measured value for each dwell of a plan, as text, .npy, .npz or .mat."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.array_types import FloatArray, IntArray
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.files.arrays import MAX_VALUES, read_arrays
from risisac.files.cells import Kind, looks_complex
from risisac.files.delimited import DELIMITERS, MAX_TABLE_BYTES, Table, head
from risisac.files.text import decode_text, read_bytes
from risisac.formats._columns import Columns, column_name, find_header, read_columns
from risisac.formats.plan_file import PLAN_COLUMNS
from risisac.model.plan import Plan

__all__ = ["read_sweeps"]

_OTHER_COLUMNS = ("sweep", "dwell", "noise_power", "noise_dbm", "time_s", "bs_codeword", "ris_codeword")
_WRONG_PLAN = "was the table measured with another scene?"

_log = logging.getLogger(__name__)


def read_sweeps(path: str | Path, plan: Plan) -> list[Sweep]:
    """Return a table's sweeps in the order of their numbers, with NaN for the dwells that a sweep lacks.

    Raises:
        InputError: Naming the line and the cause, also if the dwells are evidently not those of `plan`.
    """
    data = read_bytes(path, MAX_TABLE_BYTES)
    arrays = read_arrays(data, path)
    columns = _from_text(decode_text(data, path), path, plan) if arrays is None else _from_arrays(arrays, path, plan)
    sweeps, dwells = columns.whole("sweep"), columns.whole("dwell")
    columns.refuse(sweeps < 0, lambda row: f"sweep {sweeps[row]} is negative")
    columns.refuse_duplicates((dwells, sweeps), lambda row: f"dwell {dwells[row]} of sweep {sweeps[row]}")
    numbers, rows = np.unique(sweeps, return_inverse=True)
    _check_against_plan(columns, dwells, len(numbers), plan)
    if len(numbers) * plan.dwells > MAX_VALUES:
        raise InputError(f"{path}: {len(numbers)} sweeps of {plan.dwells} dwells are above the limit of {MAX_VALUES}")
    values, coherent = columns.measured()
    echoes = np.full((len(numbers), plan.dwells), np.nan, complex)
    echoes[rows, dwells] = values
    noise = [columns.linear(name) for name in ("noise_power", "noise_dbm") if name in columns.values]
    noise_powers = _medians(noise[0] if noise else None, rows, dwells, echoes.shape)
    times_s = _earliest_times(columns, rows, len(numbers))
    return [
        Sweep(number, sweep, noise_power, coherent, time_s=time_s)
        for number, sweep, noise_power, time_s in zip(numbers.tolist(), echoes, noise_powers, times_s, strict=True)
    ]


def _medians(values: FloatArray | None, rows: IntArray, dwells: IntArray, shape: tuple[int, ...]) -> list[float | None]:
    medians: list[float | None] = [None] * shape[0]
    if values is not None:
        table = np.full(shape, np.nan)
        table[rows, dwells] = values
        for row in np.unique(rows[~np.isnan(values)]):
            medians[row] = float(np.nanmedian(table[row]))
    return medians


def _earliest_times(columns: Columns, rows: IntArray, count: int) -> list[float | None]:
    times_s = np.full(count, np.nan)
    if "time_s" in columns.values:
        columns.refuse(np.isinf(columns.values["time_s"]), lambda row: "time_s is infinite")
        np.fmin.at(times_s, rows, columns.values["time_s"])
    return [None if np.isnan(time_s) else time_s for time_s in times_s.tolist()]


def _check_against_plan(columns: Columns, dwells: IntArray, sweeps: int, plan: Plan) -> None:
    first, last, count = dwells.min(), dwells.max(), plan.dwells
    span = f"the plan's {count} dwells are 0 to {count - 1}"
    if_missing = "If it was only not measured, add its row with empty values"
    columns.refuse(dwells < 0, lambda row: f"dwell {dwells[row]} is negative; {span}")
    if first > 0 and last == count:
        columns.refuse(dwells == last, lambda row: f"dwell {last}: dwells seem counted from 1, but {span}; subtract 1")
    columns.refuse(dwells >= count, lambda row: f"dwell {dwells[row]}: they run to {last}, but {span}; {_WRONG_PLAN}")
    if last < count - 1:
        cause = f"dwell {last} is the highest, but {span}; {_WRONG_PLAN} If the rest were only not measured, "
        columns.refuse(dwells == last, lambda row: f"{cause}add a row for dwell {count - 1} with empty values")
    if first > 0 and sweeps > 1:
        columns.refuse(dwells == first, lambda row: f"no sweep has dwell 0; are dwells counted from 1? {if_missing}")
    for name, codewords in (("bs_codeword", plan.bs_codewords), ("ris_codeword", plan.ris_codewords)):
        if name in columns.values:
            _check_codewords(columns, name, codewords[dwells])


def _check_codewords(columns: Columns, name: str, planned: IntArray) -> None:
    given = columns.values[name]
    wrong = ~np.isnan(given) & (given != planned)
    columns.refuse(wrong, lambda row: f"{name} is {given[row]:g}, but the plan has {planned[row]}; {_WRONG_PLAN}")


def _from_text(text: str, source: str | Path, plan: Plan) -> Columns:
    lines = head(text, source)
    if table := find_header(source, text, lines, "dwell"):
        return read_columns(table, _OTHER_COLUMNS, known=PLAN_COLUMNS)
    first = next((line for line in lines if not line.is_comment and line.text.lstrip()[0] in '+-.("0123456789N'), None)
    for delimiter in DELIMITERS if first else ():
        assert first
        cells = first.cells(delimiter)
        if any(map(looks_complex, cells)) and all(sum(map(cell.count, "ij")) <= 1 for cell in cells):
            _, values = Table(source, text, delimiter, [""] * len(cells), first).read(
                dict.fromkeys(range(len(cells)), Kind.COMPLEX)
            )
            return _from_matrices({"echo": np.column_stack(list(values.values()))}, source, plan)
    line = next((line for line in lines if not line.is_comment), lines[0])
    raise InputError(
        f"{source}, line {line.number}: expected a header such as sweep,dwell,i,q or sweep,dwell,power_dbm, "
        f"but found {line.text[:60]!r}"
    )


def _from_arrays(arrays: dict[str, NDArray[Any]], source: str | Path, plan: Plan) -> Columns:
    named = {name: array for key, array in arrays.items() if (name := column_name(key)) and name != "power"}
    if not ({"i", "q"} <= named.keys() or {"echo", "power_dbm", "power_mw"} & named.keys()):
        others = [array.squeeze() for key, array in arrays.items() if array.size > 1 and column_name(key) not in named]
        if len(candidates := [array for array in others if array.dtype.kind == "c"]) == 1:
            named["echo"] = candidates[0]
        elif len(others) == 1 and not candidates and others[0].ndim == 2 and others[0].shape[1] in (3, 4, 5):
            names = ("power_dbm",) if others[0].shape[1] == 3 else ("i", "q", "noise_power")
            named.update(zip(("sweep", "dwell", *names), others[0].T, strict=False))
        else:
            found = ", ".join(f"{key} {a.dtype.name} {a.shape}".strip() for key, a in list(arrays.items())[:8])
            raise InputError(
                f"{source}: needs one complex array of sweeps x {plan.dwells} dwells, an array named echoes or "
                f"power_dbm, or the columns sweep,dwell,i,q, but holds {found or 'no numbers'}"
            )
    for name, array in named.items():
        if name != "echo" and array.dtype.kind == "c":
            raise InputError(f"{source}: {name} must be real, not complex")
    with np.errstate(all="ignore"):
        named = {name: array.astype(complex if name == "echo" else float) for name, array in named.items()}
    if "dwell" not in named or any(array.squeeze().ndim > 1 for array in named.values()):
        return _from_matrices(named, source, plan)
    rows = named["dwell"].size
    for name, array in named.items():
        if array.size not in (1, rows):
            raise InputError(f"{source}: {name} has {array.size} values, but dwell has {rows}")
    values = {name: np.broadcast_to(array.ravel(), rows) for name, array in named.items()}
    return Columns(source, "row", np.arange(1, rows + 1), values)


def _from_matrices(named: dict[str, NDArray[Any]], source: str | Path, plan: Plan) -> Columns:
    """Spread (sweeps, dwells) arrays, or their transposes, and values for each sweep into columns."""
    matrix = named.get("echo", np.zeros(0))
    if matrix.ndim == 2 and matrix.shape[1] in (2, 3) and matrix[:, -1].imag.any() and not matrix[:, :-1].imag.any():
        # Real columns before a complex one number the rows; they are not sweeps.
        numbers = dict(zip(("dwell", "sweep"), matrix.real.T[-2::-1], strict=False))
        return Columns(source, "row", np.arange(1, len(matrix) + 1), {**numbers, "echo": matrix[:, -1]})
    shape = next(named[name].squeeze().shape for name in ("echo", "power_dbm", "power_mw", "i") if name in named)
    if len(shape) > 2 or plan.dwells not in shape:
        raise InputError(
            f"{source}: the array's shape is {shape}, but the plan has {plan.dwells} dwells; {_WRONG_PLAN}"
        )
    if shape == (plan.dwells, plan.dwells):
        _log.warning("%s: the array is square; each row is taken as a sweep", source)
    sweeps, dwells = np.indices((int(np.prod(shape)) // plan.dwells, plan.dwells), float)
    values = {"sweep": sweeps.ravel(), "dwell": dwells.ravel()}
    for name, array in named.items():
        if array.squeeze().shape == shape:
            array = array.squeeze() if shape[-1] == plan.dwells else array.squeeze().T
        elif name in ("dwell", "bs_codeword", "ris_codeword") and array.size == plan.dwells:
            array = array.ravel()
        elif name in _OTHER_COLUMNS and array.size in (1, len(sweeps)):
            array = array.reshape(-1, 1)
        else:
            raise InputError(f"{source}: {name} has the shape {array.shape}, which does not go with {shape}")
        values[name] = np.broadcast_to(array, sweeps.shape).ravel()
    return Columns(source, "sweep", sweeps.ravel().astype(int), values)
