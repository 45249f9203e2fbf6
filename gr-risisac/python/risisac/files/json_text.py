"""JSON files with our own errors."""

import json
from pathlib import Path
from typing import Any

from risisac.errors import InputError
from risisac.files.text import read_text


def read_json(path: str | Path, max_bytes: int) -> Any:
    """Return the value in a JSON file of any usual encoding."""
    return parse_json(read_text(path, max_bytes), path)


def parse_json(text: str, path: str | Path) -> Any:
    """Return the value in JSON text. Errors name `path`."""
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {error.msg}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: not valid JSON: it is nested too deeply, or a number is too long") from None
