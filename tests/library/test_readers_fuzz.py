"""Whatever a reader is given, it returns a result or raises our own error, naming the file."""

import io
import os

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from risisac.errors import InputError
from risisac.examples import example_text
from risisac.formats.beam_table import read_beam_sweeps
from risisac.formats.scene_file import format_scene, load_scene, parse_scene
from risisac.formats.sweep_table import read_sweeps
from risisac.model.scene import Scene

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    max_examples=int(os.environ.get("RISISAC_FUZZ_EXAMPLES", 100)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)

PLAN = Scene(bs={"rows": 1, "columns": 2}, ris={"rows": 1, "columns": 2}).plan
TOKENS = [
    *"\n\r\t ,;|\"'#%=.:-+()[]{}\\°\0\ufeff\u2212\u0663\u00b2ije01",
    "nan",
    "inf",
    "1e999",
    "1e-320",
    "9" * 30,
    "1,000",
]
TOKENS += ["dwell", "sweep", "az", "power", " dBm", " GHz", "true", "1979-05-27", "[[target]]", "states", "1+2i"]
PIECES = st.sampled_from(TOKENS) | st.text(max_size=3)


@st.composite
def damaged(draw, samples, pieces=PIECES):
    sample = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(0, 4))):
        start = draw(st.integers(0, len(sample)))
        sample = sample[:start] + draw(pieces) + sample[start + draw(st.sampled_from([0, 1, 2, 5, 40])) :]
    return sample


def files(*samples):
    texts = damaged(samples) | damaged(samples) | st.lists(PIECES, max_size=30).map("".join)
    return st.builds(str.encode, texts, st.sampled_from(["utf-8", "utf-16"])) | st.binary(max_size=40)


def read_or_refuse(read, directory, data):
    (path := directory / "input").write_bytes(data)
    try:
        return read(path)
    except InputError as error:
        message = str(error)
    assert message.startswith(str(path))
    return None


@pytest.fixture(scope="module")
def directory(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz")


@seeded
@given(files(format_scene(Scene()), example_text("bench"), "[ris]\nstates = [1, -1]\nup = (0 0 1)\nsettle_s = 1 ms"))
def test_any_scene_is_read_or_refused(directory, data):
    if scene := read_or_refuse(load_scene, directory, data):
        assert parse_scene(format_scene(scene)) == scene


def check_sweeps(directory, data):
    for sweep in read_or_refuse(lambda path: read_sweeps(path, PLAN), directory, data) or ():
        assert sweep.echoes.shape == (PLAN.dwells,)
        assert not np.isinf(sweep.echoes).any()


def rows(pattern):
    return "".join(pattern.format(dwell) for dwell in range(PLAN.dwells))


@seeded
@given(
    files(
        "sweep,dwell,i,q,noise_power\n" + rows("0,{},1.5,-2,0.1\n"),
        "dwell;power_dbm;time_s\n" + rows("{};-61,5 dBm;3\n"),
        rows("(1+{}j) ") + "\n" + rows("(2-{}j) "),
    )
)
def test_any_sweep_table_is_read_or_refused(directory, data):
    check_sweeps(directory, data)


def array_files():
    echoes = np.full((2, PLAN.dwells), 1 + 2j)
    npy, npz, mat = io.BytesIO(), io.BytesIO(), io.BytesIO()
    np.save(npy, echoes)
    np.savez(npz, echoes=echoes, noise_power=0.1)
    savemat(mat, {"echoes": echoes, "noise_power": 0.1})
    return [npy.getvalue(), npz.getvalue(), b"MATLAB 5.0 MAT-file".ljust(116) + mat.getvalue()[116:]]


@seeded
@given(damaged(array_files(), st.binary(max_size=2)))
def test_any_damaged_array_file_is_read_or_refused(directory, data):
    check_sweeps(directory, data)


@seeded
@given(
    files(
        "sweep,azimuth_deg,elevation_deg,power_dbm\n0,-10,0,-50\n0,10,5,-60.5\n1,0,0,-70\n",
        "beam,a,b\n-10° ; 0°,-50,-51\n10° ; 5°,-60.5,-61\n",
        "az;el;a;b\n-10°;0°;-50;-51\n10°;5°;-60,5;-61\n",
    )
)
def test_any_beam_table_is_read_or_refused(directory, data):
    for sweep in read_or_refuse(read_beam_sweeps, directory, data) or ():
        assert sweep.angles_deg.shape == (len(sweep.powers), 2)
        assert (abs(sweep.angles_deg) < 90.1).all()
        assert not np.isinf(sweep.powers).any()
