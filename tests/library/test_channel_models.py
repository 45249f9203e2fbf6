"""The sources of paths: a user's model, a room and a file."""

import numpy as np
import pytest
from scipy.io import savemat

from risisac.channel import Band, Link, Paths, Propagation, RoomChannel, simulate_trials
from risisac.channel.room import reflection_coefficients
from risisac.errors import InputError
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene
from risisac.model.scene import Scene
from traced import LAB, LIGHT_M_S, lab_scene, needs_lab, two_ray_arrays

PLACE = np.array([2.0, 3.0, 1.4])
SECOND_RIS = {"position_m": [2.5, 5.5, 1.6], "facing": [0, -1, 0], "rows": 3, "columns": 4}
FIRST_RIS = {"position_m": [0.1, 3, 1.2], "facing": [1, 0, 0], "rows": 4, "columns": 5}
SMALL = Scene(
    radio={"carrier_hz": 5.53e9},
    channel={"wavefront": "spherical", "noise": False},
    bs={"position_m": [2.5, 0.2, 1.5], "rows": 2, "columns": 3},
    ris=[FIRST_RIS, SECOND_RIS],
    target=[{"position_m": PLACE, "swerling": False}],
    ue=[{"position_m": [3.5, 4, 1]}],
)
ROOM = {"corners_m": [[0, 0, 0], [5, 6, 3]]}
WIDE = {"radio.subcarriers": 40, "radio.subcarrier_step": 8, "radio.subcarrier_spacing_hz": 300e3}


class TwoRay:
    def paths(self, link):
        return link.line_of_sight() + link.reflection((0, 0, 0), (0, 0, 1), -0.5)


def two_ray_gains(scene, bs_m, point, frequency_hz):
    """Each dwell's one-way gain to a point, summed element by element over the line of sight and the floor."""

    def link(ends, starts):
        total = 0
        for coefficient, images in ((1, ends), (-0.5, ends * [1, 1, -1])):
            loss = scene.radio.wavelength_m / (4 * np.pi * np.linalg.norm(images.mean(0) - starts.mean(0)))
            lengths = np.linalg.norm(images[:, None] - starts, axis=2)
            total = total + coefficient * loss * np.exp(-2j * np.pi * frequency_hz * lengths / LIGHT_M_S)
        return total

    rows, beams = link(point[None], bs_m), scene.plan.beams
    for panel, settings in zip(scene.surface_panels, beams.surfaces, strict=True):
        cells = panel.element_positions_m
        rows = rows + np.pi * (link(point[None], cells) * settings.ris_weights) @ link(cells, bs_m)
    return (rows * beams.bs_weights).sum(axis=1)


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * abs(expected).max())


def paths_between(scene, start, ends):
    return RoomChannel(scene).paths(Link("bs-target", start, np.array([ends], float), np.zeros(1, int), np.zeros(1)))


@pytest.mark.parametrize(
    "changes", [{}, WIDE, {**WIDE, "bs.rx_offset_m": [0.15, 0, 0.05]}, {"bs.rows": 1, "bs.columns": 1}]
)
def test_echoes_are_the_sum_over_every_element_path_and_pilot(changes):
    scene = SMALL.replace(changes)
    trials = simulate_trials(scene, 1, channel=TwoRay())
    for pilot, frequency_hz in enumerate(scene.radio.carrier_hz + scene.radio.pilot_offsets_hz):
        out, back = (
            two_ray_gains(scene, p.element_positions_m, PLACE, frequency_hz) for p in (scene.bs_panel, scene.rx_panel)
        )
        assert_close(trials.responses[0, :, pilot], 4 * trials.links.reflectivity[0, 0] * out * back, 1e-5)
    np.testing.assert_array_equal(trials.echoes, trials.responses[..., scene.radio.main_pilot])


def test_each_dwell_sees_a_moving_target_where_it_then_is():
    velocity = np.array([0.3, -0.2, 0.1])
    moving = {"target.0.velocity_m_s": list(velocity), "target.0.moves_during_sweep": True, "ris.settle_s": 0.1}
    scene = SMALL.replace(moving)
    trials, bs_m = simulate_trials(scene, 1, channel=TwoRay(), start_times_s=[0.5]), scene.bs_panel.element_positions_m
    places = PLACE + (0.5 + (scene.frame.dwell_starts[:, None] + 4) * scene.radio.slot_s) * velocity
    gains = np.array([two_ray_gains(scene, bs_m, place, 5.53e9)[dwell] for dwell, place in enumerate(places)])
    assert np.linalg.norm(places[-1] - places[0]) > 0.4
    assert_close(trials.echoes[0], 4 * trials.links.reflectivity[0, 0] * gains**2, 1e-5)


