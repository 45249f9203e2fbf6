"""The fields of Companion's Scene block, which are named after scene keys: `bs_rows` sets `bs.rows`."""

from collections.abc import Mapping
from typing import Any

from risisac.model.scene import Scene


def dotted(field: str) -> str:
    """Return the scene key that a field sets."""
    return field if field in Scene.model_fields else field.replace("_", ".", 1)


def fields(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Return those of a block's parameters that set scene keys."""
    return {name: value for name, value in parameters.items() if dotted(name).partition(".")[0] in Scene.model_fields}
