import os
import re
import threading
import time

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, risisac

from emulated_bench import PINS, ROOT, SCENE, Bench, ends_whole, run_until, sweeps_in, whole, wrong_dwells
from risisac.errors import InputError, RunError
from risisac.hardware.device import Device


def test_the_testbed_gives_the_simulated_channels_dwells_and_again_after_a_restart():
    with risisac.board_emulator("open-source-ris") as board:
        bench = Bench(board)
        for _ in range(2):
            assert wrong_dwells(bench.run_until(ends_whole)) == []


def test_the_echo_follows_the_pattern_that_the_board_really_holds():
    with risisac.board_emulator("openris") as board:
        sweeps = Bench(board, flip_horizontal=True).run_until(ends_whole)
    assert {dwell for _, dwell in wrong_dwells(sweeps)} >= set(SCENE.plan.ris_scan[1:].tolist())


@pytest.mark.parametrize(("name", "fault"), [("open-source-ris", "mute"), ("openris", "reboot")])
def test_a_board_that_fails_once_is_retried_and_spoils_no_dwell(caplog, name, fault):
    with risisac.board_emulator(name, fault=fault, after=2) as board:
        sweeps = Bench(board, give_up_s=60).run_until(lambda sweeps: board.patterns > 3 and ends_whole(sweeps))
    assert "trying again" in caplog.text
    assert not whole(sweeps[0])
    assert wrong_dwells(sweeps) == []


def test_a_reboot_banner_gives_a_device_fault_and_the_recording_replays_it(tmp_path):
    with risisac.board_emulator("open-source-ris", fault="reboot", after=2) as board:
        bench = Bench(board, give_up_s=60)
        bench.connect(bench.driver, risisac.recording_sink(SCENE, tmp_path / "run"))
        bench.connect(bench.driver, risisac.recording_sink(SCENE, ""))
        # The recorder may be a buffer behind, which is less than four sweeps.
        sweeps = bench.run_until(lambda sweeps: board.patterns > 3 and len(sweeps) > 4 and ends_whole(sweeps))
    assert wrong_dwells(sweeps) == []
    recording = risisac.open_recording(tmp_path / "run")
    assert "risisac_device_fault" in {event.kind.value for event in recording.events}
    assert "rx_time" in {event.kind.value for event in recording.events}
    replay, store = risisac.Replay(recording), blocks.message_debug()
    replay.msg_connect(replay.combiner, "sweeps", store, "store")
    replay.results()
    assert sweeps[0].status != "ok"
    assert [sweep.status for sweep in sweeps_in(store)][: len(sweeps) - 4] == [sweep.status for sweep in sweeps[:-4]]


class Backlog(gr.sync_block):
    """Passes samples on in real time, but half a second late after the first second."""

    def __init__(self):
        super().__init__("backlog", [np.complex64], [np.complex64])
        self.began_s = None

    def work(self, inputs, outputs):
        self.began_s = self.began_s or time.monotonic()
        time.sleep(0.005)
        elapsed_s = time.monotonic() - self.began_s
        due = round(max(min(elapsed_s, 1), elapsed_s - 0.5) * SCENE.radio.sample_rate_hz) - self.nitems_read(0)
        count = max(min(due, len(outputs[0])), 0)
        outputs[0][:count] = inputs[0][:count]
        return count


def test_a_host_backlog_does_not_make_late_patterns_look_timely():
    with risisac.board_emulator("openris") as board:
        sweeps = Bench(board, inline=[Backlog()]).run_until(
            lambda sweeps: board.patterns > 3 and len(sweeps) > 4 and not whole(sweeps[-1])
        )
    assert wrong_dwells(sweeps) == []


def test_the_dwell_of_a_late_reply_is_left_out():
    with risisac.board_emulator("openris", fault="late", after=2, late_s=0.13) as board:
        sweeps = Bench(board).run_until(lambda sweeps: board.patterns > 3 and ends_whole(sweeps))
    assert not whole(sweeps[0])
    assert wrong_dwells(sweeps) == []


@pytest.mark.parametrize(
    ("name", "fault", "cause"),
    [("open-source-ris", "unplug", "No such file"), ("openris", "mute", "no reply within 0.1 s")],
)
def test_a_dead_board_is_retried_and_then_stops_the_flowgraph_with_the_cause(name, fault, cause):
    with risisac.board_emulator(name, fault=fault, count=0) as board:
        bench = Bench(board, give_up_s=0, options={"timeout_s": 0.1})
        with pytest.raises(
            RunError, match=rf"RIS Driver: .*{board.address}.* failed 3 times.*(?:{cause}|no #OK|timed)"
        ):
            bench.run_until(lambda sweeps: False)


def test_a_device_is_opened_at_the_start_and_not_before(tmp_path):
    flowgraph = gr.top_block()
    driver = risisac.ris_driver(SCENE, "open-source-ris", tmp_path / "absent")
    flowgraph.connect(blocks.null_source(8), driver, blocks.null_sink(8))
    with pytest.raises(RunError, match=r"cannot open .*absent"):
        risisac.run_flowgraph(flowgraph)


