"""Many pilots in tables, a network analyser's folders, and the empty room's removal from both."""

import json
import os
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from risisac.emulation.boards import OpenRisEmulator
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.formats.analyser import read_trace
from risisac.formats.measurements import load_sweeps
from risisac.formats.scene_file import format_scene
from risisac.hardware.boards import OpenRis
from risisac.model.scene import Scene
from risisac.receiver.empty_sweeps import without_background
from scenes import risisac_command

RNG = np.random.default_rng(0)
WIDE = Scene().replace({"radio.subcarriers": 4, "radio.subcarrier_step": 16}).plan
SUBCARRIERS = np.array([-24, -8, 8, 24])
BOARD = {"ris.rows": 16, "ris.columns": 16, "ris.phase_bits": 1, "ris.azimuth_sector_deg": [-20, 20]}
HORNS = Scene().replace({**BOARD, "ris.elevation_sector_deg": [-15, 15], "bs.rows": 1, "bs.columns": 1}).plan
BAND_HZ = np.linspace(3.4e9, 3.6e9, 21)


def noise(*shape):
    return RNG.normal(size=(*shape, 2)) @ [1, 1j]


RESPONSES, TRACES = noise(2, 96, 4).round(4), noise(HORNS.dwells, 21)


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("subcarrier", SUBCARRIERS),
        ("subcarrier", SUBCARRIERS % 512),
        ("pilot", range(4)),
        ("frequency_hz", 3.5e9 + 30e3 * SUBCARRIERS),
        ("Freq (GHz)", 3.5 + 30e-6 * SUBCARRIERS),
    ],
)
def test_a_column_names_each_rows_pilot(tmp_path, column, values):
    rows = [f"{s},{d},{values[p]},{z.real},{z.imag}" for (s, d, p), z in np.ndenumerate(RESPONSES)]
    (tmp_path / "t.csv").write_text("\n".join([f"sweep,dwell,{column},i,q", *rows[::-1]]))
    sweeps = load_sweeps(tmp_path / "t.csv", WIDE)
    np.testing.assert_array_equal([sweep.responses for sweep in sweeps], RESPONSES)
    np.testing.assert_array_equal(sweeps[1].echoes, RESPONSES[1, :, 3])  # Subcarrier 24 is nearest to 17.
    assert sweeps[0].frequencies_hz is None


def test_arrays_of_pilots_are_read_in_any_order_of_axes_and_numbered_across_files(tmp_path):
    np.savez(tmp_path / "a.npz", echoes=RESPONSES, noise_power=[1, 2], frequencies_hz=3.5e9 + 30e3 * SUBCARRIERS)
    savemat(tmp_path / "b.mat", {"y": RESPONSES.transpose(1, 2, 0)})
    np.save(tmp_path / "c.npy", RESPONSES[0])
    sweeps = load_sweeps([tmp_path / name for name in ("a.npz", "b.mat", "c.npy")], WIDE)
    assert [(sweep.number, sweep.noise_power) for sweep in sweeps] == list(enumerate([1, 2, None, None, None]))
    np.testing.assert_array_equal([sweep.responses for sweep in sweeps], RESPONSES[[0, 1, 0, 1, 0]])


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"echoes": RESPONSES[..., :3]}, "96 dwells and 4 pilot"),
        ({"echoes": RESPONSES, "subcarrier": [-2, -1, 1, 2]}, "subcarrier -2 is not among the scene's"),
        ({"echoes": RESPONSES, "frequencies_hz": 5.8e9 + SUBCARRIERS}, r"from 5.8e\+09 .* is 3.5e\+09"),
    ],
)
def test_pilots_of_another_scene_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "t.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_sweeps(tmp_path / "t.npz", WIDE)


STYLES = {
    "ri.s2p": ("! saved\n# Hz S RI R 50", "{f} 0.1 0 {z.real} {z.imag} 0.2 0 0.3 0", ""),
    "db.S2P": ("# ghz s db r 50", "{g}\t-9 0 {db} {deg} -8 0 -7 0 ! point", ""),
    "ma.s1p": ("# GHz S MA R 50", "{g} {m} {deg}", ""),
    "pna.csv": ("!CSV\n\nBEGIN CH1_DATA\nFreq(Hz),S12(DB),S12(DEG),S21(DB),S21(DEG)", "{f},-3,0,{db},{deg}", "END"),
    "zna.csv": ("# Version 1.00\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;", "{f};{z.real};{z.imag};", ""),
    "own.txt": ("Frequency (GHz)\tMagnitude (dB)\tPhase (deg)", "{g}\t{db}\t{deg}", ""),
}


