import json

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, risisac

from risisac.channel.propagation import Propagation
from risisac.formats.results import result_line
from risisac.model.codebook import ue_codebook
from risisac.model.scene import Scene
from scenes import LINE_OF_SIGHT, NO_NOISE, SMALL_FFT, STEADY_TARGET, TWO_TARGETS, errors_m, risisac_command, scene_with


def stored(debug):
    return [debug.get_message(index) for index in range(debug.num_messages())]


def test_the_flowgraph_agrees_with_an_independent_calculation():
    results = risisac.simulate(scene_with(SMALL_FFT), 600, seed=2, method="abp")
    assert [result.sweep for result in results] == list(range(600))
    assert np.median(errors_m(results)) == pytest.approx(0.79, rel=0.15)
    assert np.mean([result.links[0].rate_bps_hz for result in results]) == pytest.approx(29.6, abs=0.3)


def test_fit_is_exact_through_the_samples_without_noise_or_scattering():
    assert errors_m(risisac.simulate(scene_with(LINE_OF_SIGHT, NO_NOISE), 5)).max() < 1e-3


def test_the_papers_288_subcarriers_place_a_target_within_8_mm_in_line_of_sight():
    assert np.median(errors_m(risisac.simulate(scene_with(LINE_OF_SIGHT, {"radio.subcarriers": 288}), 15))) < 0.008


def test_two_targets_are_both_found():
    results = risisac.simulate(scene_with(SMALL_FFT, TWO_TARGETS, LINE_OF_SIGHT), 30, targets=2)
    errors = [[min(np.linalg.norm(t.position_m - truth) for t in r.targets) for truth in r.truth_m] for r in results]
    assert (np.median(errors, axis=0) < 0.06).all()


def test_the_command_and_tiny_buffers_give_the_same_results():
    printed = risisac_command("run", "--sweeps", 3, "--seed", 9, "--json")
    assert (printed.returncode, printed.stderr) == (0, "")
    flowgraph = risisac.Simulation(Scene(), 3, 9)
    for block in (flowgraph.sequencer, flowgraph.channel):
        block.set_max_output_buffer(1024)
    assert [result_line(result) for result in flowgraph.results(max_noutput_items=301)] == printed.stdout.splitlines()
    first = json.loads(printed.stdout.splitlines()[0])
    assert {"position_m", "covariance_m2", "bs_angles_deg", "ris_angles_deg", "snr_db"} <= set(first["targets"][0])
    assert {"bs_codeword", "ris_codeword", "ue_codeword", "snr_db", "rate_bps_hz"} <= set(first["link"])


def test_the_demo_prints_a_row_per_sweep_and_a_summary():
    lines = risisac_command("run", "--sweeps", 2).stdout.splitlines()
    assert all(word in lines[0] for word in ("truth", "estimate", "error", "link"))
    assert [line.split()[:2] for line in lines[1:3]] == [["0", "ok"], ["1", "ok"]]
    assert lines[4] == "2 sweeps: 2 ok"


class Meddler(gr.basic_block):
    """Changes one entry of each RIS command."""

    def __init__(self, key, change):
        super().__init__("meddler", None, None)
        self.key, self.change = pmt.intern(key), change
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.handle)

    def handle(self, message):
        value = self.change(pmt.dict_ref(message, self.key, pmt.PMT_NIL))
        self.message_port_pub(pmt.intern("out"), pmt.dict_add(message, self.key, value))


def reversed_codewords(vector):
    return pmt.init_s32vector(pmt.length(vector), pmt.s32vector_elements(vector)[::-1])


@pytest.mark.parametrize(
    ("key", "change", "ruined"),
    [
        ("codewords", lambda same: same, False),
        ("codewords", reversed_codewords, True),
        ("start_sample", lambda start: pmt.from_long(pmt.to_long(start) + 8 * 72 + 5), True),
    ],
)
def test_wrong_or_late_ris_commands_ruin_the_estimate(key, change, ruined):
    flowgraph = risisac.Simulation(scene_with(SMALL_FFT, LINE_OF_SIGHT), 20, method="abp")
    meddler = Meddler(key, change)
    flowgraph.msg_disconnect(flowgraph.controller, "commands", flowgraph.channel, "ris")
    flowgraph.msg_connect(flowgraph.controller, "commands", meddler, "in")
    flowgraph.msg_connect(meddler, "out", flowgraph.channel, "ris")
    assert (np.median(errors_m(flowgraph.results())) > 2) == ruined


