"""Sweep and beam tables as labs save them."""

import io
import re

import numpy as np
import pytest
from scipy.io import savemat

from risisac.errors import InputError
from risisac.estimation.records import Result, Status
from risisac.formats.beam_table import read_beam_sweeps
from risisac.formats.results import read_results, result_line
from risisac.formats.sweep_table import read_sweeps
from risisac.model.scene import Scene

PLAN = Scene().plan
ECHOES = (np.random.default_rng(0).normal(size=(2, 96, 2)) @ [1, 1j]).round(5)
ROWS = [(sweep, dwell, ECHOES[sweep, dwell]) for sweep in range(2) for dwell in range(96)]


def table(header="sweep,dwell,i,q", row="{s},{d},{z.real},{z.imag}", rows=ROWS):
    return "\n".join([header, *(row.format(s=s, d=d, z=complex(z)) for s, d, z in rows)]) + "\n"


def savetxt(array, **options):
    np.savetxt(text := io.StringIO(), array, **options)
    return text.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_bytes(text.encode(encoding))
        return path

    return save


COLUMNS = np.array([(s, d, z.real, z.imag) for s, d, z in ROWS])
SPELLINGS = {
    "plain": table(),
    "semicolons and decimal commas": table().replace(",", ";").replace(".", ","),
    "tabs and decimal commas": table().replace(",", "\t").replace(".", ","),
    "quoted decimal commas": table(row='{s},{d},"{z.real}","{z.imag}"').replace(".", ","),
    "aligned": table(" sweep  dwell  i  q", "{s:4d} {d:4d} {z.real:9.5f} {z.imag:9.5f} "),
    "title and comments": 'Dwell test, 3 March\n# 5" horn\n# sweep,dwell,power_dbm\n\n' + table() + "% done\nEnd\n",
    "blank rows": table().replace("\n", "\n,,,\n\n"),
    "reordered": table("Q,Dwell,Note,I,SWEEP", "{z.imag},{d},fine,{z.real},{s}", ROWS[::-1]),
    "joined files": table(rows=ROWS[:96]) + table(rows=ROWS[96:]),
    "typographic minus": table().replace("-", "\u2212"),
    "MATLAB complex": table("sweep,dwell,echo", "{s},{d},{z.real} {z.imag:+}i"),
    "Python complex": table("sweep,dwell,S21", "{s},{d},{z}"),
    "savetxt": savetxt(COLUMNS, header="sweep,dwell,i,q"),
    "settings above the header": "Dwell test\ndwells,96\ndate,2026-03-01\n" + table("sweep,dwell,i,q\n,,V,V"),
    "savetxt columns": savetxt(np.array(ROWS)),
    "savetxt matrix": savetxt(ECHOES),
    "writematrix": "\n".join(",".join(f"{z.real}{z.imag:+}i" for z in sweep) for sweep in ECHOES.T),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_of_a_sweep_table_gives_the_same_echoes(saved, name):
    sweeps = read_sweeps(saved(SPELLINGS[name].replace("\n", "\r\n"), "utf-16"), PLAN)
    assert [(sweep.number, sweep.coherent, sweep.noise_power) for sweep in sweeps] == [(0, True, None), (1, True, None)]
    np.testing.assert_array_equal([sweep.echoes for sweep in sweeps], ECHOES)


def test_powers_become_magnitudes_and_keep_their_noise_and_time(saved):
    text = table("Sweep;Dwell;Power (dBm);noise_power;time_s", "{s};{d};-20,000 dBm;0,5;1{s}")
    sweep = read_sweeps(saved(text), PLAN)[1]
    assert (sweep.coherent, sweep.noise_power, sweep.time_s) == (False, 0.5, 11)
    np.testing.assert_allclose(sweep.echoes, 0.1)


def test_absent_and_empty_dwells_are_nan(saved):
    text = table(rows=ROWS[:5] + ROWS[7:-1]) + "0,6,,\n"
    echoes = np.array([sweep.echoes for sweep in read_sweeps(saved(text), PLAN)])
    assert np.argwhere(np.isnan(echoes)).tolist() == [[0, 5], [0, 6], [1, 95]]


def test_grouped_digits_are_thousands_beside_the_other_decimal_mark(saved):
    sweep = read_sweeps(saved(table("sweep;dwell;i;q", "1.200;{d};1.234;-0,5", ROWS[:96])), PLAN)[0]
    assert (sweep.number, sweep.echoes[0]) == (1200, 1234 - 0.5j)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(rows=[(s, d + 1, z) for s, d, z in ROWS]), "line 97: dwell 96: dwells seem counted from 1"),
        (table(rows=[(s, d, z) for s, d, z in ROWS if d]), "line 2: no sweep has dwell 0"),
        (table() + "1,7,0,0\n", "line 194: dwell 7 of sweep 1 is already on line 105"),
        (table() + "1,119,0,0\n", "line 194: dwell 119: they run to 119, but the plan's 96 dwells"),
        (table(rows=ROWS[:80]), "line 81: dwell 79 is the highest, but the plan's 96 dwells"),
        (table("sweep,dwell,i,q,bs_codeword", "{s},{d},1,1,0"), "line 3: bs_codeword is 0, but the plan has 1"),
        (table() + "2,0.5,0,0\n", "line 194: dwell 0.5 is not a whole number"),
        (table() + "#DIV/0!,0,0,0\n", "line 194, column 'sweep': '#DIV/0!' is not a number"),
        (table() + "2,0,0.1", "line 194: has 3 of 4 cells"),
        (table() + "2,0,(5),0", "line 194, column 'i': '(5)' is not a number"),
        (table() + '2,0,"5,0\n2,1,0,0\n', "line 194: a quote is left open"),
        (table() + "2,0,inf,0", "line 194: the value inf+0j is too large"),
        (table().replace(".", ","), "line 2: has 6 cells, not 4; decimal commas need semicolons"),
        (table("sweep,dwell,power_dbm", "{s},{d},3 mW"), "line 2, column 'power_dbm': '3 mW' is not a number of dBm"),
        (table("sweep,dwell,power", "{s},{d},3"), "'power' has no unit"),
        (table("sweep\tdwell\ti\tq", "{s}\t{d}\t12\t7") + "2\t0\t1,234\t5", "'1,234' may hold decimals or thousands"),
        (savetxt(COLUMNS), "line 1: expected a header"),
        ("\v", "is empty"),
        ("sweep,dwell,i,q\n", "line 1: there are no rows"),
    ],
    ids=lambda value: value[:30] if "\n" not in value else "",
)
def test_an_ambiguous_sweep_table_is_refused_with_its_line(saved, text, message):
    with pytest.raises(InputError, match=f"table.csv.*{re.escape(message)}"):
        read_sweeps(saved(text), PLAN)


