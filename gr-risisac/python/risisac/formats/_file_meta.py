"""The headers that GNU Radio's File Meta Sink puts between a capture's samples, or into `NAME.hdr`.

Each is a serialized PMT dictionary: a key is the byte 2, a 16-bit length and its name, and its value follows it.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from risisac.errors import InputError
from risisac.formats._samples import Span

_SCALARS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_TRUE, _TIME = b"\0", b"\x0c\0\0\0\x02\x0b"
_TYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}
_FIXED_BYTES, _MAX_HEADER_BYTES, _MAX_SEGMENTS = 149, 2**20, 1_000_000


@dataclass(frozen=True)
class Segment:
    """The samples under one header. `time` is seconds and a fraction, and `frequency_hz` the last `rx_freq` tag."""

    span: Span
    datatype: str
    sample_rate_hz: float
    time: tuple[int, float]
    frequency_hz: float | None


def _after(header: bytes, key: str) -> bytes:
    return header.partition(struct.pack(">BH", 2, len(key)) + key.encode())[2][:32]


def _number(header: bytes, key: str) -> Any:
    value = _after(header, key)
    return struct.unpack_from(_SCALARS[value[0]], value, 1)[0] if value and value[0] in _SCALARS else None


def _is_header(start: bytes) -> bool:
    return start[:3] in (b"\x07\x07\x02", b"\x09\x07\x02") and bool(_after(start, "strt") and _after(start, "rx_rate"))


def _header_at(file: BinaryIO, place: int) -> bytes:
    """Return the header that begins here with its extra dictionary, or nothing if there is no whole one."""
    file.seek(place)
    start = file.read(_FIXED_BYTES)
    if len(start) < _FIXED_BYTES or not _is_header(start):
        return b""
    length = _number(start, "strt")
    if not isinstance(length, int) or not _FIXED_BYTES <= length <= _MAX_HEADER_BYTES:
        raise ValueError
    header = start + file.read(length - _FIXED_BYTES)
    return header if len(header) == length else b""


def read_segments(path: Path) -> list[Segment]:
    """Return the segments of a File Meta Sink's file, or none if it is another kind of file."""
    detached = Path(f"{path}.hdr")
    source, size = detached if detached.is_file() else path, path.stat().st_size
    segments: list[Segment] = []
    place = offset = 0
    with source.open("rb") as file:
        try:
            header = _header_at(file, 0)
            while header and len(segments) < _MAX_SEGMENTS:
                length, place = int(_number(header, "bytes")), place + len(header)
                if source is path:
                    offset, place = place, min(place + length, size)
                following = _header_at(file, place)
                if not length and not following:  # A sink that was killed never wrote its last segment's length.
                    length, place = size, max(place, size)
                segments.append(_segment(header, (min(offset, size), max(min(length, size - offset), 0)), source))
                header, offset = following, offset + length
        except InputError:
            raise
        except (ValueError, TypeError, OverflowError, OSError, struct.error):
            raise InputError(f"{source}: the File Meta Sink's header near byte {place} is damaged") from None
        if header:
            raise InputError(f"{source}: has more headers than the limit of {_MAX_SEGMENTS}")
        if segments and source is path and size - place > _FIXED_BYTES + len(_header_at(file, 0)):
            raise InputError(f"{source}: the File Meta Sink's header at byte {place} is missing or damaged")
    return segments


def _segment(header: bytes, span: Span, source: Path) -> Segment:
    if not _after(header, "cplx").startswith(_TRUE) or _number(header, "type") not in _TYPES:
        raise InputError(f"{source}: its header says that the samples are not complex, or of 64-bit integers")
    if not (time := _after(header, "rx_time")).startswith(_TIME):
        raise ValueError
    seconds, _, fraction = struct.unpack_from(">QBd", time, len(_TIME))
    rate_hz = float(_number(header, "rx_rate"))
    return Segment(span, _TYPES[_number(header, "type")], rate_hz, (seconds, fraction), _number(header, "rx_freq"))
