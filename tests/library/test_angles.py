"""Directions from beam powers, against element-by-element sums and against a measured RIS."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from risisac.errors import InputError
from risisac.estimation.beam_table import DirectionFinder
from risisac.formats.beam_table import read_beam_sweeps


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
    assert angles(table, *options)[2].split()[:4] == ["1", "ok", "12.10", "-28.00"]


@pytest.mark.skipif("RISISAC_NEC_CSV" not in os.environ, reason="set RISISAC_NEC_CSV; see docs/measured-data.md")
@pytest.mark.parametrize(("step_deg", "limit_deg"), [(3, 1.75), (9, 2.145)])
def test_a_measured_ris_gives_the_turntable_angle(tmp_path, step_deg, limit_deg):
    header, *rows = Path(os.environ["RISISAC_NEC_CSV"]).read_text(encoding="utf-8").splitlines()
    rows = [row for row in rows if all(int(a.strip("° ")) % step_deg == 0 for a in row.split(",")[0].split(";"))]
    (table := tmp_path / "nec.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
    results = map(json.loads, angles(table, "--rows", 10, "--columns", 10, "--pitch", 0.5, "--json"))
    turntable = [(int(result["label"].split("=")[1]), result["azimuth_deg"]) for result in results]
    errors = [azimuth + turned for turned, azimuth in turntable if abs(turned) <= 60]
    assert len(errors) == 41
    assert np.sqrt(np.mean(np.square(errors))) <= limit_deg


def one_bit_gains(beams, source, feed):
    """A 12 x 12 surface at 0.4 wavelengths, whose phases count from a corner element and are rounded to 0 or pi."""
    elements = np.indices((12, 12)).reshape(2, -1).T * 0.4
    weights = np.sign(np.cos(2 * np.pi * (cosines(beams) + cosines(feed)) @ elements.T))
    return weights @ np.exp(2j * np.pi * elements @ (cosines(source) + cosines(feed))) / 144


def test_one_bit_and_the_feed_give_the_direction_and_its_mirror_lobe():
    beams, source, feed = grid(6, 60, 0), [14.3, 0], (17.0, 0.0)
    found = DirectionFinder(12, 12, 0.4, phase_bits=1, feed_deg=feed).find(
        beams, abs(one_bit_gains(beams, source, feed)) ** 2
    )
    mirror = np.degrees(np.arcsin(-np.sin(np.radians(14.3)) - 2 * np.sin(np.radians(17))))
    assert found.status == "ambiguous"
    assert sorted([found.azimuth_deg, found.alternatives_deg[0][0]]) == pytest.approx([mirror, 14.3], abs=1e-3)


def test_a_mirror_lobe_that_the_model_does_not_know_is_an_alternative():
    beams = grid(3, 60, 0)
    found = DirectionFinder(12, 12, 0.4).find(beams, abs(one_bit_gains(beams, [31, 0], [0, 0])) ** 2)
    assert found.status != "ok"
    assert sorted([found.azimuth_deg, found.alternatives_deg[0][0]]) == pytest.approx([-31, 31], abs=6)  # Half a beam.


def test_a_clear_peak_that_no_model_fits_gives_the_strongest_beam_and_a_warning(caplog):
    beams = grid(15, 75, 0)
    powers = np.array([1, 3, 0.5, 4, 2, 1, 5, 100, 2, 35, 3])
    found = DirectionFinder(1, 32).find(beams, powers)
    assert (found.status, found.azimuth_deg, found.elevation_sigma_deg) == ("poor_fit", 30, None)
    assert found.azimuth_sigma_deg == pytest.approx(7.5, rel=0.3)
    assert "too far apart" in caplog.text


def test_phases_lower_the_error_and_sigma_says_by_how_much():
    beams, finder, rng = grid(8, 56, 0), DirectionFinder(1, 8), np.random.default_rng(3)
    clean = gains(1, 8, 0.5, beams, [11, 0], centred=False)
    sweeps = clean + 1.5 + 0.04 * rng.normal(size=(20, len(beams), 2)) @ [1, 1j]
    found = [finder.find(beams, abs(echoes) ** 2, echoes) for echoes in sweeps]
    error = np.sqrt(np.mean([(direction.azimuth_deg - 11) ** 2 for direction in found]))
    slope = (gains(1, 8, 0.5, beams, [11.001, 0], centred=False) - clean) / 0.001
    assert error < 3 * 0.04 / np.linalg.norm(slope - clean * np.vdot(clean, slope) / np.vdot(clean, clean))
    assert 0.6 < np.median([direction.azimuth_sigma_deg for direction in found]) / error < 1.7


def test_phases_that_are_random_from_beam_to_beam_do_no_harm():
    beams = grid(8, 56, 0)
    echoes = gains(1, 8, 0.5, beams, [11, 0]) * np.exp(2j * np.pi * np.random.default_rng(0).random(len(beams)))
    assert DirectionFinder(1, 8).find(beams, abs(echoes) ** 2, echoes).azimuth_deg == pytest.approx(11, abs=1e-4)


def test_arrays_and_angles_from_0_to_360_read_like_the_table(tmp_path):
    azimuths, levels = np.arange(-40.0, 41, 20), -np.arange(15.0).reshape(3, 5)
    savemat(tmp_path / "a.mat", {"azimuth_deg": azimuths % 360, "power_dbm": levels.T})
    np.savez(tmp_path / "b.npz", az=azimuths, y=10 ** (levels / 20) * 1j)
    np.save(tmp_path / "c.npy", [(s, azimuths[b], 360, level) for (s, b), level in np.ndenumerate(levels)])
    for name in ("a.mat", "b.npz", "c.npy"):
        sweeps = read_beam_sweeps(tmp_path / name)
        np.testing.assert_array_equal(sweeps[2].angles_deg, np.column_stack([azimuths, np.zeros(5)]))
        np.testing.assert_allclose([sweep.powers for sweep in sweeps], 10 ** (levels / 10))
