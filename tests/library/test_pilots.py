"""Many pilots and several surfaces, from the transmitted samples to the sweeps."""

import json
from functools import cache

import numpy as np
import pytest

from receiving import BENCH, ROOM, ideal, misfits_db, received, statuses, surveyed
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.calibration.reflector_check import check_reflector
from risisac.errors import InputError
from risisac.estimation.link_training import select_link
from risisac.formats.calibration_file import calibration_from_mapping, calibration_mapping
from risisac.model.scene import Scene
from risisac.model.waveform import Waveform, pilot_amplitude, range_warnings
from risisac.receiver.events import Event, EventKind
from risisac.receiver.framer import Framer

BAND = {"fft_size": 128, "cyclic_prefix": 32, "subcarrier_spacing_hz": 500e3, "subcarriers": 48, "subcarrier_step": 2}
WIDE = BENCH.replace({f"radio.{key}": value for key, value in BAND.items()} | {"radio.tx_power_dbm": 4})
FIRST = BENCH.ris.model_dump(exclude_unset=True)
TWO = BENCH.replace({"ris": [FIRST, {**FIRST, "position_m": [4.5, 3.5, 1.6], "facing": [-1, 0, 0]}]})
HORN = TWO.replace({"bs.rows": 1, "bs.columns": 1, "bs.rx_offset_m": [0.15, 0, 0], "radio.tx_power_dbm": 10})
REFLECTOR_M = [1.9, 3.5, 1.9]


def range_errors_m(scene, sweeps):
    """From the slope over frequency of the phase by which each sweep differs from the true echoes."""
    turns = [
        (sweep.responses * truth.conj()).sum(axis=0)
        for sweep, truth in zip(sweeps, ideal(scene, len(sweeps)), strict=True)
    ]
    return np.polyfit(scene.radio.pilot_offsets_hz, np.unwrap(np.angle(turns)).T, 1)[0] * 3e8 / (4 * np.pi)


@pytest.mark.parametrize(("pilots", "step"), [(2, 1), (3, 5), (48, 8), (288, 1), (510, 1)])
def test_many_pilots_are_equally_strong_and_never_clip(pilots, step):
    scene = Scene(radio={"subcarriers": pilots, "subcarrier_step": step})
    slots = Waveform(scene.frame).slots(0).reshape(-1, 548)
    spectrum = np.fft.fft(slots[scene.frame.dwell_starts[0], 36:], norm="forward")
    np.testing.assert_allclose(abs(spectrum[scene.radio.pilot_subcarriers]), pilot_amplitude(scene.radio), rtol=1e-4)
    assert np.sum(abs(spectrum) ** 2) == pytest.approx(0.25, rel=1e-4)
    assert abs(slots).max() <= 0.951


@pytest.mark.parametrize("delay", [0, 7.5, 46.3])
def test_responses_have_the_true_round_trip_whatever_the_radio_adds(delay):
    scene = WIDE.replace({"impairments": {"delay_samples": delay, "random_phase": True}})
    sweeps = received(scene, 3)
    assert abs(range_errors_m(scene, sweeps)).max() < 0.003  # A sample is 2.3 m.
    assert misfits_db(sweeps, ideal(scene, 3)).max() < -35
    np.testing.assert_array_equal(sweeps[0].echoes, sweeps[0].responses[:, scene.radio.main_pilot])
    assert sweeps[0].noise_power == pytest.approx(4 * scene.radio.relative_noise_power, rel=0.15)


@pytest.mark.parametrize("marker_leakage_db", [-15, -200])
def test_a_stored_background_of_many_pilots_serves_a_run_with_another_delay(marker_leakage_db):
    room = WIDE.replace(ROOM | {"impairments.marker_leakage_db": marker_leakage_db})
    calibration = Calibration(calibrated_settings(room.site), background=surveyed(room, 8).background)
    stored = calibration_from_mapping(json.loads(json.dumps(calibration_mapping(calibration))), "room.json")
    later = room.replace({"impairments.delay_samples": 20.2, "impairments.drift_deg": 2})
    sweeps = received(later, 4, stored.background)[1:]
    assert misfits_db(sweeps, ideal(later, 4)[1:]).max() < -30
    assert abs(range_errors_m(later, received(later, 4, stored.background))).max() < 0.005


@pytest.mark.parametrize("encoded", ["", "not base64!", "AAAA", "AADAfwAAwH8="])
def test_damaged_responses_are_refused(encoded):
    background = {"echoes": [[1, 0]], "variance": [1], "sweeps": 8, "responses_base64": encoded}
    with pytest.raises(InputError, match=r"room\.json: background\.responses_base64"):
        calibration_from_mapping({**calibration_mapping(Calibration({})), "background": background}, "room.json")


