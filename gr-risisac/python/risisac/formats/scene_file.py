"""Scene files: TOML in, a validated `Scene` out, and back."""

import sys
from pathlib import Path
from typing import Any

import tomli_w

from risisac.errors import InputError
from risisac.formats.text import read_text
from risisac.model.scene import Scene

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

__all__ = ["format_scene", "load_scene", "parse_scene", "read_toml"]


def _parse(text: str, source: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: {error}") from None


def read_toml(path: str | Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    return _parse(read_text(path, 2**20), path)


def parse_scene(text: str, source: str | Path = "scene") -> Scene:
    """Return the scene that a text describes. `source` names the text in errors."""
    mapping = _parse(text, source)
    try:
        return Scene(**mapping)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def load_scene(path: str | Path | None = None) -> Scene:
    """Return the scene in a file, or the paper's scene for None."""
    return Scene() if path is None else parse_scene(read_text(path, 2**20), path)


def format_scene(scene: Scene) -> str:
    """Return every setting of a scene as TOML that `parse_scene` reads back."""
    return tomli_w.dumps(scene.to_mapping())
