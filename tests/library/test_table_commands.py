"""`init`, `plan` and `locate` as an outside program uses them: through files and standard output alone."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest

from risisac.calibration.record import Calibration, calibrated_settings
from risisac.formats.calibration_file import save_calibration
from risisac.formats.scene_file import load_scene
from risisac.receiver.background import Background

SITE = """
[radio]
carrier_hz = 5.53e9
[channel]
wavefront = "spherical"
rician_k_db = inf
[bs]
position_m = [6, -1, 2.5]
facing = [-0.3, 1, -0.1]
rows = 6
columns = 8
[ris]
position_m = [0, 5, 1.2]
facing = [1, -0.2, 0]
rows = 16
columns = 16
row_pitch_m = 0.013
column_pitch_m = 0.020
phase_bits = 2
"""
TARGETS_M = np.array([[4.5, 6.0, 1.9], [5.5, 4.0, 0.6]])


def risisac(directory, *arguments, status=0):
    done = subprocess.run([sys.executable, "-m", "risisac", *arguments], cwd=directory, capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


def echoes_of(weights, target_m):
    """A path of length d gives exp(-j 2 pi d / wavelength) / d, weights are not conjugated, and the echo is e^2."""

    def path(start, end):
        length = np.linalg.norm(start - end, axis=-1)
        return np.exp(-2j * np.pi * length / weights["wavelength"]) / length

    bs, ris = weights["bs_positions"], weights["ris_positions"]
    at_ris = weights["bs"] @ path(bs[:, None], ris)
    one_way = weights["bs"] @ path(bs, target_m) + 0.03 * (at_ris * weights["ris"]) @ path(ris, target_m)
    return (0.3 - 0.8j) * 1e-4 * one_way**2


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    directory = tmp_path_factory.mktemp("site")
    (directory / "site.toml").write_text(SITE)
    (directory / "plan.csv").write_text(risisac(directory, "plan", "site.toml", "--weights", "weights.npz").stdout)
    with np.load(directory / "weights.npz") as weights:
        echoes = np.array([echoes_of(weights, target) for target in TARGETS_M])
    np.save(directory / "still.npy", echoes[[0] * 6])
    rows = [f"{sweep},{dwell},{z.real},{z.imag}" for (sweep, dwell), z in np.ndenumerate(echoes)]
    (directory / "sweeps.csv").write_text("\n".join(["sweep,dwell,i,q", *rows]))
    rows = [f"{sweep},{dwell},{20 * np.log10(abs(z))}" for (sweep, dwell), z in np.ndenumerate(echoes)]
    (directory / "powers.csv").write_text("\n".join(["sweep,dwell,power_dbm", *rows]))
    return directory


@pytest.mark.parametrize(
    ("table", "options", "tolerance_m"),
    [("sweeps.csv", (), 0.02), ("powers.csv", (), 0.1), ("sweeps.csv", ("--method", "abp"), 0.5)],
)
def test_locate_finds_targets_in_echoes_computed_from_the_exported_weights(site, table, options, tolerance_m):
    lines = risisac(site, "locate", "site.toml", table, "--json", *options).stdout.splitlines()
    positions = [json.loads(line)["targets"][0]["position_m"] for line in lines]
    assert np.linalg.norm(positions - TARGETS_M, axis=1).max() < tolerance_m


def test_locate_follows_a_target_when_asked(site):
    last = risisac(site, "locate", "site.toml", "still.npy", "--json", "--track").stdout.splitlines()[-1]
    (track,) = json.loads(last)["tracks"]
    assert track["position_m"] == pytest.approx(TARGETS_M[0], abs=0.05)


def test_a_table_of_another_scene_is_refused_without_results(site):
    (site / "paper.toml").write_text("version = 1")
    done = risisac(site, "locate", "paper.toml", "sweeps.csv", status=2)
    assert (done.stdout, "sweeps.csv, line" in done.stderr, "another scene" in done.stderr) == ("", True, True)


def test_each_exported_bs_beam_points_where_the_plan_says(site):
    dwells = list(csv.DictReader((site / "plan.csv").read_text().splitlines()))
    azimuth, elevation = np.radians([[float(d["bs_azimuth_deg"]), float(d["bs_elevation_deg"])] for d in dwells]).T
    facing = np.array([-0.3, 1, -0.1]) / np.sqrt(1.1)
    left = np.array([-1, -0.3, 0]) / np.sqrt(1.09)
    parts = [np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)]
    rays = np.transpose(parts) @ [facing, left, np.cross(facing, left)]
    with np.load(site / "weights.npz") as weights:
        steering = np.exp(2j * np.pi * rays @ weights["bs_positions"].T / weights["wavelength"])
        np.testing.assert_allclose(abs((weights["bs"] * steering).sum(axis=1)), np.sqrt(48), rtol=1e-6)
        np.testing.assert_allclose(weights["ris"] ** 4, 1, atol=1e-12)
        assert weights["version"] == 1
    assert [int(dwell["dwell"]) for dwell in dwells] == list(range(len(dwells)))


def test_plan_replaces_its_own_weights_and_nothing_else(site, tmp_path):
    (tmp_path / "weights.npz").write_bytes((site / "weights.npz").read_bytes())
    done = risisac(tmp_path, "plan", "--weights", "weights.npz")
    assert "96 dwells from 27 BS and 69 RIS codewords: 384 training slots (13.7 ms)" in done.stderr
    with np.load(tmp_path / "weights.npz") as weights:
        assert weights["bs"].shape == (96, 32)
        np.savez(tmp_path / "mine.npz", echoes=[1j], **weights)
    before = (tmp_path / "mine.npz").read_bytes()
    assert "--overwrite" in risisac(tmp_path, "plan", "--weights", "mine.npz", status=2).stderr
    assert (tmp_path / "mine.npz").read_bytes() == before


def test_init_writes_a_scene_and_keeps_an_edited_one(tmp_path):
    risisac(tmp_path, "init", "bench")
    assert "phase_bits = 1" in (tmp_path / "bench.toml").read_text()
    (tmp_path / "scene.toml").write_text("# mine")
    assert "--overwrite" in risisac(tmp_path, "init", status=2).stderr
    assert (tmp_path / "scene.toml").read_text() == "# mine"
    risisac(tmp_path, "init", "--example", "two-targets", "--overwrite")
    assert (tmp_path / "scene.toml").read_text().count("[[target]]") == 2


def test_locate_subtracts_an_empty_room_40_db_above_the_target_whatever_the_radios_phase(site):
    with np.load(site / "weights.npz") as weights:
        target, leakage = echoes_of(weights, TARGETS_M[0]), (weights["bs"] @ np.exp(1j * np.arange(48) ** 2)) ** 2
    room = 100 * abs(target).max() * leakage / abs(leakage).max()
    np.save(site / "room.npy", np.exp([[0.3j], [2j]]) * room)
    np.save(site / "busy.npy", np.exp([[-1j], [3j]]) * (room + target))
    scene = load_scene(site / "site.toml")
    background = Background(room, np.zeros(len(room)), 10)
    save_calibration(site / "room.json", Calibration(calibrated_settings(scene.site), background=background))
    for options in (("--background", "room.npy"), ("--calibration", "room.json")):
        lines = risisac(site, "locate", "site.toml", "busy.npy", "--json", *options).stdout.splitlines()
        positions = [json.loads(line)["targets"][0]["position_m"] for line in lines]
        assert np.linalg.norm(positions - TARGETS_M[0], axis=1).max() < 0.05


def test_locate_gives_a_users_function_the_tables_own_frequencies(site):
    (site / "mine.py").write_text("def spot(plan, sweep):\n    return [[4, 5, sweep.frequencies_hz[2] / 5.6e9]]\n")
    echoes = np.load(site / "still.npy")[:1, :, None] * np.ones(3)
    np.savez(site / "wide.npz", echoes=echoes, frequencies_hz=[5.4e9, 5.45e9, 5.6e9])
    done = risisac(site, "locate", "site.toml", "wide.npz", "--json", "--method", "mine.py:spot")
    assert json.loads(done.stdout)["targets"][0]["position_m"] == [4, 5, 1]
