"""Scene: the one validated configuration that the other blocks take."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from risisac.formats.scene_file import load_scene
from risisac.model.scene import Scene

__all__ = ["scene"]


def scene(path: str | Path | None = None, settings: Mapping[str, Any] | None = None) -> Scene:
    """Return the scene of a file, or the paper's without one, with some keys changed, as in `{"bs.rows": 8}`."""
    loaded = load_scene(path or None)
    return loaded.replace(settings) if settings else loaded
