"""A survey from recordings, and its way into commands and flowgraphs."""

import json
import logging

import numpy as np
import pmt
import pytest
from gnuradio import gr, risisac

from risisac.calibration.empty_room import survey_room
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.calibration.survey import suggest_places
from risisac.channel.playout import echo_stream
from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.formats.calibration_file import load_calibration
from risisac.formats.places import places_text
from risisac.formats.recording import open_recording
from risisac.formats.scene_file import format_scene
from scenes import errors_m, risisac_command
from surveys import SMALL_OFFICE, at, sweeps_at

FAULTS = {"leakage_db": -70, "clutter_db": -70, "marker_leakage_db": -50, "random_phase": True}
TURNED = [{"name": "bs", "turn_deg": [0, 0, 4]}]
SCENE = SMALL_OFFICE.replace({"impairments": FAULTS, "flaws.panel": TURNED})
PLACE_M = np.array([3.2, 2.6, 1.4])


class Forwarder(gr.basic_block):
    def __init__(self):
        super().__init__("forwarder", None, None)
        self.message_port_register_in(pmt.intern("in"))
        self.message_port_register_out(pmt.intern("out"))
        self.set_msg_handler(pmt.intern("in"), self.forward)

    def forward(self, message):
        self.message_port_pub(pmt.intern("out"), message)


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    folder, places_m = tmp_path_factory.mktemp("survey"), suggest_places(SCENE.site, 11)
    background = survey_room(SCENE.site, echo_stream(SCENE.replace({"target": []}), 33, 0), "empty", 32).background
    options = {"calibration": Calibration(calibrated_settings(SCENE.site), background=background), "method": "peak"}
    for name, place_m in (*((f"place{n}", place_m) for n, place_m in enumerate(places_m)), ("test", PLACE_M)):
        risisac.simulate(at(SCENE, place_m), 2, 1, record=folder / name, **options)
    (folder / "scene.toml").write_text(format_scene(SCENE))
    (folder / "places.csv").write_text(places_text(places_m))
    names = sorted(path.name for path in folder.glob("place*.sigmf-*"))
    done = risisac_command(
        "survey", "scene.toml", *names, "places.csv", "--out", "all.json", "--plot", "all.svg", cwd=folder
    )
    assert done.returncode == 0, done.stderr
    return folder, done.stdout


def test_a_survey_of_recordings_keeps_their_background_and_reports_in_words(surveyed):
    folder, printed = surveyed
    calibration = load_calibration(folder / "all.json", SCENE.site)
    assert calibration.background is not None
    assert "degrees left" in next(line for line in printed.splitlines() if line.startswith("The BS faces"))
    before, after = map(float, printed.splitlines()[-1].split()[1:])
    assert after < before / 2
    assert "left out of the fit" in (folder / "all.svg").read_text()


def test_a_simulation_uses_the_survey(surveyed):
    assert np.median(errors_m(risisac.simulate(SCENE, 8, 5, calibration=surveyed[0] / "all.json"))) < 0.06


@pytest.mark.parametrize("forwarded", [False, True])
@pytest.mark.parametrize("method", ["fit", "abp"])
def test_a_calibration_that_only_the_combiner_has_reaches_the_estimator(surveyed, method, forwarded):
    recording, path = open_recording(surveyed[0] / "test"), surveyed[0] / "all.json"
    flowgraph, results, between = gr.top_block(), [], Forwarder()
    source, combiner = risisac.recording_source(recording), risisac.echo_combiner(SCENE, path, 2)
    estimator, sink = risisac.abp_estimator(SCENE, method), risisac.localizer_sink(SCENE, "none")
    flowgraph.connect(source, combiner)
    if forwarded:
        flowgraph.msg_connect(combiner, "sweeps", between, "in")
    flowgraph.msg_connect(*((between, "out") if forwarded else (combiner, "sweeps")), estimator, "sweeps")
    flowgraph.msg_connect(estimator, "angles", sink, "angles")
    sink.on_result(results.append)
    risisac.run_flowgraph(flowgraph)
    with_survey, without = (
        risisac.Replay(recording, method=method, calibration=one).results()[0] for one in (path, None)
    )
    np.testing.assert_allclose(results[0].targets[0].position_m, with_survey.targets[0].position_m, atol=1e-6)
    assert np.linalg.norm(results[0].targets[0].position_m - without.targets[0].position_m) > 0.05


def test_a_combiner_says_so_if_no_block_can_take_its_survey(surveyed, caplog):
    flowgraph, source = gr.top_block(), risisac.recording_source(open_recording(surveyed[0] / "test"))
    combiner = risisac.echo_combiner(SCENE, surveyed[0] / "all.json", 2)
    flowgraph.connect(source, combiner)
    with caplog.at_level(logging.WARNING):
        risisac.run_flowgraph(flowgraph)
    assert "no block here uses the calibration's survey" in caplog.text


def test_locate_uses_the_survey(surveyed, tmp_path):
    stored, echoes = json.loads((surveyed[0] / "all.json").read_text()), sweeps_at(SCENE, [PLACE_M])[0].echoes
    (tmp_path / "survey.json").write_text(json.dumps({**stored, "background": None}))
    np.save(tmp_path / "sweep.npy", echoes[None])
    options = "--calibration", "survey.json", "--json", "--method", "abp"
    printed = risisac_command("locate", surveyed[0] / "scene.toml", "sweep.npy", *options, cwd=tmp_path).stdout
    plan = load_calibration(tmp_path / "survey.json").applied_to(SCENE.plan)
    wanted_m = Locator(plan, "abp").locate(Sweep(0, echoes)).targets[0].position_m
    np.testing.assert_allclose(json.loads(printed.splitlines()[0])["targets"][0]["position_m"], wanted_m, atol=1e-3)


def test_no_calibration_is_written_from_sweeps_that_do_not_belong_to_their_places(surveyed, tmp_path):
    places_m = suggest_places(SCENE.site, 6)
    np.save(tmp_path / "sweeps.npy", [sweep.echoes for sweep in sweeps_at(SCENE, places_m)])
    (tmp_path / "places.csv").write_text(places_text(np.roll(places_m, 1, axis=0)))
    done = risisac_command(
        "survey", surveyed[0] / "scene.toml", "sweeps.npy", "places.csv", "--out", "no.json", cwd=tmp_path
    )
    assert done.returncode == 1
    assert "nothing was saved" in done.stderr
    assert not (tmp_path / "no.json").exists()
