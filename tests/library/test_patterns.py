"""Directions from measured patterns: of a panel that no model describes, and of two real surfaces."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from risisac.errors import InputError
from risisac.estimation.beam_table import DirectionFinder
from risisac.estimation.patterns import PatternMatcher
from risisac.formats.beam_table import read_beam_sweeps
from risisac.formats.reference_patterns import read_reference
from scenes import risisac_command

RNG = np.random.default_rng(0)
ELEMENTS, WEIGHTS = RNG.uniform(-2, 2, (40, 2)), RNG.normal(size=(24, 40, 2)) @ [1, 1j]
CUT = np.column_stack([np.arange(-40.0, 41, 4), np.zeros(21)])
PLANE = np.mgrid[-20:21:2.5, -15:16:5].reshape(2, -1).T


def measured(directions_deg, noise=0.0):
    """Scattered elements with random weights, and another gain and phase in each sweep."""
    azimuth, elevation = np.radians(np.atleast_2d(directions_deg)).T
    cosines = np.column_stack([np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])
    values = np.exp(2j * np.pi * cosines @ ELEMENTS.T) @ WEIGHTS.T / 9
    rng = np.random.default_rng(len(values))
    values += noise * rng.normal(size=(*values.shape, 2)) @ [1, 1j]
    return values * (rng.normal(size=(len(values), 1, 2)) @ [1, 1j])


@pytest.mark.parametrize(("form", "tolerance_deg"), [(np.asarray, 0.15), (abs, 0.5)])
@pytest.mark.parametrize("reference", [CUT, PLANE, PLANE + RNG.uniform(-1, 1, PLANE.shape), CUT[:, ::-1]])
def test_a_direction_between_the_references_is_found(reference, form, tolerance_deg):
    matcher = PatternMatcher(reference, form(measured(reference)))
    sources = np.random.default_rng(1).uniform(-12, 12, (5, 2)) * reference.any(axis=0)
    for source, values in zip(sources, form(measured(sources)), strict=True):
        values[3] = np.nan
        found = matcher.find(values)
        assert found.status == "ok"
        assert [found.azimuth_deg, found.elevation_deg] == pytest.approx(source, abs=tolerance_deg)


def test_sigma_matches_the_error_under_noise():
    matcher, sources = PatternMatcher(CUT, measured(CUT, 0.02)), np.linspace([-30, 0], [30, 0], 60)
    found = [matcher.find(values) for values in measured(sources, 0.2)]
    scores = [(f.azimuth_deg - source[0]) / f.azimuth_sigma_deg for f, source in zip(found, sources, strict=True)]
    assert 0.5 < np.std(scores) < 1.4


def test_a_sweep_that_the_reference_does_not_cover_has_a_status_and_no_angles():
    matcher = PatternMatcher(CUT, measured(CUT))
    sweeps = [
        ("outside_reference", measured([44, 0])[0]),
        ("no_match", measured([0, 50])[0]),
        *(("no_match", noise) for noise in np.random.default_rng(2).normal(size=(10, 24, 2)) @ [1, 1j]),
        ("no_target", np.ones(24, complex)),
        ("incomplete", np.r_[1j, 2, np.full(22, np.nan)]),
    ]
    for status, values in sweeps:
        found = matcher.find(values)
        assert (found.status, found.azimuth_deg) == (status, None)


def test_two_directions_with_one_pattern_are_both_given():
    found = PatternMatcher(CUT, measured(abs(CUT), 0.02)).find(measured([22, 0], 0.05)[0])
    assert found.status == "ambiguous"
    assert sorted([found.azimuth_deg, found.alternatives_deg[0][0]]) == pytest.approx([-22, 22], abs=0.5)


def test_the_command_pairs_beams_by_number_and_needs_no_panel(tmp_path):
    rows = [f"{CUT[s, 0] % 360},{b + 1},{z.real},{z.imag}" for (s, b), z in np.ndenumerate(measured(CUT))]
    (tmp_path / "reference.csv").write_text("\n".join(["true_azimuth_deg,codeword,i,q", *rows]))
    rows = [f"{b + 1},{20 * np.log10(abs(z))}" for b, z in enumerate(measured([-13, 0])[0])]
    (tmp_path / "table.csv").write_text("\n".join(["beam,power_dbm", *rows[::-1]]))
    found = json.loads(
        risisac_command("angles", "table.csv", "--patterns", "reference.csv", "--json", cwd=tmp_path).stdout
    )
    assert (found["status"], found["azimuth_deg"]) == ("ok", pytest.approx(-13, abs=0.3))
    assert 0 < found["azimuth_sigma_deg"] < 1
    (tmp_path / "other.csv").write_text("\n".join(["beam,power_dbm", "0,-3", *rows]))
    with pytest.raises(InputError, match="has no beam 0"):
        read_reference(tmp_path / "reference.csv", read_beam_sweeps(tmp_path / "other.csv"))
    with pytest.raises(InputError, match="no true_azimuth_deg"):
        read_reference(tmp_path / "table.csv", read_beam_sweeps(tmp_path / "table.csv"))


def split_errors_deg(azimuths, values):
    """Every other angle is the reference, and the rest within 60 degrees are the test."""
    matcher = PatternMatcher(np.column_stack([azimuths, 0 * azimuths])[::2], values[::2])
    tests = [
        (matcher.find(v).azimuth_deg, a) for v, a in zip(values[1::2], azimuths[1::2], strict=True) if abs(a) <= 60
    ]
    return [np.inf if found is None else abs(found - true) for found, true in tests]


@pytest.fixture(scope="module")
def openris():
    if "RISISAC_OPENRIS" not in os.environ:
        pytest.skip("set RISISAC_OPENRIS; see docs/measured-data.md")
    return [read_beam_sweeps(Path(os.environ["RISISAC_OPENRIS"]) / name) for name in ("feed90.csv", "feed120.csv")]


def test_a_real_one_bit_surface_is_located_by_its_patterns(openris):
    errors = [
        split_errors_deg(np.array([s.true_angles_deg[0] for s in sweeps]), np.array([s.echoes for s in sweeps]))
        for sweeps in openris
    ]
    assert np.size(errors) == 40
    assert np.median(errors) <= 0.6
    assert np.mean(np.greater(errors, 10)) <= 0.03


def test_a_real_one_bit_surface_without_patterns_is_no_worse_than_its_strongest_codeword(openris):
    finder, errors, strongest = DirectionFinder(16, 16, 0.358), [], []
    for sweep in (sweep for sweeps in openris for sweep in sweeps if abs(sweep.true_angles_deg[0]) <= 60):
        found, true = finder.find(sweep.angles_deg, sweep.powers, sweep.echoes), sweep.true_angles_deg[0]
        errors.append(abs(found.azimuth_deg - true))
        strongest.append(abs(sweep.angles_deg[sweep.powers.argmax(), 0] - true))
        if sweep in openris[0] and abs(found.azimuth_deg) > 10:  # With the feed at broadside, the mirror is at minus.
            assert any(azimuth == pytest.approx(-found.azimuth_deg, abs=8) for azimuth, _ in found.alternatives_deg)
    assert np.median(errors) <= np.median(strongest) == 9


@pytest.mark.skipif("RISISAC_NEC_CSV" not in os.environ, reason="set RISISAC_NEC_CSV; see docs/measured-data.md")
def test_a_real_three_bit_surface_is_located_by_its_powers_on_a_coarse_codebook():
    sweeps = read_beam_sweeps(os.environ["RISISAC_NEC_CSV"])
    coarse = (sweeps[0].angles_deg % 9 == 0).all(axis=1)
    azimuths = np.array([-float(sweep.label.split("=")[1]) for sweep in sweeps])
    errors = split_errors_deg(azimuths, np.sqrt([sweep.powers[coarse] for sweep in sweeps]))
    assert len(errors) == 20
    assert np.sqrt(np.mean(np.square(errors))) <= 0.5
