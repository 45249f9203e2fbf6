"""The members of a zip archive, within a limit on what they unpack to."""

import io
import zipfile
from collections.abc import Callable

_MAX_MEMBERS = 10_000


def unpack(data: bytes, max_bytes: int, wanted: Callable[[str], bool]) -> dict[str, bytes]:
    """Return the wanted members by name, in memory. Raises `ValueError` past the limit."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [member for member in archive.infolist() if wanted(member.filename)]
        if len(members) > _MAX_MEMBERS or sum(member.file_size for member in members) > max_bytes:
            raise ValueError(f"it unpacks to more than the limit of {max_bytes // 2**20} MiB in {_MAX_MEMBERS} parts")
        # A member may understate its size. Only a sized read of these two methods stops inflating where it is told to.
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise ValueError("it is compressed by a method other than deflate")
        return {member.filename: archive.open(member).read(member.file_size + 1) for member in members}
