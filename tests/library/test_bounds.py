"""The Cramer-Rao bound, against a numerical Fisher information and against the fit."""

import math

import numpy as np
import pytest

from risisac.channel.trials import simulate_trials
from risisac.errors import InputError
from risisac.estimation.bounds import cramer_rao_bound, expected_covariance, path_gains
from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.model.scene import Scene

PLACE = np.array([8.3, 22.4, 13.1])
NEAR = Scene(
    channel={"rician_k_db": math.inf, "wavefront": "spherical"},
    target=[{"position_m": PLACE.tolist(), "swerling": False}],
)


def echo(plan, position, direct_gain, ris_gain):
    """Sum both paths element by element, with phases counted from the panels' centres."""
    bs, ris = plan.bs.panel, plan.ris.panel

    def hop(starts, ends, start, end):
        return np.exp(-1j * bs.wavenumber * (np.linalg.norm(starts - ends, axis=-1) - np.linalg.norm(start - end)))

    direct = plan.beams.bs_weights @ hop(bs.element_positions_m, position, bs.position_m, position)
    lit = plan.beams.bs_weights @ hop(
        bs.element_positions_m[:, None], ris.element_positions_m, bs.position_m, ris.position_m
    )
    reflected = (lit * plan.beams.ris_weights) @ hop(ris.element_positions_m, position, ris.position_m, position)
    return (direct_gain * direct + ris_gain * reflected) ** 2


@pytest.mark.parametrize("changes", [{}, {"ris.phase_bits": 1, "ris.stage1": "off"}, {"sweep.schedule": "exhaustive"}])
def test_the_bound_inverts_the_fisher_information_of_finite_differences(changes):
    plan, numbers = NEAR.replace(changes).plan, np.array([*PLACE, 0.3, 0.1, -0.002, 0.003])

    def model(x):
        return echo(plan, x[:3], complex(*x[3:5]), complex(*x[5:]))

    slopes = np.array([(model(numbers + step) - model(numbers - step)) / 2e-5 for step in 1e-5 * np.eye(7)])
    expected = np.linalg.inv(2 / 1e-3 * (slopes.conj() @ slopes.T).real)[:3, :3]
    np.testing.assert_allclose(cramer_rao_bound(plan, PLACE, 0.3 + 0.1j, -0.002 + 0.003j, 1e-3), expected, rtol=1e-3)


def test_the_path_gains_give_the_echo_of_the_simulator():
    trials = simulate_trials(NEAR.replace({"channel.noise": False}), 1)
    modelled = trials.links.reflectivity[0, 0] * echo(NEAR.plan, PLACE, *path_gains(NEAR.plan, PLACE))
    np.testing.assert_allclose(modelled, trials.echoes[0], atol=1e-9 * abs(modelled).max())


def test_the_fit_reaches_the_bound():
    trials, locator = simulate_trials(NEAR.replace({"radio.tx_power_dbm": 25}), 300), Locator(NEAR.plan)
    positions = [locator.locate(Sweep(0, row, trials.noise_power)).targets[0].position_m for row in trials.echoes]
    bound = cramer_rao_bound(NEAR.plan, PLACE, *path_gains(NEAR.plan, PLACE), trials.noise_power)
    assert abs(10 * math.log10(((positions - PLACE) ** 2).sum(axis=1).mean() / bound.trace())) < 1


def test_the_bound_follows_the_noise_at_any_scale_and_over_leading_axes():
    sizes = np.array([[1e-15], [1.0], [1e15]])
    bounds = cramer_rao_bound(NEAR.plan, PLACE, sizes, 0.01j * sizes, sizes**4 * [1e-3, 1e-1])
    assert bounds.shape == (3, 2, 3, 3)
    np.testing.assert_allclose(bounds[:, 1], 100 * bounds[[1, 1, 1], 0], rtol=1e-6)


def test_one_path_alone_cannot_measure_range():
    assert cramer_rao_bound(Scene().plan, PLACE, 1, 0, 1e-3).trace() > 1e4


def test_the_expected_covariance_is_near_the_errors_under_scattering():
    scene = Scene(target=[{"position_m": PLACE.tolist(), "swerling": False}])
    trials, locator = simulate_trials(scene, 150), Locator(scene.plan)
    found = [
        seen.position_m for row in trials.echoes for seen in locator.locate(Sweep(0, row, trials.noise_power)).targets
    ]
    median = np.median(np.linalg.norm(found - PLACE, axis=1))
    assert 0.6 < median / math.sqrt(expected_covariance(scene.plan, PLACE).trace()) < 1.4
    assert expected_covariance(scene.plan, PLACE).trace() > 50 * expected_covariance(NEAR.plan, PLACE).trace()


def test_a_point_behind_a_panel_has_a_huge_but_finite_covariance():
    covariances = expected_covariance(Scene().plan, [[-5, 22, 13], [-5, -5, 13], [0, 20, 10]])
    assert np.isfinite(covariances).all()
    assert np.einsum("pii->p", covariances)[:2].min() > 100


@pytest.mark.parametrize(
    "arguments", [([1, 2], 1, 1, 1), (PLACE * np.nan, 1, 1, 1), (PLACE, np.inf, 1, 1), (PLACE, 1, 1, -1)]
)
def test_bad_arguments_are_refused(arguments):
    with pytest.raises(InputError):
        cramer_rao_bound(NEAR.plan, *arguments)
