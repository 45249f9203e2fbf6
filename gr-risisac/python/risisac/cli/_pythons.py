"""Asks Python interpreters what they can import. Each answers in its own process, because a bad import can crash."""

import os
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass

_PATIENCE_S = 60

# With -c, Python looks in the working folder first, where a user's file could stand in for any module.
PRELUDE = "import sys; sys.path[:] = [folder for folder in sys.path if folder]\n"


@dataclass(frozen=True)
class Answer:
    """What a piece of code printed."""

    ok: bool
    output: str
    errors: str

    @property
    def value(self) -> str:
        """The last line printed."""
        return self.output.strip().rpartition("\n")[2]

    @property
    def cause(self) -> str:
        """The last line of the traceback."""
        return self.errors.strip().rpartition("\n")[2] or "it crashed"


def ask(code: str, python: str = sys.executable) -> Answer:
    """Run code under a Python."""
    try:
        done = subprocess.run(
            [python, "-c", PRELUDE + code],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_PATIENCE_S,
        )
    except subprocess.TimeoutExpired:
        return Answer(False, "", f"no answer in {_PATIENCE_S} s")
    except OSError as error:
        return Answer(False, "", f"{python}: {error.strerror}")
    return Answer(done.returncode == 0, done.stdout, done.stderr)


def companion_python() -> str | None:
    """Return the Python that the `gnuradio-companion` command starts, if it names one."""
    script = shutil.which("gnuradio-companion")
    if script is None:
        return None
    with open(script, "rb") as file:
        line = os.fsdecode(file.readline(1024))
    words = line[2:].split() if line.startswith("#!") else []
    return next((shutil.which(word) for word in words if os.path.basename(word).lower().startswith("python")), None)


def python_with_gnuradio() -> str | None:
    """Return a Python other than this one that imports GNU Radio."""
    conda = os.environ.get("CONDA_PREFIX")
    likely = [companion_python(), conda and os.path.join(conda, "bin", "python"), shutil.which("python3")]
    usual = [
        os.path.join(prefix, "bin", "python3") for prefix in (sys.base_prefix, "/usr", "/usr/local", "/opt/homebrew")
    ]
    for python in dict.fromkeys(likely + usual):
        if python and python != sys.executable and ask("from gnuradio import gr", python).ok:
            return python
    return None


def pip(*arguments: str) -> str:
    """Return a pip command for this Python, as a user would type it."""
    return shlex.join([sys.executable, "-m", "pip", *arguments])