NAMED = dict(zip(("sweep", "dwell", "i", "q"), COLUMNS.T, strict=True))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("matrix.npy", ECHOES),
        ("transposed.npy", ECHOES.T),
        ("columns.npy", COLUMNS),
        ("records.npy", np.rec.fromarrays(list(NAMED.values()), names=list(NAMED))),
        ("named.npz", {"echoes": ECHOES, "carrier": 3.5e9}),
        ("any_name.mat", {"y": ECHOES, "fc": 3.5e9, "note": "bench"}),
        ("parts.mat", {"I": ECHOES.real, "Q": ECHOES.imag}),
        ("columns.mat", NAMED),
        ("struct.mat", {"data": NAMED}),
    ],
)
def test_arrays_give_the_same_echoes_as_text(tmp_path, name, content):
    save = {"npy": np.save, "npz": lambda path, arrays: np.savez(path, **arrays), "mat": savemat}[name[-3:]]
    save(tmp_path / name, content)
    np.testing.assert_array_equal([sweep.echoes for sweep in read_sweeps(tmp_path / name, PLAN)], ECHOES)


@pytest.mark.parametrize(
    ("array", "message"),
    [(ECHOES[:, :90], "plan has 96 dwells"), (abs(ECHOES), "needs one complex array"), (np.array([{}]), "objects")],
)
def test_an_array_that_could_mean_anything_is_refused(tmp_path, array, message):
    np.save(tmp_path / "sweeps.npy", array)
    with pytest.raises(InputError, match=message):
        read_sweeps(tmp_path / "sweeps.npy", PLAN)


