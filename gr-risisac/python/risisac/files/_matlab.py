"""The numeric variables of MATLAB's files. Those of version 7.3 are HDF5 files."""

import io
import math
import struct
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

_HEADER_BYTES, _COMPRESSED = 128, 15
_NUMERIC_CLASSES = (b"double", b"single", b"int", b"uint", b"logical")
_BUILT_IN_FILTERS = {1, 2, 3, 32000}
"""Deflate, shuffle, checksum and LZF. For any other, HDF5 would look for a plug-in to run."""


def read_mat(data: bytes, check_size: Callable[[int], None]) -> dict[str, NDArray[Any]]:
    """Return the arrays of a file up to `-v7`, with a struct's fields as arrays of their own."""
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 5.0"):
        _check_inflated_size(data, check_size)
    check_size(sum(math.prod(shape) for _, shape, _ in whosmat(io.BytesIO(data))))
    arrays = {}
    for name, value in loadmat(io.BytesIO(data), simplify_cells=True).items():
        if not name.startswith("__"):
            arrays.update(value if isinstance(value, dict) else {name: value})
    return {name: np.asarray(value) for name, value in arrays.items() if isinstance(value, np.ndarray | float | int)}


def _check_inflated_size(data: bytes, check_size: Callable[[int], None]) -> None:
    """Add up what the compressed variables inflate to, since a struct's shape says nothing of its fields."""
    tag, place, total = struct.Struct("<II" if data[126:128] == b"IM" else ">II"), _HEADER_BYTES, 0
    while place + tag.size <= len(data):
        kind, length = tag.unpack_from(data, place)
        place += tag.size
        if kind == _COMPRESSED:
            inflater, packed = zlib.decompressobj(), data[place : place + length]
            while packed and not inflater.eof:
                total += len(inflater.decompress(packed, 2**24))
                packed = inflater.unconsumed_tail
                check_size(total // 17)
        place += length


def read_hdf5(data: bytes, check_size: Callable[[int], None]) -> dict[str, NDArray[Any]]:
    """Return the numeric data sets by the last part of their names. Links and other files are never followed."""
    import h5py

    from_matlab = data.startswith(b"MATLAB")
    arrays: dict[str, NDArray[Any]] = {}
    total = 0

    def take(path: str, item: Any) -> None:
        nonlocal total
        if not isinstance(item, h5py.Dataset) or path.startswith("#") or not _holds_numbers(item):
            return
        creation = item.id.get_create_plist()
        if item.is_virtual or item.external:
            raise ValueError(f"the values of {path} are in another file")
        if any(creation.get_filter(n)[0] not in _BUILT_IN_FILTERS for n in range(creation.get_nfilters())):
            raise ValueError(f"{path} is compressed by a method other than gzip")
        total += max(math.prod(item.shape), math.prod(item.chunks or ()))
        check_size(total)
        values = np.asarray(item[()])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        name = path.rpartition("/")[2]
        if name in arrays:
            raise ValueError(f"it holds two arrays named {name}")
        # MATLAB stores columns first, and gives even a number two axes.
        arrays[name] = values.T.squeeze() if from_matlab else values

    with h5py.File(io.BytesIO(data), "r") as file:
        file.visititems(take)
    return arrays


def _holds_numbers(item: Any) -> bool:
    dtype = item.dtype
    parts = [dtype[name] for name in dtype.names] if dtype.names == ("real", "imag") else [dtype]
    matlab_class = np.bytes_(item.attrs.get("MATLAB_class", b"double"))
    return (
        item.shape is not None
        and dtype.itemsize <= 32
        and all(part.kind in "iufc" for part in parts)
        and matlab_class.startswith(_NUMERIC_CLASSES)
        and not {"MATLAB_empty", "MATLAB_object_decode"} & set(item.attrs)
        and "MATLAB_sparse" not in item.parent.attrs
    )
