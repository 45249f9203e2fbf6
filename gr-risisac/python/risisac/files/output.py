"""Writes files whole or not at all, and never over another file unasked."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from risisac.errors import InputError, RunError


def refuse_existing(path: str | Path, overwrite: bool) -> None:
    """Raise `InputError` unless a file may be written here. Call it before long work whose result goes there."""
    if os.path.isdir(path):
        raise InputError(f"{path}: is a directory; give a file name")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: is a device or a pipe; give a file name")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: already exists; choose another name or pass --overwrite")
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        raise InputError(f"{path}: there is no directory {folder}")
    if not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: cannot be written: permission denied")


@contextlib.contextmanager
def open_new(path: str | Path, overwrite: bool = False) -> Iterator[BinaryIO]:
    """Open a temporary file that takes the name `path` once the block ends without an exception."""
    refuse_existing(path, overwrite)
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".risisac-{secrets.token_hex(6)}.part")
    try:
        with open(partial, "xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        refuse_existing(path, overwrite)
        if target.exists():
            shutil.copymode(target, partial)
        os.replace(partial, target)
    except OSError as error:
        raise RunError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_new(path: str | Path, data: bytes | str, overwrite: bool = False) -> None:
    """Write a whole file. Text is written as UTF-8."""
    with open_new(path, overwrite) as file:
        file.write(data.encode() if isinstance(data, str) else data)
