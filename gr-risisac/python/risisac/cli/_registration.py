"""Puts files into a user's folders and keeps a record of them, so that undoing removes those and nothing else."""

import contextlib
import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path

from risisac.cli import _shipped
from risisac.errors import InputError
from risisac.files.output import write_new

_VERSION = 1


@dataclass(frozen=True)
class Record:
    """The SHA-256 of each file that was written, and the folders that were made for them."""

    files: dict[Path, str] = field(default_factory=dict)
    folders: list[Path] = field(default_factory=list)

    def is_untouched(self, path: Path) -> bool:
        """Tell whether a file is still as it was written."""
        return path.is_file() and not path.is_symlink() and self.files.get(path) == _digest(path.read_bytes())


def read_record() -> Record:
    """Return what is installed."""
    path = _record_path()
    if not path.exists():
        return Record()
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] != _VERSION:
            raise ValueError
        return Record({Path(name): digest for name, digest in stored["files"].items()}, [*map(Path, stored["folders"])])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path}: is damaged or from a newer release; remove it and run install-blocks again"
        ) from None


def install(files: dict[Path, bytes], overwrite: bool) -> None:
    """Write files, or none of them if one would replace something of the user's."""
    record = read_record()
    for path, data in files.items():
        replaceable = record.is_untouched(path) or (path.is_file() and path.read_bytes() == data)
        if os.path.lexists(path) and not (replaceable or overwrite):
            raise InputError(f"{path}: was changed, or is not from this command; move it away or pass --overwrite")
    _make_folder(_record_path().parent, record)
    try:
        for path, data in files.items():
            _make_folder(path.parent, record)
            if path.is_symlink():
                path.unlink()
            write_new(path, data, overwrite=True)
            record.files[path] = _digest(data)
    finally:
        _save(record)


def remove(paths: list[Path]) -> list[Path]:
    """Remove installed files, and the folders made for them once empty. Return the changed files, which stay."""
    record = read_record()
    for path in paths:
        if record.is_untouched(path):
            path.unlink()
            for compiled in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
                compiled.unlink()
                _remove_if_empty(compiled.parent)
        del record.files[path]
    if not record.files:
        _record_path().unlink(missing_ok=True)
    for folder in sorted(record.folders, reverse=True):
        _remove_if_empty(folder)
    if record.files:
        _save(record)
    return [path for path in paths if os.path.lexists(path)]


def is_stale() -> bool:
    """Tell whether block definitions were installed that differ from this release's."""
    try:
        installed = {path.name: digest for path, digest in read_record().files.items() if path.suffix == ".yml"}
    except (InputError, OSError):
        return True
    return bool(installed) and installed != {name: _digest(data) for name, data in _shipped.block_definitions().items()}


def _record_path() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state") / "gr-risisac" / "installed.json"


def _save(record: Record) -> None:
    files = {str(path): digest for path, digest in record.files.items()}
    stored = {"version": _VERSION, "files": files, "folders": sorted({str(folder) for folder in record.folders})}
    write_new(_record_path(), json.dumps(stored, indent=1) + "\n", overwrite=True)


def _make_folder(folder: Path, record: Record) -> None:
    record.folders.extend(path for path in (folder, *folder.parents) if not path.exists())
    folder.mkdir(parents=True, exist_ok=True)


def _remove_if_empty(folder: Path) -> None:
    with contextlib.suppress(OSError):
        folder.rmdir()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
