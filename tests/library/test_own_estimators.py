"""A user's function comes through the same door as `peak`, `abp` and `fit`."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest

from risisac import InputError, Locator, Result, RunError, Scene, Status, Sweep, simulate_trials
from risisac.estimation import methods
from risisac.formats.results import result_line

PLAN = Scene().plan
SWEEP = Sweep(7, np.ones(PLAN.dwells, complex), 0.01)


def test_a_bare_position_gets_its_directions_and_snr():
    (target,) = Locator(PLAN, lambda plan, sweep: [10, 10, 25]).locate(SWEEP).targets
    np.testing.assert_allclose([*target.bs_angles_deg, target.ris_angles_deg[0], target.snr_db], [0, 45, -45, 20])


@pytest.mark.parametrize(
    ("answer", "status", "count"),
    [
        (None, "no_target", 0),
        ([np.nan] * 3, "no_target", 0),
        ([[1, 2, 3], [4, 5, 6]], "ok", 2),
        (Result(0, Status.UNRESOLVED), "unresolved", 0),
    ],
)
def test_each_kind_of_answer_gives_a_result_of_its_sweep(answer, status, count):
    result = Locator(PLAN, lambda plan, sweep: answer).locate(SWEEP)
    assert (result.sweep, result.status, len(result.targets)) == (7, status, count)


@pytest.mark.parametrize("name", ["peak", "abp", "fit"])
def test_a_built_in_method_is_an_estimator_like_any_other(name):
    trials = simulate_trials(Scene(), 1, 1)
    sweep = Sweep(0, trials.echoes[0], trials.noise_power)
    ways = name, getattr(methods, name), f"risisac.estimation.methods:{name}"
    (line,) = {result_line(Locator(PLAN, method).locate(sweep)) for method in ways}
    assert "position_m" in line


@pytest.mark.parametrize(
    ("source", "kind", "cause"),
    [
        (None, InputError, "mine.py: cannot be read"),
        ("def locate(:", InputError, "mine.py:locate: cannot be loaded: SyntaxError"),
        ("def other(): pass", InputError, "has no function 'locate'"),
        ("def locate(plan, sweep):\n    return [1, 2]", InputError, r"but sweep 7 gave \[1, 2\]"),
        ("def locate(plan, sweep):\n    1 / 0", RunError, r"sweep 7: ZeroDivisionError.*\(mine.py, line 2\)"),
    ],
)
def test_a_faulty_function_is_named_with_its_file_and_cause(tmp_path, source, kind, cause):
    if source:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(kind, match=cause):
        Locator(PLAN, f"{tmp_path}/mine.py:locate").locate(SWEEP)


def test_the_check_of_private_imports_finds_only_those_from_outside(tmp_path):
    script = Path(__file__).parents[2] / "scripts" / "check_private_imports.py"
    spec = importlib.util.spec_from_file_location("check", script)
    spec.loader.exec_module(check := importlib.util.module_from_spec(spec))
    for package in ("a", "a/deep", "b"):
        (tmp_path / "risisac" / package).mkdir(parents=True)
        (tmp_path / "risisac" / package / "x.py").write_text("from risisac.a._own import f\nfrom risisac.a import _own")
    assert [Path(fault.partition(":")[0]).parent.name for fault in check.faults(tmp_path)] == ["b", "b"]
