"""Turns the arrays of a .npy, .npz or .mat file into the columns of a beam table."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError
from risisac.formats._columns import VALUE_COLUMNS, Columns, column_name, has_values, listed, named_arrays

TRUE_ANGLES = ("true_azimuth_deg", "true_elevation_deg")
_OF_BEAMS, _OF_SWEEPS = ("azimuth_deg", "elevation_deg", "beam"), ("sweep", *TRUE_ANGLES)
_LAYOUTS = {
    2: ("azimuth_deg", "power_dbm"),
    4: ("sweep", "azimuth_deg", "elevation_deg", "power_dbm"),
    5: ("sweep", "azimuth_deg", "elevation_deg", "i", "q"),
}
"""The columns of a lone real matrix, by their number."""

_log = logging.getLogger(__name__)


def beam_columns(arrays: dict[str, NDArray[Any]], source: str | Path) -> Columns:
    """Return a row for each sweep and beam, from a table's columns as vectors or from sweeps x beams values."""
    named = named_arrays(arrays, source)
    if not has_values(named):
        others = [array.squeeze() for key, array in arrays.items() if array.size > 1 and column_name(key) not in named]
        if len(candidates := [array for array in others if array.dtype.kind == "c"]) == 1:
            named |= named_arrays({"echo": candidates[0]}, source)
        elif len(arrays) == len(others) == 1 and others[0].ndim == 2 and others[0].shape[1] in _LAYOUTS:
            named = named_arrays(dict(zip(_LAYOUTS[others[0].shape[1]], others[0].T, strict=True)), source)
        else:
            raise InputError(
                f"{source}: needs sweeps x beams values named power_dbm or echoes, or one matrix with the columns "
                f"sweep,azimuth_deg,elevation_deg,power_dbm, but holds {listed(arrays)}"
            )
    named = {name: a.squeeze() for name, a in named.items() if name in (*VALUE_COLUMNS, *_OF_BEAMS, *_OF_SWEEPS)}
    shape = next(named[name].shape for name in ("echo", "power_dbm", "power_mw", "i") if name in named)
    if not 1 <= len(shape) <= 2:
        raise InputError(f"{source}: the values have the shape {shape}, but must be sweeps x beams")
    beams, sweeps = (
        {named[n].size for n in names if n in named and named[n].ndim == 1} for names in (_OF_BEAMS, _OF_SWEEPS)
    )
    if len(shape) == 2 and (beams - {shape[1]} or sweeps - {shape[0]}):
        named, shape = {name: array.T for name, array in named.items()}, shape[::-1]
    elif len(shape) == 2 and shape[0] == shape[1]:
        _log.warning("%s: the array is square; each row is taken as a sweep", source)
    indices = np.indices(shape, float, sparse=True)
    values = {"sweep": indices[0]} if len(shape) == 2 else {}
    if not named.keys() & set(_OF_BEAMS):
        values["beam"] = indices[-1]
    for name, array in named.items():
        values[name] = array.reshape(-1, 1) if name in _OF_SWEEPS and array.ndim < len(shape) == 2 else array
        if array.shape != shape and (
            name in VALUE_COLUMNS or array.shape not in ((), shape[:1] if name in _OF_SWEEPS else shape[-1:])
        ):
            raise InputError(f"{source}: {name} has the shape {array.shape}, which does not go with {shape}")
    flat = {name: np.broadcast_to(array, shape).ravel() for name, array in values.items()}
    return Columns(source, "value", np.arange(1, np.prod(shape) + 1), flat)
