"""Numeric arrays in NumPy's and MATLAB's files, by name."""

import io
import math
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError

MAX_VALUES = 2**24


def read_arrays(data: bytes, source: str | Path) -> dict[str, NDArray[Any]] | None:
    """Return the numeric arrays of a .npy, .npz or .mat file, or None if it is none of them. Nothing is unpickled."""
    suffix = Path(source).suffix.lower()
    if data.startswith(b"\x93NUMPY"):
        read = _npy
    elif data.startswith(b"PK\x03\x04") and b".npy" in data[:300]:
        read = _npz
    elif data.startswith((b"MATLAB 7.3 MAT", b"\x89HDF")):
        raise InputError(f"{source}: is an HDF5 or MATLAB 7.3 file; save it with save(name, 'echoes', '-v7')")
    elif data.startswith(b"MATLAB 5.0 MAT") or (suffix == ".mat" and b"\0" in data[:4]):
        read = _mat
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
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _check_size(sum(member.file_size for member in archive.infolist()) // 16)
        members = [name for name in archive.namelist() if name.endswith(".npy")]
        return {field or name[:-4]: array for name in members for field, array in _npy(archive.read(name)).items()}


def _mat(data: bytes) -> dict[str, NDArray[Any]]:
    from scipy.io import loadmat, whosmat

    _check_size(sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
    arrays = {}
    for name, value in loadmat(io.BytesIO(data), simplify_cells=True).items():
        if not name.startswith("__"):
            arrays.update(value if isinstance(value, dict) else {name: value})
    return {name: np.asarray(value) for name, value in arrays.items() if isinstance(value, np.ndarray | float | int)}
