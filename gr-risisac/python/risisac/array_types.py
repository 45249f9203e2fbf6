"""Array aliases for annotations."""

from typing import Any  # noqa: F401

import numpy as np
from numpy.typing import NDArray

# Quoted, because NumPy 1.21 cannot subscript these types at run time.
FloatArray = NDArray["np.floating[Any]"]
ComplexArray = NDArray["np.complexfloating[Any, Any]"]
IntArray = NDArray["np.integer[Any]"]
BoolArray = NDArray[np.bool_]
