import io

import numpy as np
import pytest

from risisac.channel.simulator import Truth
from risisac.display.figure import save_figure
from risisac.display.history import History
from risisac.display.picture import Composer
from risisac.estimation.records import LinkReport, Result, Sighting, Status, Sweep, Track
from risisac.model.scene import Scene

PLAN = Scene().plan
TARGET_M = np.array([8.0, 22.0, 13.0])
UE_M = [18.0, 20.0, 1.0]
COVARIANCE_M2 = np.array([[0.5, 0.3, 0], [0.3, 0.4, 0], [0, 0, 0.1]])
# From (10, 0, 15) facing y, and from (0, 20, 10) facing x.
BS_DEG = np.degrees([np.arctan2(2, 22), np.arctan2(-2, np.hypot(2, 22))])
RIS_DEG = np.degrees([np.arctan2(2, 8), np.arctan2(3, np.hypot(2, 8))])
SEEN = Sighting(BS_DEG, RIS_DEG, 40, position_m=TARGET_M, covariance_m2=COVARIANCE_M2)
ROOM = {"corners_m": [[0, 0, 0], [20, 30, 18]]}
TWO_SURFACES = [{}, {"position_m": [20, 18, 10], "facing": [-1, 0, 0], "rows": 4, "columns": 6}]


def picture_of(*results, sweeps=(), plan=PLAN, walls=None):
    history = History(plan.dwells)
    for sweep in sweeps:
        history.add_sweep(sweep)
    for result in results:
        history.add_truth(Truth(result.sweep, TARGET_M[None], np.array([UE_M])))
        history.add_result(result)
    return Composer(plan, walls).picture(history.moment())


def test_both_rays_pass_through_the_target_in_both_views():
    above, side, _ = picture_of(Result(0, Status.OK, (SEEN,))).views
    for view, target in ((above, TARGET_M[:2]), (side, TARGET_M[1:])):
        for start, end, _ in (view.layers["bs_rays"], view.layers["ris_rays"]):
            share = (target - start) / (end - start)
            assert share[0] == pytest.approx(share[1])
            assert 0 < share[0] < 1


def test_the_ellipse_is_the_95_percent_contour():
    offsets = picture_of(Result(0, Status.OK, (SEEN,))).views[0].layers["ellipses"][:-1] - TARGET_M[:2]
    squared = (offsets @ np.linalg.inv(COVARIANCE_M2[:2, :2]) * offsets).sum(axis=1)
    assert squared == pytest.approx(5.991, abs=1e-3)  # Chi-squared with two degrees of freedom.


