"""`risisac grc`, `doctor` and `install-blocks`, each in a home folder of its own."""

import json
import os
import re
import site
import subprocess
import sys
import venv
from pathlib import Path

import gnuradio
import numpy as np
import pytest
from gnuradio import gr

from risisac.cli import _checks

CHECKOUT = Path(__file__).parents[2]
SYSTEM_PYTHON = os.path.realpath(sys.executable)
SINGLE_TARGET = CHECKOUT / "flowgraphs" / "single_target.grc"


def user(home, **changes):
    personal = ("GRC_", "XDG_", "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM", "PYTHONUSERBASE", "PYTHONNOUSERSITE")
    kept = {name: value for name, value in os.environ.items() if not name.startswith(personal)}
    return {**kept, "HOME": str(home), **changes}


def risisac(folder, *arguments, python=sys.executable, home=None, **changes):
    command = [python, "-m", "risisac", *map(str, arguments)]
    return subprocess.run(command, cwd=folder, env=user(home or folder, **changes), capture_output=True, text=True)


def in_front(folder, files):
    """Write files, and return a PYTHONPATH on which they hide the installed packages."""
    for name, text in files.items():
        (folder / "site" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "site" / name).write_text(text)
    return os.pathsep.join(filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")]))


def distribution(name, version):
    return {f"{name}-{version}.dist-info/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n"}


@pytest.fixture
def home(tmp_path_factory, monkeypatch):
    """A home apart from the working folder, and of Companion's stock blocks only those in use, to save time."""
    stock = gr.prefs().get_string("grc", "global_blocks_path", "").split(os.pathsep)
    used = ["options", *re.findall(r"^  id: (\w+)$", SINGLE_TARGET.read_text(), re.MULTILINE)]
    patterns = ["*.domain.yml", *(f"{name}.block.yml" for name in used)]
    files = [str(path) for folder in stock for pattern in patterns for path in Path(folder).glob(pattern)]
    monkeypatch.setenv("GR_CONF_GRC_GLOBAL_BLOCKS_PATH", os.pathsep.join(files))
    return tmp_path_factory.mktemp("home")


def test_doctor_passes_without_gtk_and_names_its_package(tmp_path):
    gi = {"gi.py": "def require_version(name, version): raise ValueError(f'Namespace {name} not available')"}
    done = risisac(tmp_path, "doctor", PYTHONPATH=in_front(tmp_path, gi))
    assert done.returncode == 0, done.stdout
    assert f"{len(list(CHECKOUT.glob('gr-risisac/grc/*.block.yml')))} blocks" in done.stdout
    assert "Namespace Gtk not available" in done.stdout
    assert "apt install gir1.2-gtk-3.0" in done.stdout


def test_doctor_recognizes_the_unrelated_pmt(tmp_path):
    files = {"pmt/__init__.py": "", **distribution("pmt", "1.0")}
    done = risisac(tmp_path, "doctor", PYTHONPATH=in_front(tmp_path, files))
    assert done.returncode == 1
    assert "-m pip uninstall pmt" in done.stdout


def test_doctor_names_the_numpy_to_go_back_to(tmp_path):
    files = {"numpy/__init__.py": "raise ImportError('another binary interface')", **distribution("numpy", "9.0.0")}
    done = risisac(tmp_path, "doctor", PYTHONPATH=in_front(tmp_path, files))
    assert done.returncode == 1
    assert f"NumPy mismatch: NumPy 9.0.0 hides {np.__version__}" in done.stdout
    assert f"numpy=={np.__version__}" in done.stdout


def test_doctor_names_a_numba_that_does_not_fit_numpy(tmp_path):
    files = {"numba/__init__.py": "raise ImportError('Numba needs NumPy 1.20 or less')"}
    done = risisac(tmp_path, "doctor", PYTHONPATH=in_front(tmp_path, files))
    assert done.returncode == 1
    assert "Numba needs NumPy 1.20 or less" in done.stdout
    assert f"numpy=={np.__version__}" in done.stdout


def test_doctor_in_the_wrong_python_names_the_right_one(tmp_path):
    venv.create(tmp_path / "isolated", symlinks=True)
    (packages,) = tmp_path.glob("isolated/lib/python*/site-packages")
    for folder in [CHECKOUT / "gr-risisac" / "python", *map(Path, site.getsitepackages())]:
        for entry in folder.glob("*"):
            if entry != Path(gnuradio.__file__).parent and not os.path.lexists(packages / entry.name):
                (packages / entry.name).symlink_to(entry)
    done = risisac(tmp_path, "doctor", python=tmp_path / "isolated" / "bin" / "python", PYTHONPATH="")
    assert done.returncode == 1
    named = done.stdout.partition("wrong Python: ")[2].partition(" has GNU Radio")[0]
    assert subprocess.run([named, "-c", "from gnuradio import gr"], env=user(tmp_path)).returncode == 0
    assert f"{named} -m venv --system-site-packages" in done.stdout


def test_run_passes_arguments_and_leaves_no_file(tmp_path, home):
    done = risisac(tmp_path, "grc", "--run", "single_target", "--", "--sweeps", 2, "--console", "json", home=home)
    assert done.returncode == 0, done.stderr
    assert [json.loads(line)["sweep"] for line in done.stdout.splitlines()] == [0, 1]
    assert not list(tmp_path.iterdir())


def test_compile_keeps_a_file_of_the_same_name(tmp_path, home):
    (tmp_path / "single_target.py").write_text("mine")
    done = risisac(tmp_path, "grc", "--compile", "single_target", home=home)
    assert done.returncode == 2
    assert "single_target.py: already exists" in done.stderr
    assert (tmp_path / "single_target.py").read_text() == "mine"


def test_compile_names_the_block_that_is_wrong(tmp_path, home):
    (tmp_path / "wrong.grc").write_text(SINGLE_TARGET.read_text().replace("risisac_echo_combiner", "risisac_absent"))
    done = risisac(tmp_path, "grc", "--compile", "wrong.grc", home=home)
    assert done.returncode == 2
    assert "risisac_absent" in done.stderr
    assert "Traceback" not in done.stderr


def test_companion_without_a_screen_says_so_and_copies_nothing(tmp_path, home):
    done = risisac(tmp_path, "grc", "single_target", home=home)
    assert done.returncode == 1
    assert "needs a screen" in done.stderr
    assert not list(tmp_path.iterdir())


def test_link_lets_the_own_companion_import_the_blocks_and_undo_spares_the_users_files(tmp_path):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "gnuradio-companion").write_text(f"#!{SYSTEM_PYTHON}\n")
    (tmp_path / "bin" / "gnuradio-companion").chmod(0o755)
    done = risisac(tmp_path, "install-blocks", "--link", PATH=str(tmp_path / "bin"))
    assert done.returncode == 0, done.stderr
    code = """from gnuradio import gr, risisac
from gnuradio.grc.core.Config import Config
print(risisac.__file__, Config(gr.version(), prefs=gr.prefs()).block_paths[0], sep="\\n")"""
    found = subprocess.check_output([SYSTEM_PYTHON, "-c", code], env=user(tmp_path), text=True).splitlines()
    assert Path(found[0]).samefile(CHECKOUT / "gr-risisac/python/gnuradio/risisac/__init__.py")
    folder = Path(found[1]) / "risisac"
    assert {path.name for path in folder.iterdir()} == {path.name for path in CHECKOUT.glob("gr-risisac/grc/*.yml")}

    (folder / "mine.block.yml").write_text("mine")
    (folder / "risisac_scene.block.yml").write_text("changed")
    assert risisac(tmp_path, "install-blocks").returncode == 2
    assert risisac(tmp_path, "install-blocks", "--undo").returncode == 0
    assert sorted(path.read_text() for path in folder.iterdir()) == ["changed", "mine"]
    assert not (tmp_path / ".local" / "lib").exists()


