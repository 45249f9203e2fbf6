"""Keeps BLAS to one thread. The matrices here are small, and on a busy computer more threads are many times slower."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from threadpoolctl import ThreadpoolController


@functools.cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  Its wheel has a BLAS of its own, which must be loaded to be found.

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit every BLAS for a while, and then give the caller's program its threads back."""
    threaded = [(library, count) for library in _libraries() if (count := library.num_threads or 1) > 1]
    for library, _ in threaded:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in threaded:
            library.set_num_threads(count)
