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
        path: A TOML scene, or the `.sigmf-meta` of a recording that holds one.
        settings: Keys to change last, as in `{"bs.rows": 8}`.
        fields: Keys that count only when there is no file, as in `bs_rows=8`. None keeps the default.
    """
    settings = {} if settings is None else settings
    if not isinstance(settings, Mapping) or not all(isinstance(key, str) for key in settings):
        raise InputError(f"settings: must be a dictionary such as {{'bs.rows': 8}}, not {settings!r:.60}")
    if not path:
        given = {_companion.dotted(name): value for name, value in fields.items() if value is not None}
        return Scene().replace({key: value for key, value in given.items() if key not in settings} | dict(settings))
    loaded = open_recording(path).scene if str(path).endswith(".sigmf-meta") else load_scene(path)
    return loaded.replace(settings) if settings else loaded