def test_the_map_shows_the_results_own_sweep_and_marks_the_beams_around_the_target():
    panel = PLAN.bs.panel
    echoes = (PLAN.beams.bs_weights @ panel.response_to(TARGET_M, False)) ** 2
    later = Sweep(1, np.roll(echoes, 5))
    beams = picture_of(Result(0, Status.OK, (SEEN,)), sweeps=[Sweep(0, echoes), later]).maps[0]
    direction, cell = panel.cosines_to(TARGET_M), np.array([2 / 8, 2 / 4])
    across, up = ((direction - beams.corners[0]) // cell).astype(int)
    assert beams.power_db[up, across] == 0
    centres = beams.layers["pairs"].reshape(-1, 6, 2)[:, :4].mean(axis=1)
    assert len(centres) == 3
    assert (centres.min(axis=0) < direction).all()
    assert (direction < centres.max(axis=0)).all()


def test_a_direct_link_is_drawn_straight_and_claims_no_ris_pattern():
    picture = picture_of(Result(0, Status.NO_TARGET, links=(LinkReport(0, 12, 0),)))
    assert picture.views[0].layers["link"][:-1].tolist() == [[10, 0], UE_M[:2]]
    assert picture.pattern_title == "RIS pattern 0 (parked)"
    assert "RIS" not in picture.link
    assert [len(beams.layers["link"]) for beams in picture.maps] == [1, 0]


@pytest.mark.parametrize(("surface", "bs_codeword", "place"), [(0, 0, [0, 20]), (1, 27, [20, 18])])
def test_a_link_goes_through_the_surface_that_serves_it_and_shows_its_pattern(surface, bs_codeword, place):
    plan, link = Scene(ris=TWO_SURFACES).plan, LinkReport(0, bs_codeword, 9, surface=surface)
    picture = picture_of(Result(0, Status.NO_TARGET, links=(link,)), plan=plan)
    assert picture.views[0].layers["link"][:-1].tolist() == [[10, 0], place, UE_M[:2]]
    assert f"through RIS {surface}" in picture.link
    assert [len(beams.layers["link"]) for beams in picture.maps[1:]] == [1 - surface, surface]
    weights = plan.surfaces[surface].codebook.weights[9]
    assert np.exp(1j * np.radians(picture.pattern_deg.ravel())) == pytest.approx(weights)


def segments(layer):
    return {tuple(sorted(map(tuple, line[:2].round(6).tolist()))) for line in layer.reshape(-1, 3, 2)}


def test_a_room_is_a_rectangle_in_both_views_and_a_slanted_wall_cuts_its_corner():
    scene = Scene(room=ROOM, wall=[{"point_m": [20, 26, 0], "normal": [-1, -1, 0], "stated": False}])
    above, side, _ = picture_of(plan=scene.plan, walls=scene.walls).views
    rectangle = {((0, 0), (0, 30)), ((0, 0), (20, 0)), ((20, 0), (20, 30)), ((0, 30), (20, 30))}
    assert segments(above.layers["walls"]) == rectangle
    assert ((16, 30), (20, 26)) in segments(above.layers["unstated_walls"])
    assert ((0, 18), (30, 18)) in segments(side.layers["walls"])
    assert (above.corners_m[0] <= 0).all()
    assert (above.corners_m[1] >= [20, 30]).all()


def test_a_target_with_a_position_alone_is_marked_where_each_panel_sees_it():
    unknown = np.full(2, np.nan)
    result = Result(0, Status.OK, (Sighting(unknown, unknown, 0, position_m=TARGET_M),))
    maps = picture_of(result, plan=Scene(ris=TWO_SURFACES).plan).maps
    expected = [np.divide(seen[:2], np.linalg.norm(seen)) for seen in ([2, -2, 22], [2, 3, 8], [-4, 3, 12])]
    np.testing.assert_allclose([beams.layers["estimates"][0] for beams in maps], expected)


def test_a_codebook_without_directions_is_laid_out_by_number():
    plan = Scene(ris={"codebook": np.exp(2j * np.pi * np.random.default_rng(0).random((45, 96)))}).plan
    echoes = np.where(np.arange(plan.dwells) == plan.ris_scan[32], 10, 1 + 0j)
    beams = picture_of(Result(0, Status.OK, (SEEN,)), sweeps=[Sweep(0, echoes)], plan=plan).maps[1]
    assert np.argwhere(beams.power_db == 0).tolist() == [[3, 2]]
    assert np.count_nonzero(np.isclose(beams.power_db, -20)) == 44
    assert len(beams.layers["estimates"]) == len(beams.layers["pairs"]) == 0


def test_an_own_codebook_with_directions_is_laid_out_by_them(tmp_path):
    np.savez(tmp_path / "own.npz", weights=np.ones((3, 96)), azimuth_deg=[-30, 30, 0], elevation_deg=[0, 0, 30])
    plan = Scene(ris={"codebook": str(tmp_path / "own.npz")}).plan
    echoes = np.where(np.arange(plan.dwells) == plan.ris_scan[1], 10, 1 + 0j)
    beams = picture_of(Result(0, Status.NO_TARGET), sweeps=[Sweep(0, echoes)], plan=plan).maps[1]
    up, across = (np.argwhere(beams.power_db == 0).mean(axis=0) + 0.5) / len(beams.power_db) * 2 - 1
    assert (across, up) == pytest.approx((0.5, 0), abs=0.02)


def test_one_antenna_has_no_map_and_no_ray_and_its_direct_echo_does_not_hide_the_surfaces():
    plan = Scene(bs={"rows": 1, "columns": 1}).plan
    echoes = np.full(plan.dwells, 100 + 0j)
    echoes[plan.ris_scan[7]] -= 1
    picture = picture_of(Result(0, Status.OK, (SEEN,)), sweeps=[Sweep(0, echoes)], plan=plan)
    assert [(beams.title, beams.strongest) for beams in picture.maps] == [("RIS echo", 7)]
    assert len(picture.views[0].layers["bs_rays"]) == 0


@pytest.mark.parametrize(("pilots", "step"), [(288, 1), (48, 8)])
def test_the_range_profile_peaks_at_each_paths_length(pilots, step):
    scene = Scene(radio={"subcarriers": pilots, "subcarrier_step": step, "subcarrier_spacing_hz": 480e3})
    plan, direct_m, around_m = scene.plan, np.sqrt(492), np.sqrt(525) + np.sqrt(77)
    ranges_m = np.where(plan.stages == 1, direct_m, around_m)
    responses = np.exp(-4j * np.pi * np.outer(ranges_m, scene.radio.frequencies_hz) / 299_792_458)
    sweep = Sweep(0, responses[:, 0], responses=responses)
    layers = picture_of(Result(0, Status.OK, (SEEN,)), sweeps=[sweep], plan=plan).profile.layers
    for curve, mark, range_m in (("bs", "direct", direct_m), ("ris", "reflected", around_m)):
        assert layers[curve][np.nanargmax(layers[curve][:, 1]), 0] == pytest.approx(range_m, abs=0.04)
        assert layers[mark][0, 0] == pytest.approx(range_m)


def test_the_beams_of_a_short_sweep_are_marked_as_sent():
    echoes = np.full(PLAN.dwells, np.nan, complex)
    echoes[[0, 5, PLAN.ris_scan[7]]] = 1
    picture = picture_of(Result(0, Status.NO_TARGET), sweeps=[Sweep(0, echoes)])
    assert (picture.short, picture.sent) == (True, "3 of 96 dwells sent")
    np.testing.assert_array_equal(picture.maps[0].layers["sent"], PLAN.bs.cosines[[0, 5]])
    assert [len(beams.layers["skipped"]) for beams in picture.maps] == [25, 68]
    toward_ris = np.diff(picture.views[0].layers["sent"][:2], axis=0)[0]
    assert toward_ris[1] / toward_ris[0] == pytest.approx(20 / -10)


def test_a_track_leaves_a_trail():
    tracks = [Track(3, TARGET_M + step, np.zeros(3), COVARIANCE_M2) for step in range(3)]
    picture = picture_of(*(Result(n, Status.NO_TARGET, tracks=(track,)) for n, track in enumerate(tracks)))
    assert picture.views[0].layers["trails"][:-1].tolist() == [[8, 22], [9, 23], [10, 24]]


def test_a_fault_in_a_sweep_that_was_not_drawn_is_still_named():
    picture = picture_of(Result(0, Status.SAMPLES_LOST), Result(1, Status.OK, (SEEN,)))
    assert picture.fault
    assert "sweep 0: samples_lost" in picture.status
    assert not picture_of(Result(0, Status.NO_TARGET)).fault


def test_a_faulty_sweep_shows_no_estimate_and_no_echo():
    lost = Sweep(1, np.empty(0, complex), status=Status.CLIPPED)
    picture = picture_of(Result(0, Status.OK, (SEEN,)), Result(1, Status.CLIPPED), sweeps=[lost])
    assert len(picture.views[0].layers["estimates"]) == 0
    assert np.isnan(picture.maps[0].power_db).all()


@pytest.mark.parametrize(
    "changes",
    [
        {"sweep.schedule": "stage1", "ris.stage1": "off"},
        {"bs.rows": 1, "ris.rows": 1, "radio.subcarriers": 8, "room": ROOM},
    ],
)
def test_unusual_plans_are_drawn(changes):
    plan, file = Scene().replace(changes).plan, io.BytesIO()
    result = Result(0, Status.SINGLE_STAGE, links=(LinkReport(0, 1, int(plan.ris_codewords[0])),))
    picture = picture_of(result, sweeps=[Sweep(0, np.ones(plan.dwells, complex))], plan=plan)
    assert np.count_nonzero(picture.maps[0].power_db == 0) == len(plan.bs)
    save_figure(picture, file, "pdf")
    assert file.getvalue().startswith(b"%PDF")
