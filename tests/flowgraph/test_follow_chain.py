import itertools
import time

import numpy as np
import pytest
from gnuradio import blocks, risisac
from gnuradio.risisac._messages.commands import CommandCodec

from emulated_flowgraphs import opened
from risisac.calibration.empty_room import survey_room
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.channel import simulate_trials
from risisac.channel.playout import echo_stream
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.formats.recording import open_recording
from risisac.formats.results import result_line
from risisac.formats.scene_file import format_scene
from risisac.study.following import closed_loop
from scenes import LINE_OF_SIGHT, SMALL_FFT, errors_m, scene_with

WALK = {
    "sweep.schedule": "follow",
    "target": [{"position_m": [8, 22, 13], "velocity_m_s": [1.5, 0, 0], "swerling": False}],
    "ue": [{"position_m": [15, 25, 1], "velocity_m_s": [0, -1.5, 0]}],
}
CLEAR = scene_with(WALK, SMALL_FFT, LINE_OF_SIGHT)


def codewords(link):
    return link.bs_codeword, link.ris_codeword, link.ue_codeword


def test_the_scheduler_agrees_with_the_level_of_dwells():
    scene = scene_with(WALK, SMALL_FFT, {"radio.tx_power_dbm": 40})
    samples, dwells = risisac.simulate(scene, 20, seed=3), list(itertools.islice(closed_loop(scene, 3), 20))
    assert [(r.dwells, r.time_s, r.status) for r in samples] == [(r.dwells, r.time_s, r.status) for r in dwells]
    assert [codewords(r.links[0]) for r in samples] == [codewords(r.links[0]) for r in dwells]
    assert samples[-1].tracks[0].position_m == pytest.approx(dwells[-1].tracks[0].position_m, abs=0.05)
    assert np.median([result.dwells for result in samples]) < 28


def test_results_depend_neither_on_buffers_nor_on_a_slow_thread_and_a_replay_repeats_them(tmp_path):
    scene = scene_with(WALK, SMALL_FFT, {"impairments.random_start": True, "impairments.delay_samples": 150.3})
    first = risisac.Simulation(scene, 12, record=tmp_path / "walk").results()
    slow = risisac.Simulation(scene, 12)
    slow.localizer.on_result(lambda result: time.sleep(0.03))
    assert list(map(result_line, slow.results(1000))) == list(map(result_line, first))
    replayed = risisac.Replay(open_recording(tmp_path / "walk.sigmf-meta")).results()
    assert [(r.dwells, r.time_s, r.status) for r in replayed] == [(r.dwells, r.time_s, r.status) for r in first]
    assert np.array_equal(replayed[-1].tracks[0].position_m, first[-1].tracks[0].position_m)


@pytest.mark.parametrize(
    ("kind", "slot", "slots", "lost"),
    [("silence", 0, 2, [5]), ("silence", 2, 12, [5]), ("overflow", 30, 7, [5]), ("silence", 0, 350, [5, 6, 7, 8])],
    ids=["marker", "header", "samples", "several sweeps"],
)
def test_a_loss_costs_its_own_sweeps_and_shifts_no_dwell(kind, slot, slots, lost, caplog):
    size, start_s = CLEAR.radio.slot_samples, risisac.simulate(CLEAR, 6)[5].time_s
    offset = round(start_s * CLEAR.radio.sample_rate_hz) + slot * size
    fault = {"kind": kind, "sweep": 0, "offset": offset, "samples": slots * size}
    results = risisac.simulate(CLEAR.replace({"impairments.fault": [fault]}), 14)
    assert [result.sweep for result in results] == list(range(14))
    assert [result.sweep for result in results if result.dwells is None] == lost
    assert results[5].status is (Status.TX_SILENT if kind == "silence" else Status.SAMPLES_LOST)
    located = [result for result in results if result.targets]
    assert len(located) >= 12 - len(lost)
    assert errors_m(located).max() < 0.1
    assert "goes on without" not in caplog.text


def test_a_ue_with_its_own_oscillator_reads_the_headers_and_is_served_through_the_ris_when_blocked():
    changes = {
        "ue.0.blocked_s": [0.06, 1],
        "radio.tx_power_dbm": 25,
        "impairments.ue_offset_ppm": 0.5,
        "sweep.service_slots": 20,
    }
    results = risisac.simulate(CLEAR.replace(changes), 14)
    best = risisac.simulate(CLEAR.replace({"sweep.schedule": "partial", "ue.0.blocked": True}), 1)[0].links[0]
    blocked = [result for result in results if result.time_s >= 0.06]
    assert blocked[0].dwells < 30
    assert codewords(blocked[0].links[0]) == codewords(best) != codewords(results[3].links[0])


