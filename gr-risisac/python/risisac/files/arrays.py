"""Numeric arrays in NumPy's and MATLAB's files, by name."""

import io
import math
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError
from risisac.files._matlab import read_hdf5, read_mat
from risisac.files.zipped import unpack

MAX_VALUES = 2**24


def read_arrays(data: bytes, source: str | Path) -> dict[str, NDArray[Any]] | None:
    """Return the numeric arrays of a .npy, .npz, .mat or HDF5 file, or None for any other. Nothing is unpickled."""
    suffix = Path(source).suffix.lower()
    read: Callable[[bytes], dict[str, NDArray[Any]]]
    if data.startswith(b"\x93NUMPY"):
        read = _npy
    elif data.startswith(b"PK\x03\x04") and b".npy" in data[:300]:
        read = _npz
    elif data.startswith((b"MATLAB 7.3 MAT", b"\x89HDF")):
        read = partial(read_hdf5, check_size=_check_size)
    elif data.startswith(b"MATLAB 5.0 MAT") or (suffix == ".mat" and b"\0" in data[:4]):
        read = partial(read_mat, check_size=_check_size)
    else:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            arrays = read(data)
    except Exception as error:  # These parsers fail on a damaged file with a dozen kinds of exception.
        raise InputError(f"{source}: cannot be read: {str(error)[:200] or 'it is damaged'}") from None
    return {name: array for name, array in arrays.items() if array.dtype.kind in "iufc" and array.size}


def _check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise ValueError(f"its {values} values are above the limit of {MAX_VALUES}")


def _npy(data: bytes) -> dict[str, NDArray[Any]]:
    file, formats = io.BytesIO(data), np.lib.format
    read_header = formats.read_array_header_1_0 if formats.read_magic(file) == (1, 0) else formats.read_array_header_2_0
    shape, _, dtype = read_header(file)
    _check_size(math.prod(shape))
    if dtype.hasobject:
        raise ValueError("it holds Python objects; save a plain array of numbers")
    if math.prod(shape) * dtype.itemsize > len(data) - file.tell():
        raise ValueError("it is cut short")
    array = np.load(io.BytesIO(data), allow_pickle=False)
    return {name: array[name] for name in array.dtype.names} if array.dtype.names else {"": array}


def _npz(data: bytes) -> dict[str, NDArray[Any]]:
    members = unpack(data, 16 * MAX_VALUES + 2**20, lambda name: name.endswith(".npy"))
    arrays = {field or name[:-4]: array for name, member in members.items() for field, array in _npy(member).items()}
    _check_size(sum(array.size for array in arrays.values()))
    return arrays