def save_folder(folder, style="pna.csv", traces=TRACES, band_hz=BAND_HZ):
    folder.mkdir(parents=True)
    header, row, end = STYLES[style]
    for dwell, trace in enumerate(traces):
        rows = [
            row.format(f=f, g=f / 1e9, z=z, m=abs(z), db=20 * np.log10(abs(z)), deg=np.angle(z, deg=True))
            for f, z in zip(band_hz, trace, strict=True)
        ]
        (folder / f"run3_{dwell + 1}_{style}").write_text("\n".join([header, *rows, end]))
    return folder


@pytest.mark.parametrize("style", STYLES)
def test_a_folder_is_one_sweep_in_natural_order_at_its_own_frequencies(tmp_path, style):
    (save_folder(tmp_path / "f", style) / "plan.csv").write_text("dwell,stage\n0,1\n")
    (sweep,) = load_sweeps(tmp_path / "f", HORNS)
    assert HORNS.dwells > 10
    np.testing.assert_allclose(sweep.responses, TRACES)
    np.testing.assert_allclose(sweep.frequencies_hz, BAND_HZ)
    np.testing.assert_allclose(sweep.echoes, TRACES[:, 10])


def test_subfolders_are_sweeps_and_the_instruments_delay_is_removed(tmp_path):
    for name, scale in (("place10", 2), ("place9", 1)):
        save_folder(tmp_path / name, traces=scale * TRACES * np.exp(-2j * np.pi * (BAND_HZ - 3.5e9) * 7e-9))
    np.testing.assert_allclose([s.responses for s in load_sweeps(tmp_path, HORNS, delay_s=7e-9)], [TRACES, 2 * TRACES])
    np.testing.assert_allclose(load_sweeps(tmp_path, HORNS, "s12")[0].responses, 10 ** (-3 / 20))


