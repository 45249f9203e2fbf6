import functools

import numpy as np
import pytest
from gnuradio import risisac

from receiving import BENCH, ROOM
from risisac.model.scene import Scene
from scenes import LINE_OF_SIGHT, SMALL_FFT, STEADY_TARGET, errors_m, scene_with

PERIOD = Scene().frame.samples


def run(*changes, sweeps=6):
    return risisac.simulate(
        scene_with(LINE_OF_SIGHT, STEADY_TARGET, {"ue": [], "radio.tx_power_dbm": 30}, *changes), sweeps
    )


def with_fault(kind, samples=0, offset=100_000, **impairments):
    return run(
        {"impairments": {"fault": [{"kind": kind, "sweep": 2, "offset": offset, "samples": samples}], **impairments}}
    )


def assert_only_damaged(results, damaged, status):
    assert [result.status for result in results] == [status if sweep in damaged else "ok" for sweep in range(6)]
    assert [bool(error < 0.15) for error in errors_m(results)] == [sweep not in damaged for sweep in range(6)]
    assert not any(results[sweep].targets for sweep in damaged)


@functools.cache
def clean_median_m():
    return np.median(errors_m(run(sweeps=25)))


@pytest.mark.parametrize("delay", [46, 165, 5000, 46.5, 0.3])
def test_delay_random_start_and_phase_cost_no_accuracy(delay):
    impairments = {"delay_samples": delay, "random_start": delay > 1, "random_phase": True}
    errors = errors_m(run({"impairments": impairments}, sweeps=25))
    assert errors.max() < 0.15
    assert np.median(errors) < 1.6 * clean_median_m()


@pytest.mark.parametrize("timestamps", [False, True])
@pytest.mark.parametrize(("lost", "damaged"), [(1, [2]), (3, [2]), (548, [2]), (PERIOD, [2, 3]), (400_000, [2, 3, 4])])
def test_lost_samples_mark_their_sweeps_and_no_others(lost, damaged, timestamps):
    assert_only_damaged(
        with_fault("overflow", lost, timestamps=timestamps, delay_samples=46.5), damaged, "samples_lost"
    )


def test_a_retune_drops_its_sweep():
    assert_only_damaged(with_fault("retune", timestamps=True), [2], "retuned")


def test_a_timestamp_without_a_gap_is_no_overflow():
    assert_only_damaged(with_fault("timestamp", timestamps=True), [], "")


@pytest.mark.parametrize(
    ("kind", "offset", "samples", "damaged", "status"),
    [
        ("underflow", 100_000, 3000, [2], "tx_underflow"),
        ("silence", 0, 2 * PERIOD, [2, 3], "tx_silent"),
        ("silence", 150_000, 64_000, [2], "tx_silent"),
        ("silence", 70_000, 100_000, [2], "tx_silent"),
        ("overload", 100_000, 50, [2], "clipped"),
    ],
)
def test_transmitter_faults_and_clipping_have_their_own_status(kind, offset, samples, damaged, status):
    assert_only_damaged(with_fault(kind, samples, offset), damaged, status)


def test_too_much_gain_clips_every_sweep():
    assert {result.status.value for result in run({"impairments.rx_gain_db": 120})} == {"clipped"}


@pytest.mark.parametrize("kind", ["silence", "overflow"])
def test_a_run_has_all_its_results_even_if_nothing_is_received(kind):
    results = run(SMALL_FFT, {"impairments.fault": [{"kind": kind, "sweep": 0, "samples": 10**6}]})
    assert [(result.sweep, result.status) for result in results] == [(sweep, "tx_silent") for sweep in range(6)]


@pytest.mark.parametrize("ppm", [2, -2])
def test_a_ue_whose_oscillator_is_off_chooses_the_same_beams(ppm):
    def links(offset):
        scene = scene_with({"impairments": {"ue_offset_ppm": offset, "delay_samples": 165}})
        return [result.links[0] for result in risisac.simulate(scene, 10, method="peak")]

    for off, exact in zip(links(ppm), links(0), strict=True):
        assert (off.bs_codeword, off.ris_codeword, off.ue_codeword) == (
            exact.bs_codeword,
            exact.ris_codeword,
            exact.ue_codeword,
        )
        assert off.snr_db == pytest.approx(exact.snr_db, abs=1.5)


def test_an_uncalibrated_room_says_once_what_to_do_and_can_be_learned_instead(caplog):
    scene = BENCH.replace(ROOM | {"target": [{"position_m": [1.7, 2.5, 1.3], "velocity_m_s": [1.2, 1.6, 0]}]})
    assert [result.status for result in risisac.simulate(scene, 3, method="abp")] == ["uncalibrated"] * 3
    assert caplog.text.count("risisac calibrate") == 1
    results = risisac.simulate(scene, 80, method="abp", learn_background=100)
    assert {result.status for result in results[:16]} == {"learning"}
    assert np.median(errors_m(results[64:])) < 0.4


def test_a_ues_snr_on_each_of_many_pilots_is_that_of_a_single_one():
    one, many = (
        risisac.simulate(scene_with(LINE_OF_SIGHT, {"radio.subcarriers": pilots}), 2, method="peak")[1].links[0]
        for pilots in (1, 48)
    )
    assert (many.bs_codeword, many.ris_codeword, many.ue_codeword) == (
        one.bs_codeword,
        one.ris_codeword,
        one.ue_codeword,
    )
    assert many.snr_db == pytest.approx(one.snr_db, abs=1)
