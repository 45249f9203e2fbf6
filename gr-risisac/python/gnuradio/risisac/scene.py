"""Scene: the one validated configuration that the other blocks take."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gnuradio.risisac import _companion

from risisac.errors import InputError
from risisac.formats.recording import open_recording
from risisac.formats.scene_file import load_scene
from risisac.model.scene import Scene

__all__ = ["scene"]


def scene(path: str | Path | None = None, settings: Mapping[str, Any] | None = None, **fields: Any) -> Scene:
    """Return the scene of a file, or the paper's without one, with some keys changed.

    Args:
        path: A TOML scene, or a recording that holds one, as `.sigmf-meta` or a `.sigmf` archive.
        settings: Keys to change last, as in `{"bs.rows": 8}`.
        fields: Keys that count only when there is no file, as in `bs_rows=8`. None or an empty name keeps the default.
            `other_ris` lists the surfaces after the first.
    """
    settings = {} if settings is None else settings
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise InputError(f"settings: must be a dictionary such as {{'bs.rows': 8}}, not {settings!r:.60}")
    if not path:
        given = {_companion.dotted(name): value for name, value in fields.items() if _is_set(value)}
        changes = {key: value for key, value in given.items() if key not in settings} | dict(settings)
        others = changes.pop("other_ris", None) or []
        if not isinstance(others, list | tuple):
            raise InputError(f"other_ris: must be a list with a dictionary for each surface, not {others!r:.60}")
        return Scene().replace(({"ris": [{}, *others]} if others else {}) | changes)
    loaded = open_recording(path).scene if str(path).endswith((".sigmf-meta", ".sigmf")) else load_scene(path)
    return loaded.replace(settings) if settings else loaded


def _is_set(value: Any) -> bool:
    return value is not None and not (isinstance(value, str) and not value)
