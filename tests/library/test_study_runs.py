"""Study files, users' estimators, resuming, and the directory's other files."""

import json
import textwrap

import numpy as np
import pytest

from risisac.errors import InputError, RunError
from risisac.model.scene import Scene
from risisac.study import coverage_study, load_study, run_study

FIXED = "[[scene.target]]\nposition_m = [8, 22, 13]\n"


@pytest.fixture(autouse=True)
def _estimators_leave_the_import_path_alone(monkeypatch):
    monkeypatch.syspath_prepend("")


def study_in(folder, text='methods = ["abp"]', estimator=None):
    if estimator:
        (folder / "mine.py").write_text("def locate(plan, sweep):\n" + textwrap.indent(estimator, "    "))
    (folder / "study.toml").write_text(text)
    return load_study(folder / "study.toml")


def run(study, folder, **options):
    """Return the results, and how many trials were found saved."""
    seen = []
    results = run_study(study, folder / "out", **{"workers": 1, **options}, progress=lambda done, _: seen.append(done))
    return results, seen[0]


@pytest.mark.parametrize("name", ["mine.py:locate", "mine:locate"])
def test_a_users_estimator_sees_a_plan_and_a_sweep_and_is_scored_against_the_truth(tmp_path, name):
    body = (
        "assert not hasattr(plan.site, 'target') and sweep.echoes.base is None and sweep.echoes.shape == (96,)\n"
        "sweep.echoes[:] = 0\n"
        "return [None, [8, 25, 17], [[8, 22, 15], [8, 22, 13]]][sweep.number % 3]"
    )
    study = study_in(tmp_path, f'methods = ["{name}", "peak"]\n{FIXED}', body)
    results, _ = run(study, tmp_path, trials=6)
    np.testing.assert_array_equal(results.errors_m(study.scene, name), [np.inf, 5, 2] * 2)
    assert results.normalized_squared_errors(study.scene, name)[1] == pytest.approx(25 / (4 + 22**2 + 4))
    assert np.median(results.errors_m(study.scene, "peak")) < 5


def test_an_installed_module_can_be_an_estimator(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "lab_estimators.py").write_text(
        "from risisac.estimation.locator import Locator\n"
        "def locate(plan, sweep):\n    return Locator(plan, 'abp').locate(sweep)\n"
    )
    monkeypatch.syspath_prepend(tmp_path / "site")
    study = study_in(tmp_path, 'methods = ["lab_estimators:locate", "abp"]')
    results, _ = run(study, tmp_path, trials=5)
    np.testing.assert_allclose(
        *(results.errors_m(study.scene, name) for name in ("lab_estimators:locate", "abp")), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("body", "error", "message"),
    [
        ("return 1 / 0", RunError, r"trial 0: ZeroDivisionError.*mine.py, line 2"),
        ("return [1, 2]", InputError, r"must return \[x, y, z\]"),
        ("return 'here'", InputError, "gave 'here'"),
        ("return (", InputError, "cannot be loaded: SyntaxError"),
    ],
)
def test_a_faulty_estimator_is_named_with_its_fault(tmp_path, body, error, message):
    with pytest.raises(error, match=message):
        run(study_in(tmp_path, 'methods = ["mine.py:locate"]', body), tmp_path, trials=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2", "reads studies of version 1"),
        ("trails = 5", "did you mean trials"),
        ("trials = 10_000_000", "trials: must be less"),
        ('methods = ["apb"]', "did you mean abp"),
        ('methods = ["abp", "abp"]', "listed twice"),
        ('methods = ["absent.py:locate"]', "absent.py: cannot be read"),
        ('methods = ["math:locate"]', "math has no function 'locate'"),
        ('methods = ["rate-partial"]\n[scene]\nue = []', r"at least one \[\[ue\]\]"),
        ("scene = 3", "scene: must be the name"),
        ("[scene.bs]\nrows = 0", "scene.bs.rows"),
        ('[[vary]]\nkey = "bs.row"\nvalues = [2]', r"vary\[0\].*did you mean rows"),
        ('[[vary]]\nkey = ["bs.rows", "bs.columns"]\nvalues = [2]', "a list of 2"),
        ('[[vary]]\nkey = "impairments.leakage_db"\nvalues = [-40]', "does not simulate"),
    ],
)
def test_a_wrong_study_file_is_refused_with_the_place_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        study_in(tmp_path, text)


