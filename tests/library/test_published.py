import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from risisac.channel.trials import simulate_trials
from risisac.errors import InputError
from risisac.estimation.beam_pairs import BeamPairs, beam_pair_offset
from risisac.estimation.locator import Localizer, Locator
from risisac.estimation.published import PublishedEstimator
from risisac.estimation.records import Bearings, Sighting, Status, Sweep
from risisac.estimation.triangulation import Triangulator
from risisac.model.panel import angles_from_cosines
from risisac.model.scene import Scene
from scenes import LINE_OF_SIGHT, NO_NOISE, TWO_TARGETS, scene_with


def errors_of(scene, sweeps=2000, refine=True):
    trials = simulate_trials(scene, sweeps, seed=1)
    positions = PublishedEstimator(scene.plan, len(scene.target), refine).positions(trials.echoes)
    distances = np.linalg.norm(positions[:, None] - trials.truth_m[:, :, None], axis=-1)
    return np.nan_to_num(distances, nan=np.inf).min(axis=-1)


@pytest.mark.parametrize(
    ("changes", "peak_m", "abp_m"),
    [
        ({}, [2.86], [0.79]),
        (LINE_OF_SIGHT, [2.73], [0.39]),
        (LINE_OF_SIGHT | NO_NOISE, [2.73], [0.29]),
        (TWO_TARGETS, [2.7, 2.1], [1.02, 0.96]),
    ],
)
def test_medians_agree_with_an_independent_calculation(changes, peak_m, abp_m):
    scene = scene_with(changes)
    assert np.median(errors_of(scene, refine=False), axis=0) == pytest.approx(peak_m, rel=0.15)
    assert np.median(errors_of(scene), axis=0) == pytest.approx(abp_m, rel=0.15)


def test_the_offset_is_the_papers_arcsine():
    ratio, half = np.linspace(-0.99, 0.99, 41), np.pi / 8
    sine = ratio * np.sin(half) * (1 - np.sqrt(1 - ratio**2) * np.cos(half))
    expected = -np.arcsin(sine / (np.sin(half) ** 2 + ratio**2 * np.cos(half) ** 2))
    np.testing.assert_allclose(beam_pair_offset(1 + ratio, 1 - ratio, half), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("panel", "changes"),
    [
        ("bs", {}),
        ("ris", {}),
        ("ris", {"ris.rows": 16, "ris.row_pitch_m": 0.021, "ris.column_pitch_m": 0.032}),
        ("bs", {"bs.oversampling": [2, 3]}),
        ("bs", {"bs.rows": 2, "bs.columns": 2, "bs.oversampling": 4}),
    ],
)
def test_one_path_without_noise_gives_exact_angles(panel, changes):
    codebook = getattr(scene_with(changes).plan, panel)
    inner = codebook.cosines[np.linalg.norm(codebook.cosines, axis=1) < 0.3]
    angles = np.vstack([np.random.default_rng(0).uniform(-0.3, 0.3, (500, 2)), angles_from_cosines(inner)])
    azimuth, elevation = angles.T
    across, up = codebook.panel.element_offsets_m.T
    lead_m = np.outer(np.sin(azimuth) * np.cos(elevation), across) + np.outer(np.sin(elevation), up)
    one_way = np.exp(2j * np.pi * lead_m / codebook.panel.wavelength_m) @ (codebook.weights / codebook.feed).T
    found, _ = BeamPairs(codebook).directions((0.3 - 2j) * one_way**2)
    assert abs(angles_from_cosines(found[:, 0]) - angles).max() < 1e-9


def test_a_missing_neighbour_is_taken_from_its_alias():
    codebook = Scene().plan.bs
    direction = np.array([[0.97, -0.2]])  # Beyond the last beam of its row, at 0.936.
    found, _ = BeamPairs(codebook).directions((codebook.panel.response(direction) @ codebook.weights.T) ** 2)
    assert found[0, 0, 0] == pytest.approx(0.97, abs=1e-9)


