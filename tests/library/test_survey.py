"""The survey of the hardware, against the flaws that the simulator was told or drew."""

import json
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from risisac.calibration import Calibration
from risisac.calibration.survey import suggest_places, survey_hardware
from risisac.calibration.survey._echo import Echo, Paths
from risisac.calibration.survey._observations import mean_sweep
from risisac.calibration.survey._testbed import Testbed as Panels
from risisac.calibration.survey._testbed import Unknowns
from risisac.channel import true_hardware
from risisac.cli._survey import _in_order
from risisac.errors import InputError
from risisac.estimation.locator import Locator
from risisac.examples import example_text
from risisac.formats.calibration_file import calibration_from_mapping, calibration_mapping, load_calibration
from risisac.formats.measurements import load_sweeps
from risisac.formats.places import read_places
from risisac.formats.scene_file import load_scene, parse_scene
from surveys import SMALL_OFFICE, measured, sweeps_at

V1 = Path(__file__).parents[1] / "stored" / "v1"
# The RIS faces along -y, so +x is to its left, and a turn about z is one to its left.
FAULTS = [
    {"name": "ris", "shift_m": [0.04, 0, 0], "turn_deg": [0, 0, 3], "dead": [11], "reversed": [40]},
    {"name": "bs", "dead": [6]},
]
FAULTY = SMALL_OFFICE.replace({"flaws.position_error_m": 0, "flaws.facing_error_deg": 0, "flaws.panel": FAULTS})
SECOND_RIS = {**SMALL_OFFICE.ris.model_dump(), "position_m": [3.0, 0.1, 1.6], "facing": [0, 1, 0]}
HORNS = {"bs.rows": 1, "bs.columns": 1, "bs.rx_offset_m": [0, 0.15, 0], "other_ris": [SECOND_RIS]}


def errors_m(plan, sweeps, places_m):
    results = map(Locator(plan).locate, sweeps)
    found_m = np.array([result.targets[0].position_m if result.targets else [np.inf] * 3 for result in results])
    return np.linalg.norm(found_m - places_m, axis=1)


@pytest.fixture(scope="module")
def data():
    return measured(FAULTY)


@pytest.fixture(scope="module")
def report(data):
    return survey_hardware(FAULTY.plan, *data, tolerance_m=0.003)


def test_a_turned_and_shifted_ris_is_described_from_its_own_side(report):
    ris = report.panels[1]
    assert (abs(ris.turn_deg - [3, 0, 0]) < np.minimum(4 * ris.turn_rms_deg, 1)).all()
    assert (abs(ris.shift_m - [0.04, 0, 0]) < np.minimum(4 * ris.shift_rms_m, 0.03)).all()
    assert "cm left" in ris.sentences()[0]
    assert "degrees left" in ris.sentences()[1]


def test_dead_and_reversed_elements_are_named_and_no_others(report):
    assert [(found.dead.tolist(), found.reversed.tolist()) for found in report.panels] == [([6], []), ([11], [40])]
    assert "has 1 dead element: 11 (row 1, column 3)" in report.panels[1].sentences()


def test_the_gains_are_those_that_the_simulator_drew(report):
    found, true = report.hardware.surfaces[0].element_gains, true_hardware(FAULTY).surfaces[0].element_gains
    assert np.std(found * np.vdot(found, true) / np.vdot(found, found) - true) < 0.4 * np.std(true)


def test_places_that_the_survey_never_saw_are_located_far_better(report):
    places_m = np.random.default_rng(1).uniform([2.2, 1.5, 0.9], [4.6, 3.6, 1.9], (12, 3))
    sweeps, plans = sweeps_at(FAULTY, places_m), (FAULTY.plan, replace(FAULTY.plan, survey=report.hardware))
    before, after = (np.median(errors_m(plan, sweeps, places_m)) for plan in plans)
    assert after < min(0.04, before / 4)
    assert report.objection is None
    assert not report.mistyped


def test_a_survey_that_is_worse_at_the_places_left_out_is_objected_to(report):
    assert "worse than the scene" in replace(report, before_m=report.places_m + 1e-3).objection
    lost = np.where(np.arange(12)[:, None] < 5, np.nan, report.places_m + 0.009)
    assert "worse than the scene" in replace(report, before_m=report.places_m + 0.01, after_m=lost).objection


def test_sweeps_of_other_places_than_the_listed_ones_are_objected_to(data):
    assert "belong together" in survey_hardware(FAULTY.plan, data[0][:7], data[1][4:11]).objection


def test_mistyped_places_are_named_and_left_out(data):
    sweeps, places_m = data[0], data[1].copy()
    places_m[3, 0] += 1
    places_m[7, 2] *= 10
    report = survey_hardware(FAULTY.plan, sweeps, places_m)
    assert set(report.mistyped) == {3, 7}
    assert "outside the room" in report.mistyped[7]
    assert float(report.mistyped[3].split()[-3]) == pytest.approx(1, abs=0.1)
    assert report.objection is None


