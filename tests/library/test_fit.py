"""The joint fit, against echoes summed here element by element."""

import math

import numpy as np
import pytest

from risisac.estimation.locator import Locator
from risisac.estimation.records import Status, Sweep
from risisac.estimation.scoring import match_to_truth
from risisac.model.scene import Scene

CLEAR = Scene(channel={"rician_k_db": math.inf}, ue=[])
NEAR = CLEAR.replace({"channel.wavefront": "spherical"})
BENCH = Scene(
    radio={"carrier_hz": 5.53e9},
    channel={"wavefront": "spherical", "rician_k_db": math.inf},
    bs={"position_m": [2.5, 0, 1.5], "rows": 4, "columns": 4},
    ris={
        "position_m": [0, 3, 1.2],
        "rows": 16,
        "columns": 16,
        "row_pitch_m": 0.013,
        "column_pitch_m": 0.02,
        "phase_bits": 1,
    },
    target=[],
    ue=[],
)
OUTDOORS = np.array([[8.3, 22.4, 13.1], [6.2, 20.7, 11.4], [14.0, 27.0, 7.5]])
INDOORS = np.array([[2.0, 3.5, 1.4], [1.2, 2.2, 1.8], [3.0, 2.6, 0.9]])


def paths(scene, position, spreading=False):
    """Sum the direct and the RIS path over all elements, each scaled so that its strongest dwell is 1."""
    plan = scene.plan
    bs, ris = plan.bs.panel.element_positions_m, plan.ris.panel.element_positions_m

    def hop(start, end):
        distances = np.linalg.norm(start - end, axis=-1)
        return np.exp(-2j * np.pi * distances / scene.radio.wavelength_m) / distances**spreading

    direct = plan.beams.bs_weights @ hop(bs, position)
    reflected = (plan.beams.bs_weights @ hop(bs[:, None], ris) * plan.beams.ris_weights) @ hop(ris, position)
    return direct / abs(direct).max(), reflected / abs(reflected).max()


def echo(scene, position, ris_gain=0.8j, spreading=False):
    direct, reflected = paths(scene, position, spreading)
    return (direct + ris_gain * reflected) ** 2


def noise(rms, seed=0, size=96):
    return np.random.default_rng(seed).normal(scale=rms / math.sqrt(2), size=(size, 2)) @ [1, 1j]


def error_m(result, position):
    assert result.status is Status.OK
    assert len(result.targets) == 1
    return np.linalg.norm(result.targets[0].position_m - position)


def distance(sighting, position):
    error = sighting.position_m - position
    return error @ np.linalg.solve(sighting.covariance_m2, error)


@pytest.mark.parametrize(
    ("scene", "changes"),
    [
        (NEAR, {}),
        (NEAR, {"channel.rician_k_db": 7}),
        (NEAR, {"ris.stage1": "off"}),
        (NEAR, {"sweep.schedule": "exhaustive"}),
        (NEAR, {"ris.phase_bits": 2}),
        (NEAR, {"ris.phase_bits": 3, "ris.oversampling": 2}),
        (NEAR, {"bs.rows": 1, "bs.columns": 16}),
        (NEAR, {"ris.rows": 1, "ris.columns": 32}),
        (NEAR, {"ris.column_pitch_m": 0.07, "bs.row_pitch_m": 0.03}),
        (NEAR, {"ris.azimuth_sector_deg": [-10, 40], "bs.elevation_sector_deg": [-35, 20]}),
        (BENCH, {}),
        (BENCH, {"ris.states": ["0.55", "0.9j"]}),
        (BENCH, {"bs.rows": 2, "bs.columns": 2, "bs.oversampling": 4}),
    ],
)
def test_a_clean_echo_gives_the_exact_position(scene, changes):
    site = scene.replace(changes)
    locator = Locator(site.plan, "fit", "auto")
    for position in INDOORS if scene is BENCH else OUTDOORS:
        assert error_m(locator.locate(Sweep(0, echo(site, position), 0.0)), position) < 1e-4


