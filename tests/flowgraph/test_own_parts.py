"""Users' blocks, functions, codebooks and channels in the scheduler, and the programs in examples/."""

import json
import re
import runpy
import threading
import time
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import gr, risisac
from gnuradio.risisac._runtime import sweep_account

from risisac.formats.results import result_from_mapping, result_line
from risisac.formats.scene_file import load_scene
from scenes import LINE_OF_SIGHT, SMALL_FFT, STEADY_TARGET, errors_m, risisac_command, scene_with

EXAMPLES = Path(__file__).parents[2] / "examples"
SCENE = scene_with(SMALL_FFT)


class Foreign(gr.basic_block):
    """Hands each message on `in` to a function, with a way to send one on. Its port `other` ignores what it gets."""

    def __init__(self, act):
        super().__init__("foreign", None, None)
        self.act = act
        for port, handler in (("in", self.handle), ("other", self.ignore)):
            self.message_port_register_in(pmt.intern(port))
            self.set_msg_handler(pmt.intern(port), handler)
        self.message_port_register_out(pmt.intern("out"))

    def handle(self, message):
        self.act(message, lambda answer: self.message_port_pub(pmt.intern("out"), answer))

    def ignore(self, message):
        pass


def slowly(message, send):
    time.sleep(0.04)
    send(message)


def from_a_thread(message, send):
    threading.Timer(0.2, send, [message]).start()


def insert(flowgraph, source, sink, *acts):
    flowgraph.msg_disconnect(source, sink)
    flowgraph.foreign = [Foreign(act) for act in acts]
    for block in flowgraph.foreign:
        flowgraph.msg_connect(source, (block, "in"))
        source = block, "out"
    flowgraph.msg_connect(source, sink)


def after_estimator(*acts, sweeps=8):
    flowgraph = risisac.Simulation(SCENE, sweeps, method="abp")
    insert(flowgraph, (flowgraph.estimator, "angles"), (flowgraph.localizer, "angles"), *acts)
    return flowgraph


@pytest.mark.parametrize(
    ("source", "output", "sink", "port"),
    [
        ("combiner", "sweeps", "estimator", "sweeps"),
        ("estimator", "angles", "localizer", "angles"),
        ("localizer", "positions", "output", "results"),
    ],
)
def test_slow_blocks_anywhere_change_no_result_in_a_first_run_or_a_second(source, output, sink, port):
    expected = list(map(result_line, risisac.simulate(SCENE, 5, method="abp", track=True)))
    flowgraph = risisac.Simulation(SCENE, 5, method="abp", track=True)
    insert(flowgraph, (getattr(flowgraph, source), output), (getattr(flowgraph, sink), port), slowly, slowly)
    for _ in range(2):
        assert list(map(result_line, flowgraph.results())) == expected


def test_a_block_outlives_the_first_of_its_two_feeders():
    flowgraph = risisac.Simulation(SCENE, 6, method=lambda plan, sweep: time.sleep(0.05) or [8, 22, 13])
    insert(flowgraph, (flowgraph.estimator, "angles"), (flowgraph.localizer, "angles"), lambda m, send: send(m))
    flowgraph.msg_connect(flowgraph.channel, "truth", flowgraph.foreign[0], "other")
    flowgraph.run()
    assert flowgraph.localizer.results_sent == 6


def test_a_block_that_also_hears_the_results_still_ends():
    flowgraph = after_estimator(slowly)
    flowgraph.msg_connect(flowgraph.localizer, "positions", flowgraph.foreign[0], "other")
    assert len(flowgraph.results()) == 8


def test_answers_from_a_blocks_own_thread_are_awaited():
    assert sorted(result.sweep for result in after_estimator(from_a_thread).results()) == list(range(8))