@pytest.mark.parametrize(
    ("name", "way", "named"),
    [
        ("ris", "columns", "RIS is mirrored left to right"),
        ("ris", "rows", "RIS is mirrored top to bottom"),
        ("bs", "both", "BS is mirrored both ways"),
    ],
)
def test_a_mirrored_panel_is_named(name, way, named):
    scene = SMALL_OFFICE.replace({"flaws.panel": [{"name": name, "mirrored": way}]})
    with pytest.raises(InputError, match=named):
        survey_hardware(scene.plan, *measured(scene, 8))


def test_too_few_places_a_line_and_powers_alone_are_named(data):
    sweeps, places_m = data
    with pytest.raises(InputError, match="4 different places are too few"):
        survey_hardware(FAULTY.plan, sweeps[:4] * 3, np.tile(places_m[:4], (3, 1)))
    with pytest.raises(InputError, match="in a line"):
        survey_hardware(FAULTY.plan, sweeps, np.linspace([2, 1, 1], [4, 3, 1.5], 12))
    with pytest.raises(InputError, match="needs each echo's phase"):
        survey_hardware(FAULTY.plan, [replace(sweep, coherent=False) for sweep in sweeps], places_m)


def test_one_antenna_and_two_surfaces_are_surveyed():
    scene = SMALL_OFFICE.replace(HORNS | {"flaws.panel": [{"name": "ris.1", "reversed": [9]}]})
    report = survey_hardware(scene.plan, *measured(scene))
    assert [found.reversed.tolist() for found in report.panels] == [[], [], [9]]
    before, after = np.median(report.errors_m, axis=1)
    assert after < min(before / 2, 0.1)


def test_many_pilots_give_the_instruments_delay():
    scene = SMALL_OFFICE.replace(
        {"radio.subcarrier_spacing_hz": 1e6, "radio.subcarriers": 16, "radio.subcarrier_step": 3}
    )
    (sweeps, places_m), late = measured(scene, 8), np.exp(-2j * np.pi * scene.radio.pilot_offsets_hz * 83e-9)
    report = survey_hardware(
        scene.plan, [replace(sweep, responses=sweep.responses * late) for sweep in sweeps], places_m
    )
    assert report.hardware.delay_s == pytest.approx(83e-9, abs=0.3e-9)
    assert np.median(report.errors_m[1]) < 0.05


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_the_slopes_are_the_differences_of_the_echo(wavefront):
    plan = SMALL_OFFICE.replace(
        {"channel.wavefront": wavefront, "bs.rx_offset_m": [0, 0.15, 0], "other_ris": [SECOND_RIS]}
    ).plan
    unknowns, random = Unknowns(plan, np.arange(0, plan.dwells, 3), np.array([-2e7, 1e7])), np.random.default_rng(0)

    def drawn(rms, reals):
        return rms * (random.normal(size=len(rms)) + 1j * random.normal(size=len(rms)) * (np.arange(len(rms)) >= reals))

    values = drawn(unknowns.prior_rms, unknowns.reals)
    values[: unknowns.walls.start] = 0  # A further turn adds to the rotation vector only where that is 0.
    panels = Panels(unknowns, values)
    paths = Paths.to(np.array([3.0, 2.4, 1.2]), panels)
    own = drawn(np.full(paths.size(panels), 0.2), 3)
    steps = drawn(np.full(len(own), 1e-7), 3), drawn(1e-6 * unknowns.prior_rms, unknowns.reals)
    echo = Echo(panels, paths, own)
    moved = (
        Echo(panels, paths, own + steps[0]),
        Echo(Panels(unknowns, values + steps[1], panels.reflections), paths, own),
    )
    for slopes, step, other in zip(echo.slopes(), steps, moved, strict=True):
        change = other.response - echo.response
        assert np.linalg.norm(slopes @ step - change) < 1e-4 * np.linalg.norm(change)


def test_sweeps_of_one_place_are_averaged_at_a_common_phase_without_the_odd_one(data):
    still, passer_by = data[0][:2]
    mean, unlike = mean_sweep([*(replace(still, echoes=still.echoes * turn) for turn in (1, 1j, -1)), passer_by])
    assert unlike == [3]
    np.testing.assert_allclose(abs(mean.echoes), abs(still.echoes))
    assert mean.noise_power == pytest.approx(still.noise_power / 3)