def test_a_band_is_the_links_at_each_of_its_frequencies():
    scene = SMALL.replace({**WIDE, "room": ROOM, "radio.subcarriers": 64, "radio.subcarrier_spacing_hz": 60e3})
    links, beams, offsets = Propagation(scene).draw(0, 2), scene.plan.beams, scene.radio.pilot_offsets_hz
    for name in ("echoes", "downlink", "ris_echoes"):
        assert_close(
            getattr(Band(links, offsets), name)(beams)[..., 5], getattr(links.at(offsets[5]), name)(beams), 1e-5
        )


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (lambda link: 1 / 0, r"test_channel_models.py, line \d+: ZeroDivisionError"),
        (lambda link: None, "must return Paths, not NoneType"),
        (lambda link: link.line_of_sight().scaled(np.nan), "link bs-target: gains holds NaN"),
        (
            lambda link: Paths([1e-3], [1e-8], [0, 1], [0, -1, 0]),
            r"departures must be float numbers of shape \(1, 1, 1, 3",
        ),
        (lambda link: Paths([1e-3], [1e-8], [0, 2, 0], [0, -1, 0]), "must be unit vectors"),
        (lambda link: Paths([1e-3], [30], [0, 1, 0], [0, -1, 0]), "seconds"),
        (3, r"must be an object with a method paths\(link\)"),
    ],
)
def test_a_faulty_model_is_named_with_the_cause(paths, message):
    model = type("Mine", (), {"paths": staticmethod(paths) if callable(paths) else paths})()
    with pytest.raises(InputError, match=f"channel model Mine.*{message}"):
        simulate_trials(SMALL, 1, channel=model)


@pytest.mark.parametrize(("reflections", "count"), [(0, 1), (1, 7), (None, 25), (3, 63)])
@pytest.mark.parametrize("end", [PLACE, [2.5, 3, 1.5]])
def test_a_box_has_one_path_for_each_image_on_its_lattice(reflections, count, end):
    scene = SMALL.replace({"room": {**ROOM, "reflections": reflections}})
    order, cells = 2 if reflections is None else reflections, np.indices((7, 7, 7)).reshape(3, -1).T - 3
    cells = cells[abs(cells).sum(axis=1) <= order]
    images = cells * [5, 6, 3] + np.where(cells % 2, np.array([5, 6, 3]) - end, end)
    lengths = paths_between(scene, scene.bs_panel, [end]).lengths_m[0, 0]
    assert len(lengths) == count
    np.testing.assert_allclose(np.sort(lengths), np.sort(np.linalg.norm(images - scene.bs.position_m, axis=1)))


def test_metal_mirrors_a_vertical_antenna_upright_in_the_floor_and_reversed_in_a_wall():
    walls = [{"point_m": [0, 0, 0], "normal": n, "material": "Metal", "reflections": 1} for n in np.eye(3)[[2, 0]]]
    scene = SMALL.replace({"wall": walls})
    paths = paths_between(scene, scene.bs_panel, [PLACE])
    lengths, wavelength = paths.lengths_m[0, 0], scene.radio.wavelength_m
    free_space = wavelength / (4 * np.pi * lengths) * np.exp(-2j * np.pi * lengths / wavelength)
    np.testing.assert_allclose(paths.gains[0, 0] / free_space, [1, 1, -1], atol=2e-3)


def test_a_wall_reflects_nothing_at_brewsters_angle_or_when_half_a_wave_thick():
    assert reflection_coefficients(4 + 0j, 1.0, 0.0) == pytest.approx([-1 / 3, 1 / 3])
    assert reflection_coefficients(4 + 0j, np.cos(np.arctan(2)), 0.0)[1] == pytest.approx(0)
    assert reflection_coefficients(4 + 0j, 1.0, np.pi / 2) == pytest.approx([0, 0])


def test_an_obstacle_takes_only_the_paths_through_it():
    scene, box = SMALL.replace({"room": {**ROOM, "reflections": 1}}), [[2, 1.4, 1], [2.6, 1.8, 2]]
    clear, shaded = (
        paths_between(scene.replace({"obstacle": obstacle}), scene.bs_panel, [PLACE]).gains[0, 0]
        for obstacle in ([], [{"corners_m": box, "loss_db": 20}])
    )
    # The line of sight passes through it, and so do the paths by the walls behind the BS and behind the target.
    np.testing.assert_allclose(shaded / clear, [0.1, 1, 1, 0.1, 0.1, 1, 1])
    links = Propagation(SMALL.replace({"obstacle": {"corners_m": box}})).draw()
    assert not links.bs_target.any()
    assert links.ris_target.all()


@needs_lab
@pytest.mark.parametrize("prefix", ["bt", "rt"])
def test_the_images_are_the_ray_tracers_paths(prefix):
    lab, sides = dict(np.load(LAB)), [2, 3, 4, 5, 0, 1]
    room = {"material": lab["room_materials"][sides].tolist(), "thickness_m": lab["room_thickness_m"][sides].tolist()}
    room |= {"corners_m": [[0, 0, 0], [8, 6, 3]], "reflections": 3}
    scene = lab_scene().replace({"room": room, "obstacle": {"corners_m": lab["pillar_box"]}})
    ours = paths_between(scene, scene.bs_panel if prefix == "bt" else scene.ris_panel, lab["targets"])
    gains, images = lab[f"{prefix}_gain"], lab[f"{prefix}_departure"] * lab[f"{prefix}_delay_s"][..., None] * LIGHT_M_S
    apart = np.linalg.norm(images[:, :, None] - (ours.departures * ours.lengths_m[..., None])[0, :, None], axis=-1)
    apart += (ours.gains[0] == 0)[:, None]
    matched = (apart.min(axis=2) < 1e-3) & (gains != 0)
    errors = abs(np.take_along_axis(ours.gains[0], apart.argmin(axis=2), axis=1)[matched] / gains[matched] - 1)
    # The rest are reflected by the pillar, which is only an obstacle here.
    assert matched.sum() > 0.85 * np.count_nonzero(gains)
    assert np.percentile(errors, 99) < 0.01
    if prefix == "bt":
        np.testing.assert_array_equal(abs(ours.mirrors[0, :, 0] - np.eye(3)).any(axis=(1, 2)), lab["blocked"])


