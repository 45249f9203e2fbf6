"""A user's own codebook inside a scene. The scene holds the numbers, so that it outlives the file."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from risisac.array_types import ComplexArray, FloatArray
from risisac.errors import InputError
from risisac.model import limits
from risisac.model._codebook_file import read_codebook
from risisac.model.fields import Integer, Section

_ANGLES = ("azimuth_deg", "elevation_deg")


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


def weights_table(value: Any, rows: int, columns: int) -> WeightsTable:
    """Return the table for a panel's `codebook` key.

    Args:
        value: A file's name; an array of weights; a dictionary of `weights`, `azimuth_deg` and `elevation_deg`; or a
            table as a scene stores it.
    """
    if isinstance(value, str | Path):
        arrays = read_codebook(value, rows * columns)
        try:
            return _checked(arrays, rows, columns)
        except ValueError as error:
            raise InputError(f"{value}: {error}") from None
    if isinstance(value, WeightsTable) or (isinstance(value, Mapping) and "weights_base64" in value):
        return _checked(_unpacked(value), rows, columns)
    return _checked(value if isinstance(value, Mapping) else {"weights": value}, rows, columns)


def _unpacked(stored: Any) -> dict[str, Any]:
    try:
        table = WeightsTable.model_validate(stored)
        weights, angles = table.weights, table.angles_deg
    except ValueError:
        raise ValueError("the stored weights are damaged; name the codebook's file in their place") from None
    return {"weights": weights, **({} if angles is None else dict(zip(_ANGLES, angles.T, strict=True)))}


def _checked(arrays: Mapping[str, Any], rows: int, columns: int) -> WeightsTable:
    elements = rows * columns
    try:
        given = np.asarray(arrays["weights"], "<c16")
    except (KeyError, TypeError, ValueError):
        raise ValueError("must be a file's name, or weights as an array of codewords x elements") from None
    if given.ndim == 1 or given.shape[1:] == (rows, columns):
        given = given.reshape(-1, elements) if given.ndim > 1 or elements == 1 else given[None]
    if given.ndim != 2 or given.shape[1] != elements or not len(given):
        hint = "; if each codeword is a column, transpose it" if given.shape[:1] == (elements,) else ""
        shape = " x ".join(map(str, given.shape)) or "one number"
        raise ValueError(
            f"has the shape {shape}, but must be codewords x {elements} for {rows} x {columns} elements{hint}"
        )
    if given.size > limits.MAX_OWN_WEIGHTS:
        raise ValueError(f"its {given.size} weights are above the limit of {limits.MAX_OWN_WEIGHTS}")
    if not np.isfinite(given).all():
        codeword, element = np.argwhere(~np.isfinite(given))[0]
        raise ValueError(
            f"the weight of element {element} in codeword {codeword} is NaN or infinite; both count from 0"
        )
    if not 1e-12 < abs(given).max() < 1e12:
        raise ValueError("all its weights are zero" if not given.any() else "its largest weight must be 1e-12 to 1e12")
    angles = _angles_deg(arrays, len(given))
    return WeightsTable(
        elements=elements,
        weights_base64=base64.b64encode(given.tobytes()).decode(),
        angles_base64=None if angles is None else base64.b64encode(angles.tobytes()).decode(),
    )


def _angles_deg(arrays: Mapping[str, Any], codewords: int) -> FloatArray | None:
    """Return (codewords, 2) directions. One angle alone leaves the other at 0, and an azimuth of 320 is -40."""
    if not arrays.keys() & set(_ANGLES):
        return None
    angles = np.zeros((codewords, 2), "<f8")
    for axis, name in enumerate(_ANGLES):
        values = np.ravel(arrays.get(name, 0.0))
        if values.dtype.kind not in "iuf" or len(values) not in (1, codewords) or not np.isfinite(values).all():
            raise ValueError(f"{name} must have one finite angle for each of the {codewords} codewords")
        angles[:, axis] = np.where((values >= 270) & (values <= 360), values - 360.0, values)
        if (behind := abs(angles[:, axis]) > 90).any():
            raise ValueError(f"{name} of codeword {behind.argmax()} is not within 90 degrees of the panel's facing")
    return angles
