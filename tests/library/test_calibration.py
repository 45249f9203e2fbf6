"""The empty room: measuring it, subtracting it, and noticing when it has changed."""

import json
from functools import cache

import numpy as np
import pytest

from risisac.calibration.empty_room import survey_room
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.channel.playout import echo_stream
from risisac.channel.propagation import Propagation
from risisac.channel.trials import simulate_trials
from risisac.errors import InputError
from risisac.estimation.locator import Locator
from risisac.estimation.records import Status
from risisac.formats.calibration_file import calibration_mapping, load_calibration, save_calibration
from risisac.formats.recording import RecordingWriter
from risisac.formats.scene_file import format_scene
from risisac.receiver.combiner import Combiner
from risisac.receiver.events import Event, EventKind
from scenes import LINE_OF_SIGHT, SMALL_FFT, risisac_command, scene_with

CLEAN = {**SMALL_FFT, "channel.static_bs_ris": True}
TARGET_DB = -114
ROOM = {
    "impairments.leakage_db": TARGET_DB + 50,
    "impairments.clutter_db": TARGET_DB + 50,
    "impairments.ris_echo": True,
    "impairments.random_phase": True,
    "impairments.delay_samples": 165.3,
}
ANOTHER_RUN = {"impairments.delay_samples": 46.7, "impairments.random_start": True}
EMPTY = {"target": []}


@cache
def background():
    scene = scene_with(CLEAN, ROOM, EMPTY)
    return survey_room(scene.site, echo_stream(scene, 65, seed=100), "room").background


def received(scene, count, background=None, seed=1):
    combiner = Combiner(scene.frame, background, count)
    return [sweep for piece in echo_stream(scene, count + 1, seed) for sweep in combiner.push(piece)]


def median_error_m(scene, sweeps, method, seed=1):
    locator, truths = Locator(scene.plan, method), Propagation(scene, seed).draw(0, len(sweeps)).target_positions_m
    found = [locator.locate(sweep).targets for sweep in sweeps]
    return np.median(
        [np.linalg.norm(t[0].position_m - at[0]) if t else np.inf for t, at in zip(found, truths, strict=True)]
    )


def test_the_room_of_these_tests_is_50_db_above_the_target():
    target = np.median(abs(simulate_trials(scene_with(CLEAN), 200).echoes).max(axis=1))
    assert 20 * np.log10(abs(background().echoes[scene_with().plan.bs_scan]).max() / target) > 50


@pytest.mark.parametrize("method", ["abp", "fit"])
def test_a_calibrated_room_costs_less_than_half_the_error_again(method):
    clean, cluttered = scene_with(CLEAN), scene_with(CLEAN, ROOM, ANOTHER_RUN)
    reference = median_error_m(clean, received(clean, 60), method)
    assert median_error_m(cluttered, received(cluttered, 60, background()), method) < 1.5 * reference < 2


def test_without_calibration_that_room_hides_the_target():
    scene = scene_with(CLEAN, ROOM)
    assert median_error_m(scene, received(scene, 8), "abp") > 5


@pytest.mark.parametrize("gain_db", [-20, 0, 20])
def test_the_calibrated_room_holds_no_target_at_any_receiver_gain(gain_db):
    scene = scene_with(CLEAN, ROOM, ANOTHER_RUN, EMPTY, {"impairments.rx_gain_db": gain_db})
    locator = Locator(scene.plan, "fit")
    assert [locator.locate(sweep).status for sweep in received(scene, 30, background())] == [Status.NO_TARGET] * 30


def test_the_ris_echo_is_suppressed_from_geometry_alone():
    clean = scene_with(SMALL_FFT, LINE_OF_SIGHT)
    echoing = clean.replace({"impairments.ris_echo": True, "impairments.random_phase": True})
    suppressing = echoing.replace({"sensing.suppress_ris_echo": True})
    reference, without, suppressed = (median_error_m(s, received(s, 30), "abp") for s in (clean, echoing, suppressing))
    assert suppressed < 1.5 * reference < without / 5


