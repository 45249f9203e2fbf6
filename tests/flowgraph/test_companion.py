import ast
import itertools
import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from gnuradio import risisac

from risisac.calibration.record import Calibration
from risisac.examples import example_text
from risisac.formats.results import result_line
from risisac.formats.scene_file import format_scene, parse_scene
from risisac.receiver.background import Background
from scenes import LINE_OF_SIGHT, SMALL_FFT, STEADY_TARGET, risisac_command, scene_with

HERE = Path(__file__).parent
BLOCK_FOLDER = HERE.parents[1] / "gr-risisac" / "grc"
BLOCKS = sorted(path.name.removesuffix(".block.yml") for path in BLOCK_FOLDER.glob("*.block.yml"))
FLOWGRAPHS = sorted((HERE.parents[1] / "flowgraphs").glob("*.grc"))
CANVAS_PIXELS = (1640, 835)  # What the palette, the console and the toolbar leave of 1920 x 1080.
AWKWARD_PATH = """C:\\new "runs"\\it's ${x} 100%.png"""
PATH_PARAMETERS = {
    "localizer_sink": "path",
    "tracker": "path",
    "plot_sink": "path",
    "echo_combiner": "calibration",
    "recording_sink": "name",
    "recording_source": "recording",
}
IMPOSSIBLE = [
    ("scene", "bs_rows", "0", "bs.rows: must be greater than or equal to 1"),
    ("scene", "ris_columns", "64.5", "ris.columns: must be a whole number"),
    ("scene", "radio_subcarrier", "300", "radio.subcarrier: 300 is outside the FFT"),
    ("scene", "target", "[{'position_m': [-3, 22, 13]}]", "target[0].position_m: lies behind the RIS"),
    ("scene", "settings", "{'bs.colums': 8}", "bs.colums: unknown key; did you mean columns?"),
    ("scene", "settings", "[8]", "settings: must be a dictionary"),
    ("scene", "path", "no-such-scene.toml", "no-such-scene.toml"),
    ("ris_controller", "scene", "'scene.toml'", "Scene"),
    ("codebook_sequencer", "sweeps", "-1", "sweeps"),
    ("simulated_channel", "seed", "-1", "seed"),
    ("simulated_channel", "ues", "2", "ues"),
    ("simulated_channel", "changes", "{'bs.rows': 8}", "changes"),
    ("simulated_channel", "changes", "{'target.3.rcs_db': 8}", "changes"),
    ("echo_combiner", "sweeps", "2.5", "2.5"),
    ("abp_estimator", "method", "music", "method"),
    ("abp_estimator", "targets", "0", "targets"),
    ("localizer_sink", "console", "xml", "console"),
    ("ue_beam_selector", "inputs", "3", "inputs"),
    ("sweep_throttle", "sweeps_per_s", "0", "sweeps_per_s"),
    ("live_display", "frames_per_s", "0", "frames_per_s"),
    ("plot_sink", "path", "plot.txt", "png"),
]

each_flowgraph = pytest.mark.parametrize("path", FLOWGRAPHS, ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("companion")


def python(home, *arguments, status=0, **options):
    settings = {"HOME": home, "GRC_BLOCKS_PATH": BLOCK_FOLDER, "QT_QPA_PLATFORM": "offscreen"}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, [str(home), os.environ.get("PYTHONPATH")]))
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    environment = {**inherited, **{name: str(value) for name, value in settings.items()}}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True, timeout=120, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def grcc(home):
    """Compile every flowgraph into `home`, and return what grcc said."""
    done = python(home, shutil.which("grcc"), "-o", home, *FLOWGRAPHS)
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def canvas(home):
    cases = {key: (key, {}) for key in BLOCKS}
    cases |= {f"{block} {name} {value}": (f"risisac_{block}", {name: value}) for block, name, value, _ in IMPOSSIBLE}
    cases |= {f"{block} path": (f"risisac_{block}", {name: AWKWARD_PATH}) for block, name in PATH_PARAMETERS.items()}
    request = json.dumps({"flowgraphs": list(map(str, FLOWGRAPHS)), "cases": cases})
    return json.loads(python(home, HERE / "companion_probe.py", input=request).stdout)


def run(home, name, *arguments):
    return python(home, f"{name}.py", "--console", "json", *arguments).stdout.splitlines()


def test_every_flowgraph_compiles_without_a_warning(grcc, home):
    assert "warning" not in grcc.lower()
    assert "error" not in grcc.lower()
    for path in FLOWGRAPHS:
        ast.parse((home / f"{path.stem}.py").read_text())


@each_flowgraph
def test_a_flowgraph_opens_without_error_or_overlap_and_reads_left_to_right(canvas, path):
    seen = canvas["flowgraphs"][str(path)]
    assert seen["errors"] == []
    for (first, a), (second, b) in itertools.combinations(seen["boxes"].items(), 2):
        assert a[2] <= b[0] or b[2] <= a[0] or a[3] <= b[1] or b[3] <= a[1], f"{first} overlaps {second}"
    assert [wire for wire, source_x, sink_x in seen["wires"] if source_x >= sink_x] == []


@each_flowgraph
def test_a_flowgraph_fits_a_full_hd_screen_with_at_most_three_virtual_wires(canvas, path):
    boxes = np.array(list(canvas["flowgraphs"][str(path)]["boxes"].values()))
    assert (boxes[:, 2:].max(axis=0) <= CANVAS_PIXELS).all()
    assert path.read_text().count("id: virtual_sink") <= 3


