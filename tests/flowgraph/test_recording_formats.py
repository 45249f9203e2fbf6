"""Captures as other programs store them replay as the plain recording does."""

import json
import tarfile

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr, risisac

from risisac.errors import InputError
from risisac.formats.recording import DATATYPES
from scenes import LINE_OF_SIGHT, SMALL_FFT, STEADY_TARGET, scene_with

SCENE = scene_with(SMALL_FFT, LINE_OF_SIGHT, STEADY_TARGET, {"impairments.rx_gain_db": 50})
RAMP = (np.linspace(-1, 1, 1000) * (1 - 0.5j)).astype(np.complex64)
SWEEP = SCENE.frame.samples


def write_sigmf(folder, data, captures=(), **about):
    about = {f"core:{key}": value for key, value in {"datatype": "cf32_le", **about}.items()}
    captures = [{f"core:{key}": value for key, value in capture.items()} for capture in captures]
    (folder / "x.sigmf-data").write_bytes(data)
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
    return folder / "x.sigmf-meta"


def samples_of(path, **options):
    recording, pieces = risisac.open_recording(path, SCENE, **options), []
    with recording.open() as file:
        while count := recording.read_into(file, piece := np.empty(333, np.complex64)):
            pieces.append(piece[:count])
    return np.concatenate(pieces)


def statuses(path, scene=SCENE):
    return [
        result.status.value for result in risisac.Replay(risisac.open_recording(path, scene), method="abp").results()
    ]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    name = tmp_path_factory.mktemp("recorded") / "run"
    risisac.simulate(SCENE, 5, record=name, method="abp")
    return name


def test_every_complex_type_is_scaled_to_a_full_scale_of_one(tmp_path):
    assert len(DATATYPES) == 14
    for name in DATATYPES:
        kind, bits = name[1], int(name[2:4])
        top, parts = 2 ** (bits - 1), RAMP.view(np.float32).astype(float)
        stored = {"f": parts, "i": np.round(parts * (top - 1)), "u": np.round((parts + 1) * (top - 0.5))}[kind]
        data = stored.astype(f"{'>' if name.endswith('be') else '<'}{kind}{bits // 8}").tobytes()
        np.testing.assert_allclose(samples_of(write_sigmf(tmp_path, data, datatype=name)), RAMP, atol=1e-6 + 1 / top)


def test_every_captures_header_is_skipped_in_one_channel_of_several(tmp_path):
    both = np.column_stack([0 * RAMP, RAMP])
    data = b"H" * 44 + both[:401].tobytes() + b"H" * 7 + both[401:].tobytes() + b"T" * 32
    captures = [{"sample_start": 0, "header_bytes": 44}, {"sample_start": 9}, {"sample_start": 401, "header_bytes": 7}]
    path = write_sigmf(tmp_path, data, captures, num_channels=2, trailing_bytes=32)
    np.testing.assert_array_equal(samples_of(path, channel=1), RAMP)
    with pytest.raises(InputError, match="no channel 2"):
        samples_of(path, channel=2)


def test_an_archive_replays_with_its_scene_and_nothing_is_unpacked(tmp_path, recorded):
    for name, mode in (("a.sigmf", "w"), ("a.sigmf.gz", "w:gz")):
        with tarfile.open(tmp_path / name, mode) as archive:
            for suffix in (".sigmf-data", ".sigmf-meta"):
                archive.add(f"{recorded}{suffix}", f"../run/run{suffix}")
    np.testing.assert_array_equal(samples_of(tmp_path / "a.sigmf"), np.fromfile(f"{recorded}.sigmf-data", np.complex64))
    assert statuses(tmp_path / "a.sigmf", None) == ["ok"] * 5
    with pytest.raises(InputError, match="uncompressed tar"):
        statuses(tmp_path / "a.sigmf.gz")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.sigmf", "a.sigmf.gz"]


def test_another_frequency_is_refused_with_both_and_a_later_retune_is_a_status(tmp_path, recorded):
    data = samples_of(recorded).tobytes()
    path = write_sigmf(tmp_path, data, [{"frequency": 5.8e9}])
    with pytest.raises(InputError, match=r"5\.8 GHz, but the scene's radio.carrier_hz is 3\.5 GHz"):
        statuses(path)
    assert len(samples_of(path, tuned_hz=5.8e9)) * 8 == len(data)
    with pytest.raises(InputError, match=r"3\.5 GHz, but .* 3\.6 GHz"):
        statuses(recorded, SCENE.replace({"radio.carrier_hz": 3.6e9}))
    for first, second, expected in (
        (3.5e9, 5.8e9, ["ok"] * 2 + ["retuned"] * 3),
        (5.8e9, 3.5e9, ["retuned"] * 3 + ["ok"] * 2),
    ):
        captures = [{"frequency": first}, {"sample_start": int(2.5 * SWEEP), "frequency": second}]
        assert statuses(write_sigmf(tmp_path, data, captures)) == expected


@pytest.mark.parametrize("detached", [False, True])
def test_a_file_meta_sinks_headers_give_the_samples_and_their_tags(tmp_path, recorded, detached):
    samples, path, rate = samples_of(recorded), tmp_path / "capture.dat", SCENE.radio.sample_rate_hz
    jump = pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25))
    marks = [(0, "rx_freq", pmt.from_double(3.5e9)), (1.5, "rx_time", jump), (3.5, "rx_freq", pmt.from_double(3.6e9))]
    tags = [
        gr.tag_utils.python_to_tag((int(at * SWEEP), pmt.intern(key), value, pmt.PMT_F)) for at, key, value in marks
    ]
    graph = gr.top_block()
    sink = blocks.file_meta_sink(8, str(path), rate, 1, blocks.GR_FILE_FLOAT, True, 10_000, pmt.make_dict(), detached)
    graph.connect(blocks.vector_source_c(samples, False, 1, tags), sink)
    graph.run()
    sink.close()
    np.testing.assert_array_equal(samples_of(path), samples)
    assert statuses(path) == ["ok", "samples_lost", "ok", "retuned", "retuned"]
    path.write_bytes(path.read_bytes()[:-20_003])
    cut = samples_of(path)
    assert len(samples) - 2502 < len(cut) < len(samples)
    np.testing.assert_array_equal(cut, samples[: len(cut)])


def test_two_surfaces_many_pilots_and_a_codebook_replay_when_the_codebooks_file_is_gone(tmp_path):
    weights = np.exp(2j * np.pi * np.random.default_rng(0).random((12, 16)))
    np.savez(tmp_path / "mine.npz", weights=weights)
    first = SCENE.ris.model_dump(exclude_none=True) | {"rows": 4, "columns": 4}
    surfaces = [first, first | {"position_m": [0, 14, 5], "codebook": str(tmp_path / "mine.npz")}]
    scene = SCENE.replace({"ris": surfaces, "radio.subcarriers": 8, "radio.subcarrier_step": 4})
    live, replayed = [], []
    risisac.simulate(scene, 2, record=tmp_path / "r", method=lambda plan, sweep: live.append(sweep.responses) or [])
    (tmp_path / "mine.npz").unlink()
    recording = risisac.open_recording(tmp_path / "r")
    np.testing.assert_allclose(recording.scene.plan.surfaces[1].codebook.weights, weights)
    risisac.Replay(recording, method=lambda plan, sweep: replayed.append(sweep.responses) or []).results()
    assert np.shape(live) == (2, scene.plan.dwells, 8)
    np.testing.assert_array_equal(replayed, live)
    with pytest.raises(InputError, match="other subcarriers"):
        risisac.open_recording(tmp_path / "r", recording.scene.replace({"radio.subcarrier_step": 2}))
