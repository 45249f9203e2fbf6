"""Flaws, element patterns, bodies, motion and active surfaces."""

import numpy as np
import pytest

from risisac.channel import Propagation, simulate_trials, true_hardware, true_walls
from risisac.errors import InputError
from risisac.model.scene import Scene
from scenes import LINE_OF_SIGHT, NO_NOISE, STEADY_TARGET, scene_with

CLEAN = scene_with(LINE_OF_SIGHT, NO_NOISE, STEADY_TARGET)
ROOM = {"corners_m": [[-1, -1, 0], [25, 35, 20]]}


def test_an_element_gives_half_the_power_at_the_edge_of_its_beam():
    scene = CLEAN.replace({"target.0.position_m": [10 + 20 * np.tan(np.radians(25)), 20, 15]})
    narrow, plain = (Propagation(scene.replace({"bs.beamwidth_deg": width})).draw() for width in (50, None))
    np.testing.assert_allclose(abs(narrow.bs_target / plain.bs_target) ** 2, 0.5)


def test_flaws_have_their_stated_size_and_their_own_seed():
    flaws = {"position_error_m": 0.02, "facing_error_deg": 2, "gain_error_db": 1, "phase_error_deg": 10}
    scene = CLEAN.replace({"flaws": {**flaws, "fixed_reflection": 0.3, "wall_error_m": 0.05}, "room": ROOM})
    scenes = [scene.replace({"flaws.seed": seed}) for seed in range(60)]
    drawn = [true_hardware(each).surfaces[0] for each in scenes]
    gains = np.array([part.element_gains for part in drawn])
    assert np.std([part.panel.position_m - scene.ris.position_m for part in drawn]) == pytest.approx(0.02, rel=0.15)
    assert np.degrees(np.std([part.panel.axes[2, 1:] for part in drawn])) == pytest.approx(2, rel=0.2)
    assert [np.std(20 * np.log10(abs(gains))), np.angle(gains, deg=True).std()] == pytest.approx([1, 10], rel=0.05)
    assert abs(drawn[0].fixed_reflection) == pytest.approx(0.3)
    assert np.std([true_walls(each).offsets_m - scene.walls.offsets_m for each in scenes]) == pytest.approx(
        0.05, rel=0.15
    )
    np.testing.assert_allclose(*(abs(simulate_trials(scene, 1, seed).echoes) for seed in (1, 2)))


def test_a_panel_off_its_pose_has_the_links_of_one_stated_there():
    flawed = CLEAN.replace({"flaws.panel": {"name": "bs", "shift_m": [0.1, 0, 0.2], "turn_deg": [0, 0, 45]}})
    stated = CLEAN.replace({"bs.position_m": [10.1, 0, 15.2], "bs.facing": [-1, 1, 0]})
    np.testing.assert_allclose(Propagation(flawed).draw().bs_ris, Propagation(stated).draw().bs_ris)


def test_dead_reversed_and_mirrored_elements_and_the_fixed_reflection_change_the_weights():
    faults = {"name": "ris", "dead": [3], "reversed": [5], "mirrored": "columns"}
    scene = CLEAN.replace({"flaws": {"fixed_reflection": 0.3, "panel": [faults]}, "ris.stage1": "off"})
    links, beams = Propagation(scene).draw(), scene.plan.beams
    weights = beams.ris_weights.reshape(-1, 8, 12)[..., ::-1].reshape(-1, 96) * [1, 1, 1, 0, 1, -1, *[1] * 90]
    weights += true_hardware(scene).surfaces[0].fixed_reflection
    rows = links.bs_target[0, 0] + (links.ris_target[0, 0] * weights) @ links.bs_ris[0]
    expected = links.reflectivity[0, 0] * (rows * beams.bs_weights).sum(axis=1) ** 2
    np.testing.assert_allclose(links.echoes(beams)[0], expected)


def test_estimators_are_told_no_material_and_no_flaw():
    secrets = {"material": "brick", "thickness_m": 0.1, "reflections": 1}
    scene = CLEAN.replace({"room": ROOM | secrets, "flaws.position_error_m": 0.1})
    assert scene.site == CLEAN.replace({"room": ROOM}).site
    assert Scene(**scene.to_mapping()).to_mapping() == scene.to_mapping()


def test_a_blocked_target_is_seen_through_the_ris_alone_even_behind_the_bs():
    scene = CLEAN.replace({"target.0.blocked": True})
    direct, reflected = Propagation(scene).draw().one_way(scene.plan.beams)
    assert not direct.any()
    np.testing.assert_array_equal(reflected, Propagation(CLEAN).draw().one_way(scene.plan.beams)[1])
    assert simulate_trials(scene.replace({"target.0.position_m": [8, -3, 13]}), 1).echoes.any()


