"""Codebooks from files: every way of saving one, what is refused, and what `abp` and `peak` can read."""

import io
import re

import numpy as np
import pytest
from scipy.io import savemat

import risisac
from risisac import InputError, Locator, Scene, Sweep
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.formats.calibration_file import load_calibration, save_calibration
from risisac.formats.plan_file import plan_lines
from risisac.formats.scene_file import format_scene, parse_scene
from risisac.model.panel import angles_from_cosines
from scenes import LINE_OF_SIGHT, NO_NOISE, STEADY_TARGET, scene_with

WEIGHTS = np.array([[1, 1j, -1, -1j], [0.5 + 0.25j, -0.5j, 1, 0], [1, 1, 1, -0.75 + 0.5j]])
AZIMUTHS = [-40, 0, 25]


def rows(cell, delimiter=",", before=lambda n: []):
    return "".join(delimiter.join([*before(n), *map(cell, row)]) + "\n" for n, row in enumerate(WEIGHTS))


def matlab(value):
    return f"{value.real:g}{value.imag:+g}i"


def saved_by(save, *arguments, **arrays):
    save(file := io.BytesIO(), *arguments, **arrays)
    return file.getvalue()


LONG = "".join(f"{n + 1},{m + 1},{w.real},{w.imag}\n" for (n, m), w in reversed(list(np.ndenumerate(WEIGHTS))))
WITH_ANGLES = "Codeword,Azimuth (deg),w0,w1,w2,w3\n" + rows(matlab, before=lambda n: [str(n), str(AZIMUTHS[n] % 360)])
FILES = {
    "numpy.npz": saved_by(np.savez, weights=WEIGHTS, note=np.arange(3)),
    "unnamed.npy": saved_by(np.save, WEIGHTS),
    "panels.npy": saved_by(np.save, WEIGHTS.reshape(3, 2, 2)),
    "matlab.mat": saved_by(savemat, {"W": WEIGHTS}),
    "savetxt.txt": saved_by(np.savetxt, WEIGHTS),
    "writematrix.csv": rows(matlab).encode(),
    "german.csv": ("Meine Gewichte\n\n" + rows(matlab, ";").replace(".", ",")).encode("utf-16"),
    "pandas.csv": (",0,1,2,3\n" + rows(str, before=lambda n: [str(n)])).encode(),
    "pandas-bare.csv": ("0,1,2,3\n" + rows(str)).encode(),
    "long.csv": ("codeword,element,re,im\n" + LONG).encode(),
    "units.csv": ("codeword,element,re,im\n-,-,-,-\n" + LONG).encode(),
    "elements.csv": ("e0,e1,e2,e3\n" + rows(matlab)).encode(),
    "reversed.csv": (
        "w3,w2,w1,w0,Remarks\n" + "".join(",".join([*map(matlab, row[::-1]), "ok\n"]) for row in WEIGHTS)
    ).encode(),
    "angles.csv": WITH_ANGLES.encode(),
}


def load(folder, name, data):
    (folder / name).write_bytes(data)
    (folder / "scene.toml").write_text(f'[ris]\nrows = 2\ncolumns = 2\ncodebook = "{name}"\n')
    return risisac.load_scene(folder / "scene.toml")


@pytest.mark.parametrize("name", FILES)
def test_every_way_of_saving_gives_the_same_weights(tmp_path, name):
    np.testing.assert_allclose(load(tmp_path, name, FILES[name]).plan.ris.weights, WEIGHTS)


