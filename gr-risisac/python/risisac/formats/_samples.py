"""Where a capture's samples lie in its file, and how they are coded."""

import io
import tarfile
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError

DATATYPES = {
    f"c{kind}{bits}{order}": f"{mark}{kind}{bits // 8}"
    for kind, sizes in (("f", (32, 64)), ("i", (8, 16, 32)), ("u", (8, 16, 32)))
    for bits in sizes
    for order, mark in ((("", ""),) if bits == 8 else (("_le", "<"), ("_be", ">")))
}
"""The NumPy type of the two parts of a sample, for each of SigMF's complex datatypes."""

Span = tuple[int, int]
"""The offset and the length of a run of bytes."""

_MAX_MEMBERS = 10_000


def checked_datatype(datatype: str, source: str | Path) -> str:
    """Return SigMF's name for a datatype, whose `_le` may be left out."""
    bare = datatype.strip().lower().removesuffix("_le")
    for name in (bare, f"{bare}_le", bare.removesuffix("_be")):
        if name in DATATYPES:
            return name
    known = ", ".join(name.removesuffix("_le") for name in DATATYPES if not name.endswith("_be"))
    raise InputError(f"{source}: cannot replay samples of type {datatype[:40]!r}, only complex ones: {known}")


def sample_bytes(datatype: str) -> int:
    return 2 * np.dtype(DATATYPES[datatype]).itemsize


def to_full_scale(stored: NDArray[Any], parts: NDArray[np.float32]) -> None:
    """Write stored numbers into `parts`, integers scaled to a full scale of 1. Unsigned ones have 0 in mid-range."""
    with np.errstate(over="ignore", invalid="ignore"):
        if stored.dtype.kind == "u":
            parts[...] = stored * (2 / np.iinfo(stored.dtype).max) - 1
        else:
            parts[...] = stored
            parts /= np.iinfo(stored.dtype).max if stored.dtype.kind == "i" else 1


class SpanReader(io.RawIOBase):
    """Reads some runs of a file's bytes as if nothing lay between them."""

    def __init__(self, path: Path, spans: Iterable[Span]) -> None:
        self._spans = deque(spans)
        self._file = path.open("rb", buffering=0)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        view, filled = memoryview(buffer).cast("B"), 0
        while self._spans and filled < len(view):
            offset, length = self._spans.popleft()
            self._file.seek(offset)
            count = self._file.readinto(view[filled : filled + length]) or 0
            if 0 < count < length:
                self._spans.appendleft((offset + count, length - count))
            filled += count
        return filled

    def close(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()
        super().close()


def archive_members(path: Path) -> dict[str, Span]:
    """Return where each plain file lies in a tar archive, as far as the archive goes. Nothing is unpacked."""
    members: dict[str, Span] = {}
    size = path.stat().st_size
    try:
        with tarfile.open(path, "r:") as archive:
            for count, member in enumerate(archive):
                if count > _MAX_MEMBERS:
                    raise InputError(f"{path}: has more members than the limit of {_MAX_MEMBERS}")
                if member.isreg() and not member.issparse() and not Path(member.name).name.startswith("._"):
                    length = max(min(member.size, size - member.offset_data), 0)
                    members[str(Path(member.name))] = member.offset_data, length
    except InputError:
        raise
    except (tarfile.TarError, OSError, ValueError, OverflowError, MemoryError) as error:
        if not members:
            raise InputError(f"{path}: is not a SigMF archive, which is an uncompressed tar file ({error})") from None
    return members