def test_a_ue_that_falls_silent_is_served_through_its_spare_path_at_once(caplog):
    """At this power it hears no marker once it is blocked, for those reach it through a sidelobe of the parked RIS."""
    scene = CLEAR.replace({"ue.0.blocked_s": [0.04, 1], "radio.tx_power_dbm": -5, "sweep.service_slots": 20})
    flowgraph, store = risisac.Simulation(scene, 8), blocks.message_debug()
    flowgraph.msg_connect(flowgraph.sequencer, "schedule", store, "store")
    first = next(result.sweep for result in flowgraph.results() if (result.time_s or 0) >= 0.04)
    spans = [CommandCodec().decode(store.get_message(number)) for number in range(store.num_messages())]
    served = [int(span.timeline.codewords[0]) for span in spans if span.frame_offset]
    gains = simulate_trials(scene.replace({"ue.0.blocked": True}), 1).links.downlink(scene.plan.beams)[0, 0]
    assert served[first - 1 : first + 1] == [0, scene.plan.ris_codewords[abs(gains[:, 0]).argmax()]]
    assert "no link report" not in caplog.text


def test_a_background_measured_with_full_sweeps_is_taken_out_of_short_ones():
    room = {"leakage_db": -60, "clutter_db": -80, "ris_echo": True, "random_phase": True, "drift_deg": 0.01}
    scene = CLEAR.replace({"impairments": room})
    empty = scene.replace({"sweep.schedule": "partial", "target": []})
    calibration = Calibration(
        calibrated_settings(empty.site), background=survey_room(empty.site, echo_stream(empty, 16), "room").background
    )
    # The first sweeps count the drift as noise, until the markers have shown it to be smooth.
    results = risisac.simulate(scene, 16, calibration=calibration)[6:]
    assert max(result.dwells for result in results) < 40
    assert np.median(errors_m(results)) < 0.1
    assert errors_m([result for result in results if result.targets]).max() < 0.2


def test_two_surfaces_and_many_pilots_are_followed():
    second = {"position_m": [18, 26, 10], "facing": [-1, 0, 0], "rows": 8, "columns": 8}
    scene = CLEAR.replace({"ris": [CLEAR.ris.model_dump(exclude_none=True), second], "radio.subcarriers": 16})
    results = risisac.simulate(scene, 8)[2:]
    assert max(result.dwells for result in results) < scene.plan.dwells / 3
    assert errors_m(results).max() < 0.1


def test_the_virtual_testbed_follows_with_its_driver_and_timed_pins(tmp_path):
    target = {"position_m": [2.2, 3, 1.4], "swerling": False}
    sectors = {"ris.azimuth_sector_deg": [-20, 20], "ris.elevation_sector_deg": [-15, 20]}
    changes = {"radio.subcarrier_spacing_hz": 7812.5, "sweep.schedule": "follow", "target": [target], **sectors}
    scene = risisac.scene(risisac.TESTBED_SCENE, risisac.radio_settings("x310", risisac.TESTBED_SCENE, changes))
    (path := tmp_path / "scene.toml").write_text(format_scene(scene))
    with opened("virtual_testbed", scene_file=str(path), console="none", sweeps=0) as bench:
        tracker, results = risisac.tracker(scene, "none"), []
        bench.msg_connect(bench.localizer, "positions", tracker, "results")
        bench.msg_connect(tracker, "positions", bench.sequencer, "tracks")
        bench.msg_connect(bench.combiner, "sweeps", bench.sequencer, "sweeps")
        tracker.on_result(lambda r: results.append(r) if r.targets and r.dwells < scene.plan.dwells else None)
        bench.start()
        deadline = time.monotonic() + 40
        while len(results) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        bench.stop()
        bench.wait()
    assert len(results) >= 2
    assert errors_m(results).min() < 0.3


@pytest.mark.parametrize(
    "make",
    [
        lambda: risisac.abp_estimator(CLEAR, "abp"),
        lambda: risisac.echo_combiner(CLEAR, learn_background=100),
        lambda: risisac.rx_beamformer(CLEAR),
    ],
)
def test_what_needs_every_dwell_is_refused(make):
    with pytest.raises(InputError, match="dwell"):
        make()
