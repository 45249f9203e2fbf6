"""What a network analyser saves: one trace in a Touchstone or CSV file, and a folder of them as a sweep."""

import io
import logging
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.files.cells import Kind, plain
from risisac.files.delimited import DELIMITERS, Line, Table, head
from risisac.files.tables import table_text
from risisac.files.text import read_bytes
from risisac.formats._columns import FREQUENCY_UNITS
from risisac.formats._pilots import measured_sweep, own_frequencies
from risisac.model.plan import Plan

__all__ = ["Trace", "read_folder", "read_trace"]

MAX_TRACE_BYTES = 2**24
_MAX_PORTS = 9
_TOUCHSTONE, _EXPORT = re.compile(r"\.(s\d+p|ts)"), re.compile(r"\.(csv|tsv|txt|dat|prn|xlsx)")
_FREQUENCY = re.compile(r"(?:f|freq|frequency|stimulus)\W*_?([kmg]?hz)?\W*")
_PARAMETER = re.compile(r"(?<![a-z])s[(_\[]?([1-9]),?([1-9])(?!\d)")
_PARTS = {
    "radians": "rad",
    "degrees": "deg|degrees?|ang|angle|phase|°",
    "decibels": "db|log|logmag|mlog",
    "real": "re|real",
    "imaginary": "im|imag|imaginary",
    "magnitude": "lin|linmag|mlin|mag|magnitude",
}

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Trace:
    """One S-parameter over frequency.

    Attributes:
        frequencies_hz, values: (points,) each, in rising order of frequency.
        coherent: False if the file has no phase; `values` then holds magnitudes.
    """

    parameter: str
    frequencies_hz: FloatArray
    values: ComplexArray
    coherent: bool = True


class _NoTrace(InputError):
    """The file is a table of something else."""


def read_trace(path: str | Path, parameter: str | None = None) -> Trace:
    """Read one S-parameter, such as `S21`. By default it is the file's forward transmission, or its only trace."""
    text = table_text(read_bytes(path, MAX_TRACE_BYTES), path)
    with np.errstate(all="ignore"):
        trace = (_touchstone if _TOUCHSTONE.fullmatch(Path(path).suffix.lower()) else _export)(text, path, parameter)
        if not np.isfinite(trace.frequencies_hz).all() or (abs(trace.values) > 1e100).any():
            raise InputError(f"{path}: a frequency is missing, or a value is too large")
    if np.isnan(trace.values).all():
        raise InputError(f"{path}: {trace.parameter} has no values, or one of its two columns is empty")
    frequencies_hz, order = np.unique(trace.frequencies_hz, return_index=True)
    if len(order) < len(trace.values):
        raise InputError(f"{path}: a frequency appears twice; save one sweep over frequency in each file")
    return replace(trace, frequencies_hz=frequencies_hz, values=trace.values[order])


def _chosen(names: list[str], parameter: str | None, path: str | Path) -> str:
    if parameter is not None:
        if (name := "S" + parameter.strip().upper().removeprefix("S")) not in names:
            raise InputError(f"{path}: holds {', '.join(names)}, but not {parameter[:20]}")
        return name
    forward, reverse = [name for name in names if name[1] > name[2]], [name for name in names if name[1] < name[2]]
    if len(candidates := forward or reverse or names) > 1:
        raise InputError(f"{path}: holds {', '.join(names)}; choose one with --s-parameter")
    return candidates[0]


