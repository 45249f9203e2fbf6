"""The named columns of sweep and beam tables: their spellings, and the checks that both tables share."""

import logging
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.array_types import BoolArray, ComplexArray, IntArray
from risisac.errors import InputError
from risisac.files.cells import Kind, looks_complex, plain
from risisac.files.delimited import DELIMITERS, Line, Table
from risisac.model import limits

_NUMBER = "(index|idx|id|number|num|no|nr)?"
_DEGREES = "(angle)?(deg|degs|degrees?)?"
_POWER = "(rx|received|echo)?(power|pwr|level|rssi|rsrp|p)"
_TRUE = "(true|truth|actual|ref|reference)"
FREQUENCY_UNITS = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
CODEWORD_COLUMNS = ("bs_codeword", *(f"ris{n or ''}_codeword" for n in range(limits.MAX_SURFACES)))
_COLUMNS = {
    "sweep": (f"sweeps?{_NUMBER}", Kind.COUNT),
    "dwell": (f"dwells?{_NUMBER}", Kind.COUNT),
    "pilot": (f"pilots?{_NUMBER}", Kind.COUNT),
    "subcarrier": (f"(subcarriers?|sc){_NUMBER}", Kind.COUNT),
    **{f"frequency_{unit}": (f"(f|freq|frequency|frequencies){unit}", Kind(unit)) for unit in FREQUENCY_UNITS},
    "frequency": ("freq|frequency|frequencies", Kind.HZ),
    "beam": (f"(beams?|codewords?){_NUMBER}", Kind.COUNT),
    "i": ("i|re|real|inphase", Kind.LINEAR),
    "q": ("q|im|imag|imaginary|quadrature", Kind.LINEAR),
    "echo": ("echo(es)?|iq|ijq|complex", Kind.COMPLEX),
    "power_dbm": (f"({_POWER}|magnitude|mag|gain|s21)?db(m|w|fs)?", Kind.DECIBELS),
    "power_mw": (f"{_POWER}(mw|w|lin|linear)", Kind.LINEAR),
    "power": (_POWER, Kind.DECIBELS),
    "noise_power": ("noise(power|variance|var)(mw)?", Kind.LINEAR),
    "noise_dbm": ("noise(power)?dbm?", Kind.DECIBELS),
    "time_s": ("time(s|sec|seconds)", Kind.SECONDS),
    **{name: (name.replace("_", ""), Kind.COUNT) for name in CODEWORD_COLUMNS},
    "azimuth_deg": (f"(azimuth|azim|azi|az){_DEGREES}", Kind.DEGREES),
    "elevation_deg": (f"(elevation|elev|el){_DEGREES}", Kind.DEGREES),
    "true_azimuth_deg": (f"{_TRUE}(azimuth|azim|azi|az){_DEGREES}", Kind.DEGREES),
    "true_elevation_deg": (f"{_TRUE}(elevation|elev|el){_DEGREES}", Kind.DEGREES),
}
VALUE_COLUMNS = ("i", "q", "echo", "power_dbm", "power_mw", "power")
_LARGEST = 1e100

_log = logging.getLogger(__name__)


def column_name(cell: str) -> str | None:
    """Return our name for a header cell such as `Power (dBm)`, or None if it has none."""
    letters = re.sub(r"[\W_]", "", plain(cell[:80]).replace("°", "deg"))
    return next((name for name, (pattern, _) in _COLUMNS.items() if re.fullmatch(pattern, letters)), None)


def _header_delimiter(line: Line, key: str) -> str | None:
    """Return the delimiter under which a line names the column `key`, unless it is a title or a setting."""
    best, most = None, 0
    for mark in DELIMITERS:
        cells = line.cells(mark)[:64]
        names = set(map(column_name, cells)) - {None}
        is_setting = len(cells) == 2 and cells[1][:1].isdigit()
        if key in names and len(names) > most and (len(names) > 1 or not (mark == " " or len(cells) < 2 or is_setting)):
            best, most = mark, len(names)
    return best


def find_header(source: str | Path, text: str, lines: Sequence[Line], key: str) -> Table | None:
    """Return the table under the last line before the numbers that names the column `key` and another."""
    found: tuple[Line, str] | None = None
    for line in lines:
        if mark := _header_delimiter(line, key):
            if not found or found[0].is_comment or not line.is_comment:
                found = line, mark
        elif found and not line.is_comment and re.search(r"\d", line.text):
            header = found[0].cells(found[1])
            # numpy.savetxt leaves the header as typed, whatever it puts between the numbers.
            delimiter = next((mark for mark in (found[1], *DELIMITERS) if len(line.cells(mark)) > 1), found[1])
            if re.match(r"\W*\d", line.text) or len(line.cells(found[1])) == len(header):
                return Table(source, text, delimiter, header, line)
    if found and any(map(column_name, set(found[0].cells(found[1])) - {key})):
        raise InputError(f"{source}, line {found[0].number}: there are no rows of numbers under this header")
    return None


