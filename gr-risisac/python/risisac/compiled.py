"""Compiles inner loops with Numba, where NumPy's cost per call would outweigh the arithmetic.

Numba caches machine code on disk and notices only changes to a function's own file. So the cache's name also holds a
digest of the files that its module imports compiled functions from, and it uses nothing else from another file.
"""

import contextlib
import functools
import hashlib
import inspect
import logging
import signal
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Sums may be reordered, so that loops vectorize, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH, "no_cfunc_wrapper": True}
_HELPER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True}
_PRECISIONS = ({"real": "f4", "complex": "c8"}, {"real": "f8", "complex": "c16"})


_log = logging.getLogger("risisac")
declared: list[tuple[Any, set[str]]] = []
"""Each compiled function that Python calls, with the argument types that it is called with."""


def compiled(arguments: str = "") -> Callable[[_F], _F]:
    """Compile a function at its first call, or in `compile_ahead`.

    Args:
        arguments: Their types in Numba's notation. `{real}` and `{complex}` stand for both precisions. Leave them
            out for a function that takes named tuples, and have `compile_by_calling` reach it.
    """

    def decorate(function: _F) -> _F:
        function.__qualname__ += _digest_of_imports(function)
        dispatcher: Any = numba.njit(function, **_OPTIONS)
        if dispatcher is function:  # NUMBA_DISABLE_JIT=1, for a debugger.
            return function
        with contextlib.suppress(RuntimeError):  # There is no folder that it may write to.
            dispatcher.enable_caching()
        signatures = {f"({arguments.format(**precision)},)" for precision in _PRECISIONS if arguments}
        declared.append((dispatcher, signatures))
        return cast(_F, dispatcher)

    return decorate


def _digest_of_imports(function: Callable[..., Any]) -> str:
    digests = set()
    for value in list(function.__globals__.values()):
        other = value.py_func if isinstance(value, numba.core.dispatcher.Dispatcher) else function
        if other.__module__ != function.__module__:
            digests.add(Path(inspect.getfile(other)).read_bytes() + _digest_of_imports(other).encode())
    return "_" + hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:8] if digests else ""


def helper(function: _F) -> _F:
    """Mark a function that only compiled functions call."""
    return cast(_F, numba.njit(function, **_HELPER_OPTIONS))


def compile_ahead(package: str) -> None:
    """Load or compile the functions of a package's imported modules now, so that no sweep waits for that later."""
    for dispatcher, signatures in declared:
        if dispatcher.py_func.__module__.startswith(package) and len(dispatcher.signatures) < len(signatures):
            for signature in sorted(signatures):
                # An OSError means that the cache could not be written; the function is compiled all the same.
                with _interrupt_deferred(), contextlib.suppress(OSError):
                    dispatcher.compile(signature)
                if dispatcher.stats.cache_misses:
                    _say_compiling(package)


def compile_by_calling(package: str, call: Callable[[], object]) -> None:
    """Load or compile the functions that a call reaches. It runs in a thread of its own, so that Ctrl-C still works."""
    dispatchers = [dispatcher for dispatcher, _ in declared if dispatcher.py_func.__module__.startswith(package)]

    def attempt() -> None:
        for _ in dispatchers:
            with contextlib.suppress(OSError):  # A cache could not be written; its function is compiled all the same.
                call()
                return

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.1)
        if any(dispatcher.stats.cache_misses for dispatcher in dispatchers):
            _say_compiling(package)


@functools.cache
def _say_compiling(package: str) -> None:
    _log.warning("compiling %s for this machine, once; it takes up to a minute", package)


@contextlib.contextmanager
def _interrupt_deferred() -> Iterator[None]:
    """Hold Ctrl-C back. Raised in one of LLVM's callbacks, it would be lost and leave the compiler broken."""
    handler, caught = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: caught.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
    if caught:
        handler(*caught[0])
