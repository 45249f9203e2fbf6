"""Delimited text: finds the rows under any title, and reads columns of numbers with their line numbers."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.array_types import IntArray
from risisac.errors import InputError
from risisac.files.cells import CellError, Kind, NumberReader, plain

MAX_TABLE_BYTES = 2**27
MAX_TABLE_LINES = 5_000_000

DELIMITERS = ("\t", ";", ",", "|", " ")
_HEAD_LINES, _HEAD_CHARACTERS = 500, 2**21
# Small blocks of rows are freed before the garbage collector has to look at them again and again.
_BLOCK_CHARACTERS, _BLOCK_CELLS = 2**20, 2**11
_COMMENT = re.compile(r"\s*(#(?!n/a|nv\b|[\w/]+[!?])|%|//|!|```)", re.IGNORECASE)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Line:
    """A line near the top of a file. `start` and `end` are offsets into the file's text."""

    number: int
    start: int
    end: int
    text: str

    @property
    def is_comment(self) -> bool:
        return bool(_COMMENT.match(self.text))

    def cells(self, delimiter: str) -> list[str]:
        """Return the trimmed cells, without a comment sign before them or empty cells after them."""
        try:
            row = next(csv.reader([self.text.lstrip("#%! ")], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:
            return []
        return _trimmed(row)


def _trimmed(row: Sequence[str]) -> list[str]:
    cells = [cell.strip() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def head(text: str, source: str | Path) -> list[Line]:
    """Return the first lines that hold anything, among which the header must be."""
    if text.count("\n") > MAX_TABLE_LINES:
        raise InputError(f"{source}: has more lines than the limit of {MAX_TABLE_LINES}")
    lines, start = [], 0
    for number, line in enumerate(text[:_HEAD_CHARACTERS].split("\n"), 1):
        if re.search(r'[^\s,;|"]', line):
            lines.append(Line(number, start, start + len(line) + 1, line))
            if len(lines) == _HEAD_LINES:
                break
        start += len(line) + 1
    if not lines:
        raise InputError(f"{source}: is empty")
    return lines


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a text from the line `first` on, under the column names `header`."""

    source: str | Path
    text: str
    delimiter: str
    header: Sequence[str]
    first: Line

    def read(self, kinds: Mapping[int, Kind]) -> tuple[IntArray, dict[int, NDArray[Any]]]:
        """Return each row's line number, and the numbers in the columns asked for."""
        reader = NumberReader(self.delimiter)
        lines: list[IntArray] = []
        parts: dict[int, list[NDArray[Any]]] = {column: [] for column in kinds}
        for numbers, columns in self.blocks(max(kinds) + 1):
            lines.append(np.array(numbers))
            for column in kinds:
                reader.observe(columns[column])
            for column, kind in kinds.items():
                parts[column].append(self.numbers(reader, numbers, column, columns[column], kind))
        return np.concatenate(lines), {column: np.concatenate(part) for column, part in parts.items()}

    def numbers(
        self, reader: NumberReader, lines: Sequence[int], column: int, cells: Sequence[str], kind: Kind
    ) -> NDArray[Any]:
        """Convert cells of one column, naming the line and the column of one that is wrong."""
        try:
            return reader.read(cells, kind)
        except CellError as error:
            name = repr(self.header[column][:40]) if self.header[column] else column + 1
            raise InputError(f"{self.source}, line {lines[error.index]}, column {name}: {error}") from None

    def blocks(self, needed: int) -> Iterator[tuple[Sequence[int], list[Sequence[str]]]]:
        """Yield line numbers and columns of cells, a block of rows at a time. Rows have at least `needed` cells."""
        rows, empty = self._rows(needed), True
        while block := list(itertools.islice(rows, max(_BLOCK_CELLS // len(self.header), 64))):
            numbers, cells = zip(*block, strict=True)
            yield numbers, list(zip(*cells, strict=False))
            empty = False
        if empty:
            raise InputError(f"{self.source}: has no rows of numbers")

    def _lines(self) -> Iterator[str]:
        start = self.first.start
        while start < len(self.text):
            end = self.text.find("\n", start + _BLOCK_CHARACTERS) + 1 or len(self.text)
            block, start = self.text[start:end], end
            if '"' in block:
                # A quote in a comment opens no cell, and spaces after a closing quote mean nothing.
                block = re.sub(r"(?m)^(?:[#%!] |//).*", "", block)
                block = block if self.delimiter == " " else re.sub(r'" +', '"', block)
            yield from io.StringIO(block)

    def _rows(self, needed: int) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        width, line = len(self.header), self.first.number
        notes: list[int] = []
        try:
            for row in reader:
                if (len(row) == width and "-" <= row[0][:1] <= "9" and row[0][0] != "/") or self._is_data(
                    row, line, needed, notes
                ):
                    yield line, row
                line = self.first.number + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.source}, line {line}: a quote is left open or a cell is too long ({error})"
            ) from None
        if notes:
            _log.warning("%s: skipped %d line(s) of text, the first being line %d", self.source, len(notes), notes[0])

    def _is_data(self, row: list[str], line: int, needed: int, notes: list[int]) -> bool:
        cells = _trimmed(row)
        if not cells or _COMMENT.match(cells[0]) or plain(cells[0]) == plain(self.header[0]) != "":
            return False
        if len(cells) == 1 < needed and cells[0][0].isalpha() and len(self.header) > 1:
            notes.append(line)
            return False
        if len(cells) > len(self.header) and not _COMMENT.match(cells[len(self.header)]):
            hint = "; decimal commas need semicolons or tabs between cells" if self.delimiter == "," else ""
            raise InputError(f"{self.source}, line {line}: has {len(cells)} cells, not {len(self.header)}{hint}")
        if len(row) < needed:
            raise InputError(
                f"{self.source}, line {line}: has {len(row)} of {len(self.header)} cells; is it cut short?"
            )
        return cells != list(self.header)
