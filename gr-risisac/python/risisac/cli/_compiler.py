"""Compiles a flowgraph with grcc's code, but replaces no file unasked and reports errors without its tracebacks."""

import hashlib
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from risisac.cli import _companion
from risisac.errors import InputError
from risisac.files.output import refuse_existing, write_new
from risisac.home import spare_home


def compile_to(flowgraph: Path, folder: Path, overwrite: bool) -> list[Path]:
    """Write the flowgraph's program, then any modules that come with it, and return their paths in that order."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is not a directory")
    with tempfile.TemporaryDirectory(prefix="risisac-") as scratch:
        program = _generate(flowgraph, scratch)
        made = sorted((path for path in Path(scratch).rglob("*") if path.is_file()), key=lambda path: path != program)
        files = {folder / path.relative_to(scratch): _fit_to(path.read_bytes(), scratch, folder) for path in made}
    changed = {path: data for path, data in files.items() if not (path.is_file() and path.read_bytes() == data)}
    for path in changed:
        path.parent.mkdir(parents=True, exist_ok=True)
        refuse_existing(path, overwrite)
    for path, data in changed.items():
        write_new(path, data, overwrite)
        if data.startswith(b"#!"):
            path.chmod(path.stat().st_mode | 0o100)
    return list(files)


def cache_folder(flowgraph: Path) -> Path:
    """Return where a flowgraph's program is kept for running, so that a traceback can show its lines."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or (spare_home() or Path.home()) / ".cache")
    return cache / "gr-risisac" / hashlib.sha256(bytes(flowgraph.resolve())).hexdigest()[:16]


def _generate(flowgraph: Path, scratch: str) -> Path:
    done = subprocess.run(
        _companion.command_line("compiler", "--output", scratch, str(flowgraph.absolute())),
        env={**_companion.environment(), "PYTHONDONTWRITEBYTECODE": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        errors="replace",
    )
    generated = re.findall(r"^>>> Generating: (.*)$", done.stdout, re.MULTILINE)
    if done.returncode == 0 and generated:
        return Path(generated[-1])
    report = re.split(r">>> (?:Load|Generate) Error: .*?: ", done.stdout)[1:] or done.stderr.splitlines()[-1:]
    lines = [line for line in "".join(report).splitlines() if line.strip() not in ("", "Flowgraph invalid")]
    raise InputError("\n    ".join([f"{flowgraph}: does not compile:", *lines]))


def _fit_to(data: bytes, scratch: str, folder: Path) -> bytes:
    """Make a generated file name its real folder, and start this Python rather than the first one on PATH."""
    data = data.replace(os.fsencode(scratch), bytes(folder.absolute()))
    if data.startswith(b"#!/usr/bin/env python") and not re.search(r"\s", sys.executable):
        return b"#!" + os.fsencode(sys.executable) + b"\n" + data.partition(b"\n")[2]
    return data
