"""Paths from files, through the scheduler."""

import json

import numpy as np
import pytest
from gnuradio import risisac

from risisac.formats.results import result_line
from risisac.formats.scene_file import format_scene
from scenes import SMALL_FFT, errors_m, risisac_command, scene_with
from traced import LAB, lab_scene, needs_lab, two_ray_arrays


@needs_lab
def test_abp_reaches_its_known_error_in_the_traced_lab(tmp_path):
    (tmp_path / "lab.toml").write_text(format_scene(lab_scene()))
    printed = risisac_command("run", tmp_path / "lab.toml", "--sweeps", 150, "--method", "abp", "--json")
    assert printed.returncode == 0, printed.stderr
    found = [json.loads(line)["targets"] for line in printed.stdout.splitlines()]
    pairs = zip(found, np.load(LAB)["targets"][:150], strict=True)
    errors = [np.linalg.norm(targets[0]["position_m"] - truth) if targets else np.inf for targets, truth in pairs]
    assert np.median(errors) == pytest.approx(0.22, rel=0.2)


@needs_lab
def test_fit_is_within_a_centimetre_on_the_traced_lines_of_sight(tmp_path):
    arrays = dict(np.load(LAB))
    for link in ("bt", "rt", "br"):
        arrays[f"{link}_gain"] = arrays[f"{link}_gain"] * (arrays[f"{link}_bounces"] == 0)
    np.savez(tmp_path / "sight.npz", **arrays)
    errors = errors_m(risisac.simulate(lab_scene(tmp_path / "sight.npz"), 150, method="fit"))
    assert np.median(errors) < 0.01


def test_a_recording_opens_when_its_file_of_paths_is_gone(tmp_path):
    file, places = tmp_path / "paths.npz", [[8, 22, 13], [7, 21, 12]]
    scene = scene_with(SMALL_FFT, {"channel.paths": str(file), "radio.tx_power_dbm": 40})
    np.savez(file, **two_ray_arrays(scene, places))
    results = risisac.simulate(scene, 3, method="abp", record=tmp_path / "run")
    assert [result.truth_m[0].tolist() for result in results] == [*places, places[0]]
    assert all(result.links for result in results)
    file.unlink()
    replayed = risisac.Replay(risisac.open_recording(tmp_path / "run"), method="abp").results()
    assert [json.loads(result_line(r))["targets"] for r in replayed] == [
        json.loads(result_line(r))["targets"] for r in results
    ]
