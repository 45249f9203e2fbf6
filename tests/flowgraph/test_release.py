"""What was written against release 0.1.0 keeps working. The stored files came from it, and are never regenerated."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest

import interface
from scenes import risisac_command

RELEASE = Path(__file__).parents[1] / "stored" / "0.1.0"
STORED = json.loads((RELEASE / "interface.json").read_text(encoding="utf-8"))


def accepts_every_call(old, new):
    """Whether arguments were only added, with defaults and behind those that a caller can give by position."""
    if old is None or new is None:
        return old is None

    def positional(arguments):
        return arguments[: next((n for n, entry in enumerate(arguments) if entry.startswith("*")), None)]

    # An argument that was required may have gained a default.
    new = [name if (name := entry.partition("=")[0]) in old else entry for entry in new]
    return (
        positional(new)[: len(positional(old))] == positional(old)
        and set(old) - {"*"} <= set(new)
        and all("=" in entry or entry.startswith("*") for entry in set(new) - set(old))
    )


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        ("a b=1 * c=2", True),
        ("a=0 b=1 d=3 * e=4 c=2", True),
        ("a d=3 b=1 * c=2", False),
        ("a b=2 * c=2", False),
        ("a b * c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
        ("a * b=1 c=2", False),
    ],
)
def test_only_added_arguments_with_defaults_count_as_compatible(new, accepted):
    assert accepts_every_call(["a", "b=1", "*", "c=2"], new.split()) == accepted


def test_every_public_name_is_where_it_was_and_takes_the_same_arguments():
    current = {}
    for path in [path for path in STORED["python"] if "." not in path.partition(":")[2]]:
        module_name, name = path.split(":")
        module = importlib.import_module(module_name)
        if name in module.__all__:
            current.update(interface.describe(path, getattr(module, name)))
    assert [path for path in STORED["python"] if path not in current] == []
    changed = {
        path: current[path] for path, old in STORED["python"].items() if not accepts_every_call(old, current[path])
    }
    assert changed == {}


@pytest.mark.parametrize(
    ("part", "current"),
    [
        ("blocks", interface.companion_blocks),
        ("messages", interface.message_keys),
        ("commands", interface.command_flags),
    ],
)
def test_no_block_parameter_port_message_key_or_flag_is_gone(part, current):
    assert sorted(set(STORED[part]) - set(current())) == []


def test_a_flowgraph_of_the_release_runs_unchanged_and_gives_its_results(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    options = "--sweeps", 4, "--seed", 1, "--method", "abp", "--console", "json"
    done = risisac_command("grc", "--run", RELEASE / "single_target.grc", "--", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    expected = (RELEASE / "single_target.jsonl").read_text().splitlines()
    for now, then in zip(map(json.loads, done.stdout.splitlines()), map(json.loads, expected), strict=True):
        np.testing.assert_allclose(now["truth_m"], then["truth_m"])
        np.testing.assert_allclose(now["targets"][0]["position_m"], then["targets"][0]["position_m"], atol=1e-3)
        assert {key: now["link"][key] for key in then["link"]} == pytest.approx(then["link"], abs=0.01)
