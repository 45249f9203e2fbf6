"""The tracker, on positions made here with known errors and on the fit of simulated sweeps."""

import math

import numpy as np
import pytest

from risisac.channel.trials import simulate_trials
from risisac.errors import InputError
from risisac.estimation.locator import Locator
from risisac.estimation.records import Result, Sighting, Status, Sweep
from risisac.estimation.tracking import Tracker
from risisac.model.scene import Scene

PLAN, PERIOD_S = Scene().plan, Scene().frame.duration_s
START, VELOCITY = np.array([7.0, 21, 13]), np.array([0.9, 1.2, 0])


def seen_at(sweep, *positions, deviation_m=0.1, time_s=None):
    covariance = deviation_m**2 * np.eye(3) if deviation_m else None
    targets = tuple(Sighting(np.zeros(2), np.zeros(2), 30, 0.5, np.array(at, float), covariance) for at in positions)
    return Result(sweep, Status.OK if targets else Status.NO_TARGET, targets, time_s=time_s)


def on_course(sweep):
    return START + VELOCITY * sweep * PERIOD_S


def following(sweeps, deviation_m=0.1):
    tracker, random = Tracker(PLAN), np.random.default_rng(0)
    for sweep in range(sweeps):
        result = tracker.update(seen_at(sweep, on_course(sweep) + random.normal(0, 0.1, 3), deviation_m=deviation_m))
    return tracker, result


@pytest.mark.parametrize("deviation_m", [0.1, None], ids=["with covariance", "without"])
def test_a_steady_target_gets_its_position_and_velocity(deviation_m):
    (track,) = following(150, deviation_m)[1].tracks
    assert track.id == 1
    assert np.linalg.norm(track.position_m - on_course(149)) < 0.08
    assert np.linalg.norm(track.velocity_m_s - VELOCITY) < 0.2


def test_a_track_is_born_on_its_third_position_and_a_stray_one_makes_none():
    tracker = Tracker(PLAN)
    counts = [len(tracker.update(seen_at(sweep, START, *[[15, 30, 5]] * (sweep == 1))).tracks) for sweep in range(8)]
    assert counts == [0, 0, 1, 1, 1, 1, 1, 1]


@pytest.mark.parametrize("status", [Status.NO_TARGET, Status.SAMPLES_LOST])
def test_a_track_coasts_through_a_fade_and_keeps_its_id(status):
    tracker, before = following(100)
    for sweep in range(100, 125):
        (track,) = tracker.update(Result(sweep, status)).tracks
    assert track.coasting == 25
    assert np.linalg.norm(track.position_m - on_course(124)) < 0.15
    assert track.covariance_m2.trace() > 2 * before.tracks[0].covariance_m2.trace()
    assert [(track.id, track.coasting) for track in tracker.update(seen_at(125, on_course(125))).tracks] == [(1, 0)]


def test_a_track_dies_after_half_a_second_and_its_id_is_not_used_again():
    tracker, _ = following(20)
    alive = [len(tracker.update(seen_at(sweep)).tracks) for sweep in range(20, 80)]
    assert sum(alive) == math.floor(0.5 / PERIOD_S)
    assert [tracker.update(seen_at(sweep, START)) for sweep in range(80, 83)][-1].tracks[0].id == 2


def test_crossing_targets_keep_their_ids():
    tracker, random = Tracker(PLAN), np.random.default_rng(1)
    for sweep in range(200):
        step = (sweep - 100) * PERIOD_S
        truth = START + step * np.array([[1.5, 0, 0], [-1.0, 1, 0]])
        order = random.permutation(2) if sweep > 3 else [0, 1]
        tracks = tracker.update(seen_at(sweep, *(truth + random.normal(0, 0.1, (2, 3)))[order])).tracks
    assert [track.id for track in tracks] == [1, 2]
    np.testing.assert_allclose([track.position_m for track in tracks], truth, atol=0.1)


def test_a_target_that_turns_round_is_followed():
    tracker, random = Tracker(PLAN), np.random.default_rng(2)
    for sweep in range(200):
        truth = on_course(100 - abs(sweep - 100))
        tracks = tracker.update(seen_at(sweep, truth + random.normal(0, 0.1, 3))).tracks
        assert sweep < 3 or (
            [track.id for track in tracks] == [1] and np.linalg.norm(tracks[0].position_m - truth) < 0.5
        )
    assert np.linalg.norm(tracks[0].velocity_m_s + VELOCITY) < 0.5


def test_the_times_of_the_results_set_the_velocity():
    tracker = Tracker(PLAN)
    for sweep in range(10):
        tracks = tracker.update(
            seen_at(sweep, START + 0.1 * VELOCITY * 2 * sweep, deviation_m=0.001, time_s=1.7e9 + 2 * sweep)
        ).tracks
    np.testing.assert_allclose(tracks[0].velocity_m_s, 0.1 * VELOCITY, atol=0.01)


def test_a_restart_of_time_ends_the_tracks():
    tracker, _ = following(20)
    assert tracker.update(seen_at(0, START)).tracks == ()


def test_a_track_never_coasts_behind_a_panel():
    tracker = Tracker(PLAN)
    for sweep in range(130):
        position = [1.5 - 1.0 * sweep * PERIOD_S, 22, 13]
        tracks = tracker.update(seen_at(sweep, *[position] * (sweep < 100), deviation_m=0.01)).tracks
        assert all(track.position_m[0] > 0 for track in tracks)
    assert tracks == ()


def test_false_positions_do_not_pile_up():
    tracker, random = Tracker(PLAN), np.random.default_rng(3)
    for sweep in range(200):
        assert tracker.update(seen_at(sweep, *random.uniform(5, 100, (2, 3)))).tracks == ()
    assert len(tracker._followed) <= 6


def test_errors_that_last_are_not_averaged_away():
    traces = []
    for correlation_time_s in (0, math.inf):
        tracker = Tracker(Scene(channel={"correlation_time_s": correlation_time_s}).plan)
        traces.append(
            [tracker.update(seen_at(sweep, START)) for sweep in range(150)][-1].tracks[0].covariance_m2.trace()
        )
    assert traces[0] < 0.1 * 0.03
    assert traces[1] > 0.8 * 0.03


def test_a_correlation_time_means_nothing_without_scattering():
    tracker = Tracker(Scene(channel={"correlation_time_s": math.inf, "rician_k_db": math.inf}).plan)
    (track,) = [tracker.update(seen_at(sweep, START)) for sweep in range(150)][-1].tracks
    assert track.covariance_m2.trace() < 0.1 * 0.03


def test_a_simulated_target_at_walking_pace_is_followed_to_fifteen_centimetres():
    scene, errors = Scene(target=[{"position_m": START.tolist(), "velocity_m_s": VELOCITY.tolist()}]), []
    for seed in range(3):
        trials, locator, tracker = simulate_trials(scene, 140, seed), Locator(scene.plan), Tracker(scene.plan)
        results = [
            tracker.update(locator.locate(Sweep(n, row, trials.noise_power))) for n, row in enumerate(trials.echoes)
        ]
        assert {track.id for result in results for track in result.tracks} == {1}
        errors += [np.linalg.norm(results[n].tracks[0].position_m - on_course(n)) for n in range(70, 140)]
    assert np.median(errors) < 0.15


@pytest.mark.parametrize("setting", [{"coast_s": 0}, {"speed_m_s": math.nan}, {"confirm_sweeps": -1}])
def test_bad_settings_are_refused_by_name(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Tracker(PLAN, **setting)