def test_a_person_is_one_target_whose_scatterers_share_its_cross_section():
    person = {"target.0.scatterers": 5, "target.0.size_m": [0.3, 0.3, 1], "target.0.rcs_db": 10}
    links = Propagation(CLEAN.replace(person)).draw(0, 200)
    np.testing.assert_array_equal(links.target_positions_m, np.full((200, 1, 3), [8, 22, 13]))
    np.testing.assert_allclose((abs(links.reflectivity) ** 2).sum(axis=1), 10)
    paths = links.multipath.panels[0].targets
    offsets = (paths.departures * paths.lengths_m[..., None]).reshape(-1, 3) + CLEAN.bs.position_m - [8, 22, 13]
    np.testing.assert_allclose(abs(offsets).max(axis=0), [0.15, 0.15, 0.5], rtol=0.02)


def test_targets_and_ues_follow_the_start_times():
    ue = {"position_m": [15, 25, 1], "velocity_m_s": [1.5, 0, 0], "blocked_s": [[0.5, 1.5]]}
    timed = {"target.0.enters_s": 1, "target.0.leaves_s": 3, "target.0.velocity_m_s": [0, 1, 0], "ue": [ue]}
    trials = simulate_trials(CLEAN.replace(timed), 4, start_times_s=[0, 1, 2.5, 3])
    np.testing.assert_array_equal(trials.truth_m[:, 0, 1], [np.nan, 22, 23.5, np.nan])
    assert trials.echoes.any(axis=1).tolist() == [False, True, True, False]
    np.testing.assert_array_equal(trials.links.ue_positions_m[:, 0, 0], [15, 16.5, 18.75, 19.5])
    assert trials.links.bs_ue.any(axis=(1, 2, 3)).tolist() == [True, False, True, True]
    assert trials.links.ris_ue.all()


def test_scattered_paths_are_late_by_the_delay_spread_which_one_pilot_does_not_notice():
    scene = Scene(channel={"delay_spread_s": 50e-9})
    trials = simulate_trials(scene, 300)
    delays_s = trials.links.multipath.panels[0].targets.delays_s
    excess_s = delays_s[..., 1:] - delays_s[..., :1]
    assert [excess_s.mean() * 1e9, excess_s.std() * 1e9] == pytest.approx([50, 50], rel=0.1)
    np.testing.assert_allclose(trials.echoes, simulate_trials(Scene(), 300).echoes, rtol=1e-9)


def test_an_active_ris_amplifies_the_signal_and_its_own_noise():
    scene = CLEAN.replace({"ris.gain_db": 40, "ris.noise_figure_db": 20, "channel.noise": True})
    beams = scene.plan.beams
    active, passive = (Propagation(each).draw().one_way(beams)[1] for each in (scene, CLEAN))
    np.testing.assert_allclose(active, 100 * passive, atol=1e-12)
    # 96 cells send independent noise, 60 dB above the thermal, into a beam of 32 elements that is aimed at them.
    excess = 96 * 1e6 * 32 * 1e-3 * np.linalg.norm([10, 20, 5]) ** -2.1
    noise = simulate_trials(scene.replace({"target": []}), 100).echoes[:, scene.plan.ris_scan]
    assert np.mean(abs(noise) ** 2) / (4 * scene.radio.relative_noise_power) == pytest.approx(1 + excess, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"room": ROOM | {"material": "cheese"}}, "room.material.*must be one of concrete, brick"),
        ({"room": ROOM | {"material": ["brick", "wood"]}}, "room.material: must be one value, or six"),
        ({"room": ROOM, "target.0.position_m": [8, 40, 13]}, r"target\[0\].position_m: lies outside the room"),
        ({"room": ROOM, "ue.0.box_m": [[10, 20, 1], [30, 30, 1]]}, r"ue\[0\].box_m: lies outside the room"),
        ({"target": [{}]}, r"target\[0\].position_m: give either"),
        ({"target.0.scatterers": 5}, "size_m: is needed"),
        ({"ue.0.blocked_s": [2, 1]}, "must end after it starts"),
        ({"flaws.panel": {"name": "ris.1"}}, "has no surface ris.1"),
        ({"flaws.panel": {"name": "bs", "dead": [32]}}, "numbered 0 to 31"),
    ],
)
def test_an_impossible_world_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        CLEAN.replace(changes)
