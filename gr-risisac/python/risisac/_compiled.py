"""Compiles the receiver's inner loops with Numba, where NumPy's cost per call would outweigh the arithmetic.

Numba caches machine code on disk and notices only changes to a function's own file. So a compiled function uses no
function or constant from another file of this package.
"""

import contextlib
import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorize, but NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp"}}
_PRECISIONS = ({"real": "f4", "complex": "c8"}, {"real": "f8", "complex": "c16"})

_log = logging.getLogger("risisac")
declared: list[tuple[Any, set[str]]] = []
"""Each compiled function that Python calls, with the argument types that it is called with."""


def compiled(arguments: str) -> Callable[[_F], _F]:
    """Compile a function at its first call, or in `compile_ahead`.

    Args:
        arguments: Their types in Numba's notation. `{real}` and `{complex}` stand for both precisions.
    """

    def decorate(function: _F) -> _F:
        dispatcher = numba.njit(function, no_cfunc_wrapper=True, **_OPTIONS)
        with contextlib.suppress(RuntimeError):  # There is no folder that it may write to.
            dispatcher.enable_caching()
        declared.append((dispatcher, {f"({arguments.format(**precision)},)" for precision in _PRECISIONS}))
        return cast(_F, dispatcher)

    return decorate


def helper(function: _F) -> _F:
    """Mark a function that only compiled functions call."""
    return cast(_F, numba.njit(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS))


def compile_ahead(package: str) -> None:
    """Load or compile the functions of a package's imported modules now, so that no sweep waits for that later."""
    told = False
    for dispatcher, signatures in declared:
        if dispatcher.py_func.__module__.startswith(package) and len(dispatcher.signatures) < len(signatures):
            for signature in sorted(signatures):
                with contextlib.suppress(OSError):  # The cache is full, but the function is compiled.
                    dispatcher.compile(signature)
                if dispatcher.stats.cache_misses and not told:
                    _log.warning("compiling %s for this machine, which is needed only once", package)
                    told = True
