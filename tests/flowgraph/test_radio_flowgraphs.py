import json
import subprocess
import sys

import numpy as np
import pytest
import yaml
from gnuradio import blocks, risisac, zeromq

from emulated_bench import ROOT
from emulated_flowgraphs import compiled_programs
from risisac.formats.scene_file import format_scene
from scenes import errors_m, risisac_command


def flowgraph_file(name):
    loaded = yaml.safe_load((ROOT / "flowgraphs" / f"{name}.grc").read_text())
    return {block["name"]: block["parameters"] for block in loaded["blocks"]}, set(map(tuple, loaded["connections"]))


def test_a_remote_ue_reports_over_zeromq_and_the_run_still_ends_with_its_last_sweep():
    scene = risisac.scene(risisac.TESTBED_SCENE, {"bs.settle_s": 0, "ris.settle_s": 0, "sweep.service_slots": 5000})
    local = risisac.simulate(scene, 1, method="peak")[0].links[0]
    scene = scene.replace({"impairments.ue_offset_ppm": 2})
    bs = risisac.Receiver(scene, method="peak")
    sequencer, controller = risisac.codebook_sequencer(scene, live=True), risisac.ris_controller(scene)
    channel, selector = risisac.simulated_channel(scene), risisac.ue_beam_selector(scene)
    bs.ue_reports, served, results = zeromq.sub_msg_source("tcp://127.0.0.1:*", 100, True), [], []
    bs.connect(sequencer, head := blocks.head(8, 2**40), channel, bs.combiner)
    bs.connect((channel, 1), selector)
    bs.msg_connect(selector, "link", zeromq.pub_msg_sink(bs.ue_reports.last_endpoint(), 100, False), "in")
    bs.msg_connect(sequencer, "beams", channel, "beams")
    bs.msg_connect(sequencer, "schedule", controller, "schedule")
    bs.msg_connect(controller, "commands", channel, "ris")
    bs.msg_connect(bs.ue_reports, "out", sequencer, "link")
    bs.msg_connect(bs.ue_reports, "out", bs.localizer, "link")
    bs.sweeps = 0

    def on_result(result):
        results.append(result)
        if result.links and result.links[0].status == "ok" and not served:
            served.append(result.links[0])
            bs.sweeps = len(results)
            head.set_length(0)

    bs.localizer.on_result(on_result)
    exec(flowgraph_file("usrp_analog")[0]["end_with_last_sweep"]["code"], {"self": bs})
    bs.run()
    assert all(getattr(served[0], key) == getattr(local, key) for key in ("bs_codeword", "ris_codeword", "ue_codeword"))
    assert served[0].snr_db == pytest.approx(local.snr_db, abs=3)


@pytest.mark.parametrize(
    ("name", "twin", "timing"),
    [("usrp_analog", "virtual_testbed", {"bank"}), ("usrp_horns", "virtual_horns", set())],
)
def test_a_virtual_testbed_is_its_usrp_flowgraph_but_for_the_devices(name, twin, timing):
    (real, real_wires), (virtual, virtual_wires) = flowgraph_file(name), flowgraph_file(twin)
    shared = {"sequencer", "timing", "clock", "watchdog", "boards", "combiner", "recorder", "estimator", "localizer"}
    differing = {(name, key) for name in shared for key in real[name] if real[name][key] != virtual[name][key]}
    assert differing == {("boards", "address"), *(("timing", key) for key in timing)}
    both = real.keys() & virtual.keys()
    assert not [wire for wire in real_wires ^ virtual_wires if {wire[0], wire[2]} <= both]


@pytest.mark.parametrize(("name", "highest_db"), [("usrp_horns", 0), ("usrp_analog", 0), ("soapy_pluto", 10)])
def test_a_radio_flowgraph_starts_at_low_gain_and_listens_on_loopback_only(name, highest_db):
    parameters = flowgraph_file(name)[0]
    sink = parameters.get("usrp_sink") or parameters["radio_sink"]
    assert float(parameters[sink.get("gain0") or sink["gain"]]["value"]) <= highest_db
    assert "tcp://127.0.0.1:" in parameters[parameters["ue_reports"]["address"]]["value"]
    assert parameters["ue_endpoint"]["value"] == flowgraph_file("remote_ue")[0]["bs_endpoint"]["value"]


def errors_until_within(limit_m, name, *arguments):
    """Run a virtual testbed's program until a position is within a limit, and return the errors so far.

    A busy host makes the board late, and a sweep that lost dwells for that reason may be less accurate.
    """
    command = [sys.executable, f"{name}.py", "--console", "json", "--sweeps", "30", *map(str, arguments)]
    with subprocess.Popen(command, cwd=compiled_programs(), text=True, stdout=subprocess.PIPE) as process:
        errors = []
        try:
            for result in filter(lambda result: result["targets"], map(json.loads, process.stdout)):
                errors.append(np.linalg.norm(np.subtract(result["targets"][0]["position_m"], result["truth_m"][0])))
                if errors[-1] < limit_m or len(errors) == 3:
                    break
        finally:
            process.terminate()
            process.communicate()
    assert process.returncode == 0
    assert not list(compiled_programs().glob("*.sigmf-*"))
    return errors


def test_the_compiled_virtual_testbed_locates_its_target():
    assert errors_until_within(0.1, "virtual_testbed")[-1] < 0.1


def test_the_virtual_horn_testbed_locates_its_target_under_calibrated_leakage(tmp_path):
    """The calibration comes from a simulation of the same leakage, which saves recording ten sweeps in real time."""
    leakage = {"impairments.leakage_db": -50, "impairments.marker_leakage_db": -300}
    changes = risisac.radio_settings("b210", risisac.HORNS_SCENE, {"radio.subcarrier_spacing_hz": 15625, **leakage})
    (scene := tmp_path / "scene.toml").write_text(format_scene(risisac.scene(risisac.HORNS_SCENE, changes)))
    done = risisac_command("calibrate", scene, "--sweeps", 8, "--out", tmp_path / "room.json")
    assert done.returncode == 0, done.stderr
    options = "--scene-file", scene, "--calibration", tmp_path / "room.json"
    assert errors_until_within(0.3, "virtual_horns", *options)[-1] < 0.3


def test_leakage_that_hides_a_horns_direct_echo_does_not_hide_the_target(tmp_path):
    """Both are the same in every dwell, so the background's gain takes the direct echo away with the leakage."""
    changes = {
        "ris.0.settle_s": 0,
        "ris.1.settle_s": 0,
        "impairments.leakage_db": -50,
        "impairments.random_phase": True,
    }
    scene = risisac.scene(risisac.HORNS_SCENE, changes)
    (tmp_path / "scene.toml").write_text(format_scene(scene))
    assert risisac_command("calibrate", tmp_path / "scene.toml", "--out", tmp_path / "room.json").returncode == 0
    assert np.median(errors_m(risisac.simulate(scene, 12, calibration=tmp_path / "room.json"))) < 0.1
    empty = risisac.simulate(scene.replace({"target": []}), 12, calibration=tmp_path / "room.json")
    assert {result.status for result in empty} == {"no_target"}
