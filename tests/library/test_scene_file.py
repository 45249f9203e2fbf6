"""Scene files as editors save them and people type them, and the opening and writing of files."""

import codecs
import os
import re
import threading
from pathlib import Path

import pytest

from risisac.errors import InputError
from risisac.examples import EXAMPLES, example_text
from risisac.files.output import open_new, write_new
from risisac.files.text import read_text
from risisac.formats.scene_file import format_scene, load_scene, parse_scene
from risisac.model.fields import known_keys
from risisac.model.scene import Scene

TEXT = "# tilted by 0°\n[radio]\ncarrier_hz = 5.53e9\n[bs]\nrows = 8\n"
SCENE = Scene(radio={"carrier_hz": 5.53e9}, bs={"rows": 8})


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encoding_and_line_ends_do_not_change_a_scene(tmp_path, encoding, line_end):
    (path := tmp_path / "scene.toml").write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, 1000) == TEXT
    assert load_scene(path) == SCENE


@pytest.mark.parametrize(
    ("typed", "key", "value"),
    [
        ("[BS]\nRows = 8", "bs.rows", 8),
        ("Bench of Monday\n\n[bs]\nrows: 8  % was 4", "bs.rows", 8),
        ("[bs]\nrows = 08;", "bs.rows", 8),
        ("[radio]\nfft-size = 2048.0", "radio.fft_size", 2048),
        ("[radio]\ncarrier hz = 5.53 GHz", "radio.carrier_hz", 5.53e9),
        ("[radio]\ncarrier_hz = 5,530,000,000", "radio.carrier_hz", 5.53e9),
        ('[radio]\ntx_power_dbm = "\u221210 dBm"', "radio.tx_power_dbm", -10),
        ("[ris]\nrow_pitch_m = 0,013", "ris.row_pitch_m", 0.013),
        ("[ris]\nrow_pitch_m = .013", "ris.row_pitch_m", 0.013),
        ("[ris]\nrow_pitch_m = 13 mm", "ris.row_pitch_m", 0.013),
        ("[ris]\nsettle_s = 20 µs", "ris.settle_s", 20e-6),
        ("[ris]\nstates = [1+0i, -0.5+0.1i]", "ris.states", [[1, 0], [-0.5, 0.1]]),
        ("[ris]\nazimuth_sector_deg = [-60°, 60°]", "ris.azimuth_sector_deg", [-60, 60]),
        ("[channel]\nwavefront = Spherical", "channel.wavefront", "spherical"),
        ("[channel]\nwavefront = \u201cspherical\u201d", "channel.wavefront", "spherical"),
        ("[channel]\nrician_k_db = Inf\nnoise = True", "channel.rician_k_db", float("inf")),
        ("[channel]\nnoise = False", "channel.noise", False),
        ("[channel]\nnoise = no", "channel.noise", False),
        ("[bs]\nposition_m = (9.5, -1, 15)", "bs.position_m", [9.5, -1, 15]),
        ("[bs]\nposition_m = 9.5, -1, 15", "bs.position_m", [9.5, -1, 15]),
        ("[bs]\nposition_m = [9.5 -1 15]", "bs.position_m", [9.5, -1, 15]),
        ("[bs]\nposition_m = [9,5; -1; 15]", "bs.position_m", [9.5, -1, 15]),
        ("[bs]\nposition_m = [\n  9.5,  # x\n  -1,\n  15.,\n]", "bs.position_m", [9.5, -1, 15]),
        ("[Target]\nbox_m = [6 20 11; 9 23 14]", "target", [{"box_m": [[6, 20, 11], [9, 23, 14]]}]),
    ],
)
def test_what_people_type_is_read_as_they_mean_it(typed, key, value):
    assert parse_scene(typed) == Scene().replace({key: value})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[bs]\n\nrows = 0", "line 3: bs.rows: must be greater than or equal to 1"),
        ("[ris]\ncolumns = 64.5", "line 2: ris.columns: must be a whole number"),
        ("[RIS]\nColums = 8", "line 2: ris.colums: unknown key; did you mean columns"),
        ("[radio]\nsubcarrier = 300", "line 2: radio.subcarrier: 300 is outside the FFT"),
        ("[[target]]\nposition_m=[8,22,13]\n[[target]]\nposition_m=[-8,22,13]", "line 4: target[1].position_m: lies"),
        ("[radio]\nfft_size = 1,024", "line 2: radio.fft_size: '1,024' may mean 1.024 or 1024"),
        ("[radio]\ntx_power_dbm = 10 mW", "line 2: radio.tx_power_dbm: '10 mW' is not in dbm"),
        ("[bs]\nrows = 4\nrows = 8", "line 3: this key is given twice"),
        ("[bs]\nrows = 4\nROWS = 8", "bs.rows: is given twice"),
        ("[bs]\nposition_m = [1, 2, 3\nrows = 4", "line 2: a comma or a closing ] is missing"),
        ("[bs]\nrows 4", "line 2: expected key = value"),
        ("[bs]\nrows =", "line 2: the value is missing"),
        ("sweep,dwell,i,q\n0,0,1,2", "line 1: expected key = value"),
        ("version = 2", "line 1: version: is 2, but this release reads scenes of version 1"),
        ("[ris]\nrows = 100000", "line 2: ris.rows: must be less than or equal to 256"),
    ],
)
def test_a_wrong_scene_is_refused_with_its_line_and_cause(text, message):
    with pytest.raises(InputError, match=f"^lab.toml.*{re.escape(message)}"):
        parse_scene(text, "lab.toml")


