import itertools
from dataclasses import replace

import numpy as np
import pytest

from risisac.channel import simulate_trials
from risisac.estimation.follow import DwellSelector
from risisac.estimation.link_training import select_link
from risisac.estimation.moving import MovingTarget
from risisac.estimation.records import LinkReport, Result, Status, Sweep, Track
from risisac.estimation.sightings import sighting_at
from risisac.estimation.tracking import Tracker
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene
from risisac.model.frame import make_frame
from risisac.model.header import Header, header_slots
from risisac.study.following import closed_loop
from scenes import LINE_OF_SIGHT, scene_with

FOLLOW = {"sweep.schedule": "follow"}
PLACE_M = np.array([8.0, 22.0, 13.0])
WALKER = {"position_m": PLACE_M.tolist(), "velocity_m_s": [1.5, 0, 0], "swerling": False}


def run(scene, sweeps, targets=1):
    return list(itertools.islice(closed_loop(scene, 0, targets), sweeps))


@pytest.mark.parametrize("plan_dwells", [2, 24, 25, 96, 5000])
def test_a_header_comes_back_whole_and_any_wrong_bit_or_sweep_number_is_noticed(plan_dwells):
    dwells = np.union1d([0, plan_dwells - 1], np.random.default_rng(0).choice(plan_dwells, plan_dwells // 3))
    words = Header(2**39 + 5, dwells).words(7, plan_dwells)
    read = Header.from_words(words, 7, plan_dwells)
    assert 3 * len(words) == header_slots(plan_dwells)
    assert (read.start_slot, read.dwells.tolist()) == (2**39 + 5, dwells.tolist())
    assert Header.from_words(words, 8, plan_dwells) is None
    for word, bit in itertools.product(range(min(len(words), 4)), range(48)):
        assert Header.from_words([*words[:word], words[word] ^ 1 << bit, *words[word + 1 :]], 7, plan_dwells) is None


def test_a_short_sweep_has_a_guard_for_each_switch_and_no_other():
    scene = scene_with(FOLLOW, {"ris.settle_s": 0.04})
    frame = make_frame(scene.plan, np.array([0, 3, 9, 40, 41, 60]))
    # Three codewords and the way back to the parked one; the BS switches in no time.
    assert frame.duration_s == pytest.approx(4 * 0.04, abs=2e-3)
    assert frame.plan.ris_codewords.tolist() == [0, 0, 0, 13, 14, 33]


def tracked(selector, sweep, time_s, position_m, velocity_m_s=(0, 0, 0), coasting=0):
    track = Track(1, np.array(position_m), np.array(velocity_m_s, float), 1e-4 * np.eye(3), coasting)
    selector.take_result(Result(sweep, Status.NO_TARGET, tracks=(track,), time_s=time_s, duration_s=0.0))


@pytest.mark.parametrize("own_weights", [False, True])
def test_the_beams_sent_are_the_strongest_toward_the_predicted_place(own_weights, tmp_path):
    scene = scene_with(FOLLOW)
    if own_weights:
        np.savez(tmp_path / "mine.npz", weights=scene.plan.ris.weights[::-1])
        scene = scene.replace({"ris.codebook": str(tmp_path / "mine.npz")})
    plan, selector = scene.plan, DwellSelector(scene.plan)
    assert len(selector.choose(0, 0.0)) == plan.dwells
    tracked(selector, 0, -10.0, PLACE_M - [0, -4, 3], [0, -0.4, 0.3])
    sent, lit = selector.choose(1, 0.01), plan.ris.panel.response_to(scene.bs.position_m, False)
    bs = abs(plan.bs.weights @ plan.bs.panel.response_to(PLACE_M, False))
    ris = abs(plan.ris.weights @ (lit * plan.ris.panel.response_to(PLACE_M, False)))
    assert {*plan.bs_scan[bs.argsort()[-2:]], *plan.ris_scan[ris.argsort()[-2:]]} <= set(sent)
    assert len(sent) < plan.dwells / 2


def test_the_search_comes_round_to_every_dwell():
    plan = scene_with(FOLLOW).plan
    selector = DwellSelector(plan)
    sweeps = [selector.choose(number, number * 1e-3) for number in range(plan.dwells)][1:]
    assert {len(dwells) for dwells in sweeps} == {5}
    assert set(np.concatenate(sweeps)) == set(range(plan.dwells))
    assert set(plan.bs_scan) <= set(np.concatenate(sweeps[:9]))


@pytest.mark.parametrize("loss", ["track", "link", "fade", "calibration"])
def test_a_loss_brings_one_full_sweep(loss):
    plan = scene_with(FOLLOW).plan
    selector, counts = DwellSelector(plan), []
    for number in range(12):
        counts.append(len(selector.choose(number, number * 4e-3)))
        lost = number >= 6
        tracked(selector, number, number * 4e-3, PLACE_M, coasting=4 * (lost and loss == "track"))
        status = Status.TX_SILENT if lost and loss == "link" else Status.OK
        selector.take_link(LinkReport(number, 5, snr_db=60 - 20 * (lost and loss == "fade"), status=status))
        if number == 6 and loss == "calibration":
            selector.take_sweep(Sweep(number, np.zeros(0), status=Status.STALE_CALIBRATION))
            selector.take_result(Result(number, Status.STALE_CALIBRATION))
    assert np.flatnonzero(np.array(counts) == plan.dwells).tolist() == [0, 7]


def test_the_spare_path_is_found_under_a_stronger_leak_and_a_turning_phase():
    plan, random = scene_with(FOLLOW).plan, np.random.default_rng(1)
    slots = np.tile([1.0, 0.5j, -0.2, 0.1], (plan.dwells, 1))
    slots[plan.bs_scan[4]] *= 10
    slots[plan.ris_scan[30]] += [-0.1, 0, 0.1j, 0]  # It makes that dwell the weakest.
    slots = slots * np.exp(2j * np.pi * random.random((plan.dwells, 1)))
    report = select_link(plan, 0, slots, 1e-6)
    assert (report.bs_codeword, report.ris_codeword, report.spare_surface, report.spare_codeword) == (4, 0, 0, 30)


def test_a_fast_target_is_followed_across_many_beams_with_short_sweeps():
    scene = scene_with(FOLLOW, LINE_OF_SIGHT, {"target": [{**WALKER, "velocity_m_s": [0, -15, -15]}]})
    results = run(scene, 110)
    assert np.linalg.norm(results[-1].truth_m[0] - PLACE_M) > 7
    assert {track.id for result in results for track in result.tracks} == {1}
    assert np.linalg.norm(results[-1].tracks[0].position_m - results[-1].truth_m[0]) < 0.1
    assert results[-1].tracks[0].velocity_m_s == pytest.approx([0, -15, -15], abs=1)
    assert np.mean([result.dwells for result in results]) < 0.3 * scene.plan.dwells


def test_a_newcomer_is_tracked_within_the_time_of_five_full_sweeps():
    second = {"position_m": [18, 16, 8], "swerling": False, "enters_s": 0.05}
    scene = scene_with(FOLLOW, LINE_OF_SIGHT, {"target": [WALKER, second]})
    first = next(result for result in run(scene, 30, targets=2) if len(result.tracks) == 2)
    assert first.time_s + first.duration_s < 0.05 + 5 * scene.frame.duration_s
    assert first.tracks[1].position_m == pytest.approx([18, 16, 8], abs=0.3)


@pytest.mark.parametrize(("targets", "status"), [([], Status.NO_TARGET), ([WALKER], Status.UNRESOLVED)])
def test_a_sweep_of_the_search_alone_is_not_called_incomplete(targets, status):
    result = run(scene_with(FOLLOW, {"target": targets}), 2)[1]
    assert (result.dwells, result.status) == (5, status)


def on_the_slow_board(velocity_m_s, place_m):
    target = {"position_m": place_m, "velocity_m_s": velocity_m_s, "swerling": False, "moves_during_sweep": True}
    changes = {"ris.settle_s": 0.04, "ris.azimuth_sector_deg": [-90, 90], "ris.elevation_sector_deg": [-90, 90]}
    return parse_scene(example_text("testbed")).replace({**FOLLOW, **changes, "target": [target], "ue": []})


def test_a_target_that_moves_during_the_sweeps_of_a_slow_board_is_tracked():
    # If the first full sweep misplaces it, the short ones find nothing, and a second full sweep follows.
    results = run(on_the_slow_board([0.28, -0.11, 0], [1.0, 3.6, 1.4]), 16)[10:]
    assert np.median([np.linalg.norm(result.tracks[0].position_m - result.truth_m[0]) for result in results]) < 0.3
    assert np.mean([result.tracks[0].velocity_m_s for result in results], axis=0) == pytest.approx(
        [0.28, -0.11, 0], abs=0.15
    )


def test_a_followed_targets_reflection_in_a_stated_wall_brings_no_full_sweep():
    scene = on_the_slow_board([0, 0, 0], [1.2, 3, 1.4])
    assert [result.dwells < scene.plan.dwells for result in run(scene, 8)] == [False] + [True] * 7


def test_a_target_at_rest_is_left_to_the_ordinary_fit():
    scene = on_the_slow_board([0, 0, 0], [2.2, 3, 1.4])
    trials = simulate_trials(scene, 1)
    assert MovingTarget(scene.plan).sightings(Sweep(0, trials.echoes[0], trials.noise_power)) is None


def positions(plan, places_m, covariance_m2, period_s, **more):
    tracker = Tracker(plan)
    for number, place in enumerate(places_m):
        seen = Result(number, Status.OK, (sighting_at(plan, place, 40, covariance_m2),), time_s=number * period_s)
        result = tracker.update(replace(seen, **more))
    return result.tracks[0]


def test_a_slow_sweeps_position_counts_as_that_of_its_middle():
    plan, velocity = scene_with(FOLLOW, LINE_OF_SIGHT, {"ris.settle_s": 0.04}).plan, np.array([0.3, 0, 0])
    places_m = PLACE_M + np.outer(np.arange(20) + 0.4, velocity)
    track = positions(plan, places_m, 1e-6 * np.eye(3), 1.0, dwells=20, duration_s=0.8)
    assert track.position_m == pytest.approx(PLACE_M + 19 * velocity, abs=0.01)
    assert track.covariance_m2.trace() > 0.03**2


def test_the_error_of_a_stated_pose_is_not_averaged_away():
    tolerances = {f"{panel}.position_tolerance_m": 0.1 for panel in ("bs", "ris")}
    exact, unsure = (
        positions(scene_with(LINE_OF_SIGHT, changes).plan, [PLACE_M] * 100, 0.005 * np.eye(3), 0.01)
        for changes in ({}, tolerances)
    )
    # Two rays, each 0.1 m off, cross no better than 0.1 / sqrt(2) m along any axis.
    assert np.linalg.eigvalsh(unsure.covariance_m2).min() > 0.9 * 0.1**2 / 2 > 5 * exact.covariance_m2.diagonal().max()