def test_an_echo_that_outlasts_the_prefix_is_foretold_and_counts_as_noise():
    scene = WIDE.replace({"radio.cyclic_prefix": 2, "target": [{"position_m": [4, 20, 2]}], "radio.tx_power_dbm": 50})
    assert "beyond 2.34 m outlast the cyclic prefix" in range_warnings(scene.site)[0]
    assert "differ by 150 m" in range_warnings(scene.site)[1]
    (sweep,) = received(scene, 1)
    assert np.isfinite(sweep.responses).all()
    assert sweep.noise_power > 10 * 4 * scene.radio.relative_noise_power


def test_a_ue_sees_each_pilot_at_its_own_gain():
    samples = np.concatenate([np.zeros(50), 0.1j * Waveform(WIDE.frame).slots(0), np.zeros(50_000)])
    (capture,) = Framer(WIDE.frame, remote=True).push(samples.astype(np.complex64))
    np.testing.assert_allclose(capture.slots, 0.1j, atol=1e-5)


def test_link_training_prefers_an_even_band_to_one_strong_pilot():
    slots = np.zeros((96, 4, 8), complex)
    slots[3, 1, 0], slots[30, 2] = 1000, 32
    report = select_link(Scene().plan, 0, slots, noise_power=1.0)
    assert (report.ris_codeword, report.ue_codeword, report.rate_bps_hz) == (3, 2, pytest.approx(10))


@cache
def two_backgrounds():
    return surveyed(TWO.replace(ROOM), 8).background


def test_a_board_out_of_service_costs_only_its_stage():
    scene, period = TWO.replace(ROOM), TWO.frame.samples
    events = [
        Event(at, EventKind.SURFACE_FAILED, (1, flag)) for at, flag in ((period + 900, True), (period + 999, False))
    ]
    sweeps = received(scene, 3, two_backgrounds(), events=events)
    assert [np.flatnonzero(np.isnan(s.echoes)).tolist() for s in sweeps] == [[], TWO.plan.surfaces[1].scan.tolist(), []]
    assert misfits_db(sweeps, ideal(scene, 3)).max() < -25
    both = [Event(0, EventKind.SURFACE_FAILED, (surface, True)) for surface in (0, 1)]
    assert statuses(received(scene, 1, two_backgrounds(), events=both)) == ["device_fault"]


def test_a_board_that_stops_switching_is_noticed_by_its_echo():
    scene = TWO.replace(ROOM | {"impairments.ris_commands": "stuck", "impairments.faulty_ris": 1})
    (sweep,) = received(scene, 1, two_backgrounds())
    first, second = (np.isnan(sweep.echoes[surface.scan]) for surface in scene.plan.surfaces)
    assert (first.any(), second.all()) == (False, True)


@pytest.mark.parametrize(
    ("surfaces", "difference"),
    [
        ([FIRST], "site.surfaces was 2 and is now 1"),
        ([FIRST, {**TWO.surfaces[1].model_dump(exclude_unset=True), "rows": 8}], r"ris\[1\].rows was 16 and is now 8"),
    ],
)
def test_a_calibration_knows_every_surface(surfaces, difference):
    with pytest.raises(InputError, match=difference):
        Calibration(calibrated_settings(TWO.site)).require_settings_of(TWO.replace({"ris": surfaces}).site)


def test_a_calibration_carries_an_own_codebook():
    weights = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (20, 256)))
    own, other = (BENCH.replace({"ris.codebook": table}) for table in (weights, weights[::-1]))
    background = surveyed(own.replace(ROOM), 8).background
    mapping = json.loads(json.dumps(calibration_mapping(Calibration(calibrated_settings(own.site), None, background))))
    stored = calibration_from_mapping(mapping, "room.json")
    stored.require_settings_of(own.site)
    assert misfits_db(received(own.replace(ROOM), 2, stored.background), ideal(own, 2)).max() < -25
    with pytest.raises(InputError, match=r"ris\.codebook was a table with the checksum"):
        stored.require_settings_of(other.site)


@pytest.mark.parametrize("site", [TWO, HORN], ids=["array", "horn"])
@pytest.mark.parametrize("mirrored", [None, 0, 1])
def test_the_check_names_the_surface_that_is_mirrored(site, mirrored):
    fault = {} if mirrored is None else {"ris_commands": "mirrored", "faulty_ris": mirrored}
    scene = site.replace({"target": [{"position_m": REFLECTOR_M, "swerling": False}], "impairments": fault})
    check = check_reflector(scene.plan, REFLECTOR_M, received(scene, 4, raw=True))
    assert [finding.passed for finding in (check.ris, *check.other_ris)] == [mirrored != 0, mirrored != 1]
    assert check.passed == (mirrored is None)
    if mirrored is not None:
        assert f"the RIS {mirrored} is mirrored left to right" in (check.ris, *check.other_ris)[mirrored].text
