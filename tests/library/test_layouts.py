"""`abp`, `peak` and the plan with several surfaces, one antenna, many pilots, a receiver apart and a room."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from risisac import InputError, Locator, Scene, Sweep, simulate_trials
from risisac.estimation import why_no_position
from risisac.estimation.published import PublishedEstimator
from risisac.estimation.triangulation import Triangulator, nearest_point
from risisac.formats.plan_file import plan_lines, write_weights
from risisac.model.hardware import Hardware
from scenes import risisac_command

TARGET_M = np.array([8.0, 22.0, 13.0])
EAST = {"position_m": [18, 24, 10], "facing": [-1, 0, 0], "rows": 6, "columns": 6}
NORTH = {"position_m": [4, 32, 11], "facing": [0, -1, 0]}
ONE_ANTENNA = {"rows": 1, "columns": 1}


def ideal_echoes(plan, target_m=TARGET_M, hardware=None):
    """Each stage's echo by its own path alone, for which beam pairs are exact."""
    hardware = hardware or plan.hardware
    sending = hardware.bs.panel
    gains = []
    for bs in (sending, replace(sending, position_m=sending.position_m + plan.site.bs.rx_offset_m)):
        gain = plan.beams.bs_weights @ bs.response_to(target_m, False) * ((plan.stages == 1) | (bs.size == 1))
        for surface, part in zip(plan.surfaces, hardware.surfaces, strict=True):
            through = part.panel.response_to(target_m, False) * part.panel.response_to(bs.position_m, False)
            gain[surface.scan] += 0.01 * surface.codebook.weights @ through
        gains.append(gain)
    return gains[0] * gains[1] * (0.3 - 0.4j)


def error_m(plan, echoes, method="abp"):
    return np.linalg.norm(Locator(plan, method).locate(Sweep(0, echoes)).targets[0].position_m - TARGET_M)


def test_the_point_nearest_two_lines_is_the_papers_weighted_mean():
    site = Scene().site
    bs, ris = site.bs_panel, site.ris_panel
    cosines = bs.cosines_to(TARGET_M) + 0.02, ris.cosines_to(TARGET_M) - 0.03
    rays = np.array([bs.position_m, ris.position_m]), np.array([bs.ray(cosines[0]), ris.ray(cosines[1])])
    np.testing.assert_allclose(nearest_point(*rays, np.array([3, 7])), Triangulator(site).locate(*cosines, 0.3)[0])


@pytest.mark.parametrize("lost", [None, 1, 2, 3, 4])
def test_rays_of_three_surfaces_meet_and_a_lost_stage_costs_only_its_own(lost):
    plan = Scene(ris=[{}, EAST, NORTH]).plan
    assert error_m(plan, np.where(plan.stages == lost, np.nan, ideal_echoes(plan))) < 1e-6


def test_one_whole_stage_gives_no_position():
    plan = Scene(ris=[{}, EAST]).plan
    echoes = np.where(plan.stages == 1, ideal_echoes(plan), np.nan)
    assert Locator(plan, "abp").locate(Sweep(0, echoes)).status == "incomplete"


def test_a_ray_that_points_elsewhere_is_left_out():
    plan = Scene(ris=[{}, EAST, NORTH]).plan
    echoes = np.where(plan.stages == 2, ideal_echoes(plan, np.array([8.0, 12.0, 3.0])), ideal_echoes(plan))
    assert error_m(plan, echoes) < 1e-6


def test_a_second_surface_lowers_the_error_even_from_behind_the_target():
    medians = []
    for surfaces in ([{}], [{}, NORTH]):
        scene = Scene(ris=surfaces, ue=[])
        trials = simulate_trials(scene, 150, 1)
        positions = PublishedEstimator(scene.plan).positions(trials.echoes)
        single = Locator(scene.plan, "abp").locate(Sweep(0, trials.echoes[0]))
        np.testing.assert_allclose(single.targets[0].position_m, positions[0, 0])
        medians.append(np.median(np.nan_to_num(np.linalg.norm(positions - trials.truth_m, axis=-1), nan=np.inf)))
    assert medians[1] < medians[0]


