"""The checks behind `risisac doctor`. None uses the network or looks for devices, and none imports what it checks."""

import importlib.util
import os
import re
import shlex
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Literal

from risisac.cli import _companion, _registration, _shipped
from risisac.cli._pythons import Answer, ask, pip, python_with_gnuradio
from risisac.errors import RunError

# The libraries' names for import, and for pip.
_LIBRARIES = {
    "numpy": "numpy",
    "scipy": "scipy",
    "numba": "numba",
    "defusedxml": "defusedxml",
    "h5py": "h5py",
    "openpyxl": "openpyxl",
    "pydantic": "pydantic",
    "serial": "pyserial",
    "rich": "rich",
    "sigmf": "sigmf",
    "threadpoolctl": "threadpoolctl",
    "tomli_w": "tomli-w",
}
_GTK = """import gi
gi.require_version("Gtk", "3.0")
gi.require_version("PangoCairo", "1.0")
gi.require_foreign("cairo", "Context")"""
_GET_GNURADIO = "sudo apt install gnuradio gir1.2-gtk-3.0 python3-venv    (or: conda install -c conda-forge gnuradio)"


@dataclass(frozen=True)
class Finding:
    """One line of the report. `FAIL` stops the main job; `note` costs only the feature that it names."""

    level: Literal["ok", "note", "FAIL"]
    subject: str
    text: str
    fixes: tuple[str, ...] = ()

    def require(self) -> None:
        """Raise `RunError` with the fix, unless all is well."""
        if self.level != "ok":
            raise RunError("\n    ".join([f"{self.subject}: {self.text}. To fix that:", *self.fixes]))


def examine() -> Iterator[Finding]:
    """Check the installation, leaving out what a failed check makes pointless."""
    yield Finding("ok", "Python", f"{sys.version.split()[0]} at {sys.executable}")
    essentials = [libraries(), gnuradio()]
    yield from essentials
    if all(finding.level == "ok" for finding in essentials):
        yield _blocks()
    if essentials[-1].level == "ok":
        yield gtk()
        yield from _terminal()
        yield _display()
    if _registration.is_stale():
        yield Finding("note", "own Companion", "its copy of the blocks is out of date", ("risisac install-blocks",))
    yield _extra("plot", "matplotlib", "figures")
    yield _extra("analyser", "skrf", "Touchstone files")
    yield _extra("cluster", "distributed", "studies on a Dask cluster")


def libraries() -> Finding:
    """Check that the libraries are there, and that the compiled ones fit together."""
    if missing := [name for module, name in _LIBRARIES.items() if not _location(module)]:
        return Finding("FAIL", "libraries", f"missing: {', '.join(missing)}", (_install_beside_numpy(*missing),))
    answer = ask("import numpy, scipy.special; print(f'NumPy {numpy.__version__}, SciPy {scipy.__version__}')")
    if not answer.ok:
        text = f"NumPy and SciPy do not import together: {answer.cause}"
        return Finding("FAIL", "libraries", text, (_install_beside_numpy("--upgrade", "scipy"),))
    compiler = ask("import numba; print(f'Numba {numba.__version__}')")
    if not compiler.ok:
        text = f"Numba does not import beside this NumPy: {compiler.cause}"
        return Finding("FAIL", "libraries", text, (_install_beside_numpy("--upgrade", "numba"),))
    return Finding("ok", "libraries", f"{answer.value}, {compiler.value}")


def gnuradio() -> Finding:
    """Check that GNU Radio 3.10 imports, and if not find out why."""
    home = _location("gnuradio")
    if home is None:
        return _wrong_python()
    pmt = _location("pmt")
    if pmt and not list(pmt.parent.glob("pmt_python*")) and not list(pmt.parent.glob("pmt_swig*")):
        text = f"{pmt} is not GNU Radio's pmt, and hides it; the PyPI package of that name is unrelated"
        from_pip = _versions("pmt")
        return Finding("FAIL", "GNU Radio", text, (pip("uninstall", "pmt") if from_pip else f"rename or remove {pmt}",))
    answer = ask("from gnuradio import gr; print(gr.version())")
    if not answer.ok:
        return _import_failure(answer)
    if [int(part) for part in re.findall(r"\d+", answer.value)[:2]] < [3, 10]:
        return Finding("FAIL", "GNU Radio", f"{answer.value} is older than 3.10", (_GET_GNURADIO,))
    return Finding("ok", "GNU Radio", f"{answer.value} in {home.parent}")


def gtk() -> Finding:
    """Check what Companion's window needs, without opening a screen."""
    answer = ask(_GTK)
    if not answer.ok:
        fix = "sudo apt install gir1.2-gtk-3.0 python3-gi-cairo    (or: conda install -c conda-forge gnuradio-grc)"
        return Finding("note", "Companion", f"cannot start without GTK 3 and its typelib: {answer.cause}", (fix,))
    return Finding("ok", "Companion", "GTK 3" + ("" if _companion.has_screen() else ", but no screen in this shell"))