def _touchstone(text: str, path: str | Path, parameter: str | None) -> Trace:
    try:
        from skrf.io.touchstone import Touchstone  # Not skrf.Network, which first tries to unpickle a file.
    except ImportError:
        raise InputError(f"{path}: Touchstone files need scikit-rf: pip install 'gr-risisac[analyser]'") from None
    # Comments are left out, since scikit-rf reads some simulators' as data. A comma can only be a decimal mark.
    text = re.sub(r"(?m)!.*|^[ \t]+", "", text).replace(",", ".").replace("\u2212", "-")
    stated = re.findall(r"(?i)\[number of ports\]\s*(\d{1,9})", text) + re.findall(r"\d+", Path(path).suffix)
    if any(not 1 <= int(ports) <= _MAX_PORTS for ports in stated):
        raise InputError(f"{path}: must have from 1 to {_MAX_PORTS} ports")
    if not re.search("(?m)^#", text):
        raise InputError(f"{path}: has no option line, such as '# Hz S RI R 50', to say what its numbers are")
    file = io.StringIO(text)
    file.name = "trace" + Path(path).suffix.lower()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            frequencies_hz, matrices = Touchstone(file).get_sparameter_arrays()
    except Exception as error:  # The parser fails on a damaged file with many kinds of exception.
        raise InputError(f"{path}: is cut short, or not a Touchstone file: {str(error)[:200]}") from None
    if not len(frequencies_hz):
        raise InputError(f"{path}: has no rows of numbers")
    # Instruments fill the parameters that they did not measure with zeros, or with -200 dB.
    measured = [f"S{m + 1}{n + 1}" for m, n in np.argwhere(~(abs(matrices) <= 1.01e-10).all(axis=0))]
    if not measured:
        raise InputError(f"{path}: all its S-parameters are zero")
    name = _chosen(measured, parameter, path)
    return Trace(name, frequencies_hz, matrices[:, int(name[1]) - 1, int(name[2]) - 1])


def _trace_columns(cells: list[str]) -> dict[str, dict[str, int]]:
    """Return the column of each part of each S-parameter, from headings such as `S21(DB)` or `re:Trc1_S21`."""
    found: dict[str, dict[str, int]] = {}
    name = "S21"  # That of a lone trace whose headings name none.
    for column, cell in enumerate(plain(cell[:80]) for cell in cells):
        if match := _PARAMETER.search(cell):
            name = f"S{match[1]}{match[2]}"
        words = re.findall("[a-z]+|°", cell.replace("d b", "db"))
        part = next((part for part, pattern in _PARTS.items() if any(re.fullmatch(pattern, w) for w in words)), None)
        if part:
            found.setdefault(name, {}).setdefault(part, column)
    return found


def _has_numbers(line: Line) -> bool:
    return not line.is_comment and bool(re.search(r"""(?:^|[,;|\t])[\s"'=+\-\u2212]*\d""", line.text))


def _export(text: str, path: str | Path, parameter: str | None) -> Trace:
    text, *later = re.split(r'(?im)^[ "]*END\b.*', text, maxsplit=1)
    if later and re.search(r'(?im)^[ "]*BEGIN\b', later[0]):
        _log.warning("%s: holds several channels; only the first is read", path)
    lines = head(text, path)
    for number, line in enumerate(lines):
        for delimiter in DELIMITERS if re.search(r"(?i)freq|stimulus|hz", line.text) else ():
            cells = line.cells(delimiter)[:400]
            units = {n: match[1] for n, cell in enumerate(cells) if (match := _FREQUENCY.fullmatch(plain(cell[:40])))}
            rows = (row for row in lines[number + 1 :] if _has_numbers(row))
            if units and (traces := _trace_columns(cells)) and not _has_numbers(line) and (first := next(rows, None)):
                name, (column, unit) = _chosen(list(traces), parameter, path), min(units.items())
                return _read_parts(Table(path, text, delimiter, cells, first), name, traces[name], column, unit or "hz")
    raise _NoTrace(f"{path}: expected a header such as Freq(Hz),S21(DB),S21(DEG) above rows of numbers")