def test_exact_angles_give_the_exact_position():
    scene = Scene()
    points = np.random.default_rng(0).uniform([1, 1, 0], [30, 40, 30], (200, 3))
    found, _ = Triangulator(scene.site).locate(
        scene.bs_panel.cosines_to(points), scene.ris_panel.cosines_to(points), 0.3
    )
    np.testing.assert_allclose(found, points, atol=1e-8)


def localize(bs_deg, ris_deg, weight=0.5):
    sighting = Sighting(np.array(bs_deg, float), np.array(ris_deg, float), 30.0, weight)
    return Localizer(Scene().plan).localize(Bearings(0, Status.OK, (sighting,)))


def test_skew_rays_are_weighted_by_their_echoes():
    # Straight ahead, the rays pass each other above (10, 20) at heights of 15 and 10 m.
    np.testing.assert_allclose(localize([0, 0], [0, 0], weight=0.8).targets[0].position_m, [10, 20, 14])


@pytest.mark.parametrize(
    ("bs_deg", "ris_deg", "status"),
    [([-45, 0], [45, 0], "parallel_rays"), ([-60, 0], [60, 0], "behind_panel"), ([-44, 0], [45, 0], "out_of_range")],
)
def test_rays_that_do_not_meet_in_front_give_a_status_and_no_position(bs_deg, ris_deg, status):
    result = localize(bs_deg, ris_deg)
    assert (result.status, result.targets) == (status, ())


@pytest.mark.parametrize("turn", [Rotation.from_euler("z", 130, True), Rotation.from_euler("xyz", [90, 20, -50], True)])
def test_turning_and_moving_the_site_leaves_the_errors_unchanged(turn):
    def site(rotation, shift):
        changes = {"ue": [], "target": [{"position_m": rotation.apply([8, 22, 13]) + shift}]}
        for name, position, facing in (("bs", [10, 0, 15], [0, 1, 0]), ("ris", [0, 20, 10], [1, 0, 0])):
            changes[f"{name}.position_m"] = rotation.apply(position) + shift
            changes[f"{name}.facing"], changes[f"{name}.up"] = rotation.apply([facing, [0, 0, 1]])
        return scene_with(changes)

    moved, original = site(turn, np.array([-300, 41, 7])), site(Rotation.identity(), 0)
    np.testing.assert_allclose(errors_of(moved, 300), errors_of(original, 300), rtol=1e-5)


def test_three_targets_are_cancelled_and_paired():
    places = [[4, 23, 14], [5, 17, 6], [12, 26, 9]]
    targets = [{"position_m": place, "swerling": False} for place in places]
    sizes = {"bs.rows": 16, "bs.columns": 16, "ris.rows": 16, "ris.columns": 16, "ris.stage1": "off"}
    assert errors_of(scene_with(LINE_OF_SIGHT, NO_NOISE, sizes, {"target": targets}), 5).max() < 0.5


def test_sweeps_that_cannot_be_used_say_why():
    scene = Scene()
    echoes = simulate_trials(scene, 1).echoes[0]
    assert Locator(scene.plan, "abp").locate(Sweep(0, 0 * echoes)).status == "no_target"
    echoes[40] = np.nan
    assert Locator(scene.plan, "abp").locate(Sweep(0, echoes)).status == "incomplete"
    stage1 = scene_with({"sweep.schedule": "stage1"}).plan
    assert Locator(stage1, "abp").locate(Sweep(0, echoes[:27])).status == "single_stage"
    with pytest.raises(InputError, match="auto needs the method fit"):
        Locator(scene.plan, "abp", "auto")


def test_abp_warns_of_an_axis_whose_pair_is_ambiguous(caplog):
    Locator(scene_with({"bs.rows": 2}).plan, "abp")
    assert "set bs.oversampling = 2" in caplog.text


def test_rays_that_meet_on_the_ris_itself_give_no_position():
    plan = Scene().plan
    positions, _ = Triangulator(plan.site).locate(plan.bs.cosines[:1], plan.ris.cosines)
    assert np.isnan(positions).all()
