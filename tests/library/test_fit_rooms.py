"""The fit among walls, on flawed hardware, and on the layouts beyond one array, one RIS and one pilot."""

import math
import os
import warnings
from pathlib import Path

import numpy as np
import pytest

from risisac import Locator, Scene, Status, Sweep, load_scene, simulate_trials
from risisac.estimation.bounds import cramer_rao_bound, expected_covariance, path_gains
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene

CHI_SQUARED_95 = 7.815
FLAWED = parse_scene(example_text("office")).replace({"ue": []})
EXACT = {"flaws": {}} | {
    f"{panel}.{key}": 0 for panel in ("bs", "ris") for key in ("position_tolerance_m", "facing_tolerance_deg")
}
OFFICE = FLAWED.replace(EXACT)
HORNS = parse_scene(example_text("horns")).replace(
    {"ue": [], "ris.1.position_tolerance_m": 0, "ris.1.facing_tolerance_deg": 0} | EXACT
)
NO_WALLS, BLOCKED = {"room": None}, {"target.0.blocked": True}
FIFTY_MHZ = {"radio.fft_size": 1024, "radio.subcarrier_spacing_hz": 60e3}
FIFTY_MHZ |= {"radio.subcarriers": 26, "radio.subcarrier_step": 32}
BOARD = OFFICE.ris.model_dump(exclude_none=True)
TWO_BOARDS = {"ris": [BOARD, {**BOARD, "position_m": [4.2, 0.1, 1.6], "facing": [0, 1, 0]}]}
ONE_BOARD = {"ris": HORNS.ris.model_dump(exclude_none=True)}


def noisy_sweeps(scene, count, snr_db=50):
    """Return sweeps whose strongest dwell, summed over the pilots, is so far above the noise, and the truth."""
    trials = simulate_trials(scene.replace({"channel.noise": False}), count, seed=3)
    responses = trials.echoes[..., None] if trials.responses is None else trials.responses
    noise_power = np.median((abs(responses) ** 2).sum(axis=2).max(axis=1)) / 10 ** (snr_db / 10)
    noise = np.random.default_rng(0).normal(scale=math.sqrt(noise_power / 2), size=(*responses.shape, 2)) @ [1, 1j]
    return [Sweep(number, row, noise_power) for number, row in enumerate(responses + noise)], trials.truth_m[:, 0]


def scored(plan, sweeps, truth):
    """Return each sweep's error, squared Mahalanobis distance and number of targets."""
    locator, rows = Locator(plan, "fit", "auto"), []
    for sweep, true_m in zip(sweeps, truth, strict=True):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            found = locator.locate(sweep).targets
        assert all((plan.site.walls.clearances_m(seen.position_m) >= 0).all() for seen in found)
        error = found[0].position_m - true_m if found else np.full(3, np.inf)
        distance = error @ np.linalg.solve(found[0].covariance_m2, error) if found else np.nan
        rows.append((np.linalg.norm(error), distance, len(found)))
    return np.array(rows).T


@pytest.mark.parametrize(
    ("scene", "median_m"),
    [
        pytest.param(OFFICE.replace({"room.stated": False}), 0.13, id="walls not stated"),
        pytest.param(OFFICE, 0.04, id="walls stated"),
        pytest.param(FLAWED, 0.18, id="flawed hardware"),
        pytest.param(OFFICE.replace(TWO_BOARDS | {"room.stated": False}), 0.08, id="two boards"),
        pytest.param(HORNS.replace(NO_WALLS), 0.01, id="horns, two boards"),
        pytest.param(HORNS, 0.1, id="horns, two boards, walls"),
        pytest.param(HORNS.replace(NO_WALLS | ONE_BOARD | FIFTY_MHZ), 0.02, id="horns, 50 MHz"),
        pytest.param(HORNS.replace(ONE_BOARD | FIFTY_MHZ), 0.2, id="horns, 50 MHz, walls"),
        pytest.param(OFFICE.replace(NO_WALLS | BLOCKED | TWO_BOARDS), 0.02, id="no direct path, two boards"),
        pytest.param(OFFICE.replace(NO_WALLS | BLOCKED | FIFTY_MHZ), 0.03, id="no direct path, 50 MHz"),
        pytest.param(OFFICE.replace(NO_WALLS | {"bs.rx_offset_m": [0, 0.15, 0]}), 0.004, id="receiver aside"),
    ],
)
def test_a_point_is_one_target_near_the_truth_and_within_its_ellipsoid(scene, median_m):
    errors, distances, counts = scored(scene.plan, *noisy_sweeps(scene, 20))
    assert np.median(errors) < median_m
    assert np.mean(counts == 1) >= 0.85
    assert np.mean(distances < CHI_SQUARED_95) >= 0.7
    assert ((errors > 0.3) & (distances > 30)).sum() <= 1  # The rate is up to 1%, so twenty sweeps may hold one.