def test_a_table_past_the_size_limit_is_refused_unread(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(2**27 + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        read_sweeps(tmp_path / "huge.csv", PLAN)


BEAM_TABLES = [
    "sweep,azimuth_deg,elevation_deg,power_dbm\n0,-10,2.5,-10\n0,10,0,-20\n1,-10,2.5,-30\n1,10,0,-40\n",
    "Run 4\nPower;El [°];Az [°];Sweep\n-40 dBm;0°;10°;1\n-30 dBm;2,5°;-10°;1\n-20 dBm;0°;10°;0\n-10 dBm;2,5°;-10°;0\n",
    "sweep;az;el;power_db\n;°;°;dB\n0;-10,0;2,5;-10,0\n0;10;0;-20\n1;-10;2,5;-30\n1;10;0;-40\n",
    "sweep,az,el,power_mw\n0,-10,2.5,0.1\n0,10,0,0.01\n1,-10,2.5,1e-3\n1,10,0,1e-4\n",
    "Beam,turn=0,turn=5\n10° ; 0°,-20,-40\n-10° ; 2.5°,-10,-30\n",
    'Beam;turn=0;turn=5;Remarks\n"10° ; 0°";-20,0;-40,0;checked\n"-10° ; 2,5°";-10,0;-30,0;\n',
    "A ; B;turn=0;turn=5\n10° ; 0°;-20,0;-40,0\n-10° ; 2,5°;-10,0;-30,0\n",
    "azimuth ; elevation,a,b\n10 ; 0,-20,-40\n-10 ; 2.5,-10,-30\n",
    "el / az\ta\tb\n0 / 10\t-20\t-40\n2.5 / -10\t-10\t-30\n",
    "10° ; 0°,-20,-40\n-10° ; 2.5°,-10,-30\n",
    "codeword,elevation,azimuth,a,b\n0,0,10,-20,-40\n1,2.5,-10,-10,-30\n",
]


@pytest.mark.parametrize("text", BEAM_TABLES)
def test_both_layouts_of_a_beam_table_give_the_same_sweeps(saved, text):
    sweeps = read_beam_sweeps(saved(text, "cp1252"))
    assert [sweep.number for sweep in sweeps] == [0, 1]
    np.testing.assert_array_equal([sweep.angles_deg for sweep in sweeps], [[[-10, 2.5], [10, 0]]] * 2)
    np.testing.assert_allclose([sweep.powers for sweep in sweeps], [[1e-1, 1e-2], [1e-3, 1e-4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BEAM_TABLES[0] + "1,10,0,-41\n", "line 6: the beam at azimuth 10, elevation 0 is already on line 5"),
        (BEAM_TABLES[0] + "1,170,0,-41\n", "line 6: the beam at azimuth 170, elevation 0 is behind the panel"),
        (BEAM_TABLES[4] + "mean,-15,-35\n", "line 4: 'mean' is not 'azimuth ; elevation'"),
        ("az,el,power_dbm\n-0.5,0,-10\n0.5,0,-20\n", "look like radians"),
    ],
)
def test_an_ambiguous_beam_table_is_refused(saved, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_beam_sweeps(saved(text))


def test_results_redirected_by_powershell_read_back(saved):
    path = saved(result_line(Result(3, Status.NO_TARGET)) + "\r\n", "utf-16")
    assert [(result.sweep, result.status) for result in read_results(path)] == [(3, Status.NO_TARGET)]
