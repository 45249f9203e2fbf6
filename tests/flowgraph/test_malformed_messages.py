"""Junk on every message port, while the flowgraph does its work."""

import pmt
from gnuradio import blocks, gr, risisac

from emulated_bench import Bench, ends_whole
from risisac.formats.results import result_line
from scenes import SMALL_FFT, scene_with

SCENE = scene_with(SMALL_FFT)


def junk():
    yield from (pmt.PMT_NIL, pmt.PMT_T, pmt.intern("x"), pmt.from_long(3), pmt.make_vector(2, pmt.PMT_NIL))
    yield pmt.cons(pmt.from_long(1), pmt.from_long(2))
    yield pmt.cons(pmt.to_pmt({"sweep": 0}), pmt.make_c32vector(3, 0))
    yield pmt.to_pmt({"sweep": "soon", "status": "ok"})
    yield pmt.to_pmt({"sweep": 0, "status": "ok", "targets": [{"bs_angles_deg": float("nan")}]})


def post_junk(*receivers):
    """Return how many messages were posted."""
    posts = [(block, port, message) for block in receivers for port in block._inputs for message in junk()]
    for block, port, message in posts:
        block._post(pmt.intern(port), message)
    return len(posts)


def dropped(*receivers):
    return sum(block._malformed for block in receivers)


def test_the_simulated_flowgraph_logs_and_drops_junk(caplog, tmp_path):
    expected = list(map(result_line, risisac.simulate(SCENE, 3, method="abp", track=True)))
    flowgraph = risisac.Simulation(SCENE, 3, method="abp", track=True)
    picture, recorder = risisac.plot_sink(SCENE, tmp_path / "run.png"), risisac.recording_sink(SCENE, tmp_path / "run")
    flowgraph.msg_connect(flowgraph.output, "positions", picture, "results")
    flowgraph.connect(flowgraph.channel, recorder)
    names = ("sequencer", "controller", "channel", "estimator", "localizer", "output")
    receivers = [picture, recorder, *(getattr(flowgraph, name) for name in names)]
    posted = post_junk(*receivers)
    assert list(map(result_line, flowgraph.results())) == expected
    assert dropped(*receivers) == posted == 15 * 9
    assert "ABP Estimator dropped malformed message" in caplog.text
    assert (tmp_path / "run.png").exists()


def test_the_tx_beamformer_drops_junk():
    scene = scene_with(SMALL_FFT, {"bs.rows": 2, "bs.columns": 2})
    flowgraph, sequencer, beamformer = (
        gr.top_block(),
        risisac.codebook_sequencer(scene, 2),
        risisac.tx_beamformer(scene),
    )
    sinks = [blocks.vector_sink_c() for _ in range(4)]
    flowgraph.connect(sequencer, beamformer)
    flowgraph.msg_connect(sequencer, "beams", beamformer, "beams")
    for port, sink in enumerate(sinks):
        flowgraph.connect((beamformer, port), sink)
    posted = post_junk(beamformer)
    risisac.run_flowgraph(flowgraph)
    assert dropped(beamformer) == posted == 2 * 9
    assert len(sinks[0].data()) == 2 * scene.frame.samples


def test_the_testbed_drops_junk():
    with risisac.board_emulator("open-source-ris") as board:
        bench = Bench(board)
        posted = post_junk(bench.timing, bench.driver)
        post_junk(bench.usrp)
        bench.run_until(ends_whole)
    assert dropped(bench.timing, bench.driver) == posted == 5 * 9
    assert dropped(bench.usrp) >= 5  # Like a real one, it takes any dictionary and ignores the keys that it lacks.
