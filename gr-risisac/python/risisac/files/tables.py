"""The text of a table, whether it was saved as text or as an Excel workbook."""

import csv
import io
import logging
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from risisac.errors import InputError
from risisac.files.text import decode_text
from risisac.files.zipped import unpack

MAX_WORKBOOK_BYTES = 2**26
"""Of a workbook's unpacked XML."""

_MAX_CELLS, _MAX_CHARACTERS = 2**22, 2**27
_UNCOMPUTED = re.compile(rb"(?:</f>|<f [^<>]*/>)\s*(?:<v ?/>|<v></v>)?\s*</c>")
_EMPTY_TEXT = re.compile(rb'<c [^<>]*t="str"[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)</c>')

_log = logging.getLogger(__name__)


def table_text(data: bytes, source: str | Path) -> str:
    """Return a table as delimited text. A sheet of an .xlsx file has a line for each row, and tabs between cells.

    A formula counts as the value that was stored with it. Nothing is computed, and no link is followed.
    """
    if not data.startswith(b"PK\x03\x04"):
        return decode_text(data, source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            sheets = _sheets(data)
    except Exception as error:  # The parsers fail on a damaged file with a dozen kinds of exception.
        raise InputError(f"{source}: cannot be read: {str(error)[:200] or 'it is damaged'}") from None
    tables = [name for name, text in sheets.items() if len(re.findall(r"(?m)\t\W?\d.*$", text[: 2**20])) > 1]
    if len(tables) > 1:
        _log.warning("%s: %d sheets hold numbers; only the first, %r, is read", source, len(tables), tables[0])
    return sheets[tables[0]] if tables else max(sheets.values(), key=len, default="")


def _sheets(data: bytes) -> dict[str, str]:
    from openpyxl import load_workbook

    parts = unpack(data, MAX_WORKBOOK_BYTES, lambda name: name.endswith((".xml", ".rels")))
    if "xl/workbook.xml" not in parts:
        raise ValueError("it is a zip archive, but not an .xlsx workbook; unpack it, or save the sheet as .xlsx or CSV")
    with zipfile.ZipFile(stored := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            if name.startswith("xl/worksheets/") and _UNCOMPUTED.search(_EMPTY_TEXT.sub(b"", part)):
                raise ValueError("a formula has no stored value; open the workbook in a spreadsheet and save it again")
            archive.writestr(name, part)
    workbook = load_workbook(stored, read_only=True, data_only=True, keep_links=False)
    sheets, cells, characters = {}, 0, 0
    for sheet in workbook.worksheets:
        if sheet.sheet_state != "visible":
            continue
        sheet.reset_dimensions()  # The stated ones may be wrong, or span a million empty rows.
        rows = []
        for row in sheet.iter_rows(values_only=True):
            rows.append([_cell_text(value) for value in row])
            cells, characters = cells + len(row) + 1, characters + sum(map(len, rows[-1]))
            if cells > _MAX_CELLS or characters > _MAX_CHARACTERS:
                raise ValueError(f"it holds more than the limit of {_MAX_CELLS} cells or {_MAX_CHARACTERS} characters")
        width = max(map(len, rows), default=0)
        if (cells := cells + sum(width - len(row) for row in rows if row)) > 4 * _MAX_CELLS:
            raise ValueError(f"its rows and columns span more than the limit of {4 * _MAX_CELLS} cells")
        writer = csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n")
        writer.writerows(row and row + [""] * (width - len(row)) for row in rows)
        sheets[sheet.title] = text.getvalue()
    return sheets


def _cell_text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value)
        return text + "0" * (text[-4:-3] == "." and text[-3:].isdigit())  # 1.234 could be read as 1234.
    return "" if value is None else " ".join(str(value).split())