@pytest.mark.parametrize("name", EXAMPLES)
def test_formatted_examples_read_back_the_same(name):
    scene = parse_scene(example_text(name)).replace({"ris.phase_bits": None, "ris.states": [1, "-0.5+0.1j"]})
    assert parse_scene(format_scene(scene)) == scene


def test_an_empty_room_stays_empty_when_formatted():
    assert parse_scene(format_scene(Scene(target=[], ue=[]))).target == ()


def test_the_paper_example_holds_only_defaults():
    assert parse_scene(example_text("paper")) == load_scene(None)


def test_the_manual_lists_every_key():
    pages = {path.stem: path.read_text(encoding="utf-8") for path in (Path(__file__).parents[2] / "docs").glob("*.md")}
    # The keys of these tables are explained with the parts of the simulator that they set.
    elsewhere = dict.fromkeys(("impairments", "flaws"), "".join(pages.values()))
    keys = [key.split(".") for key in known_keys(Scene) if ".codebook." not in key]
    assert len(keys) > 100
    named = r"(?m)[`\[.]{0}[`\] ]|^{0} = "  # In a table or a sentence, or on a line of an example.
    missing = [
        ".".join(key) for key in keys if not re.search(named.format(key[-1]), elsewhere.get(key[0], pages["scene"]))
    ]
    assert missing == []


def test_what_is_no_text_file_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "large").write_bytes(b" " * 2000)
    (tmp_path / "book").write_bytes(b"PK\x03\x04")
    (tmp_path / "cut").write_bytes(codecs.BOM_UTF16_LE + b"a\0b")
    causes = {"pipe": "nothing was written", "large": "limit of 1 KiB", "book": "workbook", "cut": "cut short"}
    for name, cause in {**causes, "": "directory", "absent": "No such file", os.devnull: "device"}.items():
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / name, 1024)


def test_a_pipe_is_read_to_its_end():
    reading, writing = os.pipe()
    writer = threading.Timer(0.05, lambda: (os.write(writing, TEXT.encode()), os.close(writing)))
    writer.start()
    assert load_scene(f"/dev/fd/{reading}") == SCENE
    os.close(reading)


def test_a_file_is_replaced_only_when_asked_and_only_whole(tmp_path):
    write_new(path := tmp_path / "out.txt", "first", overwrite=False)
    with pytest.raises(InputError, match="--overwrite"):
        write_new(path, "second", overwrite=False)
    with pytest.raises(ZeroDivisionError), open_new(path, overwrite=True) as file:
        file.write(b"half" * (1 // 0))
    assert [(entry.name, entry.read_text()) for entry in tmp_path.iterdir()] == [("out.txt", "first")]
    write_new(path, b"third", overwrite=True)
    assert path.read_text() == "third"
