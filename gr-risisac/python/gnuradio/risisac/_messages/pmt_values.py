"""Plain Python values to PMT and back. `pmt.to_pmt` refuses most NumPy types, and is slow for long vectors."""

import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

Pmt = Any

# PMT's serial form of a uniform vector: two type bytes, a count, one byte of padding and big-endian elements.
_HEADER = struct.Struct(">BBIBx")
_UNIFORM_VECTOR = 0x0A
_ELEMENT_TYPES = dict(
    enumerate(map(np.dtype, ("u1", "i1", ">u2", ">i2", ">u4", ">i4", ">u8", ">i8", ">f4", ">f8", ">c8", ">c16")))
)
_CODE_FOR_KIND = {"b": 0, "u": 0, "i": 5, "f": 9, "c": 10}
_MAX_DEPTH = 8


def to_pmt(value: Any) -> Pmt:
    """Convert a value. Arrays, and lists of numbers, are flattened into u8, s32, f64 or c32 vectors."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "i" and abs(value).max(initial=0) >= 2**31:
            value = value.astype(float)  # `pmt.to_python` cannot read vectors of 64-bit integers.
        code = _CODE_FOR_KIND[value.dtype.kind]
        header = _HEADER.pack(_UNIFORM_VECTOR, code, value.size, 1)
        return pmt.deserialize_str(header + value.astype(_ELEMENT_TYPES[code]).tobytes())
    if isinstance(value, float | np.floating):
        return pmt.from_double(float(value))
    if isinstance(value, bool | np.bool_):
        return pmt.from_bool(bool(value))
    if isinstance(value, int | np.integer):
        return pmt.from_long(int(value))
    if isinstance(value, str):
        return pmt.intern(value)
    if isinstance(value, Mapping):
        return with_entries(pmt.make_dict(), value)
    if isinstance(value, list | tuple):
        if value and not isinstance(value[0], Mapping):
            return to_pmt(np.array(value, float))
        vector = pmt.make_vector(len(value), pmt.PMT_NIL)
        for index, item in enumerate(value):
            pmt.vector_set(vector, index, to_pmt(item))
        return vector
    return value


def with_entries(dictionary: Pmt, entries: Mapping[str, Any]) -> Pmt:
    """Return a PMT dictionary with more entries; those that are None are left out."""
    for key, value in entries.items():
        if value is not None:
            dictionary = pmt.dict_add(dictionary, pmt.intern(key), to_pmt(value))
    return dictionary


def entries(dictionary: Pmt) -> dict[str, Pmt]:
    """Return a PMT dictionary's entries with their values unconverted."""
    found = {}
    while not pmt.is_null(dictionary):
        if not (pmt.is_pair(dictionary) and pmt.is_pair(entry := pmt.car(dictionary))):
            raise ValueError("it is not a dictionary")
        found[pmt.symbol_to_string(pmt.car(entry))] = pmt.cdr(entry)
        dictionary = pmt.cdr(dictionary)
    return found


def from_pmt(value: Pmt, depth: int = 0) -> Any:
    """Convert a PMT made of numbers, symbols, vectors, tuples and dictionaries."""
    if pmt.is_real(value):
        return pmt.to_double(value)
    if pmt.is_uniform_vector(value):
        data = pmt.serialize_str(value)
        _, code, count, padding = _HEADER.unpack_from(data)
        dtype = _ELEMENT_TYPES[code]
        return np.frombuffer(data, dtype, count, _HEADER.size - 1 + padding).astype(dtype.newbyteorder("="))
    if pmt.is_integer(value):
        return pmt.to_long(value)
    if pmt.is_symbol(value):
        return pmt.symbol_to_string(value)
    if pmt.is_bool(value):
        return pmt.to_bool(value)
    if pmt.is_uint64(value):
        return pmt.to_uint64(value)
    if depth > _MAX_DEPTH:
        raise ValueError("it is nested too deeply")
    if pmt.is_vector(value):
        return [from_pmt(pmt.vector_ref(value, index), depth + 1) for index in range(pmt.length(value))]
    if pmt.is_tuple(value):
        return tuple(from_pmt(pmt.tuple_ref(value, index), depth + 1) for index in range(pmt.length(value)))
    return {key: from_pmt(item, depth + 1) for key, item in entries(value).items()}