def test_each_ue_reports_its_own_best_slot():
    scene = scene_with(SMALL_FFT, {"ue": [{"position_m": [15, 25, 1]}, {"position_m": [3, 12, 2], "blocked": True}]})
    results = risisac.simulate(scene, 6, seed=4, method="abp")
    gains = abs(Propagation(scene, 4).draw(0, 6).downlink(scene.plan.beams) @ ue_codebook(4).T)
    for result, sweep_gains in zip(results, gains, strict=True):
        assert [link.ue for link in result.links] == [0, 1]
        for link, gain in zip(result.links, sweep_gains, strict=True):
            dwell, slot = divmod(gain.argmax(), 4)
            expected = scene.plan.bs_codewords[dwell], scene.plan.ris_codewords[dwell], slot
            assert (link.bs_codeword, link.ris_codeword, link.ue_codeword) == expected
        assert result.links[1].ris_codeword != 0


def test_the_sequencer_serves_the_ue_with_the_combination_that_it_reported():
    scene = scene_with(SMALL_FFT, {"sweep.service_slots": 20})
    flowgraph, sink = risisac.Simulation(scene, 8, method="abp"), blocks.vector_sink_c()
    flowgraph.connect((flowgraph.channel, 1), sink)
    assert [result.status for result in flowgraph.results()] == ["ok"] * 8
    powers = (abs(np.array(sink.data()).reshape(8, -1, 72)) ** 2).mean(axis=2)
    served = powers[:, scene.frame.service_start :][:, :20]
    best = powers[:, scene.frame.pilot_slots.ravel()].max(axis=1, keepdims=True)
    np.testing.assert_allclose(served / best, 1, rtol=1e-2)


def test_a_ue_with_an_input_per_antenna_applies_the_codewords_itself():
    scene = scene_with(SMALL_FFT)
    flowgraph, debug = gr.top_block(), blocks.message_debug()
    sequencer, selector = risisac.codebook_sequencer(scene, 2), risisac.ue_beam_selector(scene, inputs=4)
    for antenna in range(4):  # A wave from 30 degrees advances a quarter turn from each antenna to the next.
        flowgraph.connect(sequencer, blocks.multiply_const_cc(0.1 * 1j**antenna), (selector, antenna))
    flowgraph.msg_connect(selector, "link", debug, "store")
    risisac.run_flowgraph(flowgraph)
    assert [pmt.to_python(message)["ue_codeword"] for message in stored(debug)] == [1, 1]


def test_a_plain_run_ends_by_itself_and_stock_blocks_can_carry_every_message():
    flowgraph = risisac.Simulation(scene_with(SMALL_FFT), 5, track=True)
    ports = [
        (flowgraph.sequencer, "schedule"),
        (flowgraph.sequencer, "beams"),
        (flowgraph.controller, "commands"),
        (flowgraph.channel, "truth"),
        (flowgraph.combiner, "sweeps"),
        (flowgraph.estimator, "angles"),
        (flowgraph.selectors[0], "link"),
        (flowgraph.output, "positions"),
    ]
    debuggers = [blocks.message_debug() for _ in ports]
    for port, debug in zip(ports, debuggers, strict=True):
        flowgraph.msg_connect(port, (debug, "store"))
    flowgraph.run()
    for debug in debuggers:
        messages = [pmt.to_python(pmt.deserialize_str(pmt.serialize_str(message))) for message in stored(debug)]
        assert [(m if isinstance(m, dict) else m[0])["sweep"] for m in messages] == list(range(5))


def test_the_tracker_follows_a_moving_target_with_one_id():
    target = {"position_m": [8, 22, 13], "velocity_m_s": [1.5, 0, 0]}
    results = risisac.simulate(scene_with(SMALL_FFT, LINE_OF_SIGHT, {"target": [target]}), 80, track=True)
    assert len({track.id for result in results for track in result.tracks}) == 1
    np.testing.assert_allclose(results[-1].tracks[0].velocity_m_s, [1.5, 0, 0], atol=0.4)


@pytest.mark.parametrize(
    ("schedule", "status"), [("exhaustive", "ok"), ("stage1", "single_stage"), ("stage2", "single_stage")]
)
def test_every_schedule_trains_a_link(schedule, status):
    results = risisac.simulate(scene_with(SMALL_FFT, STEADY_TARGET, {"sweep.schedule": schedule}), 2, method="abp")
    assert [(result.status, result.links[0].rate_bps_hz > 24) for result in results] == [(status, True)] * 2


def test_guards_for_a_slow_ris_change_nothing_but_the_time():
    def positions(settle_s):
        scene = scene_with(SMALL_FFT, NO_NOISE, {"ris.settle_s": settle_s})
        return [r.targets[0].position_m for r in risisac.simulate(scene, 2, method="abp")]

    np.testing.assert_allclose(positions(0.01), positions(0), atol=1e-4)