@pytest.mark.parametrize("key", BLOCKS)
def test_a_block_has_the_category_working_defaults_and_help_for_each_port_and_parameter(canvas, key):
    block = canvas["cases"][key]
    assert block["category"][0] == "RIS ISAC"
    assert block["errors"] == []
    explained = re.findall(r"^\s*(.+?):", block["help"], re.MULTILINE)
    assert [name for name in block["ports"] + block["parameters"] if not any(name in e for e in explained)] == []


@pytest.mark.parametrize(("block", "name", "value", "cause"), IMPOSSIBLE)
def test_an_impossible_value_is_an_error_in_companion(canvas, block, name, value, cause):
    assert cause in "\n".join(canvas["cases"][f"{block} {name} {value}"]["errors"])


@pytest.mark.parametrize("block", PATH_PARAMETERS)
def test_a_path_stays_text_in_generated_code(canvas, block):
    code = ast.parse(canvas["cases"][f"{block} path"]["code"])
    assert AWKWARD_PATH in [node.value for node in ast.walk(code) if isinstance(node, ast.Constant)]


def test_a_scene_file_replaces_the_fields_and_other_keys_override_both(tmp_path):
    (tmp_path / "scene.toml").write_text("[bs]\nrows = 2\n")
    fields = {"bs_rows": 8, "bs_columns": 6, "ris_rows": 4}
    for path, expected in (("", (8, 6, 10)), (tmp_path / "scene.toml", (2, 8, 10))):
        scene = risisac.scene(path, {"ris.rows": 10}, **fields)
        assert (scene.bs.rows, scene.bs.columns, scene.ris.rows) == expected


def test_the_compiled_flowgraph_prints_what_the_run_command_prints(grcc, home):
    lines = run(home, "single_target", "--sweeps", 4, "--seed", 7)
    assert len(lines) == 4
    assert lines == risisac_command("run", "--sweeps", 4, "--seed", 7, "--json").stdout.splitlines()


def test_the_two_target_flowgraph_runs_the_two_target_example(grcc, home):
    expected = risisac.simulate(parse_scene(example_text("two-targets")), 3, method="abp", targets=2)
    assert max(len(result.targets) for result in expected) == 2
    assert run(home, "two_targets", "--sweeps", 3, "--method", "abp") == list(map(result_line, expected))


def test_a_compiled_flowgraph_takes_a_scene_of_several_surfaces(grcc, home):
    second = {"position_m": [16, 24, 10], "facing": [-1, 0, 0], "rows": 6, "columns": 6}
    scene = scene_with(SMALL_FFT, LINE_OF_SIGHT, {"ris": [{}, second]})
    (home / "two.toml").write_text(format_scene(scene))
    expected = risisac.simulate(scene, 3, method="abp")
    assert all(result.targets for result in expected)
    lines = run(home, "single_target", "--scene-file", "two.toml", "--sweeps", 3, "--method", "abp")
    assert lines == list(map(result_line, expected))


def test_the_replay_flowgraph_uses_the_scene_calibration_and_sweeps_of_its_recording(grcc, home):
    silence = {"kind": "silence", "sweep": 2, "samples": 10**6}
    scene = scene_with(SMALL_FFT, LINE_OF_SIGHT, STEADY_TARGET, {"bs.rows": 6, "impairments.fault": [silence]})
    room = Background(np.full(scene.plan.dwells, 1e-9 + 0j), np.zeros(scene.plan.dwells), 10)
    calibration = Calibration({}, background=room)
    risisac.simulate(scene, 3, record=home / "bench", calibration=calibration)
    expected = risisac.Replay(risisac.open_recording(home / "bench")).results()
    assert [result.status == "ok" for result in expected] == [True, True, False]
    assert result_line(expected[0]) != result_line(replace(risisac.simulate(scene, 1)[0], links=(), truth_m=None))
    assert run(home, "replay", "--recording", "bench.sigmf-meta") == list(map(result_line, expected))


def test_a_failing_block_ends_a_compiled_flowgraph_with_its_message_and_status_1(grcc, home):
    script = """
import single_target

def broken(**options):
    flowgraph = single_target.single_target(**options)
    flowgraph.localizer.on_result(lambda result: 1 / 0)
    return flowgraph

single_target.main(broken)
"""
    done = python(home, "-c", script, "--sweeps", 0, status=1)
    assert "Localizer Sink failed: ZeroDivisionError" in done.stderr


def test_the_display_follows_the_controls_skips_frames_and_names_a_failure(grcc, home):
    report = json.loads(python(home, HERE / "display_driver.py", status=1).stdout.splitlines()[-1])
    for stage, target_m in (("before", [7, 21.5, 14]), ("after", [11, 18, 9])):
        assert report[stage]["truth_m"] == [target_m]
        assert np.linalg.norm(np.subtract(report[stage]["estimate_m"], target_m)) < 2  # They are 7.3 m apart.
    assert any("direct" in link for link in report["before"]["links"])
    assert any("through the RIS" in link for link in report["after"]["links"])
    assert not any("direct" in link for link in report["after"]["links"])
    assert report["sweeps_skipped"] >= 30
    assert "Localizer Sink: the disk is full" in report["status"]
