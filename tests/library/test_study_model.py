"""Studies of several surfaces, many pilots, an active RIS, rooms, and users' codebooks and channels."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from risisac.errors import InputError
from risisac.estimation.nmse import nmse_db
from risisac.model.scene import Scene
from risisac.study import coverage_study, extensions_study, load_study, open_results, run_study, write_report
from risisac.study._coverage_map import colour_range_m
from risisac.study._definition import scene_text
from risisac.study._figures import draw_curves
from risisac.study._methods.chunk import Case, Chunk, code_digest, run_chunk
from risisac.study._tables import rows_of

V1 = Path(__file__).parents[1] / "stored" / "v1"
BS_M, RIS_M, UE_M = np.array([10.0, 0, 15]), np.array([0.0, 20, 10]), np.array([10.0, 25, 1])
LINE_OF_SIGHT = {"rician_k_db": float("inf")}
BLOCKED = [{"position_m": UE_M, "blocked": True}]
MIRRORED = {"position_m": [20, 20, 10], "facing": [-1, 0, 0]}
SNR_PER_GAIN = 10 ** ((15.4 + 174) / 10) / 30e3
FEED, ONWARD = 1e-3 * np.linalg.norm(RIS_M - BS_M) ** -2.1, 1e-3 * np.linalg.norm(UE_M - RIS_M) ** -2.2
ONE_ANTENNA = "[scene.bs]\nrows = 1\ncolumns = 1"
TWO_SURFACES = "[[scene.ris]]\n[[scene.ris]]\nposition_m = [20, 20, 10]\nfacing = [-1, 0, 0]"
SCALED = """
class Scaled:
    def paths(self, link):
        return link.line_of_sight().scaled({} * (link.kind == "bs-ue"))
