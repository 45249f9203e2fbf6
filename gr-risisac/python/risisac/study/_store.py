"""A study's directory: the manifest that says whose it is, and the trials finished so far."""

import io
import json
import logging
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from risisac.array_types import FloatArray
from risisac.errors import InputError, RunError
from risisac.files.output import refuse_existing, write_new
from risisac.study._methods.chunk import Case, Chunk

__all__ = ["Store"]

_FORMAT, _VERSION = "risisac-study-results", 1
_FIRST_PACKAGE = "a9810aa863f89cd81b4c"  # The `code_digest` of release 0.1.0, whose manifests do not state it.
_CHUNK_NAME = re.compile(r"([0-9a-f]{20})-\d+-\d+\.npz")
_OUTPUT_NAME = re.compile(r"[a-z0-9_-]+\.(png|pdf|csv|html)")

_log = logging.getLogger(__name__)


class Store:
    """Saves each chunk whole or not at all, under a name that fingerprints its scene, methods, seed and code."""

    def __init__(self, directory: Path) -> None:
        self.directory, self._chunks, self._manifest = directory, directory / "trials", directory / "study.json"

    def claim(self, identity: str, settings: dict[str, Any], outputs: list[str], overwrite: bool) -> None:
        """Take the directory for a study, unless that would replace another study's files or a user's."""
        for folder in (self.directory, self._chunks):
            if folder.exists() and not folder.is_dir():
                raise InputError(f"{folder}: is not a directory")
        earlier = self._read_manifest()
        if earlier and (earlier.get("version"), earlier.get("identity")) != (_VERSION, identity) and not overwrite:
            raise InputError(
                f"{self.directory}: holds the results of another study, seed or format; "
                "choose another directory or pass --overwrite"
            )
        ours = {name for name in earlier.get("files", []) if _OUTPUT_NAME.fullmatch(str(name))}
        try:
            self.directory.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{self.directory}: cannot be created: {error.strerror}") from None
        refuse_existing(self._manifest, overwrite or bool(earlier))
        for name in outputs:
            refuse_existing(self.directory / name, overwrite or name in ours)
        self._chunks.mkdir(exist_ok=True)
        # Figures of other settings must not outlive the manifest that describes them.
        manifest = {"format": _FORMAT, "version": _VERSION, "identity": identity, **settings, "files": outputs}
        for name in ours if manifest != earlier else ():
            (self.directory / name).unlink(missing_ok=True)
        write_new(self._manifest, json.dumps(manifest, indent=1) + "\n", overwrite=True)

    def settings(self) -> tuple[int, int, str, str]:
        """Return the trials, the seed, the package's digest and the identity of the study that the directory holds."""
        manifest = self._read_manifest()
        trials, seed = manifest.get("trials"), manifest.get("seed")
        if not (isinstance(trials, int) and isinstance(seed, int)):
            raise InputError(f"{self._manifest}: is missing or is not a study's manifest")
        if manifest.get("version") != _VERSION:
            raise InputError(f"{self._manifest}: this release reads results of version {_VERSION} only")
        return trials, seed, str(manifest.get("package", _FIRST_PACKAGE)), str(manifest.get("identity"))

    def check_outputs(self, outputs: list[str]) -> None:
        """Refuse outputs that would replace a file which the manifest does not list as the study's."""
        ours = self._read_manifest().get("files", [])
        for name in outputs:
            refuse_existing(self.directory / name, name in ours)

    def drop_stale(self, cases: Iterable[Case]) -> None:
        """Delete saved chunks that belong to none of these cases, and what a killed run left half written."""
        keys, stale = {case.key for case in cases}, 0
        for path in self._chunks.iterdir():
            match = _CHUNK_NAME.fullmatch(path.name)
            if (match and match[1] not in keys) or path.match(".risisac-*.part"):
                path.unlink(missing_ok=True)
                stale += bool(match)
        if stale:
            _log.warning("%s: the study or the code has changed, so saved trials are run again", self.directory)

    def has(self, chunk: Chunk) -> bool:
        """Tell whether a chunk is saved and its checksums hold."""
        try:
            with zipfile.ZipFile(self._path(chunk)) as archive:
                return archive.testzip() is None and archive.namelist() == [
                    f"arr_{number}.npy" for number in range(len(chunk.case.methods))
                ]
        except (OSError, EOFError, ValueError, RuntimeError, zipfile.BadZipFile):
            return False

    def save(self, chunk: Chunk, columns: list[FloatArray]) -> None:
        data = io.BytesIO()
        np.savez(data, *columns)
        write_new(self._path(chunk), data.getvalue(), overwrite=True)

    def load(self, chunk: Chunk, column: int) -> FloatArray:
        try:
            with np.load(self._path(chunk)) as archive:
                values: FloatArray = archive[f"arr_{column}"]
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile):
            raise RunError(f"{self._path(chunk)}: is missing or damaged; run the study again to redo it") from None
        return values

    def _path(self, chunk: Chunk) -> Path:
        return self._chunks / f"{chunk.case.key}-{chunk.first}-{chunk.count}.npz"

    def _read_manifest(self) -> dict[str, Any]:
        try:
            manifest = json.loads(self._manifest.read_bytes()) if self._manifest.is_file() else None
        except (OSError, ValueError, RecursionError):
            return {}
        if isinstance(manifest, dict) and manifest.get("format") == _FORMAT and isinstance(manifest.get("files"), list):
            return manifest
        return {}
