"""The baselines and statistics of a study, against geometry and closed forms."""

import numpy as np
import pytest
from scipy import stats

from risisac.channel.trials import simulate_trials
from risisac.model.scene import Scene
from risisac.study import MusicGrid, simulate_snapshots
from risisac.study._claims import Check, Claim
from risisac.study._definition import scene_text
from risisac.study._methods.chunk import Case, Chunk, code_digest, run_chunk
from risisac.study._statistics import Interval, mean_db, median_db, nmse_db, quantile, share

CLEAN = {"rician_k_db": float("inf"), "noise": False}
BS_M, RIS_M = np.array([10.0, 0, 15]), np.array([0.0, 20, 10])
RATES = ("rate-perfect", "rate-exhaustive", "rate-partial", "rate-stage1", "rate-stage2")


def run(scene, methods, count, first=0):
    columns = run_chunk(Chunk(Case(scene_text(scene), tuple(methods), 0, code_digest()), first, count))
    return dict(zip(methods, columns, strict=True))


def on_ris_beam(across, up, range_m):
    """The RIS faces +x, so its cosines are those along y and z. Its grid steps by 1/6 and 1/4."""
    return RIS_M + range_m * np.array([np.sqrt(1 - across**2 - up**2), across, up])


def music_positions(scene, rule):
    trials = simulate_trials(scene, 3)
    snapshots = simulate_snapshots(scene.plan, trials)
    return MusicGrid(scene.plan, len(scene.target)).locate(snapshots, trials.echoes, rule)


@pytest.mark.parametrize("rule", ["geometric", "triangulation"])
def test_music_grid_is_exact_for_a_target_on_a_ris_beam_and_between_bs_beams(rule):
    place = on_ris_beam(1 / 6, 0.25, 9.3)
    positions = music_positions(Scene(channel=CLEAN, target=[{"position_m": place}]), rule)
    np.testing.assert_allclose(positions, np.broadcast_to(place, (3, 1, 3)), atol=2e-3)


def test_music_grid_pairs_the_rays_of_two_targets():
    places = [on_ris_beam(1 / 3, 0.5, 7.0), on_ris_beam(-1 / 3, -0.5, 7.5)]
    targets = [{"position_m": place, "swerling": False} for place in places]
    for sweep in music_positions(Scene(channel=CLEAN, bs={"rows": 8}, target=targets), "triangulation"):
        np.testing.assert_allclose(sweep[np.argsort(-sweep[:, 2])], places, atol=0.02)


def test_music_grid_gives_one_sweep_what_it_gives_it_in_a_batch():
    scene = Scene()
    trials, music = simulate_trials(scene, 4), MusicGrid(scene.plan)
    snapshots = simulate_snapshots(scene.plan, trials)
    np.testing.assert_allclose(music.locate(snapshots[2], trials.echoes[2]), music.locate(snapshots, trials.echoes)[2])


def test_snapshots_combined_by_the_bs_beam_are_the_echoes_with_the_ris_off():
    scene = Scene(channel={"noise": False}, ris={"stage1": "off"})
    trials = simulate_trials(scene, 2)
    combined = (simulate_snapshots(scene.plan, trials) * scene.plan.bs.weights).sum(axis=-1)
    np.testing.assert_allclose(combined, trials.echoes[:, scene.plan.bs_scan])


def test_perfect_csi_reaches_the_full_array_gain_of_a_blocked_link():
    ue = np.array([12.0, 25, 1])
    scene = Scene(channel=CLEAN, ue=[{"position_m": ue, "blocked": True}])
    loss = 1e-3 * np.linalg.norm(RIS_M - BS_M) ** -2.1 * 1e-3 * np.linalg.norm(ue - RIS_M) ** -2.2
    snr = 10 ** ((15.4 + 174) / 10) / 30e3 * loss * 32 * 96**2 * 4
    np.testing.assert_allclose(run(scene, ["rate-perfect"], 2)["rate-perfect"], np.log2(1 + snr), rtol=1e-6)


def test_a_larger_search_never_gives_a_lower_rate_without_noise():
    perfect, exhaustive, partial, stage1, stage2 = run(Scene(channel={"noise": False}), RATES, 40).values()
    assert (perfect > exhaustive).all()
    assert (exhaustive > partial - 1e-5).all()
    np.testing.assert_allclose(partial, np.maximum(stage1, stage2))
    assert (stage1 != stage2).all()


def test_noise_misleads_the_selection_of_a_weak_link():
    weak = Scene(radio={"tx_power_dbm": -85})
    noisy, clean = (
        run(s, ["rate-partial"], 50)["rate-partial"] for s in (weak, weak.replace({"channel.noise": False}))
    )
    assert (noisy <= clean).all()
    assert noisy.mean() < 0.5 * clean.mean()


def test_a_trial_depends_on_neither_its_chunk_nor_the_other_methods():
    methods = ["abp", "exhaustive", "music-geometric", "crb", "rate-exhaustive"]
    together = run(Scene(), methods, 6)
    for method in methods:
        np.testing.assert_allclose(run(Scene(), [method], 2, first=4)[method], together[method][4:], rtol=1e-6)


