"""Drift, interference and other faults of real signals: the sweeps stay true, or the status names the cause."""

import os
from functools import cache

import numpy as np
import pytest
from scipy.signal import resample_poly

from receiving import BENCH, ROOM, ideal, misfits_db, received, statuses, surveyed
from risisac.channel.playout import echo_stream
from risisac.receiver.combiner import Combiner
from risisac.receiver.events import Event, EventKind

SLOW = {"ris.settle_s": 0.004, "bs.settle_s": 0.001}


def in_room(slow=False, **faults):
    return BENCH.replace(ROOM | (SLOW if slow else {}) | {f"impairments.{key}": value for key, value in faults.items()})


@cache
def background():
    return surveyed(in_room(delay_samples=165.3)).background


def peaks_over_noise(sweeps):
    return [np.nanmax(abs(sweep.echoes)) ** 2 / sweep.noise_power for sweep in sweeps if sweep.status == "ok"]


MENDED = [
    {"drift_deg": 0.03},
    {"drift_deg": 10, "drift_db": 0.1},
    {"compression_db": 0.1},
    {"burst_share": 0.03},
    {"tone_db": 30},
    {"tone_db": 30, "tone_offset_hz": 0},
    {"dc_dbfs": -10},
]


@pytest.mark.parametrize("slow", [False, True])
@pytest.mark.parametrize("faults", MENDED, ids=str)
def test_a_fault_that_can_be_mended_leaves_the_targets_echo_and_no_other(faults, slow):
    scene = in_room(slow, **faults)
    assert np.median(misfits_db(received(scene, 5, background()), ideal(scene, 5))) < -28
    empty = received(scene.replace({"target": []}), 3, background())
    assert len(peaks_over_noise(empty)) == 3
    assert max(peaks_over_noise(empty)) < 16


@pytest.mark.parametrize("wander_deg", [0.003, 0.03, 0.3, 3])
def test_phase_wander_is_covered_by_the_noise_power_or_named(wander_deg):
    sweeps = received(in_room(wander_deg=wander_deg).replace({"target": []}), 12, background())
    assert set(statuses(sweeps)) <= {"ok", "unsteady"}
    assert max(peaks_over_noise(sweeps), default=0) < 16


def test_calibration_measures_drift_and_wander_and_is_not_spoiled_by_drift():
    drifting, wandering = surveyed(in_room(drift_deg=5, drift_db=0.05)), surveyed(in_room(wander_deg=0.1), 32)
    assert (drifting.steadiness.drift_deg, drifting.steadiness.drift_db) == pytest.approx((5, 0.05), rel=0.1)
    assert (drifting.steadiness.wander_deg < 0.01, drifting.warnings) == (True, ())
    assert np.median(misfits_db(received(in_room(), 5, drifting.background), ideal(BENCH, 5))) < -30
    assert wandering.steadiness.wander_deg == pytest.approx(0.1, rel=0.5)
    assert "the radio's phase wanders" in wandering.warnings[0]
    assert not surveyed(in_room(), 8).steadiness.drifting


@pytest.mark.parametrize(
    ("faults", "status"),
    [
        ({"burst_share": 0.5}, "interference"),
        ({"swap_iq": True}, "swapped_iq"),
        ({"drift_deg": 90}, "unsteady"),
        *(({"ris_commands": fault}, "ris_mismatch") for fault in ("late", "shuffled", "mirrored", "stuck")),
    ],
    ids=str,
)
def test_a_fault_that_cannot_be_mended_is_named(faults, status):
    assert statuses(received(in_room(**faults), 4, background())) == [status] * 4


@pytest.mark.parametrize("room_seed", range(3))
@pytest.mark.parametrize("missing", [{}, {"ris_echo": False}, {"leakage_db": None, "clutter_db": None}], ids=str)
def test_a_room_that_was_not_calibrated_gives_no_sweeps(missing, room_seed):
    assert statuses(received(in_room(room_seed=room_seed, **missing), 2)) == ["uncalibrated"] * 2


@pytest.mark.parametrize("faults", [{}, {"drift_deg": 3}], ids=str)
def test_a_background_is_subtracted_from_any_half_of_the_dwells(faults):
    scene, random = in_room(**faults, delay_samples=0), np.random.default_rng(0)
    starts = (np.arange(12)[:, None] * scene.frame.samples + scene.frame.dwell_starts * 80).ravel()
    missing = starts[random.random(len(starts)) < 0.5].tolist()
    events = [Event(at + 9 + on, EventKind.UNCONFIRMED, ("ris", not on)) for at in missing for on in (0, 1)]
    misfits = misfits_db(received(scene, 12, background(), events=events), ideal(scene, 12))
    assert (np.isinf(misfits).sum() <= 1, np.median(misfits) < -20) == (True, True)