def test_the_version_is_that_of_the_project(tmp_path):
    version = re.search(r'^version = "(.*)"', (CHECKOUT / "pyproject.toml").read_text(), re.MULTILINE)[1]
    assert risisac(tmp_path, "--version").stdout == f"risisac {version}\n"


def test_a_shipped_flowgraph_runs_by_its_path_in_a_clone_and_without_a_writable_home(tmp_path, home):
    (home / "file").touch()
    arguments = "--run", "flowgraphs/single_target.grc", "--", "--sweeps", 1, "--method", "abp"
    done = risisac(tmp_path, "grc", *arguments, home=home / "file" / "home", TMPDIR=str(home))
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert "1 sweep: 1 ok" in done.stdout


def test_doctor_names_a_terminal_that_lacks_its_bus(tmp_path, monkeypatch):
    (terminal := tmp_path / "gnome-terminal").touch(mode=0o755)
    for name, value in {
        "GR_CONF_GRC_XTERM_EXECUTABLE": terminal,
        "PATH": tmp_path,
        "XDG_RUNTIME_DIR": tmp_path,
    }.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.delenv("DBUS_SESSION_BUS_ADDRESS", raising=False)
    (finding,) = _checks._terminal()
    assert (finding.level, "D-Bus" in finding.text) == ("note", True)
    (tmp_path / "bus").touch()
    assert list(_checks._terminal()) == []
