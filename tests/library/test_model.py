import numpy as np
import pytest

from risisac.errors import InputError
from risisac.model.codebook import ue_codebook
from risisac.model.plan import make_plan
from risisac.model.scene import Scene
from risisac.model.waveform import Waveform
from scenes import scene_with


def test_the_papers_scene_has_the_papers_codebooks_and_slots():
    plan = Scene().plan
    assert (len(plan.bs), len(plan.ris), plan.slots) == (27, 69, 384)
    assert len(scene_with({"bs.rows": 8}).plan.bs) == 51
    assert Scene().radio.sample_rate_hz == 15.36e6


@pytest.mark.parametrize(("schedule", "slots"), [("exhaustive", 7452), ("stage1", 108), ("stage2", 276)])
def test_other_schedules_have_their_slot_counts(schedule, slots):
    assert scene_with({"sweep.schedule": schedule}).plan.slots == slots


def test_elements_run_from_the_top_left_seen_from_the_front():
    # Someone who looks at a panel facing +y looks along -y, and has +x on the left.
    panel = scene_with({"bs.rows": 2, "bs.columns": 2, "bs.row_pitch_m": 0.2, "bs.column_pitch_m": 0.4}).bs_panel
    expected = [[10.2, 0, 15.1], [9.8, 0, 15.1], [10.2, 0, 14.9], [9.8, 0, 14.9]]
    np.testing.assert_allclose(panel.element_positions_m, expected)


def test_each_ris_codeword_brings_the_bs_wave_into_phase_along_its_beam():
    scene = scene_with({"channel.wavefront": "spherical"})
    plan, panel = scene.plan, scene.ris_panel
    far = panel.position_m + 1e7 * panel.ray(plan.ris.cosines)
    paths = np.linalg.norm(panel.element_positions_m - scene.bs.position_m, axis=1)
    paths = paths + np.linalg.norm(far[:, None] - panel.element_positions_m, axis=2)
    gains = (plan.ris.weights * np.exp(-2j * np.pi * paths / scene.radio.wavelength_m)).sum(axis=1)
    np.testing.assert_allclose(abs(gains), 96, rtol=1e-6)


def test_bs_and_ue_codewords_are_orthonormal():
    for weights in (Scene().plan.bs.weights, ue_codebook(4)):
        np.testing.assert_allclose(weights @ weights.conj().T, np.eye(len(weights)), atol=1e-12)


def test_the_ris_is_parked_upward_or_off_in_stage_1():
    plan = Scene().plan
    np.testing.assert_allclose(plan.ris.cosines[plan.ris_codewords[plan.bs_scan]], [[0, 0.75]] * 27)
    weights = scene_with({"ris.stage1": "off"}).plan.beams.ris_weights
    assert not weights[:27].any()
    np.testing.assert_allclose(abs(weights[27:]), 1)


def test_leaving_out_codewords_toward_the_bs_weakens_the_ris_echo():
    def strongest_echo(plan):
        return abs(plan.beams.ris_round_trip(plan.bs.panel.coupling(plan.ris.panel, False))).max()

    assert strongest_echo(scene_with({"ris.exclude_toward_bs": True}).plan) < 0.35 * strongest_echo(Scene().plan)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_quantized_weights_are_the_nearest_state(bits):
    ratio = scene_with({"ris.phase_bits": bits}).plan.ris.weights / Scene().plan.ris.weights
    assert np.pi / 2**bits * 0.9 < abs(np.angle(ratio)).max() <= np.pi / 2**bits + 1e-6


def test_a_slow_ris_gets_a_guard_before_each_new_codeword():
    frame = scene_with({"ris.settle_s": 1e-3}).frame
    gaps_s = (np.diff(frame.dwell_starts) - 4) * 548 / 15.36e6
    assert (gaps_s[:27] == 0).all()
    assert ((gaps_s[27:] >= 1e-3) & (gaps_s[27:] < 1.04e-3)).all()


def test_pilots_are_ofdm_symbols_on_one_subcarrier():
    frame = scene_with({"radio.subcarrier": -40}).frame
    slots = Waveform(frame).slots(0).reshape(-1, 548)[frame.pilot_slots.ravel()]
    np.testing.assert_allclose(slots[:, :36], slots[:, -36:], atol=1e-6)
    spectra = abs(np.fft.fft(slots[:, 36:])) / 512
    np.testing.assert_allclose(spectra[:, -40], 0.5, rtol=1e-5)
    assert np.delete(spectra, -40, axis=1).max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"bs.rows": 0}, "bs.rows: must be greater than or equal to 1"),
        ({"ris.columns": 64.5}, "ris.columns: must be a whole number"),
        ({"target": [{"position_m": [-3, 22, 13]}]}, r"target\[0\].position_m: lies behind the RIS"),
        ({"radio.subcarrier": 256}, "radio.subcarrier: 256 is outside the FFT"),
        ({"bs.colums": 4}, "bs.colums: unknown key; did you mean columns"),
        ({"ris.facing": [0, 0, -1]}, "ris.up: is needed"),
        ({"ris.rows": 128, "ris.columns": 128}, "above the limit"),
    ],
)
def test_a_wrong_scene_is_refused_with_key_and_cause(changes, message):
    with pytest.raises(InputError, match=message):
        scene_with(changes)


def test_whole_floats_and_numpy_integers_count_as_integers():
    scene = Scene(radio={"fft_size": 2048.0}, bs={"rows": np.int64(8)})
    assert (scene.radio.fft_size, scene.bs.rows) == (2048, 8)
    assert type(scene.radio.fft_size) is type(scene.bs.rows) is int


def test_a_plan_holds_no_simulated_truth():
    assert not {"target", "ue", "impairments"} & set(dir(Scene().plan.site))
    with pytest.raises(TypeError):
        make_plan(Scene())