def _read_parts(table: Table, name: str, columns: dict[str, int], frequency: int, unit: str) -> Trace:
    kinds = {"decibels": Kind.DECIBELS, "degrees": Kind.DEGREES}
    _, numbers = table.read({frequency: Kind(unit)} | {n: kinds.get(part, Kind.LINEAR) for part, n in columns.items()})
    parts, frequencies_hz = (
        {part: numbers[n] for part, n in columns.items()},
        numbers[frequency] * FREQUENCY_UNITS[unit],
    )
    if "real" in parts and "imaginary" in parts:
        return Trace(name, frequencies_hz, parts["real"] + 1j * parts["imaginary"])
    magnitudes = 10 ** (parts["decibels"] / 20) if "decibels" in parts else parts.get("magnitude")
    if magnitudes is None or (magnitudes < 0).any():
        raise InputError(f"{table.source}: {name} needs real and imaginary parts, or a magnitude: linear, or named dB")
    phases = np.radians(parts["degrees"]) if "degrees" in parts else parts.get("radians")
    return Trace(name, frequencies_hz, magnitudes * np.exp(1j * (0 if phases is None else phases)), phases is not None)


def _natural_key(path: Path) -> list[tuple[int, str]]:
    return [(int(digits or -1), text) for digits, text in re.findall(r"(\d*)(\D*)", path.stem.lower())]


def folder_entries(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return a folder's trace files and its subfolders in natural order, which puts `d2` before `d10`."""
    try:
        entries = sorted((e for e in folder.iterdir() if not e.name.startswith((".", "~$", "__"))), key=_natural_key)
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    touchstone, exports = ([e for e in entries if kind.fullmatch(e.suffix.lower())] for kind in (_TOUCHSTONE, _EXPORT))
    return touchstone or exports, [entry for entry in entries if entry.is_dir()]


def read_folder(folder: str | Path, plan: Plan, parameter: str | None = None) -> Sweep:
    """Return the sweep in a folder that has one file for each dwell, at the files' own frequencies."""
    files, traces, others = folder_entries(Path(folder))[0], {}, []
    if len(files) > plan.dwells + 16:
        raise InputError(_miscount(folder, files, plan))
    for path in files:
        try:
            trace = traces[path] = read_trace(path, parameter)
        except _NoTrace as error:
            others.append(error)
            continue
        first_path, first = next(iter(traces.items()))
        if path == first_path:
            frequencies_hz = own_frequencies(trace.frequencies_hz, plan, path)
        elif _settings(trace) != _settings(first) or not np.allclose(trace.frequencies_hz, first.frequencies_hz, 1e-7):
            raise InputError(f"{path}: has {_settings(trace)}, but {first_path.name} has {_settings(first)}")
    if len(traces) != plan.dwells:
        raise InputError(_miscount(folder, list(traces), plan) + (f". {others[0]}" if others else ""))
    _check_numbering(folder, list(traces))
    response = np.array([trace.values for trace in traces.values()])
    return replace(measured_sweep(plan, 0, response, frequencies_hz), coherent=first.coherent)


def _settings(trace: Trace) -> str:
    lowest, highest = trace.frequencies_hz[[0, -1]]
    points = f"{len(trace.values)} points from {lowest:.7g} to {highest:.7g} Hz"
    return f"{trace.parameter}{' without phase' * (not trace.coherent)} at {points}"


def _miscount(folder: str | Path, files: list[Path], plan: Plan) -> str:
    span = f" ({files[0].name} to {files[-1].name})" if files else ""
    return f"{folder}: holds {len(files)} Touchstone or CSV traces{span}, but the plan has {plan.dwells} dwells"


def _check_numbering(folder: str | Path, files: list[Path]) -> None:
    """Warn if the one number that tells the files apart skips or repeats, since dwells may then be shifted."""
    numbers = [[int(digits) for digits in re.findall(r"\d+", path.stem)] for path in files]
    varying = [column for column in zip(*numbers, strict=False) if len(set(column)) > 1]
    if len(varying) == 1 and len(set(steps := np.diff(np.array(varying[0], object)).tolist())) > 1:
        odd = next(n for n, step in enumerate(steps) if step != sorted(steps)[len(steps) // 2])
        _log.warning("%s: %s follows %s; is each file its dwell's?", folder, files[odd + 1].name, files[odd].name)
