"""A stand-in for a home folder that cannot be written, as in a container. GNU Radio fails without one."""

import contextlib
import functools
import os
import stat
import tempfile
from pathlib import Path


@functools.cache
def spare_home() -> Path | None:
    """Return a private folder to use as the home, or None if the real one will do."""
    home = os.path.expanduser("~")
    if os.name != "posix" or (os.path.isdir(home) and os.access(home, os.W_OK | os.X_OK)):
        return None
    folder = Path(tempfile.gettempdir()) / f"gr-risisac-{os.getuid()}"
    with contextlib.suppress(FileExistsError):
        folder.mkdir(mode=0o700)
    status = folder.lstat()
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
        return folder
    return Path(tempfile.mkdtemp(prefix="gr-risisac-"))  # Someone else has taken the name.
