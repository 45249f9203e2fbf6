"""Workbooks, MATLAB 7.3 files and code pages."""

import io
import zipfile

import h5py
import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from risisac.errors import InputError
from risisac.files.arrays import read_arrays
from risisac.files.tables import table_text
from risisac.files.text import decode_text
from risisac.formats.sweep_table import read_sweeps
from risisac.model.scene import Scene

PLAN = Scene().plan
ECHOES = (np.random.default_rng(0).normal(size=(2, 96, 2)) @ [1, 1j]).round(3)


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_workbook_gives_its_table_and_names_a_wrong_cell_by_its_row(tmp_path):
    rows = [["Bench, 3 March"], [], ["Sweep", "Dwell", "I", "Q"]]
    rows += [[s, d, z.real, z.imag] for (s, d), z in np.ndenumerate(ECHOES)]
    (path := tmp_path / "t.xlsx").write_bytes(workbook([["Notes"], ["Horns 15 cm apart"]], rows))
    np.testing.assert_array_equal([sweep.echoes for sweep in read_sweeps(path, PLAN)], ECHOES)
    for cell, message in (("#DIV/0!", "line 196, column 'I'"), ("=[1]Sheet1!A1", "a formula has no stored value")):
        path.write_bytes(workbook([*rows, [2, 0, cell, 0]]))
        with pytest.raises(InputError, match=message):
            read_sweeps(path, PLAN)


def test_a_small_file_that_unpacks_past_the_limit_is_refused(monkeypatch):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**26 + 1))
    with pytest.raises(InputError, match="limit of 64 MiB"):
        table_text(file.getvalue(), "t.xlsx")
    monkeypatch.setattr("risisac.files.arrays.MAX_VALUES", 1000)
    savemat(file := io.BytesIO(), {"run": {"echoes": np.zeros(10_000)}}, do_compression=True)
    with pytest.raises(InputError, match="above the limit"):
        read_arrays(file.getvalue(), "t.mat")


def matlab_73(path, fill):
    """MATLAB puts 512 bytes of its own before the HDF5 data, and stores each array transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        fill(file)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path.read_bytes()


def test_a_matlab_73_file_gives_its_numbers_and_follows_no_link(tmp_path):
    def fill(file):
        parts = np.rec.fromarrays([ECHOES.real.T, ECHOES.imag.T], names="real,imag")
        file.create_dataset("run/echoes", data=np.asarray(parts), compression="gzip").attrs["MATLAB_class"] = b"double"
        file.create_dataset("note", data=np.uint16([[104], [105]])).attrs["MATLAB_class"] = b"char"
        file["noise_power"], file["linked"] = [[0.5]], h5py.ExternalLink(str(tmp_path / "other.mat"), "x")

    matlab_73(tmp_path / "other.mat", lambda file: file.create_dataset("x", data=[1.0]))
    arrays = read_arrays(matlab_73(tmp_path / "t.mat", fill), "t.mat")
    assert sorted(arrays) == ["echoes", "noise_power"]
    np.testing.assert_array_equal(arrays["echoes"], ECHOES)
    assert read_sweeps(tmp_path / "t.mat", PLAN)[1].noise_power == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [({"shape": (2**20, 2**20), "chunks": (8, 8)}, "above the limit"), ({"external": "absent.bin"}, "another file")],
)
def test_a_matlab_73_file_whose_values_are_not_in_it_is_refused(tmp_path, options, message):
    data = matlab_73(tmp_path / "t.mat", lambda file: file.create_dataset("x", dtype=float, **{"shape": 4, **options}))
    with pytest.raises(InputError, match=message):
        read_arrays(data, "t.mat")


@pytest.mark.parametrize(
    ("title", "page"),
    [
        ("Опыт", "cp1251"),
        ("Измерения в комнате", "cp1251"),
        ("Größe für Büro", "cp1252"),
        ("Précision à l'été", "cp1252"),
        ("室内定位实验", "gbk"),
        ("실내 측위 실험", "cp949"),
        ("測定の性能表", "cp932"),
        ("性能", "cp932"),
    ],
)
def test_a_title_in_a_code_page_is_read_as_typed_with_a_warning(caplog, title, page):
    assert decode_text(f'title = "{title}"\n'.encode(page), "study.toml") == f'title = "{title}"\n'
    assert f"guessed: as {page}, line 1" in caplog.text


@pytest.mark.parametrize("page", ["cp1252", "cp1251", "cp932", "gbk", "cp949"])
def test_degree_signs_alone_need_no_warning(caplog, page):
    assert decode_text("10°,-20\n15°,-30\n".encode(page), "beams.csv") == "10°,-20\n15°,-30\n"
    assert not caplog.text