def _terminal() -> Iterator[Finding]:
    """Check the terminal in which Companion's Execute (F6) runs a flowgraph that has no window."""
    answer = ask("from gnuradio import gr; print(gr.prefs().get_string('grc', 'xterm_executable', 'xterm'))")
    if answer.ok and _companion.lacks_bus(answer.value):
        text = f"{answer.value} needs a D-Bus session and there is none, so F6 fails in a Companion started by hand"
        yield Finding("note", "terminal", text, ("risisac grc    (or: sudo apt install dbus-x11)",))


def _wrong_python() -> Finding:
    python = python_with_gnuradio()
    root = _shipped.checkout()
    source = shlex.quote(str(root)) if root else "THE_WHEEL_OR_GIT_URL"
    install = f"risisac-env/bin/pip install {source}"
    if python is None:
        text = "not installed; run, replay and grc need it, while plan, locate, angles and study do not"
        fresh = "/usr/bin/python3 -m venv --system-site-packages risisac-env"
        return Finding("FAIL", "GNU Radio", text, (_GET_GNURADIO, fresh, install))
    text = f"wrong Python: {python} has GNU Radio, and this one does not"
    if os.path.realpath(python) == os.path.realpath(sys.executable):
        text += ", because its environment was made without --system-site-packages"
    fresh = f"{shlex.quote(python)} -m venv --system-site-packages risisac-env"
    return Finding("FAIL", "GNU Radio", text, (fresh, install))


def _import_failure(answer: Answer) -> Finding:
    versions = _versions("numpy")
    if len(set(versions)) > 1:
        text = f"NumPy mismatch: NumPy {versions[0]} hides {versions[-1]}, which GNU Radio was built on"
        # Naming these makes pip step them back too, if they need the newer NumPy.
        dependants = [name for name in ("scipy", "numba", "matplotlib", "contourpy") if _versions(name)]
        return Finding("FAIL", "GNU Radio", text, (_install_beside_numpy(*dependants),))
    if re.search(r"NumPy 1\.x|_ARRAY_API|numpy\.core\.multiarray failed", answer.errors):
        text = "NumPy mismatch: GNU Radio was built on NumPy 1, and this Python has NumPy 2"
        return Finding("FAIL", "GNU Radio", text, (pip("install", "numpy<2", "scipy"),))
    return Finding("FAIL", "GNU Radio", f"does not import: {answer.cause}", ("install GNU Radio again",))


def _blocks() -> Finding:
    answer = ask("from gnuradio import risisac; print(risisac.__path__[0])")
    if not answer.ok:
        return Finding("FAIL", "blocks", f"do not import: {answer.cause}", ("install gr-risisac again",))
    ours = _shipped.source_folder() / "gnuradio" / "risisac"
    if Path(answer.value).resolve() != ours:
        return Finding("FAIL", "blocks", f"another copy hides {ours}", (f"remove {answer.value}",))
    count = len(list(_shipped.blocks_folder().glob("*.block.yml")))
    if not count:
        return Finding("FAIL", "blocks", f"no definitions in {_shipped.blocks_folder()}", ("install gr-risisac again",))
    return Finding("ok", "blocks", f"{count} blocks and {len(_shipped.flowgraphs())} flowgraphs")


def _display() -> Finding:
    if missing := [module for module in ("PyQt5", "pyqtgraph") if not _location(module)]:
        fix = "sudo apt install python3-pyqt5 python3-pyqtgraph    (or: conda install -c conda-forge gnuradio-qtgui)"
        return Finding("note", "live display", f"needs {' and '.join(missing)}", (fix,))
    return Finding("ok", "live display", "PyQt5 and pyqtgraph")


def _extra(extra: str, module: str, purpose: str) -> Finding:
    if _location(module):
        return Finding("ok", f"extra {extra}", " ".join([module, *_versions(module)[:1]]))
    root = _shipped.checkout()
    source = ("--editable", f"{root}[{extra}]") if root else (f"gr-risisac[{extra}]",)
    return Finding(
        "note", f"extra {extra}", f"not installed; only {purpose} need it", (_install_beside_numpy(*source),)
    )


def _install_beside_numpy(*arguments: str) -> str:
    """Return a pip command that keeps, or goes back to, the NumPy of the Python under this environment."""
    return pip("install", *arguments, *(f"numpy=={version}" for version in _versions("numpy")[-1:]))


def _versions(name: str) -> list[str]:
    """Return the versions of every installed copy of a distribution, first the one that is imported."""
    return [distribution.version for distribution in metadata.distributions(name=name)]


def _location(module: str) -> Path | None:
    """Return a module's file. A bare folder does not count: without GNU Radio, `gnuradio` is only ours."""
    spec = importlib.util.find_spec(module)
    return Path(spec.origin) if spec and spec.origin else None