def test_locate_finds_a_target_in_touchstone_files_behind_leakage_and_cables(tmp_path):
    horn = {"position_m": [2.5, 0, 1.5], "facing": [-0.3, 1, 0], "rows": 1, "columns": 1, "rx_offset_m": [0.15, 0, 0]}
    board = {"position_m": [0, 3, 1.2], "facing": [1, 0, 0], "rows": 16, "columns": 16, "phase_bits": 1}
    scene = Scene(
        radio={"carrier_hz": 5.53e9, "subcarriers": 48},
        channel={"wavefront": "spherical"},
        bs=horn,
        ris={**board, "azimuth_sector_deg": [-25, 25], "elevation_sector_deg": [-20, 20]},
    )
    (tmp_path / "scene.toml").write_text(format_scene(scene))
    band_hz, place_m = np.linspace(5.43e9, 5.63e9, 41), np.array([1.8, 2.7, 1.45])
    elements_m, weights = scene.plan.ris.panel.element_positions_m, scene.plan.beams.ris_weights

    def hop(start_m, end_m):
        lengths_m = np.linalg.norm(np.subtract(start_m, end_m), axis=-1)[..., None]
        return np.exp(-2j * np.pi * band_hz * lengths_m / 299_792_458) * 0.0542 / (4 * np.pi * lengths_m)

    def via_board(start_m, end_m):
        return np.pi * weights @ (hop(start_m, elements_m) * hop(elements_m, end_m))

    horns_m = [2.5, 0, 1.5], [2.65, 0, 1.5]
    echo = np.prod([hop(horn_m, place_m) + via_board(horn_m, place_m) for horn_m in horns_m], axis=0)
    room, cables = 0.01 * hop(*horns_m) + via_board(*horns_m), np.exp(-2j * np.pi * band_hz * 4.5e-9)
    errors = np.random.default_rng(1).normal(size=(2, *echo.shape, 2)) @ [1, 1j] * 2e-3 * abs(echo).max()
    for name, traces in (("empty", room + errors[0]), ("target", room + echo + errors[1])):
        save_folder(tmp_path / name, "ri.s2p", traces * cables, band_hz)
    options = "--background", "empty", "--delay-ns", 4.5, "--json"
    done = risisac_command("locate", "scene.toml", "target", *options, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    (found,) = json.loads(done.stdout)["targets"]
    assert np.linalg.norm(found["position_m"] - place_m) < 0.02


def test_a_folder_with_a_file_cut_short_or_missing_is_refused(tmp_path):
    path = save_folder(tmp_path / "f") / "run3_5_pna.csv"
    with pytest.raises(InputError, match="holds S12, S21, but not S43"):
        load_sweeps(tmp_path / "f", HORNS, "S43")
    path.write_text("\n".join(path.read_text().splitlines()[:-3]))
    with pytest.raises(InputError, match=r"run3_5_pna.csv: has S21 at 19 points .* but run3_1_pna.csv has S21 at 21"):
        load_sweeps(tmp_path / "f", HORNS)
    path.unlink()
    with pytest.raises(InputError, match=f"holds {HORNS.dwells - 1} .* but the plan has {HORNS.dwells} dwells"):
        load_sweeps(tmp_path / "f", HORNS)


@pytest.mark.skipif("RISISAC_OPENRIS" not in os.environ, reason="set RISISAC_OPENRIS; see docs/measured-data.md")
def test_a_real_analysers_export_gives_a_reciprocal_transmission():
    path = Path(os.environ["RISISAC_OPENRIS"]) / "analyser-export.csv"
    forward, reverse = read_trace(path), read_trace(path, "S34")
    assert forward.parameter == "S43"
    np.testing.assert_array_equal(forward.frequencies_hz, np.linspace(3e9, 4e9, 201))
    assert 0 < np.linalg.norm(forward.values - reverse.values) < 0.2 * np.linalg.norm(forward.values)


@pytest.mark.parametrize(("turn", "steady"), [(np.exp(2j), False), (1, True), (np.exp(0.05j), True)])
def test_the_empty_room_is_removed_by_its_delay_where_one_antenna_sees_the_target_in_every_dwell(turn, steady):
    def path(delay_s):
        return np.exp(-2j * np.pi * BAND_HZ * delay_s)

    # The target is 3 ns behind the leakage, and 1 / bandwidth is 5 ns.
    room, target = 300 * path(2e-9) + 3 * noise(HORNS.dwells, 1) * path(19e-9), (1 + TRACES[:, :1] / 9) * path(5e-9)
    sweep, empty = (Sweep(0, r[:, 10], responses=r, frequencies_hz=BAND_HZ) for r in (turn * (room + target), room))
    (left,) = without_background(HORNS, [sweep], [empty], steady)
    np.testing.assert_allclose(left.responses, turn * target, atol=1e-9 if turn == 1 else 0.02)


def test_a_background_of_other_frequencies_or_without_phase_is_refused():
    sweep = Sweep(0, TRACES[:, 10], responses=TRACES, frequencies_hz=BAND_HZ)
    with pytest.raises(InputError, match="but sweep 0 has 21 frequencies"):
        without_background(HORNS, [sweep], [Sweep(0, TRACES[:, 10])])
    with pytest.raises(InputError, match="powers alone"):
        without_background(HORNS, [sweep], [Sweep(0, TRACES[:, 10], coherent=False)])


def test_the_example_saves_each_trace_while_the_board_holds_that_dwells_pattern(tmp_path):
    step_through = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "step_board.py"))["step_through"]
    channel = noise(256, 21)
    with OpenRisEmulator() as board:
        driver = OpenRis(board.address, timeout_s=5)
        step_through(HORNS, [driver], lambda: (BAND_HZ, (1 - 2.0 * board.states.ravel()) @ channel), tmp_path / "f")
    np.testing.assert_allclose(load_sweeps(tmp_path / "f", HORNS)[0].responses, HORNS.beams.ris_weights @ channel)


def test_a_cell_may_carry_its_unit_and_a_wrong_first_row_is_not_passed_over(tmp_path):
    (path := tmp_path / "t.csv").write_text(
        "Freq (MHz);S21 (dB);S21 (deg)\n3400,5 MHz;-20 dB;90°\n3401 MHz;-40 dB;0°\n"
    )
    np.testing.assert_allclose(read_trace(path).values, [0.1j, 0.01], atol=1e-12)
    np.testing.assert_allclose(read_trace(path).frequencies_hz, [3.4005e9, 3.401e9])
    path.write_text(path.read_text().replace("3400,5", "about 3400"))
    with pytest.raises(InputError, match=r"line 2, .* is not a number of MHz"):
        read_trace(path)
