"""Sweep tables: one measured value for each dwell and pilot of a plan, as text, .xlsx, .npy, .npz or .mat."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.files.arrays import MAX_VALUES, read_arrays
from risisac.files.cells import Kind, looks_complex
from risisac.files.delimited import DELIMITERS, MAX_TABLE_BYTES, Table, head
from risisac.files.tables import table_text
from risisac.files.text import read_bytes
from risisac.formats._columns import CODEWORD_COLUMNS, Columns, find_header, read_columns
from risisac.formats._pilots import PILOT_COLUMNS, measured_sweep, pilot_numbers
from risisac.formats._sweep_arrays import SWEEP_COLUMNS, WRONG_PLAN, sweep_columns
from risisac.formats.plan_file import PLAN_COLUMNS
from risisac.model.plan import Plan

__all__ = ["read_sweeps"]

_OTHER_SURFACES = (
    "surface",
    *(name.replace("codeword", f"{angle}_deg") for name in CODEWORD_COLUMNS for angle in ("azimuth", "elevation")),
)


def read_sweeps(path: str | Path, plan: Plan) -> list[Sweep]:
    """Return a table's sweeps in the order of their numbers, with NaN for the dwells and pilots that a sweep lacks.

    Raises:
        InputError: Naming the line and the cause, also if the dwells are evidently not those of `plan`.
    """
    data = read_bytes(path, MAX_TABLE_BYTES)
    arrays = read_arrays(data, path)
    columns = _from_text(table_text(data, path), path, plan) if arrays is None else sweep_columns(arrays, path, plan)
    sweeps, dwells = columns.whole("sweep"), columns.whole("dwell")
    columns.refuse(sweeps < 0, lambda row: f"sweep {sweeps[row]} is negative")
    pilots, frequencies_hz = pilot_numbers(columns, plan)
    count = plan.pilots if frequencies_hz is None else len(frequencies_hz)
    columns.refuse_duplicates(
        (pilots, dwells, sweeps),
        lambda row: f"{'this pilot of ' * (count > 1)}dwell {dwells[row]} of sweep {sweeps[row]}",
    )
    numbers, rows = np.unique(sweeps, return_inverse=True)
    _check_against_plan(columns, dwells, len(numbers), plan)
    shape = len(numbers), plan.dwells, count
    if math.prod(shape) > MAX_VALUES:
        raise InputError(f"{path}: sweeps x dwells x pilots are {shape}, above the limit of {MAX_VALUES} values")
    values, coherent = columns.measured()
    responses = np.full(shape, np.nan, complex)
    responses[rows, dwells, pilots] = values
    noise = [columns.linear(name) for name in ("noise_power", "noise_dbm") if name in columns.values]
    noise_powers = _medians(noise[0] if noise else None, (rows, dwells, pilots), shape)
    times_s = _earliest_times(columns, rows, len(numbers))
    return [
        replace(measured_sweep(plan, number, response, frequencies_hz), noise_power=noise, coherent=coherent, time_s=t)
        for number, response, noise, t in zip(numbers.tolist(), responses, noise_powers, times_s, strict=True)
    ]


def _medians(values: FloatArray | None, places: tuple[IntArray, ...], shape: tuple[int, ...]) -> list[float | None]:
    medians: list[float | None] = [None] * shape[0]
    if values is not None:
        table = np.full(shape, np.nan)
        table[places] = values
        for row in np.unique(places[0][~np.isnan(values)]):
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
    columns.refuse(dwells >= count, lambda row: f"dwell {dwells[row]}: they run to {last}, but {span}; {WRONG_PLAN}")
    if last < count - 1:
        cause = f"dwell {last} is the highest, but {span}; {WRONG_PLAN} If the rest were only not measured, "
        columns.refuse(dwells == last, lambda row: f"{cause}add a row for dwell {count - 1} with empty values")
    if first > 0 and sweeps > 1:
        columns.refuse(dwells == first, lambda row: f"no sweep has dwell 0; are dwells counted from 1? {if_missing}")
    planned = plan.bs_codewords, *(surface.codewords for surface in plan.surfaces)
    for name, codewords in zip(CODEWORD_COLUMNS, planned, strict=False):
        if name in columns.values:
            _check_codewords(columns, name, codewords[dwells])


def _check_codewords(columns: Columns, name: str, planned: IntArray) -> None:
    given = columns.values[name]
    wrong = ~np.isnan(given) & (given != planned)
    columns.refuse(wrong, lambda row: f"{name} is {given[row]:g}, but the plan has {planned[row]}; {WRONG_PLAN}")


def _from_text(text: str, source: str | Path, plan: Plan) -> Columns:
    lines = head(text, source)
    if table := find_header(source, text, lines, "dwell"):
        return read_columns(table, (*SWEEP_COLUMNS, *PILOT_COLUMNS), known=(*PLAN_COLUMNS, *_OTHER_SURFACES))
    first = next((line for line in lines if not line.is_comment and line.text.lstrip()[0] in '+-.("0123456789N'), None)
    for delimiter in DELIMITERS if first else ():
        assert first
        cells = first.cells(delimiter)
        if any(map(looks_complex, cells)) and all(sum(map(cell.count, "ij")) <= 1 for cell in cells):
            _, values = Table(source, text, delimiter, [""] * len(cells), first).read(
                dict.fromkeys(range(len(cells)), Kind.COMPLEX)
            )
            return sweep_columns({"echo": np.column_stack(list(values.values()))}, source, plan)
    line = next((line for line in lines if not line.is_comment), lines[0])
    raise InputError(
        f"{source}, line {line.number}: expected a header such as sweep,dwell,i,q or sweep,dwell,power_dbm, "
        f"but found {line.text[:60]!r}"
    )