def traced(folder, arrays, scene=SMALL):
    np.savez(folder / "paths.npz", **arrays)
    return scene.replace({"channel.paths": str(folder / "paths.npz")})


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {**WIDE, "bs.rx_offset_m": [0.15, 0, 0]},
        {"flaws.position_error_m": 0.03, "target.0.scatterers": 3, "target.0.size_m": [0.3, 0.3, 1]},
    ],
)
def test_a_file_gives_the_echoes_of_the_model_that_it_was_written_from(tmp_path, changes):
    scene = SMALL.replace(changes)
    filed = traced(tmp_path, two_ray_arrays(scene, [[3, 2, 1], PLACE], [[3.5, 4, 1]]), scene)
    found, expected = simulate_trials(filed, 3, first=1), simulate_trials(scene, 3, first=1, channel=TwoRay())
    np.testing.assert_array_equal(found.truth_m[:, 0], [PLACE, [3, 2, 1], PLACE])
    assert_close(found.responses[::2], expected.responses[::2], 1e-5)
    assert_close(found.links.downlink(scene.plan.beams), expected.links.downlink(scene.plan.beams), 1e-9)


def test_matlabs_file_of_one_target_reads_too_and_its_ues_have_a_line_of_sight(tmp_path):
    savemat(tmp_path / "paths.mat", two_ray_arrays(SMALL, [PLACE]))
    found = simulate_trials(SMALL.replace({"channel.paths": str(tmp_path / "paths.mat")}), 1)
    assert_close(found.echoes, simulate_trials(SMALL, 1, channel=TwoRay()).echoes, 1e-9)
    distance = np.linalg.norm(np.subtract([3.5, 4, 1], SMALL.bs.position_m))
    np.testing.assert_allclose(abs(found.links.bs_ue), SMALL.radio.wavelength_m / (4 * np.pi * distance))


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("carrier_hz", lambda _: 3.5e9, r"radio.carrier_hz is 5.53e\+09, but the file has 3.5e\+09"),
        ("ris1_position", lambda x: x + 0.1, r"ris\[1\].position_m is \[2.5, 5.5, 1.6\], but the file has \[2.6, 5.6"),
        ("bs_facing", lambda _: [1, 1, 0], r"bs.facing is \[0, 1, 0\]"),
        ("ris1_position", None, r"no paths for ris\[1\]"),
        ("rt_gain", None, "has no array of numbers named rt_gain"),
        ("bt_gain", lambda x: x * [1, np.nan], r"bt_gain\[0, 1\] is not a finite number"),
        ("bt_gain", lambda x: 20 * np.log10(abs(x)), "not dB"),
        ("bt_delay_s", lambda x: x * 1e9, "delays are in seconds"),
        ("bt_delay_s", lambda x: x - x[:, :1], "must not be shifted"),
        ("bt_arrival", lambda x: x[..., :2], "bt_arrival is 3 x 2 x 2, but must be 3 x 2 x 3"),
        ("bt_departure", lambda x: 2 * x, "is not a unit vector"),
        ("br_arrival", lambda x: -x, "br_mirror.* does not turn"),
        ("targets", lambda _: np.array([{}]), "Python objects"),
    ],
)
def test_a_wrong_file_is_refused_with_the_array_and_the_cause(tmp_path, name, spoil, message):
    arrays = two_ray_arrays(SMALL, [PLACE] * 3)
    value = arrays.pop(name)
    with pytest.raises(InputError, match=f"paths.npz: .*{message}"):
        Propagation(traced(tmp_path, arrays | ({name: spoil(value)} if spoil else {})))


def test_a_file_made_for_another_size_of_panel_is_used_with_a_warning(tmp_path, caplog):
    scene = traced(tmp_path, two_ray_arrays(SMALL, [PLACE])).replace({"bs.rows": 1})
    assert Propagation(scene).draw().bs_target.shape == (1, 1, 3)
    assert "2 x 3 elements; the scene's 1 x 3" in caplog.text


@pytest.mark.parametrize("name", ["bench", "testbed", "office", "horns"])
def test_the_indoor_examples_are_50_db_above_the_noise(name):
    trials = simulate_trials(parse_scene(example_text(name)), 40)
    assert 10 * np.log10(np.median(abs(trials.echoes).max(axis=1)) ** 2 / trials.noise_power) == pytest.approx(
        50, abs=2
    )
