"""Random numbers addressed by sweep, so that a sweep is the same alone, in any batch and on any worker."""

import math
import numbers
from enum import IntEnum

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.errors import InputError


class Stream(IntEnum):
    """Independent sources of randomness under one seed."""

    TARGET_PLACES = 0
    UE_PLACES = 1
    REFLECTIVITY = 2
    BS_RIS = 3
    BS_TARGET = 4
    RIS_TARGET = 5
    BS_UE = 6
    RIS_UE = 7
    ECHO_NOISE = 8
    UE_NOISE = 9
    RADIO = 10
    ROOM = 11
    BASELINE_NOISE = 12
    SCATTERER_PLACES = 13
    FLAWS = 14
    RIS_NOISE = 15


def checked_seed(seed: object) -> int:
    """Return a seed as an int, accepting whole floats and NumPy integers."""
    if not isinstance(seed, numbers.Real) or not 0 <= float(seed) < 2**64 or float(seed) % 1:
        raise InputError(f"seed: must be a whole number from 0 to 2^64 - 1, not {seed!r}")
    return int(seed)  # type: ignore[call-overload]


def uniforms(seed: int, stream: Stream, first: int, count: int, shape: tuple[int, ...], branch: int = 0) -> FloatArray:
    """Return (count, *shape) numbers in [0, 1) for the sweeps from `first` on. Each `branch` is independent."""
    width = math.prod(shape)
    blocks = -(-width // 4)  # Philox makes four numbers for each step of its counter.
    counter = np.random.Philox(
        key=checked_seed(seed) + (int(stream) << 64) + (branch << 80), counter=int(first) * blocks
    )
    return np.random.Generator(counter).random((count, 4 * blocks))[:, :width].reshape(count, *shape)


def gaussian_from(pairs: FloatArray) -> ComplexArray:
    """Turn (..., 2) uniform numbers into circular Gaussians of unit variance."""
    return np.sqrt(-np.log1p(-pairs[..., 0])) * np.exp(2j * np.pi * pairs[..., 1])


def complex_normals(seed: int, stream: Stream, first: int, count: int, shape: tuple[int, ...]) -> ComplexArray:
    """Return (count, *shape) circular Gaussians of unit variance for the sweeps from `first` on."""
    return gaussian_from(uniforms(seed, stream, first, count, (*shape, 2)))
