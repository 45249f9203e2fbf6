"""A plan, weights, tables and a study that release 0.1.0 wrote or read. They are never regenerated."""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import risisac
from risisac.formats.plan_file import plan_lines, write_weights
from risisac.study import load_study, run_study
from scenes import risisac_command

V1 = Path(__file__).parents[1] / "stored" / "v1"


@pytest.fixture(scope="module")
def scene():
    return risisac.load_scene(V1 / "scene.toml")


def test_a_version_1_plan_has_lost_no_column_and_no_value(scene):
    stored = csv.DictReader((V1 / "plan.csv").read_text().splitlines())
    for then, now in zip(stored, csv.DictReader(plan_lines(scene.frame)), strict=True):
        assert list(now.items())[: len(then)] == list(then.items())


def test_version_1_weights_are_replaced_by_the_same_arrays(scene, tmp_path):
    write_weights(shutil.copy(V1 / "weights.npz", tmp_path), scene.plan)
    with np.load(V1 / "weights.npz") as then, np.load(tmp_path / "weights.npz") as now:
        for name in then.files:
            np.testing.assert_allclose(now[name], then[name], atol=1e-12)


def test_a_version_1_sweep_table_gives_the_positions_that_it_gave(scene):
    locator = risisac.Locator(scene.plan, "abp")
    positions = [locator.locate(s).targets[0].position_m for s in risisac.read_sweeps(V1 / "sweeps.csv", scene.plan)]
    np.testing.assert_allclose(positions, [[7.670, 21.530, 12.803], [7.673, 21.530, 12.803]], atol=1e-3)


def test_a_version_1_beam_table_gives_the_direction_that_it_was_calculated_for():
    printed = risisac_command("angles", V1 / "beams.csv", "--rows", 1, "--columns", 8, "--json")
    assert json.loads(printed.stdout)["azimuth_deg"] == pytest.approx(13, abs=0.05)


def test_a_version_1_study_reopens_its_folder_and_gives_the_same_errors(tmp_path):
    study = load_study(V1 / "study.toml")
    results = run_study(study, shutil.copytree(V1 / "study", tmp_path / "study"), workers=1)
    now = [results.errors_m(study.scene.replace({"bs.rows": n, "bs.columns": n}), "abp") for n in (4, 8)]
    then = [np.load(path)["arr_0"][:, 0, 0] for path in (V1 / "study" / "trials").iterdir()]
    np.testing.assert_allclose(np.sort(now, axis=None), np.sort(then, axis=None), rtol=1e-3)
