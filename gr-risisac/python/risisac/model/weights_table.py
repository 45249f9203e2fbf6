"""A user's own codebook inside a scene. The scene holds the numbers, so that it outlives the file."""

import base64
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from risisac.array_types import ComplexArray, FloatArray
from risisac.files.arrays import read_arrays
from risisac.files.text import read_bytes
from risisac.model import limits
from risisac.model.fields import Integer, Section


class WeightsTable(Section):
    """(codewords, elements) weights and perhaps (codewords, 2) angles, as Base64 of little-endian doubles."""

    elements: Annotated[Integer, Field(ge=1)]
    weights_base64: Annotated[str, Field(repr=False)]
    angles_base64: Annotated[str | None, Field(repr=False)] = None

    @property
    def weights(self) -> ComplexArray:
        """(codewords, elements)."""
        return np.frombuffer(base64.b64decode(self.weights_base64), "<c16").reshape(-1, self.elements)

    @property
    def angles_deg(self) -> FloatArray | None:
        """(codewords, 2) azimuth and elevation, if the file gave them."""
        if self.angles_base64 is None:
            return None
        return np.frombuffer(base64.b64decode(self.angles_base64), "<f8").reshape(-1, 2)


def weights_table(value: Any, elements: int) -> WeightsTable:
    """Return the table for a file's name, an array of weights, or a table as a scene stores it."""
    name, angles = "", None
    if isinstance(value, str | Path):
        name, arrays = f"{value}: ", read_arrays(read_bytes(value, 2**28), value) or {}
        value = arrays.get("weights", arrays.get(""))
        if value is None:
            raise ValueError(f"{name}has no array named weights")
        if "azimuth_deg" in arrays:
            azimuth = arrays["azimuth_deg"].ravel()
            angles = np.column_stack([azimuth, arrays.get("elevation_deg", 0 * azimuth).ravel()])
    elif isinstance(value, dict | WeightsTable):
        table = WeightsTable.model_validate(value)
        value, angles = table.weights, table.angles_deg
    weights = np.atleast_2d(np.asarray(value, "<c16"))
    if weights.ndim != 2 or weights.shape[1] != elements:
        raise ValueError(f"{name}has the shape {weights.shape}, but must be codewords x {elements} elements")
    if weights.size > limits.MAX_OWN_WEIGHTS:
        raise ValueError(f"{name}its {weights.size} weights are above the limit of {limits.MAX_OWN_WEIGHTS}")
    if not np.isfinite(weights).all():
        raise ValueError(f"{name}codeword {np.isfinite(weights).all(axis=1).argmin()} has a weight that is not finite")
    if not weights.any():
        raise ValueError(f"{name}all its weights are zero")
    return WeightsTable(
        elements=elements,
        weights_base64=base64.b64encode(weights.tobytes()).decode(),
        angles_base64=None if angles is None else base64.b64encode(angles.astype("<f8").tobytes()).decode(),
    )