def test_scattering_that_comes_late_does_not_make_many_pilots_worse_than_one():
    scene = Scene(radio={"subcarriers": 36, "subcarrier_step": 8}, channel={"delay_spread_s": 30e-9}, ue=[])
    errors, distances, _ = scored(scene.plan, *noisy_sweeps(scene, 20, snr_db=65))
    assert np.median(errors) < 0.45
    assert np.mean(distances < CHI_SQUARED_95) >= 0.8


def test_two_horns_see_a_target_with_different_gains_and_the_fit_allows_for_that():
    scene = HORNS.replace(NO_WALLS)
    errors, _, _ = scored(scene.plan, *noisy_sweeps(scene, 5, snr_db=90))
    assert errors.max() < 5e-5


def test_in_line_of_sight_the_covariance_is_the_bound_since_drifts_that_are_absent_cost_nothing():
    scene = OFFICE.replace(NO_WALLS | {"channel.noise": True, "target.0.swerling": False})
    trials, locator = simulate_trials(scene, 20, seed=3), Locator(scene.plan)
    gains = (gain * np.sqrt(trials.links.reflectivity) for gain in path_gains(scene.plan, trials.truth_m))
    bounds = cramer_rao_bound(scene.plan, trials.truth_m, *gains, trials.noise_power)[:, 0]
    found = [locator.locate(Sweep(0, echoes, trials.noise_power)).targets[0] for echoes in trials.echoes]
    ratios = [seen.covariance_m2.trace() / bound.trace() for seen, bound in zip(found, bounds, strict=True)]
    assert np.median(ratios) == pytest.approx(1, abs=0.05)


def test_a_person_is_one_target_with_a_wide_covariance():
    scene = OFFICE.replace({"room.stated": False, "target.0.scatterers": 5, "target.0.size_m": [0.35, 0.35, 1]})
    errors, distances, counts = scored(scene.plan, *noisy_sweeps(scene, 30))
    assert np.median(errors) < 0.38
    assert np.mean(counts == 1) >= 0.85
    assert np.mean(distances[counts > 0] < CHI_SQUARED_95) >= 0.75


def test_an_image_in_an_unstated_floor_is_no_second_target():
    floor = {"point_m": [0, 0, 0], "normal": [0, 0, 1], "material": "concrete", "stated": False}
    scene = OFFICE.replace(NO_WALLS | {"wall": [floor], "target.0.box_m": [[3.3, 2.6, 0.7], [4.2, 3.4, 1]]})
    assert np.mean(scored(scene.plan, *noisy_sweeps(scene, 20))[2] == 1) >= 0.9


def test_two_targets_in_a_stated_room_are_both_found():
    places = [[2.6, 3.2, 1.7], [4.3, 1.8, 1.1]]
    scene = OFFICE.replace({"target": [{"position_m": place, "swerling": False} for place in places]})
    locator = Locator(scene.plan, "fit", "auto")
    found = [locator.locate(sweep).targets for sweep in noisy_sweeps(scene, 6)[0]]
    pairs = [sorted(seen.position_m.tolist() for seen in targets) for targets in found if len(targets) == 2]
    assert len(pairs) >= 4
    assert np.median(np.linalg.norm(np.subtract(pairs, places), axis=-1)) < 0.15


def test_a_target_outside_the_stated_room_gets_no_position():
    scene = OFFICE.replace(NO_WALLS | {"target": [{"position_m": [9, 1, 1.4]}]})
    locator = Locator(OFFICE.plan)
    assert all(locator.locate(sweep).status is not Status.OK for sweep in noisy_sweeps(scene, 5)[0])


