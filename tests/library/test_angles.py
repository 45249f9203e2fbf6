"""Directions from beam powers, against element-by-element sums and against a measured RIS."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from risisac.errors import InputError
from risisac.estimation.beam_table import DirectionFinder


def cosines(angles_deg):
    azimuth, elevation = np.radians(angles_deg).T
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)], axis=-1)


def gains(rows, columns, pitch, beams, source, row_pitch=None, centred=True):
    elements = np.indices((columns, rows)).reshape(2, -1).T * [pitch, row_pitch or pitch]
    elements = elements - centred * elements.mean(axis=0)
    return np.exp(2j * np.pi * (cosines(source) - cosines(beams)) @ elements.T).mean(axis=1)


def grid(step, azimuth=60, elevation=40):
    return np.mgrid[-azimuth : azimuth + 0.1 : step, -elevation : elevation + 0.1 : step].reshape(2, -1).T


def dft_grid(rows, columns):
    across, up = np.mgrid[-1 : 1 : 2 / columns, -1 : 1 : 2 / rows].reshape(2, -1)
    across, up = across[across**2 + up**2 < 0.999], up[across**2 + up**2 < 0.999]
    return np.degrees([np.arcsin(across / np.sqrt(1 - up**2)), np.arcsin(up)]).T


def angles(table, *options):
    command = [sys.executable, "-m", "risisac", "angles", str(table), *map(str, options)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()


@pytest.mark.parametrize("round_trip", [False, True])
@pytest.mark.parametrize(
    ("rows", "columns", "pitch", "row_pitch", "beams"),
    [
        (4, 8, 0.5, None, dft_grid(4, 8)),
        (16, 16, 0.37, 0.24, grid(7)),
        (8, 8, 0.7, None, grid(8, 40, 32)),
        (2, 2, 0.5, None, grid(20)),
        (5, 7, 0.25, None, np.random.default_rng(0).uniform(-50, 50, (40, 2))),
    ],
)
def test_clean_powers_give_the_exact_direction(rows, columns, pitch, row_pitch, beams, round_trip):
    finder = DirectionFinder(rows, columns, pitch, row_pitch, round_trip)
    for source in [*np.random.default_rng(1).uniform([-30, -25], [30, 25], (3, 2)), np.zeros(2)]:
        powers = 1e-9 * abs(gains(rows, columns, pitch, beams, source, row_pitch)) ** (4 if round_trip else 2)
        found = finder.find(beams, powers)
        assert found.status == "ok"
        # At the centre of a DFT beam, the other beams' echo power grows only as the fourth power of the offset.
        assert [found.azimuth_deg, found.elevation_deg] == pytest.approx(source, abs=1e-5 if source.any() else 0.02)


@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("background", [0.4, 0.4j, -0.6, -1.5j])
def test_a_coherent_background_does_not_move_the_direction(background, centred):
    beams, source = grid(8), [21.3, -12.6]
    powers = abs(gains(8, 8, 0.5, beams, source, centred=centred) + background) ** 2 + 0.05
    found = DirectionFinder(8, 8).find(beams, powers)
    assert [found.azimuth_deg, found.elevation_deg] == pytest.approx(source, abs=1e-5)


@pytest.mark.parametrize(("rows", "elevation"), [(1, 0), (8, -10)])
def test_a_single_cut_keeps_the_beams_elevation(rows, elevation):
    beams = grid(10, 60, 0) + np.array([0, elevation])
    powers = abs(gains(rows, 8, 0.5, beams, [17.2, elevation])) ** 2
    powers[2] = np.nan
    found = DirectionFinder(rows, 8).find(beams, powers)
    assert [found.azimuth_deg, found.elevation_deg] == pytest.approx([17.2, elevation], abs=1e-5)


def test_a_grating_lobe_among_the_beams_is_reported():
    beams = grid(5, 70, 0)
    found = DirectionFinder(1, 8, pitch=0.8).find(beams, abs(gains(1, 8, 0.8, beams, [30, 0])) ** 2)
    assert (found.status, found.azimuth_deg) == ("ambiguous", pytest.approx(30))
    np.testing.assert_allclose(found.alternatives_deg, [[np.degrees(np.arcsin(0.5 - 1 / 0.8)), 0]], atol=1e-5)


def test_an_unusable_sweep_has_a_status_and_no_angles():
    beams, finder = grid(10, 30, 20), DirectionFinder(8, 8)
    sweeps = [
        ("no_target", np.ones(35)),
        ("no_target", np.zeros(35)),
        *(("no_target", noise) for noise in np.random.default_rng(2).exponential(size=(6, 35))),
        ("incomplete", np.full(35, np.nan)),
        ("incomplete", np.r_[1.0, 2.0, 3.0, np.full(32, np.nan)]),
        ("outside_beams", abs(gains(8, 8, 0.5, beams, [65, 3])) ** 2),
    ]
    for status, powers in sweeps:
        found = finder.find(beams, powers)
        assert (found.status, found.azimuth_deg, found.elevation_deg) == (status, None, None)


def test_four_noisy_beams_give_an_unconfirmed_direction():
    beams = grid(30, 45, 0)
    found = DirectionFinder(1, 4).find(beams, abs(gains(1, 4, 0.5, beams, [22, 0])) ** 2 * [1.2, 0.8, 1.0, 1.1])
    assert (found.status, found.azimuth_deg) == ("unconfirmed", pytest.approx(22, abs=2))


@pytest.mark.parametrize("panel", [(0, 8, 0.5), (1, 1, 0.5), (8, 8, 0.02), (8, 8, np.nan), (256, 256, 0.5)])
def test_an_impossible_panel_is_refused(panel):
    with pytest.raises(InputError):
        DirectionFinder(*panel)


def test_the_command_prints_one_object_for_each_sweep(tmp_path):
    beams = grid(10)
    levels = 40 * np.log10(abs(gains(4, 6, 0.45, beams, [12.1, -28])))
    lines = [f"{s},{a},{e},{p * s - 50}" for s in (0, 1) for (a, e), p in zip(beams, levels, strict=True)]
    (table := tmp_path / "beams.csv").write_text("\n".join(["sweep,azimuth_deg,elevation_deg,power_dbm", *lines]))
    options = ("--rows", 4, "--columns", 6, "--pitch", 0.45, "--round-trip")
    flat, found = map(json.loads, angles(table, *options, "--json"))
    assert flat == {"sweep": 0, "azimuth_deg": None, "elevation_deg": None, "status": "no_target", "version": 1}
    assert [found["sweep"], found["azimuth_deg"], found["elevation_deg"]] == pytest.approx([1, 12.1, -28])
    assert angles(table, *options)[2].split() == ["1", "ok", "12.10", "-28.00"]


@pytest.mark.skipif("RISISAC_NEC_CSV" not in os.environ, reason="set RISISAC_NEC_CSV; see docs/measured-data.md")
@pytest.mark.parametrize(("step_deg", "limit_deg"), [(3, 2.1), (9, 2.6)])
def test_a_measured_ris_gives_the_turntable_angle(tmp_path, step_deg, limit_deg):
    header, *rows = Path(os.environ["RISISAC_NEC_CSV"]).read_text(encoding="utf-8").splitlines()
    rows = [row for row in rows if all(int(a.strip("° ")) % step_deg == 0 for a in row.split(",")[0].split(";"))]
    (table := tmp_path / "nec.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    results = map(json.loads, angles(table, "--rows", 10, "--columns", 10, "--pitch", 0.5, "--json"))
    turntable = [(int(result["label"].split("=")[1]), result["azimuth_deg"]) for result in results]
    errors = [azimuth + turned for turned, azimuth in turntable if abs(turned) <= 60]
    assert len(errors) == 41
    assert np.sqrt(np.mean(np.square(errors))) <= limit_deg
