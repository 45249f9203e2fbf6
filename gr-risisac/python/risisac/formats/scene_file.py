"""Scene files: TOML in, a validated `Scene` out, and back."""

import logging
import os
import re
from decimal import Decimal
from pathlib import Path
from typing import Any

import tomli_w

from risisac.errors import InputError
from risisac.files.cells import plain
from risisac.files.text import read_text
from risisac.files.toml_text import line_of, normal_key, parse_toml
from risisac.model.scene import Scene

__all__ = ["format_scene", "load_scene", "parse_scene", "read_toml"]

_MAX_BYTES = 2**18
_MAX_BYTES_WITH_CODEBOOKS = 2**27
_EMBEDDED = re.compile(r'_base64 = "([A-Za-z0-9+/=]*)"')
_MAX_DEPTH = 8
_FILE_KEYS = ("codebook", "paths")
# The units that may follow a number, by the ending of its key, as powers of ten.
_UNITS = {
    "_dbm_hz": {"dbm/hz": 0},
    "_m_s": {"m/s": 0},
    "_hz": {"hz": 0, "khz": 3, "mhz": 6, "ghz": 9, "thz": 12},
    "_m": {"mm": -3, "cm": -2, "m": 0, "km": 3},
    "_s": {"ns": -9, "us": -6, "\u03bcs": -6, "ms": -3, "s": 0},
    "_dbm": {"dbm": 0},
    "_db": {"db": 0},
    "_deg": {"deg": 0, "°": 0, "degrees": 0},
    "_ppm": {"ppm": 0},
}
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d{1,3})?) ?([^\d\s.,+-]\S*)?")

_log = logging.getLogger(__name__)


def read_toml(path: str | Path) -> dict[str, Any]:
    """Return the tables of a TOML file, however it was saved. Keys keep their letter case."""
    return parse_toml(read_text(path, _MAX_BYTES), path)


def load_scene(path: str | Path | None = None) -> Scene:
    """Return the scene in a file, or the paper's scene for None.

    Raises:
        InputError: Naming the file, the line, the key and the cause.
    """
    return Scene() if path is None else parse_scene(read_text(path, _MAX_BYTES_WITH_CODEBOOKS), path)


def parse_scene(text: str, source: str | Path = "scene") -> Scene:
    """Return the scene that a text describes. `source` names the text in errors."""
    # The weights that `format_scene` embeds are set aside: they do not count toward the limit, and need no parsing.
    pieces = _EMBEDDED.split(text, maxsplit=32)
    embedded = {str(number): piece for number, piece in enumerate(pieces[1::2])}
    pieces[1::2] = [f'_base64 = "{number}"' for number in embedded]
    text = "".join(pieces)
    if len(text) > _MAX_BYTES:
        raise InputError(f"{source}: is larger than the limit of {_MAX_BYTES // 1024} KiB")
    mapping = parse_toml(text.removeprefix("\ufeff"), source)
    if not mapping:
        _log.warning("%s: sets no key, so this is the paper's scene", source)
    try:
        return Scene(**_with_files_in(Path(source).parent, _normalized(mapping, "", 0), embedded))
    except InputError as error:
        line = line_of(text, str(error).partition(": ")[0])
        raise InputError(f"{source}, line {line}: {error}" if line else f"{source}: {error}") from None


def format_scene(scene: Scene) -> str:
    """Return every setting of a scene as TOML that `parse_scene` reads back."""
    text = tomli_w.dumps(scene.to_mapping())
    for _ in range(2):  # Vectors, and then lists of vectors, go on one line.
        text = re.sub(r"\[\n((?: +[-\d\[].*,\n)+) *\]", lambda rows: f"[{' '.join(rows[1].split())[:-1]}]", text)
    return text


def _with_files_in(folder: Path, value: Any, embedded: dict[str, str], key: str = "") -> Any:
    """Take the names of files as relative to the scene's folder, and put embedded weights back."""
    if isinstance(value, dict):
        return {name: _with_files_in(folder, item, embedded, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_files_in(folder, item, embedded) for item in value]
    if isinstance(value, str) and key in _FILE_KEYS:
        return os.path.abspath(folder / os.path.expanduser(value))
    return embedded.get(value, value) if isinstance(value, str) and key.endswith("_base64") else value


def _normalized(value: Any, key: str, depth: int) -> Any:
    """Fold the case of keys and words, and turn numbers written as text into numbers."""
    if depth > _MAX_DEPTH:
        raise InputError(f"{key[:80]}: is nested too deeply")
    if isinstance(value, list):
        return [_normalized(item, key, depth + 1) for item in value]
    if not isinstance(value, dict):
        return _from_text(value, key) if isinstance(value, str) else value
    table: dict[str, Any] = {}
    for spelling, item in value.items():
        name = normal_key(spelling)
        path = f"{key}.{name}".lstrip(".")
        item = item if name in _FILE_KEYS else _normalized(item, path, depth + 1)
        if name in table:
            if not all(
                isinstance(entry, list) and entry and isinstance(entry[0], dict) for entry in (item, table[name])
            ):
                raise InputError(f"{path[:80]}: is given twice, once as {spelling[:80]}")
            item = table[name] + item
        table[name] = item
    return table


def _from_text(value: str, key: str) -> str | float:
    text = plain(value)
    if len(text) > 80 or key.endswith("states"):
        return text
    if text.lstrip("+-") in ("inf", "infinity", "\u221e", "nan") and text.count("+") + text.count("-") < 2:
        return float(text.replace("\u221e", "inf"))
    if re.match(r"[-+]?[1-9]\d{0,2}((,\d{3}){2,}|(,\d{3})+\.|( \d{3})+)(?!\d)", text):
        text = re.sub(r"[, ](?=\d)", "", text)
    if not (quantity := _QUANTITY.fullmatch(text)):
        return text
    number, unit = quantity.groups()
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", number):
        raise InputError(
            f"{key}: {value!r} may mean {number.replace(',', '.')} or {number.replace(',', '')}; write one"
        )
    units = next((units for ending, units in _UNITS.items() if key.endswith(ending)), {})
    if unit and unit not in units:
        if units:
            raise InputError(f"{key}: {value!r} is not in {' or '.join(units)}")
        return text
    return float(Decimal(number.replace(",", ".")).scaleb(units[unit] if unit else 0))
