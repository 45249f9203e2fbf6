"""The statistics of the joint fit over seeded sweeps of the simulator."""

import math

import numpy as np
import pytest

from risisac.channel.trials import simulate_trials
from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.estimation.scoring import match_to_truth
from risisac.model.scene import Scene

CHI_SQUARED_95 = 7.815
CLEAR = Scene(channel={"rician_k_db": math.inf}, ue=[])
TWO = Scene(bs={"rows": 8}, target=[{"box_m": [[3, 21, 12], [6, 24, 15]]}, {"box_m": [[3, 16, 5], [6, 19, 8]]}])


def distance(sighting, position):
    error = sighting.position_m - position
    return error @ np.linalg.solve(sighting.covariance_m2, error)


def simulated(scene, sweeps, told=None):
    """Return the errors of each sweep and target, the Mahalanobis distances, and the counts that `auto` gives."""
    trials, locator = simulate_trials(scene, sweeps, seed=5), Locator((told or scene).plan, "fit", "auto")
    errors, distances, counts = [], [], []
    for echoes, truth in zip(trials.echoes, trials.truth_m, strict=True):
        found = locator.locate(Sweep(0, echoes, trials.noise_power)).targets
        partners, error = match_to_truth(truth, np.array([seen.position_m for seen in found]))
        distances += [
            distance(found[partner], true) for partner, true in zip(partners, truth, strict=True) if partner >= 0
        ]
        errors.append(error)
        counts.append(len(found))
    return np.minimum(errors, 1e3), np.array(distances), np.array(counts)


def assert_placed_alone(seed, sweep):
    scene = Scene(ue=[])
    trials = simulate_trials(scene, 1, seed, sweep)
    (target,) = Locator(scene.plan, "fit", "auto").locate(Sweep(0, trials.echoes[0], trials.noise_power)).targets
    assert np.linalg.norm(target.position_m - trials.truth_m[0, 0]) < 1.5
    assert distance(target, trials.truth_m[0, 0]) < CHI_SQUARED_95


@pytest.mark.parametrize("sweep", [624, 1335, 2937])
def test_a_target_is_placed_though_scattering_changes_the_leak_of_its_direct_path(sweep):
    """In these draws, the best fit without scattering has no direct path and lies more than 5 m off."""
    assert_placed_alone(9, sweep)


@pytest.mark.parametrize("sweep", [7564, 10250])
def test_scattering_that_fills_a_beams_null_is_not_taken_for_a_second_target(sweep):
    assert_placed_alone(11, sweep)


def test_a_target_outside_the_sector_is_not_placed_inside_it():
    errors, _, _ = simulated(CLEAR.replace({"ris.azimuth_sector_deg": [-50, -10]}), 30)
    assert np.mean(errors < 1e3) <= 0.1


def test_the_mirror_lobe_of_a_one_bit_ris_is_no_target():
    errors, _, counts = simulated(CLEAR.replace({"ris.phase_bits": 1}), 60)
    assert counts.max() == 1
    assert np.percentile(errors, 90) < 0.3


def test_a_mirror_lobe_that_also_meets_the_ray_of_the_bs_gives_no_confident_position():
    level = {"ris.phase_bits": 1, "bs.position_m": [10, 0, 10], "target.0.box_m": [[4, 10, 10], [12, 30, 10]]}
    errors, distances, _ = simulated(CLEAR.replace(level), 40)
    assert np.mean(errors == 1e3) > 0.5
    assert distances.max() < 50


def test_the_default_scene_is_placed_to_half_a_metre_with_an_honest_ellipsoid():
    errors, distances, counts = simulated(Scene(), 400)
    assert np.median(errors) < 0.5
    assert np.percentile(errors, 90) < 1.3
    assert np.mean(counts == 1) > 0.97
    assert 0.9 < np.mean(distances < CHI_SQUARED_95) < 0.99


def test_line_of_sight_is_placed_to_centimetres_with_an_honest_ellipsoid():
    errors, distances, _ = simulated(CLEAR, 400)
    assert np.median(errors) < 0.03
    assert 0.9 < np.mean(distances < CHI_SQUARED_95) < 0.99


def test_scattering_that_the_scene_does_not_state_widens_the_covariance_and_adds_no_target():
    errors, distances, counts = simulated(Scene(), 30, told=CLEAR)
    assert np.median(errors) < 0.6
    assert np.median(distances) < CHI_SQUARED_95
    assert np.mean(counts > 1) < 0.1


def test_two_rows_of_elements_admit_that_they_cannot_measure_height():
    _, distances, _ = simulated(CLEAR.replace({"bs.rows": 1, "bs.columns": 16, "ris.rows": 1, "ris.columns": 64}), 20)
    assert len(distances) > 15
    assert np.mean(distances < CHI_SQUARED_95) >= 0.9


@pytest.mark.parametrize(("rician_k_db", "median_m"), [(7, 0.7), (math.inf, 0.03)])
def test_the_two_targets_of_the_paper_are_counted_and_placed(rician_k_db, median_m):
    errors, _, counts = simulated(TWO.replace({"channel.rician_k_db": rician_k_db}), 40)
    assert np.median(errors, axis=0).max() < median_m
    assert np.mean(counts == 2) >= 0.85


def test_a_result_does_not_depend_on_earlier_sweeps():
    trials, locator = simulate_trials(Scene(), 5), Locator(Scene().plan)
    sweeps = [Sweep(0, echoes, trials.noise_power) for echoes in trials.echoes]
    after_others = [locator.locate(sweep) for sweep in sweeps][-1].targets[0]
    alone = Locator(Scene().plan).locate(sweeps[-1]).targets[0]
    np.testing.assert_array_equal(after_others.position_m, alone.position_m)


def test_a_peak_that_the_leak_cancels_is_not_taken_for_two_targets_beside_it():
    trials = simulate_trials(CLEAR, 1, seed=0, first=1999)
    (seen,) = Locator(CLEAR.plan, "fit", "auto").locate(Sweep(0, trials.echoes[0], trials.noise_power)).targets
    assert np.linalg.norm(seen.position_m - trials.truth_m[0, 0]) < 0.15


ROOM = Scene(
    radio={"carrier_hz": 5.8e9, "tx_power_dbm": 0},
    channel={"wavefront": "spherical", "rician_k_db": math.inf},
    bs={"position_m": [3, 0, 1.5], "rows": 4, "columns": 4},
    ris={"position_m": [0, 4, 1.5], "rows": 10, "columns": 10},
    ue=[],
)


@pytest.mark.parametrize("position", [[50, 87, 4], [150, 260, 10]])
def test_a_distant_target_is_not_placed_nearby_on_the_other_side_of_its_beam(position):
    scene = ROOM.replace({"radio.tx_power_dbm": 50 + position[0] // 7, "sensing.max_range_m": 1000})
    _, distances, _ = simulated(scene.replace({"target": [{"position_m": position}]}), 40)
    assert len(distances) > 0
    assert distances.max() < 6**2


def test_two_close_targets_are_parted_beside_a_third():
    targets = [{"position_m": place} for place in ([2, 3, 1], [4.5, 6, 2.2], [3.5, 2.5, 2])]
    errors, _, _ = simulated(ROOM.replace({"target": targets}), 10)
    assert np.mean(errors < 0.1) >= 0.8