@dataclass(frozen=True, eq=False)
class Columns:
    """Columns of one length by our names, and where each row came from: `unit` is "line" or "row"."""

    source: str | Path
    unit: str
    places: IntArray
    values: dict[str, NDArray[Any]]

    def refuse(self, wrong: BoolArray, cause: Callable[[int], str]) -> None:
        """Raise `InputError` for the first row that is wrong. `cause` words it from the row's index."""
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.source}, {self.unit} {self.places[row]}: {cause(row)}")

    def whole(self, name: str) -> IntArray:
        """Return a column of whole numbers; all zero if it is absent."""
        values = self.values.get(name, np.zeros(len(self.places)))
        self.refuse(np.isnan(values), lambda row: f"{name} is missing")
        self.refuse(abs(values) > 2**53, lambda row: f"{name} {values[row]:g} is too large")
        self.refuse(values != np.rint(values), lambda row: f"{name} {values[row]:g} is not a whole number")
        return values.astype(np.int64)

    def refuse_duplicates(self, keys: Sequence[NDArray[Any]], what: Callable[[int], str]) -> None:
        """Refuse a row whose keys equal an earlier row's."""
        order = np.lexsort(keys)
        repeats = np.all([key[order[1:]] == key[order[:-1]] for key in keys], axis=0)
        earlier = np.full(len(order), -1)
        earlier[order[1:][repeats]] = order[:-1][repeats]
        hint = "" if "sweep" in self.values else "; several sweeps need a column named sweep"
        self.refuse(
            earlier >= 0, lambda row: f"{what(row)} is already on {self.unit} {self.places[earlier[row]]}{hint}"
        )

    def linear(self, name: str) -> NDArray[Any]:
        """Return a column of powers, in dB or linear by its name, as linear powers."""
        values = self.values[name]
        if name.endswith("_dbm"):
            self.refuse(values > 1000, lambda row: f"{values[row]:g} is too large for a power in dBm")
            return 10 ** (values / 10)
        self.refuse(
            values < 0, lambda row: f"{name} is linear and cannot be {values[row]:g}; for dB, end its name in _dbm"
        )
        self.refuse(values > _LARGEST**2, lambda row: f"{name} {values[row]:g} is too large")
        return values

    def measured(self) -> tuple[ComplexArray, bool]:
        """Return each row's complex value and True, or its magnitude and False. A missing value is NaN."""
        if "i" in self.values and "q" in self.values:
            echoes = self.values["i"].astype(complex)
            echoes.imag = self.values["q"]
        elif "echo" in self.values:
            echoes = self.values["echo"].astype(complex)
        else:
            return np.sqrt(self.linear("power_dbm" if "power_dbm" in self.values else "power_mw")).astype(
                complex
            ), False
        self.refuse(abs(echoes) > _LARGEST, lambda row: f"the value {echoes[row]:g} is too large")
        return np.where(np.isnan(echoes), np.nan, echoes), True


def read_columns(table: Table, wanted: Collection[str], known: Collection[str] = ()) -> Columns:
    """Read the measured values and those `wanted` columns that exist. Columns neither used nor `known` are logged."""
    place: dict[str, int] = {}
    for column, name in enumerate(map(column_name, table.header)):
        if name and (name in wanted or name in VALUE_COLUMNS) and place.setdefault(name, column) != column:
            both = f"{table.header[place[name]]!r} and {table.header[column]!r}"
            raise InputError(f"{table.source}, header above line {table.first.number}: {both} both mean {name}")
    place = {name: column for name, column in place.items() if name in wanted} | _value_columns(table, place)
    lines, values = table.read({column: _COLUMNS[name][1] for name, column in place.items()})
    unused = [cell for column, cell in enumerate(table.header) if column not in place.values() and cell]
    if unused := [repr(cell[:40]) for cell in unused if plain(cell) not in known]:
        _log.warning("%s: columns not used: %s", table.source, ", ".join(unused[:10]))
    return Columns(table.source, "line", lines, {name: values[column] for name, column in place.items()})


def _value_columns(table: Table, place: dict[str, int]) -> dict[str, int]:
    first = table.first.cells(table.delimiter)[: len(table.header)]
    for names in (("i", "q"), ("echo",), ("power_dbm",), ("power_mw",)):
        if all(name in place for name in names):
            return {name: place[name] for name in names}
    where = f"{table.source}, header above line {table.first.number}"
    if len(complex_columns := [column for column, cell in enumerate(first) if looks_complex(cell)]) == 1:
        return {"echo": complex_columns[0]}
    if "power" in place:
        if place["power"] < len(first) and re.search("^-|db", plain(first[place["power"]])):
            return {"power_dbm": place["power"]}
        raise InputError(f"{where}: {table.header[place['power']]!r} has no unit; name it power_dbm or power_mw")
    found = ", ".join(repr(cell[:20]) for cell in table.header[:8])
    raise InputError(f"{where}: needs the columns i and q, or power_dbm, but has {found}")


def named_arrays(arrays: dict[str, NDArray[Any]], source: str | Path) -> dict[str, NDArray[Any]]:
    """Return those arrays of a file that have one of our names, by that name and in double precision."""
    named: dict[str, NDArray[Any]] = {}
    for key, array in arrays.items():
        if (name := column_name(key)) and name != "power":
            if name in named:
                raise InputError(f"{source}: two of its arrays mean {name}, one of them {key}")
            if name != "echo" and array.dtype.kind == "c":
                raise InputError(f"{source}: {key} must be real, not complex")
            with np.errstate(all="ignore"):
                named[name] = array.astype(complex if name == "echo" else float)
    return named


def has_values(names: Collection[str]) -> bool:
    """Whether these names include those of a measured value."""
    return {"i", "q"} <= set(names) or bool({"echo", "power_dbm", "power_mw"} & set(names))


def vector_columns(named: dict[str, NDArray[Any]], key: str, source: str | Path) -> Columns:
    """Return vectors as long as the one named `key`, and single numbers, as the columns of a table."""
    rows = named[key].size
    for name, array in named.items():
        if array.size not in (1, rows):
            raise InputError(f"{source}: {name} has {array.size} values, but {key} has {rows}")
    values = {name: np.broadcast_to(array.ravel(), rows) for name, array in named.items()}
    return Columns(source, "row", np.arange(1, rows + 1), values)


def listed(arrays: dict[str, NDArray[Any]]) -> str:
    """Describe a file's arrays, for a refusal."""
    return ", ".join(f"{key} {a.dtype.name} {a.shape}".strip() for key, a in list(arrays.items())[:8]) or "no numbers"