@pytest.mark.parametrize("ris_gain", [0.03, -0.3, 1j, 8])
@pytest.mark.parametrize("coherent", [True, False])
def test_neither_the_level_nor_the_phase_between_the_paths_matters(ris_gain, coherent):
    echoes = echo(NEAR, OUTDOORS[0], ris_gain)
    sweep = Sweep(0, echoes if coherent else abs(echoes), coherent=coherent)
    assert error_m(Locator(NEAR.plan).locate(sweep), OUTDOORS[0]) < 1e-3


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_overall_scale_changes_nothing(scale):
    echoes, locator = echo(NEAR, OUTDOORS[0]) + noise(0.003), Locator(NEAR.plan)
    plain, scaled = (locator.locate(Sweep(0, echoes * k, (0.003 * k) ** 2)).targets[0] for k in (1, scale))
    np.testing.assert_allclose(scaled.position_m, plain.position_m, atol=1e-6)
    np.testing.assert_allclose(scaled.covariance_m2, plain.covariance_m2, rtol=1e-3)
    assert scaled.snr_db == pytest.approx(20 * math.log10(abs(echoes).max() / 0.003), abs=0.1)


def test_single_precision_without_noise_is_exact_to_a_millimetre():
    sweep = Sweep(0, echo(NEAR, OUTDOORS[1]).astype(np.complex64), 1e-18)
    assert error_m(Locator(NEAR.plan, "fit", "auto").locate(sweep), OUTDOORS[1]) < 1e-3


def test_the_angles_point_at_the_position():
    seen = Locator(NEAR.plan).locate(Sweep(0, echo(NEAR, np.array([10.0, 30, 15])))).targets[0]
    np.testing.assert_allclose(seen.bs_angles_deg, [0, 0], atol=0.01)
    np.testing.assert_allclose(seen.ris_angles_deg, [45, math.degrees(math.atan2(5, math.sqrt(200)))], atol=0.01)


def test_amplitudes_that_vary_across_the_panels_leave_millimetres():
    locator = Locator(BENCH.plan, "fit", "auto")
    for position in INDOORS:
        result = locator.locate(Sweep(0, echo(BENCH, position, spreading=True), 0.0))
        assert error_m(result, position) < 0.005
        assert distance(result.targets[0], position) < 30


def test_a_large_ris_places_a_target_in_its_near_field():
    scene = NEAR.replace({"ris.rows": 40, "ris.columns": 40})
    assert error_m(Locator(scene.plan).locate(Sweep(0, echo(scene, OUTDOORS[0]))), OUTDOORS[0]) < 1e-3


def test_phases_that_turn_or_wander_during_the_sweep_do_not_move_the_target():
    locator, times = Locator(NEAR.plan, "fit", "auto"), np.linspace(0, 1, 96)
    for position in OUTDOORS:
        direct, reflected = paths(NEAR, position)
        turning = (direct * np.exp(1.5j * times) + reflected * np.exp(-1j * times)) ** 2
        wandering = echo(NEAR, position) * np.exp(1j * noise(3).real.cumsum())
        for echoes in (turning, wandering):
            assert error_m(locator.locate(Sweep(0, echoes + noise(1e-4), 1e-8)), position) < 0.01


def test_scattered_dwells_may_be_missing_even_the_strongest():
    echoes = echo(NEAR, OUTDOORS[0])
    echoes[abs(echoes).argmax()] = echoes[::7] = np.nan
    assert error_m(Locator(NEAR.plan).locate(Sweep(0, echoes, 0.0)), OUTDOORS[0]) < 1e-3


@pytest.mark.parametrize("lost", [slice(0, 27), slice(27, 96), slice(0, 96), slice(27, 80)])
def test_a_sweep_without_the_dwells_on_the_target_is_incomplete(lost):
    echoes = echo(NEAR, OUTDOORS[0]) + noise(0.003)
    echoes[lost] = np.nan
    assert Locator(NEAR.plan).locate(Sweep(0, echoes, 0.003**2)).status is Status.INCOMPLETE


@pytest.mark.parametrize("noise_power", [1.0, None])
@pytest.mark.parametrize("coherent", [True, False])
def test_noise_passes_the_detector_at_the_set_rate(noise_power, coherent):
    locator = Locator(CLEAR.replace({"sensing.false_alarm_rate": 0.05}).plan, "fit", "auto")
    rows = noise(1, size=1000 * 96).reshape(1000, 96)
    statuses = [locator.locate(Sweep(0, row if coherent else abs(row), noise_power, coherent)).status for row in rows]
    assert 25 < 1000 - statuses.count(Status.NO_TARGET) < 75
    assert statuses.count(Status.OK) < 25