def combined(scene, samples):
    combiner = Combiner(scene.frame)
    return combiner.push(samples.astype(np.complex64)) + combiner.finish()


def test_a_burst_on_a_markers_label_costs_nothing_and_a_far_louder_one_is_named():
    scene = BENCH.replace({"impairments.marker_leakage_db": -30})
    samples, random = np.concatenate(list(echo_stream(scene, 5, 1))), np.random.default_rng(0)
    for sweep, first, rms in ((1, 80, 0.03), (3, 0, 0.1)):
        at = sweep * scene.frame.samples + scene.frame.tail_slot * 80
        samples[at + first : at + 160] += rms * random.normal(size=(160 - first, 2)) @ [1, 1j]
    assert statuses(combined(scene, samples)) == ["ok", "ok", "ok", "interference", "ok"]


def test_dc_far_above_the_markers_changes_nothing():
    samples = np.concatenate(list(echo_stream(BENCH.replace({"impairments.delay_samples": 46}), 4)))
    markers_rms = 0.25 * 10 ** (-50 / 20)
    for plain, offset in zip(combined(BENCH, samples), combined(BENCH, samples + 100j * markers_rms), strict=True):
        np.testing.assert_allclose(offset.echoes, plain.echoes, atol=0.1 * plain.noise_power**0.5)


@pytest.mark.parametrize(("size", "prefix"), [(64, 40), (64, 64), (256, 256)])
@pytest.mark.parametrize("delay", [0, 30.4, 1000.6])
def test_a_prefix_as_long_as_the_fft_works(size, prefix, delay):
    scene = BENCH.replace({"radio.fft_size": size, "radio.cyclic_prefix": prefix, "impairments.delay_samples": delay})
    assert misfits_db(received(scene, 2), ideal(scene, 2)).max() < -30


@pytest.mark.skipif("RISISAC_WIFI" not in os.environ, reason="RISISAC_WIFI names 16-bit I and Q of Wi-Fi at 20 MS/s")
def test_recorded_wifi_bursts_are_left_out():
    wifi = resample_poly(np.fromfile(os.environ["RISISAC_WIFI"], "<i2").reshape(-1, 2) @ [1, 1j], 1, 5)
    loud = np.convolve(abs(wifi) ** 2, np.ones(8) / 8, "same") > 0.05 * np.percentile(abs(wifi) ** 2, 95)
    packets, noise_rms = wifi[loud] / np.std(wifi[loud]), 0.5 * (64 * BENCH.radio.relative_noise_power) ** 0.5
    samples, random = np.concatenate(list(echo_stream(BENCH, 40, 1))), np.random.default_rng(0)
    for at in random.integers(0, len(samples) - 300, round(0.03 * len(samples) / 300)):
        samples[at : at + 300] += 10**1.5 * noise_rms * np.roll(packets, at)[:300]
    assert np.percentile(misfits_db(combined(BENCH, samples), ideal(BENCH, 40)), 90, method="lower") < -35


def test_a_learned_background_leaves_a_walking_targets_echo():
    walker = {"position_m": [1.7, 2.5, 1.3], "velocity_m_s": [1.2, 1.6, 0], "swerling": False}
    scene = in_room().replace({"target": [walker]})
    sweeps = received(scene, 100, learn_background=100)
    assert statuses(sweeps) == ["learning"] * 16 + ["ok"] * 84
    assert np.median(misfits_db(sweeps, ideal(scene, 100))[64:]) < -33


def test_a_learned_background_follows_a_room_that_changes_slowly():
    rooms = (in_room(room_seed=seed).replace({"target": [], "channel.noise": not seed}) for seed in (0, 1))
    first, second = (np.concatenate(list(echo_stream(room, 112))) for room in rooms)
    samples = (first + np.linspace(0, 1e-3, len(first), dtype=np.float32) * second).astype(np.complex64)
    learned, stored = Combiner(BENCH.frame, learn_background=64), Combiner(BENCH.frame, background())
    sweeps = learned.push(samples)[80:]
    assert max(peaks_over_noise(sweeps)) < 16
    assert np.median([sweep.noise_power for sweep in sweeps]) < 4 * background().variance.mean()
    assert stored.push(samples)[-1].status == "stale_calibration"
