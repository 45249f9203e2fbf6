"""TOML as people type it. Valid TOML is read as it is; otherwise the lines that have one plain meaning are mended."""

import json
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from risisac.errors import InputError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_TYPOGRAPHY = str.maketrans(
    "\u201c\u201d\u201e\u00ab\u00bb\u2018\u2019\u2212\u2010\u2011\u2013\u2014\u00a0\u2009\u202f\u3000\uff1d\uff0c",
    '"""""\'\'-----    =,',
    "\u200b\u200e\u200f\u2060\u00ad",
)
_QUOTED = r""""(?:[^"\\\n]|\\.)*"|'[^'\n]*'"""
_COMMENT = re.compile(rf"({_QUOTED})|#.*|(?:^|\s)(?://|%).*|^\s*(?:;|```).*")
_SETTING = re.compile(r"([\w.\- ]{1,200})[=:](.*)", re.DOTALL)
_TABLE = re.compile(r"\[(\[?)([^\[\]]*)\]\]?")
_MAX_TITLE_LINES, _MAX_VALUE = 3, 20_000
_WORDING = {
    "Cannot overwrite a value": "this key is given twice",
    "Cannot declare": "this table is given twice; for several targets or UEs write [[target]] or [[ue]]",
    "Expected '='": "expected key = value",
    "Invalid statement": "expected key = value, a [table] or a # comment",
    "Invalid value": "the value is missing or not understood",
    "Unclosed array": "a comma or a closing ] is missing",
    "Illegal character '\\n'": "a closing quote is missing",
}


def normal_key(key: str) -> str:
    """Return a key in lower case, with underscores between its words."""
    return re.sub(r"[\s-]+", "_", key.strip().lower())


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Yield the first line's number and the text of each statement, without comments. An open bracket joins lines."""
    parts: list[str] = []
    first = depth = 0
    for number, line in enumerate(text.translate(_TYPOGRAPHY).split("\n"), 1):
        line = _COMMENT.sub(lambda match: match[1] or "", line).strip() if len(line) < _MAX_VALUE else line
        if parts and re.match(r"[\w.-]+ *=|\[+[a-z]{2,20}\]+$", line, re.IGNORECASE):
            yield first, " ".join(parts)
            parts, depth = [], 0
        if line:
            first = first if parts else number
            parts.append(line)
            depth += line.count("[") - line.count("]")
            if depth <= 0:
                yield first, " ".join(parts)
                parts, depth = [], 0
    if parts:
        yield first, " ".join(parts)


def _is_valid(text: str) -> bool:
    try:
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return False
    return True


def _mend_list(items: str) -> str:
    if ";" in items:
        cells = [cell.strip() for cell in items.split(";") if cell.strip()]
        if all(re.search(r"\d[ ,]+[-+.\d]", cell) and " " in cell for cell in cells):
            return f"[{', '.join(map(_mend_list, cells))}]"  # A MATLAB matrix.
    elif "," in items:
        cells = re.split(", " if re.search(r"\d, ", items) and "." not in items else ",", items)
    else:
        cells = re.split(r"\s+(?=[-+.\d])", items.strip())
    return f"[{', '.join(_mend_scalar(cell) for cell in cells if cell.strip())}]"


def _mend_scalar(value: str) -> str:
    value = value.strip()
    if value.lower() in ("true", "false", "inf", "+inf", "-inf", "nan"):
        return value.lower()
    if not value or _is_valid(f"x = {value}") or re.search(r"""["'=\[\]{}]""", value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _mend_value(value: str) -> str:
    value = value.strip().rstrip(";,").strip()
    if _is_valid(f"x = {value}") or len(value) > _MAX_VALUE:
        return value
    if value.startswith(("(", "[")):
        value = value.translate(str.maketrans("()", "[]"))
        value = re.sub(r"\[([^\[\]]*)\]", lambda match: _mend_list(match[1]), value)
        return re.sub(r"\][ ;]*\[", "], [", value)
    return _mend_list(value) if re.search(r"\d ?[,;] +[-+.\d]", value) else _mend_scalar(value)


def _mended(text: str) -> str:
    """Return the text with each statement mended and still on its line."""
    lines = [""] * (text.count("\n") + 1)
    statements = list(_statements(text))
    starts = (n for n, (_, line) in enumerate(statements) if "=" in line or line.startswith("["))
    title = next(starts, 0)
    if title <= _MAX_TITLE_LINES and not any(re.match(r"[\w.]+ *[: ] *[-\d\[]\S*$", s) for _, s in statements[:title]):
        statements = statements[title:]
    for number, statement in statements:
        if setting := _SETTING.fullmatch(statement):
            key = re.sub(r"(?<=\w) +(?=\w)", "_", setting[1].strip())
            statement = f"{key} = {_mend_value(setting[2])}"
        lines[number - 1] = statement
    return "\n".join(lines) + "\n"


def parse_toml(text: str, source: str | Path) -> dict[str, Any]:
    """Return a text's tables, or raise `InputError` with the line and the cause."""
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            if '"""' in text or "'''" in text:
                raise
            return tomllib.loads(_mended(text))
    except RecursionError:
        raise InputError(f"{source}: its brackets are nested too deeply") from None
    except ValueError as error:
        cause, _, place = str(error).rpartition(" (at ")
        if not cause:
            raise InputError(f"{source}: a number has too many digits") from None
        cause = next((ours for theirs, ours in _WORDING.items() if cause.startswith(theirs)), cause[:200])
        last = max((number for number, _ in _statements(text)), default=1)
        line = int(match[1]) if (match := re.match(r"line (\d+)", place)) else last
        if cause.startswith("a comma"):  # The parser notices only at the next statement.
            line = next((n for n, s in _statements(text) if n <= line and s.count("[") > s.count("]")), line)
        shown = text.split("\n")[min(line, last) - 1].strip()[:60]
        raise InputError(f"{source}, line {min(line, last)}: {cause}: {shown!r}") from None


def line_of(text: str, key: str) -> int | None:
    """Return the line that sets a key such as `target[1].box_m`, or else the line of the nearest table around it."""
    lines: dict[str, int] = {}
    counts: dict[str, int] = {}
    table = ""
    for number, statement in _statements(text):
        if header := _TABLE.fullmatch(statement):
            table = normal_key(header[2])
            lines.setdefault(table, number)
            if header[1]:
                counts[table] = counts.get(table, -1) + 1
                table += f"[{counts[table]}]"
                lines[table] = number
        elif setting := _SETTING.fullmatch(statement):
            lines.setdefault(f"{table}.{normal_key(setting[1])}".lstrip("."), number)
    while key:
        for spelling in (key, key.replace("[0].", ".", 1)):
            if spelling in lines:
                return lines[spelling]
        key = key[: max(key.rfind("."), key.rfind("["), 0)]
    return None