def test_a_failed_board_costs_only_its_own_ray():
    scene = OFFICE.replace(NO_WALLS | TWO_BOARDS)
    sweeps, truth = noisy_sweeps(scene, 8)
    for sweep in sweeps:
        sweep.echoes[scene.plan.surfaces[0].scan] = np.nan
    assert np.median(scored(scene.plan, sweeps, truth)[0]) < 0.02


def test_tolerances_widen_the_expected_covariance_by_their_own_angle():
    place, exact = np.array([3.4, 2.3, 1.4]), OFFICE.replace(NO_WALLS | {"channel.wavefront": "plane"})
    loose = exact.replace({"bs.facing_tolerance_deg": 1})
    added = expected_covariance(loose.plan, place) - expected_covariance(exact.plan, place)
    # The RIS's ray runs along y, so a turn of the BS moves the crossing along it by the range times the angle.
    assert math.sqrt(added[1, 1]) == pytest.approx(3.1 * math.radians(1), rel=0.1)


def test_the_fit_reaches_the_bound_with_two_surfaces_and_many_pilots():
    place = [3.4, 2.6, 1.4]
    scene = OFFICE.replace(NO_WALLS | TWO_BOARDS | FIFTY_MHZ | {"target": [{"position_m": place, "swerling": False}]})
    scene = scene.replace({"radio.tx_power_dbm": -25})
    trials = simulate_trials(scene, 40)
    sweeps = [Sweep(0, row, trials.noise_power) for row in trials.responses]
    errors = scored(scene.plan, sweeps, trials.truth_m[:, 0])[0]
    bound = cramer_rao_bound(scene.plan, place, *path_gains(scene.plan, place), trials.noise_power)
    assert abs(10 * math.log10(np.mean(errors**2) / bound.trace())) < 2.5


@pytest.mark.skipif("RISISAC_OFFICE" not in os.environ, reason="needs sweeps of another simulator's office")
@pytest.mark.parametrize(
    ("name", "stated", "median_m"), [("walls", False, 0.13), ("walls", True, 0.02), ("person", False, 0.38)]
)
def test_the_office_of_another_simulator(name, stated, median_m):
    folder = Path(os.environ["RISISAC_OFFICE"])
    room = {"corners_m": [[0.02, -0.02, 0.02], [6.98, 5.02, 2.82]]} if stated else None
    plan = load_scene(folder / "scene.toml").replace({"room": room}).plan
    sweeps = [Sweep(0, echoes) for echoes in np.load(folder / f"{name}.npz")["echoes"]]
    errors, distances, counts = scored(
        plan, sweeps, np.loadtxt(folder / "places.csv", delimiter=",", skiprows=1)[:, 1:]
    )
    assert np.median(errors) < median_m
    assert np.mean(counts == 1) >= 0.85
    assert np.mean(distances[counts > 0] < CHI_SQUARED_95) >= 0.85


@pytest.mark.parametrize(
    "scene", [FLAWED, HORNS.replace(ONE_BOARD | FIFTY_MHZ), OFFICE.replace(NO_WALLS | TWO_BOARDS | FIFTY_MHZ)]
)
def test_garbage_gives_a_status_or_a_position_in_the_room(scene):
    locator, shape = Locator(scene.plan, "fit", 1), (scene.plan.dwells, scene.plan.pilots)
    noise = np.random.default_rng(0).normal(size=(*shape, 2)) @ [1, 1j]
    spike, holed = np.eye(1, noise.size, noise.size // 2).reshape(shape) + 0j, noise.copy() ** 5
    holed[: len(holed) // 2] = np.nan
    for echoes in (np.ones(shape, complex), spike, 1e300 * spike, holed):
        for noise_power, coherent in ((0.0, True), (None, False)):
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                result = locator.locate(Sweep(0, echoes, noise_power, coherent))
            assert bool(result.targets) == (result.status is Status.OK)
            for seen in result.targets:
                assert (scene.walls.clearances_m(seen.position_m) >= 0).all()
                assert np.linalg.eigvalsh(seen.covariance_m2).min() > 0
