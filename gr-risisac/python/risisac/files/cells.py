"""Numbers as people, spreadsheets, MATLAB and Python write them in a table's cells."""

import re
import unicodedata
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MAX_CELL = 120
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "#nv", "<na>", "nan", "null", "none", "missing"}
_SIGNS = str.maketrans("\u2212\u2010\u2011\u2012\u2013\u2014\u00ba\u02da", "------°°", "\u200b\u200e\u200f\u2060\u00ad")
_PADDING = re.compile(r"""^=|["'\u2019]|(?<=[-+(])\s+|\s+(?=[-+)]|\d{3}(?!\d))""")
_COMPLEX = re.compile(r"[\d.fn]\s*\*?\s*[ij]\s*\)?$|[-+]\s*[ij]\s*\*?\s*[\d.]", re.IGNORECASE)
# A mark that cannot be grouping thousands: after a lone zero or four digits, or not before exactly three.
_DECIMAL = {
    mark: re.compile(rf"\{mark}(?:(?<!\d.)\d|(?<=(?<![\d.,])0.)|(?<=\d{{4}}.)|(?=\d)(?!\d{{3}}(?![\deE])))")
    for mark in ".,"
}


class Kind(Enum):
    """What a column holds. The value is the pattern of the units that its cells may carry."""

    COUNT = ""
    LINEAR = "(?!)"
    COMPLEX = "v"
    DECIBELS = "dbm?|dbfs"
    DEGREES = "°|deg|degs|degrees?"
    SECONDS = "s|sec"
    METRES = "m"
    HZ = "hz"
    KHZ = "khz"
    MHZ = "mhz"
    GHZ = "ghz"


class CellError(ValueError):
    """The cell at `index` is not a number of its column's kind."""

    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index


def plain(text: str) -> str:
    """Return text in lower case, with typographic signs, spaces and full-width characters made plain."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text.translate(_SIGNS))).strip().lower()


def looks_complex(cell: str) -> bool:
    """Whether a cell reads like `1+2i` or `(1+2j)`."""
    return bool(re.match(r"[-+(\s]*([\d.]|nan)", plain(cell)) and _COMPLEX.search(cell[:_MAX_CELL].strip()))


def parse_complex(text: str) -> complex:
    """Read `1+2i`, `(1+2j)`, `1 + 2*i`, `1+j2` or `1+-2j`."""
    text = re.sub(r"\s*([-+*()ij])\s*", r"\1", plain(text)).replace("*", "").replace("+-", "-")
    text = re.sub(r"i(?!nf)", "j", text)
    return complex(re.sub(r"j([\d.]+(?:e[-+]?\d+)?)", r"\1j", text))


class NumberReader:
    """Converts the columns of one table, and learns from them which mark is its decimal mark."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal_marks: set[str] = set()

    def observe(self, cells: Sequence[str]) -> None:
        """Take note of the decimal marks that these cells prove."""
        if not self._decimal_marks:
            joined = "\n".join(cells)
            self._decimal_marks.update(mark for mark in ".," if mark in joined and _DECIMAL[mark].search(joined))

    def read(self, cells: Sequence[str], kind: Kind) -> NDArray[Any]:
        """Return a column's numbers, NaN where a cell is empty.

        Raises:
            CellError: For the first cell that is no number, or could be two different ones.
        """
        joined = "\0".join(cells)
        for mark in ".,":
            if mark in joined and self._groups_thousands(mark, cells, joined, kind):
                joined = joined.replace(mark, "")
        texts = joined.replace(",", ".").split("\0")
        dtype = complex if kind is Kind.COMPLEX else float
        try:
            return np.fromiter(map(dtype, texts), dtype, len(texts))
        except ValueError:
            unit = re.compile(rf"\s*(?:{kind.value})\.?$" if kind.value else "(?!)")
            values = np.empty(len(texts), dtype)
            for index, text in enumerate(texts):
                try:
                    values[index] = _number(text, unit, kind)
                except ValueError:
                    wanted = {Kind.DECIBELS: " of dBm", Kind.DEGREES: " of degrees", Kind.SECONDS: " of seconds"}
                    wanted |= {Kind.HZ: " of Hz", Kind.KHZ: " of kHz", Kind.MHZ: " of MHz", Kind.GHZ: " of GHz"}
                    wanted |= {Kind.METRES: " of metres"}
                    cause = f"{cells[index].strip()[:40]!r} is not a number{wanted.get(kind, '')}"
                    raise CellError(index, cause) from None
            return values

    def _groups_thousands(self, mark: str, cells: Sequence[str], joined: str, kind: Kind) -> bool:
        if kind in (Kind.DECIBELS, Kind.DEGREES) or _DECIMAL[mark].search(joined):
            return False
        if mark in self._decimal_marks:
            return False
        if self._decimal_marks or re.search(rf"\{mark}\d{{3}}[.,]", joined):
            return True
        whole_cells = any(mark not in cell and cell.strip() for cell in cells)
        if kind is Kind.COUNT:
            return whole_cells or bool(re.search(rf"\{mark}(?!000)", joined))
        if whole_cells and (mark == "," or self._delimiter == ";"):
            index = next(index for index, cell in enumerate(cells) if mark in cell)
            cause = f"{cells[index].strip()[:40]!r} may hold decimals or thousands; save it without digit grouping"
            raise CellError(index, cause)
        return False


def _number(cell: str, unit: re.Pattern[str], kind: Kind) -> complex:
    if len(cell.strip()) > _MAX_CELL:
        raise ValueError
    text = unit.sub("", _PADDING.sub("", plain(cell))).replace("\u221e", "inf")
    try:
        return float(text)
    except ValueError:
        if text in _MISSING:
            return np.nan
    if not re.search("[ij]", text):  # Python reads (5) as 5, and a spreadsheet means -5 by it.
        raise ValueError
    value = parse_complex(text)
    if kind is Kind.COMPLEX:
        return value
    if value.imag:
        raise ValueError
    return value.real
