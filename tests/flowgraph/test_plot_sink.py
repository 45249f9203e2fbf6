import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
from gnuradio import risisac

from risisac.errors import InputError
from scenes import SMALL_FFT, STEADY_TARGET, scene_with

PLOT = """
import sys
from gnuradio import risisac

scene = risisac.scene(None, {"radio.fft_size": 64, "radio.cyclic_prefix": 8})
flowgraph = risisac.Simulation(scene, 2)
assert "matplotlib" not in sys.modules
sink = risisac.plot_sink(scene, sys.argv[1])
flowgraph.msg_connect(flowgraph.combiner, "sweeps", sink, "sweeps")
flowgraph.msg_connect(flowgraph.output, "positions", sink, "results")
flowgraph.msg_connect(flowgraph.channel, "truth", sink, "truth")
flowgraph.results()
print([name for name in sys.modules if "Qt" in name or "qtg" in name])
"""
SCENE = scene_with(SMALL_FFT, STEADY_TARGET)


def python(script, *arguments):
    return subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True, timeout=120)


def test_a_headless_run_saves_the_picture_and_loads_no_qt(tmp_path):
    done = python(PLOT, tmp_path / "run.png")
    assert (done.returncode, done.stdout) == (0, "[]\n"), done.stderr
    pixels = np.round(matplotlib.image.imread(tmp_path / "run.png")[..., :3] * 255)
    estimate, ue, beam_pairs = (0xD5, 0x5E, 0x00), (0x00, 0x9E, 0x73), (0xFF, 0x20, 0x20)
    for colour in (estimate, ue, beam_pairs):
        assert (pixels == colour).all(axis=-1).any()


@pytest.mark.parametrize(
    ("name", "cause"), [("old.png", "already exists"), ("plot.txt", "must end in"), ("no/plot.png", "no directory")]
)
def test_a_plot_that_cannot_be_saved_is_refused_before_the_run(tmp_path, name, cause):
    (tmp_path / "old.png").write_text("keep")
    with pytest.raises(InputError, match=cause):
        risisac.plot_sink(SCENE, tmp_path / name)
    assert (tmp_path / "old.png").read_text() == "keep"


def test_without_matplotlib_the_error_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "risisac.display.figure", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(InputError, match=r"gr-risisac\[plot\]"):
        risisac.plot_sink(SCENE, tmp_path / "plot.png")


def test_a_display_without_a_qt_application_is_an_error_and_not_a_crash():
    done = python("from gnuradio import risisac; risisac.live_display(risisac.scene())")
    assert done.returncode == 1
    assert "set Generate Options to QT GUI" in done.stderr
