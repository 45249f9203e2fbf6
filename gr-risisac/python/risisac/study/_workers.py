"""Where chunks run: in this process, in a pool of local processes, or on a Dask cluster."""

import contextlib
import importlib.util
import multiprocessing
import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from risisac.array_types import FloatArray
from risisac.errors import InputError, RunError
from risisac.study._methods.chunk import Chunk, run_chunk

__all__ = ["Finished", "available_cores", "check_scheduler", "require_extra", "run_locally", "run_on_cluster"]

Finished = Iterator[tuple[Chunk, list[FloatArray]]]

_CONNECT_TIMEOUT_S = 10
_NO_WORKER_TIMEOUT_S = 120
_RESUME = "the same command resumes the study"


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Refuse to start without an optional dependency."""
    if importlib.util.find_spec(module) is None:
        raise InputError(f"{purpose} needs {module}, from the extra {extra}: pip install 'gr-risisac[{extra}]'")


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_locally(chunks: Iterator[Chunk], workers: int) -> Finished:
    """Yield chunks with their results, as they finish."""
    if workers <= 1:
        yield from ((chunk, run_chunk(chunk)) for chunk in chunks)
        return
    # Forking would copy the locks of the progress bar's thread and of the BLAS in whatever state they are.
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=_follow_parent)
    try:
        yield from _as_finished(chunks, lambda chunk: pool.submit(run_chunk, chunk), lambda: workers)
    except BrokenProcessPool:
        raise RunError(f"a worker process died, perhaps for lack of memory; {_RESUME}") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Make a worker end quietly on Ctrl-C, and when its parent is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()


class _Call:
    """Runs a chunk when unpickled. Sent as bytes, it passes through a scheduler that lacks this package."""

    def __init__(self, chunk: Chunk) -> None:
        self._chunk = chunk

    def __reduce__(self) -> tuple[Any, ...]:
        return run_chunk, (self._chunk,)


def check_scheduler(address: str) -> None:
    """Refuse what a Dask client would fail on only after it has started, and then take long to give up."""
    require_extra("distributed", "cluster", "running on a Dask scheduler")
    from distributed import Security
    from distributed.comm import get_address_host_port

    try:
        host, port = ("local", 1) if address.startswith("inproc://") else get_address_host_port(address)
    except ValueError:
        host, port = "", 0
    if not host or not 0 < port < 2**16:
        raise InputError(f"scheduler: must be an address such as tcp://HOST:8786, not {address[:80]!r}")
    if address.startswith("tls://") and not Security().get_connection_args("client")["ssl_context"]:
        raise InputError("scheduler: tls:// needs certificates under distributed.comm.tls in Dask's configuration")


def run_on_cluster(chunks: Iterator[Chunk], address: str) -> Finished:
    """Yield chunks with their results, as they finish. Dask gives a lost worker's chunks to the others."""
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError:
        raise RunError(f"scheduler: no Dask scheduler answers at {address}") from None
    last_staffed = time.monotonic()

    def threads() -> int:
        nonlocal last_staffed
        if client.status != "running":
            raise ConnectionError
        count: int = sum(client.nthreads().values())
        if count:
            last_staffed = time.monotonic()
        elif time.monotonic() - last_staffed > _NO_WORKER_TIMEOUT_S:
            raise RunError(f"scheduler: {address} has had no workers for {_NO_WORKER_TIMEOUT_S} s; {_RESUME}")
        return count

    with contextlib.closing(client):
        executor = client.get_executor(pure=False)
        try:
            yield from _as_finished(chunks, lambda c: executor.submit(pickle.loads, pickle.dumps(_Call(c))), threads)
        except ImportError as error:
            raise RunError(f"scheduler: a worker lacks this release of gr-risisac: {error}") from None
        except KilledWorker:
            raise RunError(f"scheduler: several workers died on the same trials; {_RESUME}") from None
        except (OSError, CancelledError):
            raise RunError(f"scheduler: the connection to {address} was lost; {_RESUME}") from None


def _as_finished(
    chunks: Iterator[Chunk], submit: Callable[[Chunk], Future[list[FloatArray]]], workers: Callable[[], int]
) -> Finished:
    """Keep two chunks a worker under way, so that memory does not depend on how many there are."""
    running: dict[Future[list[FloatArray]], Chunk] = {}
    while True:
        window = 2 * max(workers(), 1)
        while len(running) < window and (chunk := next(chunks, None)):
            running[submit(chunk)] = chunk
        if not running:
            return
        for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()
