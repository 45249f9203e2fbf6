import json
import subprocess
import sys
import threading

import pmt
import pytest
from gnuradio import blocks, gr, risisac

from risisac.errors import RunError
from risisac.formats.results import result_line
from scenes import SMALL_FFT, scene_with

SCENE = scene_with(SMALL_FFT)
TINY = scene_with(SMALL_FFT, {"bs.columns": 4, "ris.rows": 4, "ris.columns": 4, "sweep.ue_antennas": 2})

BREAK_A_BLOCK = """
import sys, pmt
from gnuradio import blocks, risisac
flowgraph = risisac.Simulation(risisac.scene(), 0, method="abp")
flowgraph.msg_connect(blocks.message_strobe(pmt.PMT_T, 100), "strobe", blocks.message_debug(), "store")
flowgraph.estimator._locator = None
flowgraph.run()
"""


def test_an_exception_ends_a_plain_script_with_a_message_and_a_failing_status():
    script = subprocess.run([sys.executable, "-c", BREAK_A_BLOCK], capture_output=True, text=True, timeout=60)
    assert script.returncode == 1
    assert "ABP Estimator failed: AttributeError" in script.stderr


@pytest.mark.parametrize(
    ("block", "method"),
    [
        ("sequencer", "_begin"),
        ("channel", "_begin"),
        ("channel", "_process"),
        ("combiner", "_process"),
        ("localizer", "_emit"),
    ],
)
def test_an_exception_anywhere_stops_an_endless_flowgraph(block, method):
    def fail(*_):
        raise ZeroDivisionError("on purpose")

    flowgraph = risisac.Simulation(SCENE, 0, method="abp")
    setattr(getattr(flowgraph, block), method, fail)
    with pytest.raises(RunError, match="ZeroDivisionError: on purpose"):
        risisac.run_flowgraph(flowgraph)


def test_a_channel_without_ris_commands_says_so(monkeypatch):
    monkeypatch.setattr(sys.modules["gnuradio.risisac.simulated_channel"], "_COMMAND_TIMEOUT_S", 0.5)
    flowgraph = risisac.Simulation(SCENE, 3, method="abp")
    flowgraph.msg_disconnect(flowgraph.controller, "commands", flowgraph.channel, "ris")
    with pytest.raises(RunError, match="no RIS commands came"):
        risisac.run_flowgraph(flowgraph)


def test_a_flowgraph_restarts_100_times_and_each_run_is_fresh():
    flowgraph = risisac.Simulation(TINY, 4, method="abp")
    expected = list(map(result_line, flowgraph.results()))
    assert len(expected) == 4
    for attempt in range(100):
        flowgraph.start()
        flowgraph.stop()
        flowgraph.wait()
        if attempt % 20 == 0:
            assert list(map(result_line, flowgraph.results())) == expected


def stalled_receiver(live, sweeps):
    """Run a receiver whose last block stalls at its first result, until the source ends or stands still."""
    flowgraph = risisac.Receiver(SCENE, sweeps, method="abp", live=live)
    source = risisac.codebook_sequencer(SCENE, sweeps)
    flowgraph.connect(source, blocks.throttle(gr.sizeof_gr_complex, 2e7), flowgraph.combiner)
    backlogs = []

    def stall(result):
        written = -1
        while result.sweep == 0 and written < source.nitems_written(0):
            written = source.nitems_written(0)
            threading.Event().wait(0.5)
        backlogs.append(flowgraph.localizer.nmsgs(pmt.intern("angles")))

    flowgraph.output.on_result(stall)
    return flowgraph.results(), max(backlogs), flowgraph.combiner.shed_sweeps


def test_a_simulation_waits_for_a_slow_consumer_and_loses_nothing():
    results, backlog, shed = stalled_receiver(live=False, sweeps=300)
    assert [result.sweep for result in results] == list(range(300))
    assert (shed, backlog < 50) == (0, True)


def test_a_live_receiver_sheds_whole_sweeps_and_counts_them():
    results, backlog, shed = stalled_receiver(live=True, sweeps=300)
    assert sum(result.status != "shed" for result in results) + shed == 300
    assert any(result.status == "shed" for result in results)
    assert backlog < 150


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("buffer_samples", [4096, 2**16])
def test_a_small_buffer_before_the_combiner_loses_nothing(live, buffer_samples):
    flowgraph = risisac.Receiver(SCENE, 20, method="abp", live=live)
    narrows = blocks.copy(gr.sizeof_gr_complex)
    narrows.set_max_output_buffer(buffer_samples)
    source = risisac.codebook_sequencer(SCENE, 20)
    flowgraph.connect(source, narrows, flowgraph.combiner)
    store = blocks.message_debug()
    flowgraph.msg_connect(flowgraph.combiner, "sweeps", store, "store")
    flowgraph.results()
    assert SCENE.frame.samples > 4096
    sweeps = [pmt.to_python(pmt.car(store.get_message(n))) for n in range(store.num_messages())]
    # A wire from the transmitter is pure leakage. A sweep that lost samples would have that status instead.
    assert [(sweep["sweep"], sweep["status"]) for sweep in sweeps] == [(n, "uncalibrated") for n in range(20)]


def test_the_results_file_is_whole_json_lines(tmp_path):
    flowgraph = risisac.Simulation(SCENE, 4, method="abp")
    sink = risisac.localizer_sink(SCENE, "none", tmp_path / "out.jsonl")
    flowgraph.msg_connect(flowgraph.estimator, "angles", sink, "angles")
    flowgraph.run()
    assert [json.loads(line)["sweep"] for line in (tmp_path / "out.jsonl").read_text().splitlines()] == [0, 1, 2, 3]


def test_a_closed_pipe_ends_the_command_quietly():
    command = [sys.executable, "-m", "risisac", "run", "--sweeps", "0", "--method", "abp"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        run.stdout.readline()
        run.stdout.close()
        assert (run.stderr.read(), run.wait(30)) == (b"", 0)
