import numpy as np
import pytest

from risisac.channel.propagation import Propagation
from risisac.channel.trials import simulate_trials
from risisac.model.codebook import ue_codebook
from risisac.model.scene import Scene
from scenes import LINE_OF_SIGHT, NO_NOISE, STEADY_TARGET, TWO_TARGETS, scene_with


@pytest.mark.parametrize("changes", [{}, {"sweep.schedule": "exhaustive"}, {"ris.stage1": "off"}])
def test_the_reciprocal_echo_has_the_magnitude_of_the_papers(changes):
    scene = scene_with(changes)
    links, beams = Propagation(scene, 3).draw(), scene.plan.beams
    # The paper's channels are the conjugates of ours: y = beta f^H h h^H f, with h^H = h_d^H + h_R^H Phi H.
    rows = links.bs_target[0, 0] + (links.ris_target[0, 0] * beams.ris_weights) @ links.bs_ris[0]
    one_way = (rows * beams.bs_weights).sum(axis=1)
    papers = links.reflectivity[0, 0] * one_way.conj() * one_way
    np.testing.assert_allclose(abs(links.echoes(beams)[0]), abs(papers), rtol=1e-9, atol=1e-20)


def test_a_spherical_echo_follows_the_path_lengths():
    scene = scene_with(LINE_OF_SIGHT, STEADY_TARGET, {"channel.wavefront": "spherical"})
    links, beams = Propagation(scene).draw(), scene.plan.beams
    bs, ris, target = scene.bs_panel.element_positions_m, scene.ris_panel.element_positions_m, np.array([[8, 22, 13]])

    def link(a, b, exponent):
        loss = 1e-3 * np.linalg.norm(a.mean(axis=0) - b.mean(axis=0)) ** -exponent
        return np.sqrt(loss) * np.exp(-2j * np.pi * np.linalg.norm(a[:, None] - b, axis=2) / scene.radio.wavelength_m)

    rows = link(target, bs, 2.8) + (link(target, ris, 2.2) * beams.ris_weights) @ link(ris, bs, 2.1)
    expected = links.reflectivity[0, 0] * (rows * beams.bs_weights).sum(axis=1) ** 2
    np.testing.assert_allclose(links.echoes(beams)[0], expected, rtol=1e-7)


def test_links_have_the_stated_k_factor_and_targets_are_swerling_1():
    links = Propagation(scene_with({"target": [{"position_m": [10, 20, 15]}]})).draw(0, 2000)
    gains = links.bs_target[:, 0, 0]
    assert np.mean(abs(gains) ** 2) == pytest.approx(1e-3 * 20**-2.8, rel=0.05)
    assert 10 * np.log10(abs(gains.mean()) ** 2 / gains.var()) == pytest.approx(7, abs=0.4)
    assert np.median(abs(links.reflectivity) ** 2) == pytest.approx(np.log(2), rel=0.1)


def test_noise_is_at_the_papers_level():
    trials = simulate_trials(scene_with({"target": []}), 200)
    assert 10 * np.log10(np.mean(abs(trials.echoes) ** 2) / 4) + 15.4 == pytest.approx(-129.2, abs=0.15)


def test_partial_search_reaches_the_rate_of_an_independent_calculation():
    scene = Scene()
    slots = Propagation(scene).draw(0, 2000).downlink(scene.plan.beams) @ ue_codebook(4).T
    rates = np.log2(1 + (abs(slots) ** 2).max(axis=(1, 2, 3)) / scene.radio.relative_noise_power)
    assert rates.mean() == pytest.approx(29.6, abs=0.3)


@pytest.mark.parametrize("changes", [TWO_TARGETS, {"channel.correlation_time_s": 0.03}])
def test_a_sweep_is_the_same_alone_and_in_a_batch(changes):
    scene = scene_with(changes)
    np.testing.assert_allclose(
        simulate_trials(scene, 1, 5, first=7).echoes[0], simulate_trials(scene, 9, 5).echoes[7], rtol=1e-9
    )


def test_scattering_decorrelates_over_the_stated_time():
    scene = scene_with(STEADY_TARGET, {"channel.correlation_time_s": 10 * Scene().frame.duration_s})
    gains = Propagation(scene).draw(0, 3000).bs_target[:, 0, 0]
    gains -= gains.mean()
    correlation = [abs(np.vdot(gains[:-lag], gains[lag:]) / np.vdot(gains, gains)) for lag in (1, 10, 25)]
    assert correlation == pytest.approx([1, 1 / np.pi, 0], abs=0.12)


def test_a_target_moves_at_its_velocity_and_shifts_its_echo():
    target = {"position_m": [10, 20, 15], "velocity_m_s": [0, 2, 0]}
    still = scene_with(LINE_OF_SIGHT, NO_NOISE, {"target": [target], "sweep.schedule": "stage1", "ris.stage1": "off"})
    trials = simulate_trials(still.replace({"channel.doppler": True}), 3)
    np.testing.assert_allclose(trials.truth_m[:, 0, 1], 20 + 2 * still.frame.duration_s * np.arange(3))
    turn = np.angle(trials.echoes[0] / simulate_trials(still, 1).echoes[0])
    np.testing.assert_allclose(np.diff(turn), -2 * np.pi * 2 * 2 / still.radio.wavelength_m * 4 * 548 / 15.36e6)