def test_a_ris_echo_that_geometry_does_not_explain_gives_no_position():
    scene = scene_with(SMALL_FFT, {"impairments.ris_echo": True, "sensing.suppress_ris_echo": True})
    assert {sweep.status for sweep in received(scene, 10)} == {Status.STALE_CALIBRATION}


@pytest.mark.parametrize(
    "change",
    [
        *({"impairments.room_seed": seed} for seed in range(1, 7)),
        {"impairments.leakage_db": TARGET_DB + 50.5},
        {"impairments.clutter_db": TARGET_DB + 47},
    ],
    ids=str,
)
def test_a_changed_room_is_a_stale_calibration(change):
    sweeps = received(scene_with(CLEAN, ROOM, change), 3, background())
    assert [sweep.status for sweep in sweeps] == [Status.STALE_CALIBRATION] * 3


def test_unconfirmed_dwells_stay_missing_and_the_others_are_still_cleaned():
    scene = scene_with(CLEAN, ROOM, {"impairments.delay_samples": 0})
    combiner, starts = Combiner(scene.frame, background(), 1), scene.frame.dwell_starts * scene.frame.slot_samples
    for first, end in ((3, 5), (40, 41)):
        combiner.note(Event(int(starts[first]) + 1, EventKind.UNCONFIRMED, ("RIS", True)))
        combiner.note(Event(int(starts[end]) - 1, EventKind.UNCONFIRMED, ("RIS", False)))
    (sweep,) = [sweep for piece in echo_stream(scene, 2, 1) for sweep in combiner.push(piece)]
    target = abs(simulate_trials(scene, 1, 1).echoes[0])
    assert np.flatnonzero(np.isnan(sweep.echoes)).tolist() == [3, 4, 40]
    assert np.nanmax(abs(abs(sweep.echoes) - target)) < 0.1 * target.max()


def test_a_pause_of_the_transmitter_is_not_taken_for_a_target():
    silence = {"kind": "silence", "sweep": 1, "offset": 3000, "samples": 1000}
    sweeps = received(scene_with(CLEAN, ROOM, {"impairments.fault": [silence]}), 3, background())
    assert [sweep.status for sweep in sweeps] == [Status.OK, Status.TX_SILENT, Status.OK]


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"radio.carrier_hz": 3.6e9}, "radio.carrier_hz was 3500000000.0 and is now 3600000000.0"),
        ({"ris.phase_bits": 1}, "ris.phase_bits was not set and is now 1"),
        ({"bs.position_m": [10, 0, 14]}, "bs.position_m was [10.0, 0.0, 15.0] and is now [10.0, 0.0, 14.0]"),
    ],
)
def test_a_file_from_other_settings_is_refused_by_name(tmp_path, change, difference):
    scene, path = scene_with(CLEAN), tmp_path / "room.json"
    save_calibration(path, Calibration(calibrated_settings(scene.site), 3.5, background()))
    same = load_calibration(path, scene.replace({"sensing.max_range_m": 50}).site)
    np.testing.assert_array_equal(same.background.echoes, background().echoes)
    with pytest.raises(InputError) as refusal:
        load_calibration(path, scene.replace(change).site)
    assert f"{path} was measured with other settings: {difference}." in str(refusal.value)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ({"settings": {"radio.subcarrier": 17}}, "radio.fft_size was 512"),
        ({"version": 2}, "version is 2"),
        ({"tx_gains": [[1, 0]] * 31 + [[0, 0]]}, "other than 0"),
        ({"coupling": [[[1, 0]], [[1, 0]]]}, "as many columns as rows"),
        ({"background": {"echoes": [[1, 0]], "variance": [1], "sweeps": 8}}, "1 dwells, not 96"),
        ({"delay_samples": float("nan")}, "delay_samples"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, damage, cause):
    site, path = scene_with(CLEAN).site, tmp_path / "room.json"
    path.write_text(json.dumps({**calibration_mapping(Calibration(calibrated_settings(site))), **damage}))
    with pytest.raises(InputError, match=cause):
        load_calibration(path, site)