def test_varied_keys_reach_the_simulation(tmp_path):
    text = 'methods = ["rate-perfect"]\n[[vary]]\nkey = "radio.noise_figure_db"\nvalues = ["default", 30.103]'
    study = study_in(tmp_path, text)
    results, _ = run(study, tmp_path, trials=3)
    quiet, noisy = (results.rates_bps_hz(Scene(radio={"noise_figure_db": db}), "rate-perfect") for db in (0, 30.103))
    np.testing.assert_allclose(quiet - noisy, 10, atol=1e-3)


def test_a_rerun_redoes_only_what_is_missing_or_damaged(tmp_path):
    study = study_in(tmp_path)
    expected = run(study, tmp_path, trials=1000)[0].errors_m(study.scene, "abp")
    lost, cut, flipped, _ = sorted((tmp_path / "out" / "trials").iterdir())
    lost.rename(lost.with_name(".risisac-0123.part"))
    cut.write_bytes(cut.read_bytes()[:2000])
    flipped.write_bytes(flipped.read_bytes()[:1000] + b"spoiled!" + flipped.read_bytes()[1008:])
    results, saved = run(study, tmp_path, trials=1100)
    assert saved == 250
    np.testing.assert_array_equal(results.errors_m(study.scene, "abp")[:1000], expected)
    assert run(study, tmp_path, trials=1100)[1] == 1100


def test_an_edited_estimator_is_run_again(tmp_path):
    for height, expected_m in ((14, 1), (16, 3)):
        study = study_in(tmp_path, f'methods = ["mine.py:locate"]\n{FIXED}', f"return [8, 22, {height}]")
        results, saved = run(study, tmp_path, trials=2)
        assert (saved, *results.errors_m(study.scene, "mine.py:locate")) == (0, expected_m, expected_m)


def test_trials_of_other_code_are_run_again(tmp_path, monkeypatch):
    study = study_in(tmp_path)
    run(study, tmp_path, trials=2)
    for module in ("_definition", "_methods.chunk"):
        monkeypatch.setattr(f"risisac.study.{module}.code_digest", lambda: "next release")
    assert run(study, tmp_path, trials=2)[1] == 0
    assert len(list((tmp_path / "out" / "trials").iterdir())) == 1


@pytest.mark.parametrize("change", ["seed", "scene", "format"])
def test_the_directory_of_another_study_is_refused_and_overwriting_spares_other_files(tmp_path, change):
    study, out, options = study_in(tmp_path), tmp_path / "out", {"trials": 2}
    run(study, tmp_path, **options)
    notes = [out / "notes.csv", out / "trials" / "notes.npz"]
    for note in notes:
        note.write_text("mine")
    if change == "seed":
        options["seed"] = 1
    elif change == "scene":
        study = study_in(tmp_path, 'methods = ["abp"]\n[scene.bs]\nrows = 5')
    else:
        (out / "study.json").write_text(json.dumps({**json.loads((out / "study.json").read_text()), "version": 2}))
    with pytest.raises(InputError, match="another study, seed or format"):
        run(study, tmp_path, **options)
    run(study, tmp_path, overwrite=True, **options)
    assert [note.read_text() for note in notes] == ["mine", "mine"]


@pytest.mark.parametrize("name", ["report.html", "study.json", "error.csv", "trials"])
def test_a_users_file_with_the_name_of_an_output_is_not_replaced(tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    with pytest.raises(InputError, match=name):
        run(study_in(tmp_path), tmp_path, trials=2)
    assert {path.name: path.read_text() for path in (tmp_path / "out").iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"area_m": (-9, 1, -1, 9)}, "no cell lies in front"),
        ({"area_m": (0, 0, 0, 5)}, "opposite corners"),
        ({"height_m": float("nan")}, "height"),
        ({"cells": 101}, "from 2 to 100"),
        ({"methods": ["rate-partial"]}, "methods that locate"),
    ],
)
def test_a_coverage_map_that_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        coverage_study(Scene(), **options)