def test_swallowed_sweeps_are_named_and_the_run_ends(monkeypatch, caplog):
    monkeypatch.setattr(sweep_account, "_PATIENCE_S", 0.1)
    flowgraph = after_estimator(lambda m, send: pmt.to_python(m)["sweep"] in (2, 5, 6, 7) or send(m))
    assert [result.sweep for result in flowgraph.results()] == [0, 1, 3, 4]
    assert flowgraph.localizer.missing_sweeps == [2, 5, 6, 7]
    assert "no answer to 4 sweeps (2, 5-7)" in caplog.text


def test_a_message_on_angles_may_carry_positions_alone():
    def answer(message, send):
        send(pmt.to_pmt({"sweep": pmt.to_python(message)["sweep"], "targets": [{"position_m": [10.0, 10.0, 25.0]}]}))

    for result in after_estimator(answer, sweeps=2).results():
        (target,) = result_from_mapping(json.loads(result_line(result))).targets
        np.testing.assert_allclose([*target.position_m, *target.bs_angles_deg], [10, 10, 25, 0, 45])
        assert np.isnan(target.snr_db)


def test_run_and_replay_take_a_function_and_a_recording_outlives_its_codebook_file(tmp_path):
    np.savez(tmp_path / "mine.npz", weights=np.exp(1j * np.random.default_rng(0).uniform(0, 7, (200, 96))))
    (tmp_path / "scene.toml").write_text('[radio]\nfft_size = 64\ncyclic_prefix = 8\n[ris]\ncodebook = "mine.npz"\n')
    (tmp_path / "mine.py").write_text("def locate(plan, sweep):\n    return plan.ris.weights[199, :3].real")
    expected = load_scene(tmp_path / "scene.toml").plan.ris.weights[199, :3].real.tolist()
    for command in (("run", "scene.toml", "--sweeps", 1, "--record", "take"), ("replay", "take.sigmf-meta")):
        done = risisac_command(*command, "--method", "mine.py:locate", "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        assert json.loads(done.stdout)["targets"][0]["position_m"] == expected
        (tmp_path / "mine.npz").unlink(missing_ok=True)


def test_eight_surfaces_locate_and_the_console_names_the_one_that_serves(capsys):
    sides = [{"position_m": [x, y, 10], "facing": [10 - x, 0, 0]} for y in (20, 14, 26, 32) for x in (0, 20)]
    surfaces = [{**side, "rows": 4, "columns": 4} for side in sides]
    surfaces[5].update(rows=10, columns=10)
    ue = {"position_m": [17, 25, 9], "blocked": True}
    changes = {"ris": surfaces, "ue": [ue], "radio.tx_power_dbm": 40, "sweep.service_slots": 4}
    scene = scene_with(SMALL_FFT, LINE_OF_SIGHT, STEADY_TARGET, changes)
    results = risisac.simulate(scene, 2, method="abp", console="table")
    assert errors_m(results).max() < 1
    assert [result.links[0].surface for result in results] == [5, 5]
    assert capsys.readouterr().out.count("surface 5") == 2


def test_the_scene_blocks_fields_give_further_surfaces_and_a_room():
    east = {"position_m": [20, 20, 10], "facing": [-1, 0, 0]}
    scene = risisac.scene("", {}, ris_rows=4, ris_codebook="", other_ris=[east], room_corners_m=[[0, 0, 0], [40] * 3])
    assert ([surface.rows for surface in scene.surfaces], len(scene.walls)) == ([4, 8], 6)


def medians_m(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return [float(value) for value in re.findall(r"median error (\S+) m", capsys.readouterr().out)]


def test_the_example_estimator_beats_the_strongest_beam(capsys):
    own, peak = medians_m("own_estimator.py", capsys)
    assert own < peak / 2


def test_the_example_codebook_of_random_phases_locates_within_5_cm(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (median,) = medians_m("own_codebook.py", capsys)
    assert median < 0.05


def test_the_example_channels_ground_reflection_costs_accuracy(capsys):
    without, reflecting = medians_m("own_channel.py", capsys)
    assert without < reflecting < 10