"""


class DirectOnly:
    def __init__(self, amplitude):
        self.amplitude = amplitude

    def paths(self, link):
        return link.line_of_sight().scaled(self.amplitude * (link.kind == "bs-ue"))


@pytest.fixture(autouse=True)
def _users_files_leave_the_import_path_alone(monkeypatch):
    monkeypatch.syspath_prepend("")


def rates(scene, *methods):
    return run_chunk(Chunk(Case(scene_text(scene), methods, 0, code_digest()), 0, 2))


def study_in(folder, text):
    (folder / "study.toml").write_text(text)
    return load_study(folder / "study.toml")


def free_space_rate(amplitude):
    gain = amplitude * 299_792_458 / 3.5e9 / (4 * np.pi * np.linalg.norm(UE_M - BS_M))
    return np.log2(1 + SNR_PER_GAIN * gain**2 * 32 * 4)


def test_the_nmse_divides_by_the_distance_from_the_bs_and_leaves_out_sweeps_without_a_position():
    assert nmse_db([1, 2, np.inf], [[10, 10, 15], [10, 20, 15], [0, 0, 0]], BS_M) == pytest.approx(-20)


def test_an_active_surfaces_noise_limits_the_rate():
    """Each of the 96 cells sends its noise along the UE's one direction, so the UE's 4 antennas do not reduce it."""
    scene = Scene(channel=LINE_OF_SIGHT, ue=BLOCKED, ris={"gain_db": 60, "noise_figure_db": 6})
    signal, noise = SNR_PER_GAIN * FEED * ONWARD * 1e6 * 32 * 96**2 * 4, 1 + 10**0.6 * 1e6 * ONWARD * 96 * 4
    perfect, partial = rates(scene, "rate-perfect", "rate-partial")
    assert noise > 1000
    np.testing.assert_allclose(perfect, np.log2(1 + signal / noise), rtol=1e-5)
    assert ((perfect - 3 < partial) & (partial < perfect)).all()


def test_the_surface_that_sees_a_blocked_ue_serves_it():
    behind_the_first = [{"position_m": [-5, 25, 1], "blocked": True}]
    one, two = (Scene(channel=LINE_OF_SIGHT, ue=behind_the_first, ris=ris) for ris in ({}, [{}, MIRRORED]))
    assert not rates(one, "rate-stage2")[0].any()
    snr = SNR_PER_GAIN * FEED * 1e-3 * np.linalg.norm([25, 5, 9]) ** -2.2 * 32 * 96**2 * 4
    perfect, scanned = rates(two, "rate-perfect", "rate-stage2")
    np.testing.assert_allclose(perfect, np.log2(1 + snr), rtol=1e-5)
    assert (scanned > perfect - 3).all()


def test_pilots_of_a_flat_channel_each_carry_the_rate_of_one():
    one, many = (Scene(channel=LINE_OF_SIGHT, ue=BLOCKED, radio={"subcarriers": count}) for count in (1, 12))
    np.testing.assert_allclose(rates(many, "rate-partial"), rates(one, "rate-partial"), atol=0.01)


def test_an_estimator_gets_every_pilot(tmp_path):
    (tmp_path / "ranging.py").write_text(
        "import numpy as np\n"
        "def locate(plan, sweep):\n"
        "    pilots = sweep.responses[abs(sweep.echoes[plan.bs_scan]).argmax()]\n"
        "    turn = -np.angle(pilots[1:] @ pilots[:-1].conj())\n"
        "    return [10, turn * 299792458 / (4 * np.pi * 32 * 30e3), 15]\n"
    )
    scene = "[scene]\nradio = {subcarriers = 8, subcarrier_step = 32}\nchannel = {rician_k_db = inf, noise = false}\n"
    study = study_in(tmp_path, f'methods = ["ranging.py:locate"]\n{scene}target = [{{position_m = [10, 23, 15]}}]')
    assert (
        run_study(study, tmp_path / "out", trials=2, workers=1).errors_m(study.scene, "ranging.py:locate").max() < 0.1
    )


def test_a_channel_model_in_a_study_file_is_used_and_run_again_when_edited(tmp_path):
    text = 'methods = ["rate-perfect"]\nchannel_model = "own.py:Scaled"\n[[scene.ue]]\nposition_m = [10, 25, 1]'
    for amplitude in (1, 0.25):
        (tmp_path / "own.py").write_text(SCALED.format(amplitude))
        study = study_in(tmp_path, text)
        results = run_study(study, tmp_path / "out", trials=2, workers=1)
        np.testing.assert_allclose(results.rates_bps_hz(study.scene, "rate-perfect"), free_space_rate(amplitude), 1e-5)


def test_a_channel_model_from_python_is_used_and_run_again_with_other_settings(tmp_path):
    study = study_in(tmp_path, 'methods = ["rate-perfect"]\n[[scene.ue]]\nposition_m = [10, 25, 1]')
    for amplitude in (1, 0.25):
        results = run_study(study, tmp_path / "out", trials=2, workers=1, channel=DirectOnly(amplitude))
        np.testing.assert_allclose(results.rates_bps_hz(study.scene, "rate-perfect"), free_space_rate(amplitude), 1e-5)


def test_an_empty_study_file_gives_a_warning(tmp_path, caplog):
    study_in(tmp_path, "")
    assert "study.toml: sets no key" in caplog.text


def test_a_codebook_is_found_beside_the_study_file(tmp_path):
    np.savez(tmp_path / "own.npz", weights=np.ones((5, 96)))
    study = study_in(tmp_path, 'methods = ["fit"]\n[[vary]]\nkey = "ris.codebook"\nvalues = ["own.npz", "default"]')
    assert [len(point.scene.plan.ris) for point in study._figures[0].points] == [5, 69]


@pytest.mark.parametrize(
    ("method", "scene", "cause"),
    [
        ("fit", ONE_ANTENNA, r"add a second \[\[ris\]\]"),
        ("abp", f"{ONE_ANTENNA}\n[scene.radio]\nsubcarriers = 8", ""),
        ("abp", '[scene.ris]\ncodebook = "own.npz"', "codebook"),
        ("music-geometric", TWO_SURFACES, "needs one RIS"),
        ("exhaustive", TWO_SURFACES, "one RIS"),
        ("crb", "[[scene.obstacle]]\ncorners_m = [[0, 0, 0], [1, 1, 1]]", "obstacles"),
        ("crb", "[scene.room]\ncorners_m = [[0, 0, 0], [25, 35, 20]]\nstated = false", "walls that are not stated"),
    ],
)
def test_a_method_that_cannot_work_on_a_scene_is_refused_with_the_cause(tmp_path, method, scene, cause):
    np.savez(tmp_path / "own.npz", weights=np.ones((5, 96)))
    with pytest.raises(InputError, match=f"study.toml: {method} cannot work on this scene: .*{cause}"):
        study_in(tmp_path, f'methods = ["{method}"]\n{scene}')


def test_a_coverage_map_spans_the_room_and_leaves_out_cells_beyond_a_wall():
    scene = Scene(
        room={"corners_m": [[0, 0, 0], [20, 30, 18]]}, wall={"point_m": [0, 26, 0], "normal": [0, -1, 0]}, ue=[]
    )
    (figure,) = coverage_study(scene, cells=3, methods=["abp"])._figures
    assert (figure.area_m, figure.cells, len(figure.points)) == ((0, 0, 20, 30), (2, 3), 6)
    assert max(point.scene.target[0].bounds_m[:, 1].max() for point in figure.points) <= 26
    (wider,) = coverage_study(scene, (0, 0, 40, 40), cells=4, methods=["abp"])._figures
    assert [point.value for point in wider.points] == [0, 1, 4, 5, 8, 9]


def test_the_coverage_scale_lies_between_a_millimetre_and_the_size_of_the_map():
    assert colour_range_m(np.array([1e-7, 1e-7, 0.1, 500, 500, np.inf]), 8) == (1e-3, 8)
    assert colour_range_m(np.full(3, 1e-7), 8) == (1e-3, 1e-2)


def test_a_single_rate_is_not_plotted_against_itself(tmp_path):
    study = study_in(tmp_path, 'methods = ["rate-partial"]')
    rows = rows_of(study._figures[0], run_study(study, tmp_path / "out", trials=3, workers=1))
    assert [axes.get_ylabel() for axes in draw_curves(study._figures[0], rows, "").axes] == ["Mean rate, bit/s/Hz"]


def test_a_version_1_study_is_read_and_drawn_from_its_own_trials(tmp_path):
    study, folder = load_study(V1 / "study.toml"), shutil.copytree(V1 / "study", tmp_path / "study")
    results = open_results(study, folder)
    read = [results.errors_m(study.scene.replace({"bs.rows": n, "bs.columns": n}), "abp") for n in (4, 8)]
    saved = [np.load(path)["arr_0"][:, 0, 0] for path in (V1 / "study" / "trials").iterdir()]
    np.testing.assert_array_equal(np.sort(read, axis=None), np.sort(saved, axis=None))
    assert write_report(results).exists()
    with pytest.raises(InputError, match="another study"):
        open_results(extensions_study(), folder)


def test_only_a_second_surface_costs_training_slots():
    figure = extensions_study()._figures[-1]
    slots = [row.exact["slots"] for row in rows_of(figure, None) if row.method == "rate-partial"]
    assert slots == [4 * (27 + 69 * surfaces) for surfaces in (1, 2, 1, 1, 1, 2, 2)]