def test_two_targets_are_paired_across_three_panels():
    plan, other = Scene(ris=[{}, NORTH], bs={"rows": 8}).plan, np.array([3.0, 10.0, 5.0])
    echoes = ideal_echoes(plan) + np.where(plan.stages == 3, 2, 0.5) * ideal_echoes(plan, other)
    found = [target.position_m for target in Locator(plan, "abp", 2).locate(Sweep(0, echoes)).targets]
    np.testing.assert_allclose(sorted(found, key=sum), [other, TARGET_M], atol=1)  # They are 15 m apart.


def test_one_antenna_and_two_surfaces_locate_beside_the_direct_path():
    plan = Scene(bs=ONE_ANTENNA, ris=[{}, NORTH]).plan
    assert error_m(plan, ideal_echoes(plan)) < 0.02


def test_a_receiver_beside_the_transmitter_is_taken_at_the_midpoint():
    plan = Scene(bs={"rx_offset_m": [0.5, 0, 0]}).plan
    assert error_m(plan, ideal_echoes(plan)) < 0.04
    assert error_m(Scene().plan, ideal_echoes(plan)) > 0.2


def test_the_surveyed_poses_replace_the_stated_ones():
    plan = Scene().plan
    moved = Hardware.stated(Scene(bs={"position_m": [10.3, 0, 15]}, ris={"facing": [1, 0.05, 0.03]}).site)
    echoes = ideal_echoes(plan, hardware=moved)
    assert error_m(replace(plan, survey=moved), echoes) < 1e-6
    assert error_m(plan, echoes) > 0.2


@pytest.mark.parametrize("surfaces", [[{}], [{}, EAST]])
def test_no_position_lies_behind_a_stated_wall(surfaces):
    wall = {"point_m": [0, 0, 17], "normal": [0, 0, -1]}
    for stated, status in ((True, "out_of_range"), (False, "ok")):
        plan = Scene(ris=surfaces, wall=[{**wall, "stated": stated}]).plan
        assert Locator(plan, "abp").locate(Sweep(0, ideal_echoes(plan, np.array([8.0, 22, 17.5])))).status == status


def test_echoes_of_dwells_by_pilots_give_the_position_and_its_range():
    plan = Scene(radio={"subcarriers": 8}).plan
    responses = ideal_echoes(plan)[:, None] * (np.arange(8) == plan.site.radio.main_pilot)
    (target,) = Locator(plan, "abp").locate(Sweep(0, responses)).targets
    assert target.range_m == pytest.approx(np.linalg.norm(TARGET_M - [10, 0, 15]))
    with pytest.raises(InputError, match=r"shape \(96, 7\), but dwells x pilots is \(96, 8\)"):
        Locator(plan, "abp").locate(Sweep(0, responses[:, 1:]))


def test_one_antenna_one_surface_and_one_pilot_give_no_position_and_the_remedies(tmp_path, caplog):
    scene = Scene(bs=ONE_ANTENNA)
    with pytest.raises(InputError, match="abp crosses the rays of two panels"):
        Locator(scene.plan, "abp")
    assert Locator(scene.plan).locate(Sweep(0, ideal_echoes(scene.plan))).status == "unresolved"
    (tmp_path / "horn.toml").write_text("[bs]\nrows = 1\ncolumns = 1\n")
    for said in (caplog.text, risisac_command("plan", tmp_path / "horn.toml").stderr):
        assert "add a second [[ris]], several pilots" in said
    for remedy in ({"ris": [{}, EAST]}, {"radio.subcarriers": 8}, {"bs.columns": 4}):
        assert why_no_position(scene.replace(remedy).plan) is None


def test_the_plan_and_the_weights_hold_every_surface(tmp_path):
    scene = Scene(ris=[{}, EAST], radio={"subcarriers": 2, "subcarrier_step": 4})
    rows = list(csv.DictReader(plan_lines(scene.frame)))
    last = [row for row in rows if row["stage"] == "3"]
    assert [(r["surface"], r["ris_codeword"], int(r["ris1_codeword"])) for r in last] == [
        ("1", "0", number) for number in range(len(last))
    ]
    for _ in range(2):
        write_weights(tmp_path / "weights.npz", scene.plan)
    with np.load(tmp_path / "weights.npz") as arrays:
        assert arrays["ris"].shape == (len(rows), 96 + 36)
        np.testing.assert_allclose(arrays["ris_positions"][arrays["ris_index"] == 1].mean(axis=0), EAST["position_m"])
        np.testing.assert_allclose(arrays["frequencies_hz"] - 3.5e9, [-60e3, 60e3])
