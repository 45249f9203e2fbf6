"""Runs the manual's commands and programs as a reader would: page after page, in one copy of the clone.

Usage: run_manual.py [--list] [PAGE ...], with the Python of the environment to try. The order is that of mkdocs.yml.
VERBOSE=1 shows what the commands print.

- `sh` and `python` blocks are run, and so are the lines of a `console` block that start with `$`.
- A block is saved instead if the paragraph before it says "Save this as `NAME`", or "Save it as `NAME`".
- `<!-- skip: REASON -->` just before a block leaves it out, and `<!-- skip "TEXT": REASON -->` only its lines that
  hold TEXT. Readers do not see these comments.
- Lines that call `make` or a benchmark are always left out. CI calls `make` itself, and benchmarks take minutes.

A page fails if a command does, or if it changes a file that an earlier page made.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
TIMEOUT_S = 300
BLOCK = re.compile(r"(?ms)^```(\w*)\n(.*?)^```$")
SKIP = re.compile(r'<!-- skip(?: "(.+?)")?: (.+?) -->')
NEVER_RUN = re.compile(r"^make |python\S* benchmarks/")


@dataclass(frozen=True)
class Step:
    """One block of a page. Its action is `sh`, `python`, `save` with the file's name, or `skip` with the reason."""

    place: str
    action: str
    text: str
    detail: str = ""


def pages() -> list[Path]:
    """Return the pages in the site's order. The generated ones have no file, and no commands."""
    names = re.findall(r"(?m): (\S+\.md)$", (ROOT / "mkdocs.yml").read_text(encoding="utf-8").partition("\nnav:")[2])
    return [path for name in names for path in (ROOT / name, ROOT / "docs" / name) if path.exists()]


def steps(page: Path) -> Iterator[Step]:
    text, end = page.read_text(encoding="utf-8"), 0
    for block in BLOCK.finditer(text):
        language, body = block.groups()
        before, end = text[end : block.start()].rstrip().rpartition("\n\n")[2], block.end()
        place = "{}:{}".format(page.name, text.count("\n", 0, block.start()) + 1)
        if saved := re.search(r"[Ss]ave\s+(?:this|it)\s+as\s+`([^`]+)`", before):
            yield Step(place, "save", body, saved[1])
        elif language in ("sh", "console", "python"):
            lines = (body if language == "python" else body.replace("\\\n", "")).splitlines()
            if language == "console":
                lines = [line[2:] for line in lines if line.startswith("$ ")]
            for held, reason in SKIP.findall(before):
                yield Step(place, "skip", "\n".join(line for line in lines if held in line), reason)
                lines = [line for line in lines if held not in line]
            if long := [line for line in lines if NEVER_RUN.search(line)]:
                yield Step(place, "skip", "\n".join(long), "make, or a benchmark")
            if lines := [line for line in lines if line not in long]:
                yield Step(place, "python" if language == "python" else "sh", "\n".join(lines) + "\n")


def copy_clone(folder: Path) -> None:
    """Make the folder look like a clone after `make demo`."""
    listed = subprocess.check_output(["git", "ls-files", "-z"], cwd=ROOT, text=True)
    for name in listed.split("\0")[:-1]:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, folder / name)
    (folder / ".venv").symlink_to(sys.prefix)


def files_in(folder: Path) -> dict[Path, int]:
    paths = (Path(parent, name) for parent, _, names in os.walk(folder) for name in names)
    return {path.relative_to(folder): path.stat().st_mtime_ns for path in paths if path.suffix != ".pyc"}


def perform(step: Step, folder: Path, environment: dict[str, str]) -> str:
    """Return what went wrong, or nothing."""
    if step.action == "save":
        (folder / step.detail).write_text(step.text, encoding="utf-8")
    if step.action in ("save", "skip"):
        return ""
    with tempfile.NamedTemporaryFile("w", encoding="utf-8") as script, tempfile.TemporaryFile() as output:
        print(step.text, file=script, flush=True)
        command = [sys.executable] if step.action == "python" else ["bash", "-ex"]
        streams = {"stdin": subprocess.DEVNULL, "stdout": output, "stderr": output}
        process = subprocess.Popen(
            [*command, script.name], cwd=folder, env=environment, start_new_session=True, **streams
        )
        try:
            status = process.wait(TIMEOUT_S)
        except subprocess.TimeoutExpired:
            status = f"none after {TIMEOUT_S} s"
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        output.seek(0)
        printed = output.read().decode(errors="replace")
    if os.environ.get("VERBOSE"):
        print(printed)
    return f"{printed[-3000:]}exit status: {status}" if status else ""


def run(chosen: list[Path], scratch: Path) -> list[str]:
    """Run the pages, and return the places that failed."""
    folder, home = scratch / "clone", scratch / "home"
    home.mkdir()
    copy_clone(folder)
    hidden = ("DISPLAY", "WAYLAND_DISPLAY", "GRC_BLOCKS_PATH", "XDG_STATE_HOME", "XDG_CACHE_HOME", "PYTHONUSERBASE")
    environment = {name: value for name, value in os.environ.items() if name not in hidden}
    environment.setdefault("XDG_CONFIG_HOME", str(Path.home() / ".config"))  # pip finds its index there.
    environment |= {"HOME": str(home), "PATH": f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}"}
    failed = []
    for page in chosen:
        earlier = files_in(folder)
        for step in steps(page):
            start = time.monotonic()
            fault = perform(step, folder, environment)
            print(f"{step.place:24} {time.monotonic() - start:5.1f} s  {step.action} {step.detail}", flush=True)
            if fault:
                print(f"FAILED\n{fault}", flush=True)
                failed.append(step.place)
        now = files_in(folder)
        if changed := [str(path) for path, written in earlier.items() if now.get(path) != written]:
            failed.append(f"{page.name}, which changes {', '.join(changed)}")
    return failed


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="*", type=Path, help="Markdown files; by default all of the manual")
    parser.add_argument("--list", action="store_true", help="print the steps, and run nothing")
    options = parser.parse_args()
    chosen = options.pages or pages()
    if options.list:
        for step in (step for page in chosen for step in steps(page)):
            print(f"== {step.place}: {step.action} {step.detail}\n{step.text.rstrip()}")
        return
    with tempfile.TemporaryDirectory() as scratch:
        failed = run(chosen, Path(scratch))
    sys.exit(f"The manual fails at {'; '.join(failed)}" if failed else None)


if __name__ == "__main__":
    main()
