import json
import resource
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest
import sigmf
from gnuradio import blocks, risisac

from risisac.errors import InputError
from risisac.formats.results import result_line
from risisac.formats.scene_file import format_scene
from scenes import LINE_OF_SIGHT, SMALL_FFT, STEADY_TARGET, risisac_command, scene_with

FAULTS = [{"kind": "retune", "sweep": 1, "offset": 9000}, {"kind": "overflow", "sweep": 3, "offset": 500, "samples": 7}]
SCENE = scene_with(
    SMALL_FFT, LINE_OF_SIGHT, STEADY_TARGET, {"impairments.delay_samples": 46, "impairments.rx_gain_db": 50}
)


def as_received(results):
    return [result_line(replace(result, links=(), truth_m=None)) for result in results]


def replay(path, **options):
    return risisac.Replay(risisac.open_recording(path, **options)).results()


@pytest.fixture
def scene_file(tmp_path):
    (tmp_path / "scene.toml").write_text(format_scene(SCENE))
    return tmp_path / "scene.toml"


def test_a_recording_is_valid_sigmf_and_replays_as_the_live_run(tmp_path):
    scene = SCENE.replace({"impairments.timestamps": True, "impairments.fault": FAULTS})
    live = risisac.simulate(scene, 5, record=tmp_path / "run.1")
    assert [result.status for result in live] == ["ok", "retuned", "ok", "samples_lost", "ok"]
    recording = sigmf.sigmffile.fromfile(str(tmp_path / "run.1.sigmf-meta"))
    recording.validate()
    assert recording.sample_count == 5 * scene.frame.samples + 46 - 7
    assert risisac_command("replay", tmp_path / "run.1.sigmf-meta", "--json").stdout.splitlines() == as_received(live)


def test_raw_and_ci16_captures_replay_with_a_scene(tmp_path):
    flowgraph, sink = risisac.Simulation(SCENE, 3), blocks.file_sink(8, str(tmp_path / "capture.bin"))
    flowgraph.connect(flowgraph.channel, sink)
    live = flowgraph.results()
    sink.close()
    assert as_received(replay(tmp_path / "capture.bin", scene=SCENE)) == as_received(live)
    np.round(np.fromfile(tmp_path / "capture.bin", np.float32) * 32767).astype("<i2").tofile(tmp_path / "a.sigmf-data")
    raw = replay(tmp_path / "a.sigmf-data", scene=SCENE, datatype="ci16")
    (tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": {"core:datatype": "ci16_le", "core:version": "1.0.0"}})
    )
    assert as_received(replay(tmp_path / "a", scene=SCENE)) == as_received(raw)
    for rounded, exact in zip(raw, live, strict=True):
        np.testing.assert_allclose(rounded.targets[0].position_m, exact.targets[0].position_m, atol=0.01)


def test_a_recording_cut_anywhere_replays_its_whole_sweeps(tmp_path):
    live = risisac.simulate(SCENE, 4, record=tmp_path / "cut")
    with open(tmp_path / "cut.sigmf-data", "r+b") as data:
        data.truncate(int(2.6 * SCENE.frame.samples) * 8 + 3)
    assert as_received(replay(tmp_path / "cut")) == as_received(live[:2])


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)])
def test_a_run_that_is_stopped_leaves_whole_files(tmp_path, scene_file, number, status):
    arguments = ["run", scene_file, "--sweeps", "999999", "--json", "--method", "abp", "--record", tmp_path / "r"]
    with subprocess.Popen(
        [sys.executable, "-m", "risisac", *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        first = run.stdout.readline()
        while (tmp_path / "r.sigmf-data").stat().st_size < 16 * SCENE.frame.samples:
            time.sleep(0.01)
        run.send_signal(number)
        assert (run.communicate(timeout=30)[1], run.returncode) == (b"", status)
    results = risisac.Replay(risisac.open_recording(tmp_path / "r"), method="abp").results()
    assert {result.status.value for result in results} == {"ok"}
    assert json.loads(result_line(results[0]))["targets"] == json.loads(first)["targets"]


def test_a_full_disk_fails_the_run_and_keeps_what_was_written(tmp_path, scene_file):
    limit = int(3.5 * SCENE.frame.samples * 8) + 1
    run = risisac_command(
        *("run", scene_file, "--sweeps", 50, "--record", tmp_path / "full"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert run.returncode == 1
    assert run.stderr.count("\n") == 1
    assert "full.sigmf-data: File too large" in run.stderr
    assert [result.status for result in replay(tmp_path / "full")] == ["ok"] * 3


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "old.sigmf-data").write_text("precious")
    with pytest.raises(InputError, match=r"old\.sigmf-data: already exists"):
        risisac.simulate(SCENE, 1, record=tmp_path / "old")
    with pytest.raises(InputError, match="already exists"):
        risisac.localizer_sink(SCENE, path=tmp_path / "old.sigmf-data")
    assert (tmp_path / "old.sigmf-data").read_text() == "precious"
    risisac.simulate(SCENE, 1, record=tmp_path / "old", overwrite=True)
    assert len(replay(tmp_path / "old")) == 1


@pytest.mark.parametrize(
    ("about", "message"),
    [
        ({"core:datatype": "ru8"}, "cannot replay samples of type 'ru8'"),
        ({"core:datatype": "cf32_le", "core:sample_rate": 1e6}, "core:sample_rate is 1e"),
        ({"core:datatype": "cf32_le", "core:num_channels": 2}, "core:num_channels is 2"),
        ({"core:datatype": "cf32_le", "risisac:version": 2}, "risisac:version is 2"),
        ({}, "global.core:datatype: is required"),
    ],
)
def test_metadata_that_cannot_be_replayed_is_refused_by_name(tmp_path, about, message):
    (tmp_path / "x.sigmf-data").write_bytes(bytes(64))
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": about}))
    with pytest.raises(InputError, match=message):
        risisac.open_recording(tmp_path / "x.sigmf-meta", SCENE)


def test_run_and_replay_save_a_picture_without_a_screen(tmp_path, scene_file):
    risisac_command(
        "run", scene_file, "--sweeps", 2, "--record", tmp_path / "r", "--plot", tmp_path / "run.png", check=True
    )
    risisac_command("replay", tmp_path / "r", "--plot", tmp_path / "replay.svg", check=True)
    assert (tmp_path / "run.png").read_bytes().startswith(b"\x89PNG")
    assert "</svg>" in (tmp_path / "replay.svg").read_text()


def test_a_recording_that_does_not_match_its_metadata_or_scene_says_so(tmp_path, caplog):
    risisac.simulate(SCENE, 2, record=tmp_path / "r")
    with pytest.raises(InputError, match=r"its sweeps have 96 dwells .* the scene given have 120 dwells"):
        risisac.open_recording(tmp_path / "r", SCENE.replace({"bs.rows": 8}))
    (tmp_path / "r.sigmf-data").write_bytes(bytes(800))
    risisac.open_recording(tmp_path / "r")
    assert "has 100 samples, but 56350 were recorded; it was cut short" in caplog.text
