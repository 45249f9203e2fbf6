"""The simulator's samples, demodulated here by a plain FFT."""

from dataclasses import replace

import numpy as np
import pytest

from risisac.channel import Band, Propagation, Simulator, simulate_trials
from risisac.errors import RunError
from risisac.model.codebook import ue_codebook
from risisac.model.scene import Scene
from risisac.model.sequence import Sequence
from risisac.model.waveform import Waveform, window_advance
from traced import LIGHT_M_S

ROOM = Scene(
    radio={"carrier_hz": 5.53e9, "fft_size": 128, "cyclic_prefix": 48, "subcarrier_spacing_hz": 400e3},
    channel={"wavefront": "spherical", "noise": False},
    room={"corners_m": [[0, 0, 0], [5, 6, 3]]},
    bs={"position_m": [2.5, 0.2, 1.5], "rows": 2, "columns": 2, "rx_offset_m": [0.15, 0, 0]},
    ris=[
        {"position_m": [0.1, 3, 1.2], "facing": [1, 0, 0], "rows": 4, "columns": 4},
        {"position_m": [2.5, 5.5, 1.6], "facing": [0, -1, 0], "rows": 3, "columns": 4, "phase_bits": 1},
    ],
    flaws={"gain_error_db": 1, "fixed_reflection": 0.3},
    target=[{"position_m": [2, 3, 1.4]}],
    ue=[{"position_m": [3.5, 4, 1]}],
)
PILOTS = {"radio.subcarriers": 32, "radio.subcarrier_step": 2}


def play(scene, starts=(0,), piece=None):
    """Return each receiver's samples and the truths, for sweeps that start at some samples."""
    simulator, frame, streams, truths = Simulator(scene), scene.frame, [], []
    for sweep, start in enumerate(starts):
        if start > simulator.position:
            streams.append(simulator.idle(start - simulator.position))
        bs, *schedules = Sequence(frame).training(sweep, start)
        simulator.command_bs(bs)
        for schedule, surface in reversed(list(zip(schedules, scene.plan.surfaces, strict=True))):
            assert not simulator.block_samples()
            simulator.command_ris(replace(schedule, weights=surface.codebook.weights))
        samples = Waveform(frame).slots(sweep)
        for first in range(0, len(samples), piece or 2**18):
            received, truth = simulator.transmit(samples[first : first + (piece or 2**18)])
            streams.append(received)
            truths += [truth] if truth else []
    return [
        np.concatenate([part for pieces in stream for part in pieces]) for stream in zip(*streams, strict=True)
    ], truths


def demodulated(scene, received):
    """Return the first sweep's (dwells, slots, pilots) received symbols over the sent ones."""
    radio = scene.radio
    window = radio.cyclic_prefix - window_advance(radio) + np.arange(radio.fft_size)
    index = scene.frame.pilot_slots[..., None] * radio.slot_samples + window
    spectra = [np.fft.fft(x[index])[..., radio.pilot_subcarriers] for x in (received, Waveform(scene.frame).slots(0))]
    return spectra[0] / spectra[1]


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected))


@pytest.mark.parametrize(
    "changes",
    [{}, PILOTS, {**PILOTS, "target.0.velocity_m_s": [30, 0, 0], "target.0.moves_during_sweep": True}],
)
def test_the_samples_carry_the_dwell_levels_responses_to_the_bs_and_the_ue(changes):
    scene = ROOM.replace(changes)
    (echo, ue), _ = play(scene)
    trials = simulate_trials(scene, 1)
    assert error_db(demodulated(scene, echo).sum(axis=1), trials.responses[0]) < -75
    downlink = Band(trials.links, scene.radio.pilot_offsets_hz).downlink(scene.plan.beams)[0, 0]
    assert error_db(demodulated(scene, ue), ue_codebook(4) @ downlink) < -75


def test_the_output_does_not_depend_on_how_the_stream_is_cut():
    scene = ROOM.replace({**PILOTS, "room": None, "ue": []})
    assert error_db(play(scene, piece=1999)[0][0], play(scene)[0][0]) < -90