@pytest.mark.parametrize("example", ["office", "horns", "paper"])
def test_suggested_places_differ_and_lie_in_every_sector_and_in_the_room(example):
    site = parse_scene(example_text(example)).site
    places_m = suggest_places(site)
    assert len(np.unique(places_m, axis=0)) == 12
    assert (site.walls.clearances_m(places_m) > 0.3).all()
    for settings, panel in zip(site.surfaces, site.surface_panels, strict=True):
        across, _, front = panel.local(places_m).T
        azimuths_deg, (low, high) = np.degrees(np.arctan2(across, front)), settings.azimuth_sector_deg
        assert low <= azimuths_deg.min() < azimuths_deg.max() <= high


@pytest.mark.parametrize(
    "text",
    [
        "sweep,x_m,y_m,z_m\n1,4,5,6\n0,1.5,2,3\n",
        "Taped on Monday\nPlace;X (cm);Y (cm);Z (cm);note\n0;150,0;200;300;door\n1;400;500;600;\n",
        "z\ty\tx\tsweep\n3 m\t2 m\t1.5 m\t0\n6 m\t5 m\t4 m\t1\n",
    ],
)
def test_tables_of_places_read_alike(text, tmp_path):
    (tmp_path / "places.csv").write_text(text)
    numbers, places_m = read_places(tmp_path / "places.csv")
    assert numbers.tolist() == [0, 1]
    np.testing.assert_allclose(places_m, [[1.5, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize(
    ("rows", "cause"),
    [("0,1,2,3\n0,2,2,2", "line 3: sweep 0 is already on line 2"), ("0,1,,3", "line 2: y is missing"), ("", "no rows")],
)
def test_a_bad_table_of_places_is_refused_by_its_line(rows, cause, tmp_path):
    (tmp_path / "places.csv").write_text(f"sweep,x_m,y_m,z_m\n{rows}\n")
    with pytest.raises(InputError, match=cause):
        read_places(tmp_path / "places.csv")


def test_files_that_a_shell_listed_are_taken_by_their_numbers_and_others_as_given():
    def order(*names):
        return [path.name.split(".")[0] for path in _in_order(list(map(Path, names)))]

    assert order("p1.sigmf-data", "p1.sigmf-meta", "p10.sigmf-meta", "p2.sigmf-meta") == ["p1", "p2", "p10"]
    assert order("p2.csv", "p1.csv", "p3.csv") == ["p2", "p1", "p3"]


def test_a_saved_survey_locates_as_the_fitted_one(report, data):
    saved = json.loads(json.dumps(calibration_mapping(Calibration({}, survey=report.hardware))))
    plans = (
        calibration_from_mapping(saved, "saved").applied_to(FAULTY.plan),
        replace(FAULTY.plan, survey=report.hardware),
    )
    np.testing.assert_allclose(*(errors_m(plan, data[0][:3], data[1][:3]) for plan in plans), atol=1e-3)


def test_a_stored_survey_opens_whole_and_only_for_its_own_panels():
    scene = load_scene(V1 / "scene.toml")
    calibration = load_calibration(V1 / "survey.json", scene.site)
    assert calibration_mapping(calibration) == json.loads((V1 / "survey.json").read_text())
    # It was surveyed with the RIS, which faces along x, turned 3 degrees to its left.
    assert np.degrees(calibration.survey.surfaces[0].panel.axes[2, 1]) == pytest.approx(3, abs=0.5)
    with pytest.raises(InputError, match="survey of other panels"):
        replace(calibration, settings={}).require_settings_of(FAULTY.site)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("axes", [[1, 0, 0]] * 3),
        ("element_gains", [[1, 0]] * 5),
        ("pose_covariance", (-np.eye(6)).tolist()),
        ("static_paths", [{"excess_m": 1, "coupling_base64": "AAAA"}]),
    ],
)
def test_a_damaged_survey_is_refused_by_its_key(key, value):
    stored = json.loads((V1 / "survey.json").read_text())
    stored["survey"]["panels"][1][key] = value
    with pytest.raises(InputError, match=rf"file: survey.panels\[1\].{key}"):
        calibration_from_mapping(stored, "file")


@pytest.mark.skipif("RISISAC_OFFICE" not in os.environ, reason="needs another simulator's sweeps of an office")
def test_another_simulators_flawed_office_is_located_to_4_cm():
    folder = Path(os.environ["RISISAC_OFFICE"])
    plan = load_scene(folder / "scene.toml").replace({"room": {"corners_m": [[0, 0, 0], [7, 5, 2.8]]}}).plan
    sweeps, places_m = load_sweeps(folder / "flawed.npz", plan), read_places(folder / "places.csv")[1]
    report = survey_hardware(plan, sweeps[:12], places_m[:12] + np.random.default_rng(0).normal(0, 0.005, (12, 3)))
    assert np.median(errors_m(replace(plan, survey=report.hardware), sweeps[12:], places_m[12:])) < 0.04
