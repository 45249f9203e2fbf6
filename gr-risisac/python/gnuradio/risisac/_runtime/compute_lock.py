"""Lets the blocks that compute take turns.

NumPy lets go of Python's global lock in each larger call, so blocks that compute at once swap it, and their caches,
hundreds of times a sweep. Taking whole turns is faster. A block that serves a live radio never waits for one.
"""

import contextlib
import threading
from typing import Any

_TURN = threading.Lock()


def compute_lock(live: bool = False) -> contextlib.AbstractContextManager[Any]:
    """Return a context in which no other block computes, unless this one is live."""
    return contextlib.nullcontext() if live else _TURN