def test_exhaustive_search_answers_with_the_ris_when_the_echo_through_it_is_strongest():
    place = on_ris_beam(1 / 6, 0.25, 5.0)
    scene = Scene(channel={**CLEAN, "direct_exponent": 6}, target=[{"position_m": place}])
    errors_m, normalized = run(scene, ["exhaustive"], 2)["exhaustive"][..., 0].T
    np.testing.assert_allclose(errors_m, 5.0, rtol=1e-6)
    np.testing.assert_allclose(normalized, 25 / np.sum((place - BS_M) ** 2), rtol=1e-6)


def test_errors_drawn_from_the_bound_have_its_mean_square_and_fall_with_power():
    scene = Scene(target=[{"position_m": [8, 22, 13], "swerling": False}])
    errors_m, normalized = run(scene, ["crb"], 1000)["crb"][..., 0].T
    assert np.mean(errors_m**2) == pytest.approx(normalized.mean() * (2**2 + 22**2 + 2**2), rel=0.15)
    stronger = run(scene.replace({"radio.tx_power_dbm": 35.4}), ["crb"], 5)["crb"]
    np.testing.assert_allclose(stronger[:, 1, 0], normalized[:5] / 100, rtol=1e-3)


SECOND_RIS = {"position_m": [16, 24, 10], "facing": [-1, 0, 0], "rows": 6, "columns": 6}


@pytest.mark.parametrize(
    "changes",
    [
        {"ris": [{}, SECOND_RIS]},
        {"radio.subcarriers": 8, "radio.subcarrier_step": 32},
        {"ris.gain_db": 40, "ris.noise_figure_db": 30},
        {"room": {"corners_m": [[-9, -9, -9], [40, 50, 40]], "reflections": 0}, "radio.tx_power_dbm": 55},
    ],
    ids=["two surfaces", "pilots", "active", "free space"],
)
def test_the_bound_is_that_of_the_simulated_echoes(changes):
    """The Fisher information comes from differences of the simulator's echoes, with each link's gain left free."""
    place_m, step_m = np.array([8.0, 22, 13]), 1e-4
    target = [{"position_m": place_m, "swerling": False}]
    scene = Scene(channel={"rician_k_db": np.inf, "wavefront": "spherical"}, target=target).replace(changes)
    plan, offsets_hz = scene.plan, scene.radio.pilot_offsets_hz

    def ways(shift_m):
        links = simulate_trials(scene.replace({"target.0.position_m": place_m + shift_m}), 1).links
        return np.array([[way.ravel() for way in links.at(hz)._ways(plan.beams)] for hz in offsets_hz]).swapaxes(0, 1)

    here, links = ways(0), simulate_trials(scene, 1).links

    # The carrier's phase goes into the free gains. Taking it out keeps the differences accurate.
    def aligned(shift_m):
        moved = ways(shift_m)
        return (moved * np.exp(-1j * np.angle((moved * here.conj()).sum(axis=(1, 2), keepdims=True)))).sum(axis=0)

    slopes = [(aligned(shift) - aligned(-shift)) / (2 * step_m) for shift in step_m * np.eye(3)] + [*here, *1j * here]
    noise = scene.radio.relative_noise_power / plan.slots_per_dwell * (1 + links.ris_noise(plan.beams))
    scaled = (2 * here.sum(axis=0) * np.array(slopes) / np.sqrt(noise)).reshape(len(slopes), -1)
    expected_m2 = np.trace(np.linalg.inv(2 * (scaled @ scaled.conj().T).real)[:3, :3])
    # The phase of a target's reflectivity differs from trial to trial, and makes no difference.
    np.testing.assert_allclose(run(scene, ["crb"], 2)["crb"][:, 1, 0] * 492, expected_m2, rtol=0.05)


def test_intervals_cover_the_true_value_in_about_95_of_100_runs():
    covered = []
    for shared, own in np.random.default_rng(1).exponential(size=(1000, 2, 300)):
        doubled = 2 * np.where(np.arange(300) % 2, shared, own)
        truths = {
            quantile(shared, 0.5): np.log(2),
            quantile(shared, 0.9): np.log(10),
            nmse_db(shared): 0,
            (mean_db(doubled) - mean_db(shared)).interval: 10 * np.log10(2),
            (median_db(doubled) - median_db(shared)).interval: 20 * np.log10(2),
        }
        covered.append([interval.low <= truth <= interval.high for interval, truth in truths.items()])
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.95, atol=0.025)


def test_a_sweep_with_no_position_counts_as_an_infinite_error():
    errors_m = np.array([1.0, 2, 3, 4, 5, 6, 7, 8, np.inf, np.inf])
    assert (quantile(errors_m, 0.5).value, quantile(errors_m, 0.9).value) == (5, np.inf)
    assert share(2, 10)[1:] == pytest.approx(tuple(stats.binomtest(2, 10).proportion_ci()))


@pytest.mark.parametrize(
    ("second", "verdict"),
    [((2, 1, 3), "holds"), ((1, -1, 3), "undecided"), ((-2, -3, -1), "does not hold"), ((np.nan,) * 3, "undecided")],
)
def test_a_claim_holds_only_if_every_interval_supports_it(second, verdict):
    assert Claim("", "", (Check("", Interval(5, 4, 6)), Check("", Interval(*second)))).verdict == verdict
