"""What installing and starting promise, whether or not GNU Radio is there."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from risisac.cli import _companion, _shipped

CHECKOUT = Path(__file__).parents[2]
APT_INSTALL = "apt-get install -y -qq --no-install-recommends gnuradio gir1.2-gtk-3.0 python3-scipy python3-venv"


@pytest.mark.parametrize("argument", ["--help", "doctor"])
def test_help_and_doctor_load_no_heavy_library(argument, tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "risisac", argument]
    done = subprocess.run(command, env={**os.environ, "HOME": str(tmp_path)}, capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}
    assert "typer" in loaded
    assert "GNU Radio" in done.stdout
    assert not loaded & {"numpy", "scipy", "numba", "matplotlib", "gnuradio", "PyQt5", "gi", "sigmf", "distributed"}


def test_an_unknown_flowgraph_is_answered_with_the_shipped_ones(tmp_path):
    done = subprocess.run([sys.executable, "-m", "risisac", "grc", "one"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert "single_target" in done.stderr


def test_the_checkouts_blocks_come_after_the_users_own(monkeypatch):
    monkeypatch.setenv("GRC_BLOCKS_PATH", "/first:/second")
    assert _companion.environment()["GRC_BLOCKS_PATH"] == f"/first:/second:{CHECKOUT.resolve()}/gr-risisac/grc"


def test_a_stale_copy_in_a_checkout_does_not_win(tmp_path, monkeypatch):
    package = tmp_path / "gr-risisac" / "python" / "risisac"
    for folder, text in [(tmp_path / "gr-risisac" / "grc", "current"), (package / "share" / "grc", "stale")]:
        folder.mkdir(parents=True)
        (folder / "a.block.yml").write_text(text)
    monkeypatch.setattr(_shipped, "_PACKAGE", package)
    assert _shipped.block_definitions() == {"a.block.yml": b"current"}


def set_up_without_gnuradio(folder, user_id, commands):
    """Run a copy of setup.sh where no Python starts, and where `commands` only print how they were called."""
    shutil.copytree(CHECKOUT / "scripts", folder / "scripts")
    shutil.copy(CHECKOUT / "pyproject.toml", folder)
    tools = folder / "bin"
    tools.mkdir()
    for name in ("dirname", "cksum", "env"):
        (tools / name).symlink_to(shutil.which(name))
    for name, body in {"id": f"echo {user_id}", **{name: f'echo "+ {name} $*"' for name in commands}}.items():
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)
    environment = {"PATH": str(tools), "PYTHONHOME": str(tools)}
    done = subprocess.run(["/bin/sh", "scripts/setup.sh"], cwd=folder, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    return done.stderr


def test_setup_as_root_says_what_it_installs_before_it_does(tmp_path):
    said = set_up_without_gnuradio(tmp_path, 0, ["apt-get", "sudo"])
    assert said.index("Installing through apt") < said.index("+ apt-get update") < said.index(f"+ {APT_INSTALL}")
    assert "sudo" not in said


def test_setup_uses_sudo_when_not_root(tmp_path):
    said = set_up_without_gnuradio(tmp_path, 1000, ["apt-get", "sudo"])
    assert f"+ sudo env DEBIAN_FRONTEND=noninteractive {APT_INSTALL}" in said
    assert "+ apt-get" not in said


def test_setup_without_sudo_gives_the_command_for_root(tmp_path):
    said = set_up_without_gnuradio(tmp_path, 1000, ["apt-get"])
    assert "apt-get install gnuradio" in said
    assert "+ apt-get" not in said


def test_setup_without_apt_says_how_to_get_gnuradio(tmp_path):
    assert "conda install -c conda-forge gnuradio" in set_up_without_gnuradio(tmp_path, 0, [])
