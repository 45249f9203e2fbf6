"""Files that each format version wrote. They are never regenerated: every later release must still read them."""

from pathlib import Path

import numpy as np

import risisac
from risisac.formats.calibration_file import load_calibration
from risisac.formats.recording import open_recording
from risisac.receiver.combiner import Combiner

V1 = Path(__file__).parents[1] / "stored" / "v1"
TARGET_M = [8, 22, 13]


def test_a_version_1_recording_and_its_calibration_still_locate_the_target():
    recording = open_recording(V1 / "echo.sigmf-meta")
    assert recording.scene.site == risisac.load_scene(V1 / "scene.toml").site
    assert (recording.sweeps, [event.kind.value for event in recording.events]) == (2, ["rx_time", "rx_freq"])
    for calibration in (recording.calibration, load_calibration(V1 / "calibration.json", recording.scene.site)):
        combiner = Combiner(recording.scene.frame, calibration.background)
        sweeps = combiner.push(np.fromfile(recording.data_path, "<c8")) + combiner.finish()
        positions = [risisac.Locator(recording.scene.plan).locate(sweep).targets[0].position_m for sweep in sweeps]
        np.testing.assert_allclose(positions, [TARGET_M] * 2, atol=0.1)


def test_version_1_results_are_read_whole():
    results = list(risisac.read_results(V1 / "results.jsonl"))
    assert [(result.sweep, result.status, len(result.links)) for result in results] == [(0, "ok", 1), (1, "ok", 1)]
    np.testing.assert_array_equal(results[1].truth_m, [TARGET_M])
    np.testing.assert_allclose(results[1].targets[0].position_m, TARGET_M, atol=0.1)
    assert results[1].targets[0].covariance_m2.shape == (3, 3)