def surveyed(scene, sweeps=10, timed=True, skip=0):
    samples = np.concatenate(list(echo_stream(scene, sweeps)))[skip:]
    return survey_room(scene.site, [*[Event(0, EventKind.TIME, (5, 0.0))] * timed, samples], "room")


@pytest.mark.parametrize("delay", [0, 46, 165.3, 5000.5])
def test_the_delay_is_measured_to_a_fraction_of_a_sample(delay):
    found = surveyed(scene_with(CLEAN, ROOM, EMPTY, {"impairments.delay_samples": delay}))
    assert found.delay.samples == pytest.approx(delay, abs=0.15)
    assert not found.warnings


@pytest.mark.parametrize(
    ("change", "options", "doubt"),
    [
        ({}, {"timed": False}, "without rx_time"),
        ({}, {"skip": 1000}, "first sweep"),
        ({"impairments.delay_samples": 100_000}, {}, "too long"),
    ],
)
def test_no_delay_is_claimed_unless_the_streams_started_together(change, options, doubt):
    found = surveyed(scene_with(CLEAN, ROOM, EMPTY, change), **options)
    assert (found.delay.samples, doubt in found.delay.doubt) == (None, True)


def test_damaged_sweeps_do_not_count_toward_the_fewest():
    faults = [{"kind": "overload", "sweep": sweep, "offset": 5000, "samples": 9} for sweep in range(4)]
    with pytest.raises(InputError, match="has 6 whole sweeps, but calibration needs 8; the others are 4 clipped"):
        surveyed(scene_with(CLEAN, EMPTY, {"impairments.fault": faults}))


def test_a_room_with_a_moving_target_is_warned_of_or_refused():
    assert "not empty or not steady" in surveyed(scene_with(CLEAN, ROOM)).warnings[0]
    with pytest.raises(InputError, match="not empty or not steady"):
        surveyed(scene_with(CLEAN))


def test_the_command_measures_a_recording_and_overwrites_nothing(tmp_path):
    scene, out = scene_with(CLEAN, ROOM, EMPTY), tmp_path / "room.json"
    writer = RecordingWriter(tmp_path / "empty", scene)
    writer.open()
    writer.write(np.concatenate(list(echo_stream(scene, 13))), [Event(0, EventKind.TIME, (5, 0.0))])
    writer.close()
    done = risisac_command("calibrate", tmp_path / "empty.sigmf-meta", "--out", out)
    assert (done.returncode, done.stdout.split()[:2]) == (0, ["Sweeps", "13"])
    assert load_calibration(out, scene.site).delay_samples == pytest.approx(165.3, abs=0.15)
    saved = out.read_bytes()
    again = risisac_command("calibrate", "--out", out)
    assert (again.returncode, "already exists" in again.stderr, out.read_bytes()) == (2, True, saved)


def test_the_command_passes_a_sound_testbed_and_fails_a_changed_room(tmp_path):
    for name, seed in (("room", 0), ("changed", 1)):
        (tmp_path / f"{name}.toml").write_text(format_scene(scene_with(CLEAN, ROOM, {"impairments.room_seed": seed})))
    assert risisac_command("calibrate", "room.toml", "--out", "room.json", "--sweeps", 16, cwd=tmp_path).returncode == 0
    check = ("--check", 8, 22, 13, "--calibration", "room.json", "--sweeps", 16, "--seed", 5)
    sound, changed = (
        risisac_command("calibrate", f"{name}.toml", *check, cwd=tmp_path) for name in ("room", "changed")
    )
    assert (sound.returncode, sound.stdout.split()[-1]) == (0, "passed")
    assert (changed.returncode, "stale_calibration" in changed.stdout) == (1, True)