@pytest.mark.parametrize("changes", [{}, PILOTS])
def test_each_surface_echoes_the_pattern_that_it_holds(changes):
    empty = {"room": None, "flaws": None, "target": [], "ue": [], "impairments.ris_echo": True}
    scene = ROOM.replace({**changes, **empty, "channel.rician_k_db": np.inf, "bs.rx_offset_m": None})
    wavenumbers = 2 * np.pi * (scene.radio.carrier_hz + scene.radio.pilot_offsets_hz) / LIGHT_M_S
    bs, expected = scene.bs_panel, 0
    for panel, beams in zip(scene.surface_panels, scene.plan.beams.surfaces, strict=True):
        lengths = np.linalg.norm(panel.element_positions_m[:, None] - bs.element_positions_m, axis=2)
        incident = np.einsum("dn,mnk->dmk", beams.bs_weights, np.exp(-1j * lengths[..., None] * wavenumbers))
        loss = 1e-3 * np.linalg.norm(panel.position_m - bs.position_m) ** -2.1
        expected = expected + loss * (beams.ris_weights[..., None] * incident**2).sum(axis=1)
    assert error_db(demodulated(scene, play(scene)[0][0]).mean(axis=1), expected) < -75


def test_leakage_is_flat_across_the_pilots_and_clutter_is_late():
    def slopes(key):
        scene = ROOM.replace({**PILOTS, "target": [], "ue": [], f"impairments.{key}": -50})
        responses = demodulated(scene, play(scene)[0][0])[:, 0]
        return -np.angle(np.vdot(responses[:, :-1], responses[:, 1:])) / (2 * np.pi * 800e3) * LIGHT_M_S / 2

    assert slopes("leakage_db") == pytest.approx(0, abs=1e-3)
    assert 0.5 * 3.7 < slopes("clutter_db") < 1.5 * 3.7


def test_a_path_beyond_the_prefix_spills_into_the_next_symbol_with_a_warning(caplog):
    radio = {"subcarriers": 32, "fft_size": 64, "cyclic_prefix": 16, "subcarrier_spacing_hz": 1e6}
    far = {"position_m": [10, 28 * LIGHT_M_S / 64e6 / 2, 15]}
    scene = Scene(radio=radio, channel={"rician_k_db": np.inf, "noise": False}, target=[far], ue=[])
    scene = scene.replace({"sweep.schedule": "stage1", "ris.stage1": "off", "bs.rows": 1, "bs.columns": 1})
    sent, (received,) = Waveform(scene.frame).slots(0), play(scene)[0]
    dwell = np.arange(4 * 80) + 80 * scene.frame.dwell_starts[0]
    assert (
        error_db(received[dwell + 28], simulate_trials(scene, 1).links.echoes(scene.plan.beams)[0, 0] * sent[dwell])
        < -25
    )
    assert f"the cyclic prefix leaves room for {16 - window_advance(scene.radio)};" in caplog.text


def test_an_active_surfaces_noise_reaches_the_bs_and_the_ue():
    scene = ROOM.replace({**PILOTS, "channel.noise": True, "ris.gain_db": 60, "ris.noise_figure_db": 10, "target": []})
    scene = scene.replace({"radio.tx_power_dbm": -150, "impairments.rx_gain_db": -100})
    links, beams, thermal = Propagation(scene).draw(), scene.plan.beams, scene.radio.relative_noise_power
    excess = links.ris_noise(beams)[0], links.ris_noise_at_ues(beams, ue_codebook(4))[0, 0]
    for received, gain, more in zip(play(scene)[0], (1e-5, 1), excess, strict=True):
        powers = np.mean(abs(demodulated(scene, received) / gain) ** 2, axis=2) / thermal
        assert more.mean() > 10
        assert np.mean(powers / (1 + more.reshape(len(powers), -1))) == pytest.approx(1, rel=0.1)


def test_a_sweeps_time_is_that_of_its_first_sample():
    rate = ROOM.radio.sample_rate_hz
    walker = {"position_m": [2, 3, 1.4], "velocity_m_s": [10, 0, 0]}
    scene = ROOM.replace({"target": [walker, {"position_m": [3, 2, 1], "enters_s": 100_000 / rate}], "ue": []})
    starts = np.array([0, scene.frame.samples, 150_000])
    truths = play(scene, starts.tolist())[1]
    np.testing.assert_allclose([truth.targets_m[0, 0] for truth in truths], 2 + 10 * starts / rate)
    assert [len(truth.targets_m) for truth in truths] == [1, 1, 2]


def test_commands_for_a_surface_that_is_not_there_are_refused():
    with pytest.raises(RunError, match="surface 2, but the scene has 0 to 1"):
        Simulator(ROOM).command_ris(replace(Sequence(ROOM.frame).training(0, 0)[1], surface=2))