def test_the_plan_prints_directions_only_where_the_file_has_them(tmp_path):
    for name, expected in (("angles.csv", [f"{a:.4f}" for a in AZIMUTHS]), ("long.csv", [""] * 3)):
        lines = list(plan_lines(load(tmp_path, name, FILES[name]).frame))
        assert [line.split(",")[6] for line in lines[-3:]] == expected


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (saved_by(np.save, WEIGHTS.T), "shape 4 x 3, but must be codewords x 4 for 2 x 2 elements; if each codeword"),
        (saved_by(np.save, WEIGHTS * [1, 1, np.nan, 1]), "element 2 in codeword 0 is NaN"),
        (saved_by(np.save, np.array([print], object)), "Python objects"),
        (saved_by(np.savez, a=WEIGHTS, b=WEIGHTS), "no array named weights, only a, b"),
        (saved_by(np.savez, weights=0 * WEIGHTS), "all its weights are zero"),
        (saved_by(np.savez, weights=WEIGHTS, azimuth_deg=[1, 2]), "one finite angle for each of the 3"),
        (b"0,1,1,0\n1,0,1,0\n", "may be phases or state numbers"),
        (b"1j,1,1,1\n1,,1,1\n", "line 2, column 2: is empty"),
        (("codeword,element,i,q\n" + LONG.partition("\n")[2]).encode(), "lacks element 4 of codeword 3"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "",
)
def test_a_wrong_codebook_is_refused_with_its_file_and_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=f"line 4: ris.codebook: .*mine.dat.*{re.escape(cause)}"):
        load(tmp_path, "mine.dat", data)


def test_weights_take_the_nearest_of_the_panels_states():
    scene = Scene(ris={"rows": 1, "columns": 4, "phase_bits": 1, "codebook": np.exp([[0.3j, 2j, -2j, -1j]])})
    np.testing.assert_allclose(scene.plan.ris.weights, [[1, -1, -1, 1]])


def test_a_formatted_scene_holds_its_codebooks_whatever_their_size():
    weights = np.exp(1j * np.random.default_rng(0).uniform(0, 7, (120, 256)))
    second = {"position_m": [20, 20, 10], "facing": [-1, 0, 0], "rows": 2, "columns": 2}
    second["codebook"] = {"weights": WEIGHTS, "azimuth_deg": AZIMUTHS}
    scene = Scene(ris=[{"rows": 16, "columns": 16, "codebook": weights}, second])
    again = parse_scene(format_scene(scene))
    assert again == scene
    np.testing.assert_array_equal(again.plan.ris.weights, weights)


@pytest.mark.parametrize("panel", ["bs", "ris"])
def test_abp_reads_only_the_dft_grid_in_order_and_peak_any_beams_with_directions(panel):
    plain = scene_with(LINE_OF_SIGHT, NO_NOISE, STEADY_TARGET)
    grid = getattr(plain.plan, panel)
    order = np.r_[0, np.arange(len(grid) - 1, 0, -1)]
    azimuth, elevation = np.degrees(angles_from_cosines(grid.cosines[order])).T

    def position(method, codebook=None):
        scene = plain.replace({f"{panel}.codebook": codebook})
        sweep = Sweep(0, risisac.simulate_trials(scene, 1).echoes[0])
        return Locator(scene.plan, method).locate(sweep).targets[0].position_m

    np.testing.assert_allclose(position("abp", grid.weights), position("abp"))
    aimed = {"weights": grid.weights[order], "azimuth_deg": azimuth, "elevation_deg": elevation}
    np.testing.assert_allclose(position("peak", aimed), position("peak"))
    with pytest.raises(InputError, match=f"{panel}.codebook: abp needs the scene's DFT grid"):
        position("abp", aimed)
    with pytest.raises(InputError, match=f"{panel}.codebook: peak needs each codeword's direction"):
        position("peak", grid.weights[order])


def test_a_calibration_holds_the_codebook_and_refuses_other_weights_under_the_same_name(tmp_path):
    scene = load(tmp_path, "mine.npy", FILES["unnamed.npy"])
    save_calibration(tmp_path / "room.json", Calibration(calibrated_settings(scene.site), delay_samples=3.0))
    changed = load(tmp_path, "mine.npy", saved_by(np.save, WEIGHTS[::-1]))
    (tmp_path / "mine.npy").unlink()
    assert load_calibration(tmp_path / "room.json", scene.site).delay_samples == 3
    with pytest.raises(InputError, match="codebook"):
        load_calibration(tmp_path / "room.json", changed.site)