def test_silence_holds_no_target():
    assert Locator(CLEAR.plan).locate(Sweep(0, np.zeros(96, complex))).status is Status.NO_TARGET


@pytest.mark.parametrize("path", [0, 1])
def test_one_path_alone_gives_no_position(path):
    locator = Locator(NEAR.plan)
    for seed, position in enumerate(OUTDOORS):
        echoes = paths(NEAR, position)[path] ** 2 + noise(0.01, seed)
        assert locator.locate(Sweep(0, echoes, 1e-4)).status is Status.UNRESOLVED


def test_a_target_beyond_the_maximum_range_is_not_reported():
    scene = NEAR.replace({"sensing.max_range_m": 20})
    assert Locator(scene.plan).locate(Sweep(0, echo(scene, OUTDOORS[0]))).status is Status.OUT_OF_RANGE


def test_shuffled_ris_commands_give_no_position():
    locator, scan = Locator(BENCH.plan), BENCH.plan.ris_scan
    for seed, position in enumerate(INDOORS):
        echoes = echo(BENCH, position)
        echoes[scan] = np.random.default_rng(seed).permutation(echoes[scan])
        assert locator.locate(Sweep(0, echoes, 1e-6)).status is Status.UNRESOLVED


def test_clutter_that_is_not_counted_as_noise_widens_the_covariance():
    locator = Locator(NEAR.plan)
    for seed, position in enumerate(OUTDOORS):
        clean = echo(NEAR, position) + noise(1e-4, seed)
        plain, cluttered = (
            locator.locate(Sweep(0, clean + noise(rms, seed + 9), 1e-8)).targets[0] for rms in (0, 0.01)
        )
        assert cluttered.covariance_m2.trace() > 1000 * plain.covariance_m2.trace()
        assert distance(cluttered, position) < 15


@pytest.mark.parametrize("scene", [Scene(), CLEAR, BENCH.replace({"bs.rows": 1, "ris.rows": 1})])
def test_garbage_gives_a_status_or_a_position_in_view(scene):
    locator, dwells = Locator(scene.plan, "fit", "auto"), scene.plan.dwells
    spike, pair = np.eye(dwells)[3] + 0j, np.eye(dwells)[[3, -3]].sum(axis=0) + 0j
    holed = np.where(np.arange(dwells) % 2, np.inf, noise(1, size=dwells) ** 5)
    for echoes in (np.ones(dwells, complex), spike, 1e300 * pair, 1e-300 * pair, noise(1, size=dwells) ** 3, holed):
        for noise_power, coherent in ((0.0, True), (None, False)):
            with np.errstate(over="raise", invalid="raise", divide="raise"):
                result = locator.locate(Sweep(0, echoes, noise_power, coherent))
            assert bool(result.targets) == (result.status is Status.OK)
            for seen in result.targets:
                assert min(scene.bs_panel.local(seen.position_m)[2], scene.ris_panel.local(seen.position_m)[2]) > 0
                assert np.linalg.norm(seen.position_m - scene.bs.position_m) <= 200
                assert np.linalg.eigvalsh(seen.covariance_m2).min() > 0


@pytest.mark.parametrize("other", [[6.0, 15.0, 11.5], [8.98, 13.44, 13.86]], ids=["rays cross", "on one BS ray"])
def test_rays_are_paired_by_the_echoes_and_not_by_their_strength(other):
    truth = np.array([OUTDOORS[0], other])
    echoes = echo(NEAR, truth[0], 0.5) + 0.4j * echo(NEAR, truth[1], 1.5j) + noise(1e-4)
    found = Locator(NEAR.plan, "fit", "auto").locate(Sweep(0, echoes, 1e-8)).targets
    assert len(found) == 2
    assert match_to_truth(truth, np.array([seen.position_m for seen in found]))[1].max() < 0.02


def test_a_number_of_targets_is_an_upper_limit_and_keeps_the_strongest():
    both = Sweep(0, echo(NEAR, OUTDOORS[0]) + 0.3 * echo(NEAR, OUTDOORS[2]), 0.0)
    assert error_m(Locator(NEAR.plan, "fit", 1).locate(both), OUTDOORS[0]) < 1e-3
    assert error_m(Locator(NEAR.plan, "fit", 3).locate(Sweep(0, echo(NEAR, OUTDOORS[0]), 0.0)), OUTDOORS[0]) < 1e-3
