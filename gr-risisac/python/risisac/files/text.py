"""The one place that opens users' files and decodes their text."""

import codecs
import os
import stat
from pathlib import Path

from risisac.errors import InputError
from risisac.files._code_pages import decode_code_page

_BLOCK_BYTES = 2**22
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save the sheet as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0 MAT": "a MATLAB file",
    b"MATLAB 7.3 MAT": "a MATLAB file",
    b"{\\rtf": "rich text; save it as plain text",
}


def read_bytes(path: str | Path, max_bytes: int) -> bytes:
    """Return the contents of a file, or of a pipe that has a writer.

    Raises:
        InputError: If it is missing, unreadable, a directory, a device or larger than `max_bytes`.
    """
    limit = f"{max_bytes / 2**20:.4g} MiB" if max_bytes >= 2**20 else f"{max_bytes / 1024:.4g} KiB"
    too_large = InputError(f"{path}: is larger than the limit of {limit}")
    try:
        status = os.stat(path)
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: is a directory, not a file")
        if not stat.S_ISREG(status.st_mode) and not stat.S_ISFIFO(status.st_mode):
            raise InputError(f"{path}: is a device or a socket, not a file")
        if status.st_size > max_bytes:
            raise too_large
        # A plain open of a named pipe would wait for ever if nothing writes to it.
        with open(path, "rb", opener=lambda name, flags: os.open(name, flags | getattr(os, "O_NONBLOCK", 0))) as file:
            if os.name == "posix":
                os.set_blocking(file.fileno(), True)
            data = bytearray()
            while len(data) <= max_bytes and (block := file.read(_BLOCK_BYTES)):
                data += block
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > max_bytes:
        raise too_large
    if not data and stat.S_ISFIFO(status.st_mode):
        raise InputError(f"{path}: is a pipe that nothing was written to")
    return bytes(data)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def decode_text(data: bytes, source: str | Path) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or, by a guess, a Windows code page, and end every line with a plain newline."""
    for signature, kind in _SIGNATURES.items():
        if data.startswith(signature):
            raise InputError(f"{source}: is not a text file but {kind}")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(
                f"{source}: is cut short or damaged: not {encoding.upper()} at byte {error.start}"
            ) from None
        text = decode_code_page(data.removeprefix(codecs.BOM_UTF8), source)
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise InputError(f"{source}, line {line}: holds a zero byte, so the file is damaged or not text")
    return text


def read_text(path: str | Path, max_bytes: int) -> str:
    """Return a text file's contents however it was saved; see `read_bytes` and `decode_text`."""
    return decode_text(read_bytes(path, max_bytes), path)
