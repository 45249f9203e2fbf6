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


def picture_of(*results, sweeps=(), plan=PLAN):
    history = History(plan.dwells)
    for sweep in sweeps:
        history.add_sweep(sweep)
    for result in results:
        history.add_truth(Truth(result.sweep, TARGET_M[None], np.array([UE_M])))
        history.add_result(result)
    return Composer(plan).picture(history.moment())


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


@pytest.mark.parametrize(
    ("codewords", "route"), [((12, 0), [[10, 0], UE_M[:2]]), ((0, 58), [[10, 0], [0, 20], UE_M[:2]])]
)
def test_the_link_is_drawn_along_its_route_with_its_ris_pattern(codewords, route):
    picture = picture_of(Result(0, Status.NO_TARGET, links=(LinkReport(0, *codewords),)))
    assert picture.views[0].layers["link"][:-1].tolist() == route
    assert np.exp(1j * np.radians(picture.pattern_deg.ravel())) == pytest.approx(PLAN.ris.weights[codewords[1]])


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


@pytest.mark.parametrize("changes", [{"sweep.schedule": "stage1", "ris.stage1": "off"}, {"bs.rows": 1, "ris.rows": 1}])
def test_unusual_plans_are_drawn(changes):
    plan, file = Scene().replace(changes).plan, io.BytesIO()
    result = Result(0, Status.SINGLE_STAGE, links=(LinkReport(0, 1, int(plan.ris_codewords[0])),))
    picture = picture_of(result, sweeps=[Sweep(0, np.ones(plan.dwells, complex))], plan=plan)
    assert np.count_nonzero(picture.maps[0].power_db == 0) == len(plan.bs)
    save_figure(picture, file, "pdf")
    assert file.getvalue().startswith(b"%PDF")