def test_a_device_that_hangs_does_not_keep_the_flowgraph_from_stopping():
    called, release = threading.Event(), threading.Event()

    class Hanging(Device):
        switch_s = 0

        def apply(self, pattern):
            called.set()
            release.wait()

    flowgraph = gr.top_block()
    flowgraph.connect(blocks.null_source(8), risisac.ris_driver(SCENE, Hanging()), blocks.null_sink(8))
    try:
        run_until(flowgraph, called.is_set)
    finally:
        release.set()


def test_the_driver_passes_a_finite_stream_on_whole_with_its_tags():
    class Instant(Device):
        switch_s = 0

        def apply(self, pattern):
            pass

    samples = np.exp(1j * np.arange(40_000)).astype(np.complex64)
    tags = [gr.tag_utils.python_to_tag((at, pmt.intern("mine"), pmt.from_long(at))) for at in (0, 5000, 39_999)]
    flowgraph, sink = gr.top_block(), blocks.vector_sink_c()
    flowgraph.connect(blocks.vector_source_c(samples, tags=tags), risisac.ris_driver(SCENE, Instant), sink)
    risisac.run_flowgraph(flowgraph)
    assert np.array_equal(sink.data(), samples)
    passed = [(tag.offset, pmt.to_python(tag.value)) for tag in sink.tags()]
    assert passed == [(0, 0), (0, ("ris", True)), (5000, 5000), (39_999, 39_999)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ris.rows": 8}, "16 x 16 elements, but .* 8 x 16"),
        ({"ris.phase_bits": 2}, "phase_bits = 1"),
        ({"ris.phase_bits": None}, "phase_bits = 1"),
        ({"ris.stage1": "off"}, "cannot be switched off"),
        ({"ris.settle_s": 0}, r"Set ris.settle_s = 0.066 or above, which gives [\d.]+ pilot slots a second"),
    ],
)
def test_a_scene_that_the_board_cannot_follow_is_refused(tmp_path, changes, cause):
    with pytest.raises(InputError, match=cause):
        risisac.ris_driver(SCENE.replace(changes), "open-source-ris", tmp_path / "absent")


def test_the_manuals_beamformer_steers_a_radio_without_timestamps(tmp_path):
    """The device is the one in the manual. Its far end sets the emulated radio's pins, untimed."""
    (source,) = re.findall(r"```python\n(.*?class Beamformer.*?)```", (ROOT / "docs/over-the-air.md").read_text(), re.S)
    (tmp_path / "beamformer.py").write_text(source)
    scene = SCENE.replace({"bs.settle_s": 0.1, "ris.settle_s": 0.15, "impairments.marker_leakage_db": -300})
    own_end, other_end = os.openpty()
    with risisac.board_emulator("openris") as board, open(own_end, "r+b", buffering=0) as wire:
        radio = risisac.emulated_usrp(scene, board, bs_pins=PINS["bs_pins"], timestamps=False)

        def beamformer():
            while (line := wire.readline().strip()) != b"end":
                for attribute, value in (("DDR", 7), ("OUT", int(line))):
                    gpio = {"bank": "FP0", "attr": attribute, "value": value, "mask": 7}
                    radio.to_basic_block()._post(pmt.intern("command"), pmt.to_pmt({"gpio": gpio}))
                wire.write(b"OK\n")

        far_end = threading.Thread(target=beamformer, daemon=True)
        far_end.start()
        driver = risisac.ris_driver(scene, f"{tmp_path}/beamformer.py:Beamformer", os.ttyname(other_end), panel="bs")
        bench = Bench(board, scene=scene, timed=False, inline=[driver], radio=radio)
        bench.msg_connect(bench.sequencer, "beams", driver, "commands")
        sweeps = bench.run_until(ends_whole)
        os.write(other_end, b"end\n")
        far_end.join()
    os.close(other_end)
    assert wrong_dwells(sweeps) == []


def test_each_of_several_boards_is_checked_against_its_own_surface():
    first = SCENE.to_mapping()["ris"]
    second = first | {"position_m": [2.6, 5.5, 1.5], "facing": [0, -1, 0], "columns": 32, "settle_s": 0.15}
    scene, addresses = SCENE.replace({"ris": [first, second]}), "/dev/null, 127.0.0.1:1"
    boards = risisac.ris_boards(
        scene, "open-source-ris,openris", addresses, options=[{}, {"tiles": [1, 2]}], latency_s=0
    )
    assert len(boards.drivers) == 2
    with pytest.raises(InputError, match=r"does not fit RIS 1 .* 16 x 32"):
        risisac.ris_boards(scene, "open-source-ris", addresses)
    with pytest.raises(InputError, match="give each its own address"):
        risisac.ris_boards(scene, "open-source-ris", "/dev/null")
    with pytest.raises(InputError, match=r"Set ris\[1\].settle_s = "):
        risisac.ris_driver(
            scene.replace({"ris.1.settle_s": 0}), "openris", "127.0.0.1:1", options={"tiles": [1, 2]}, surface=1
        )
