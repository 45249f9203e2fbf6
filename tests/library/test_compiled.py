"""The compiled loops, against NumPy and against finite differences, and the rules that keep their cache sound."""

import ast
import inspect
import math
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from risisac import compiled as _compiled
from risisac.channel.trials import simulate_trials
from risisac.estimation.echo.apertures import Links
from risisac.estimation.echo.multipath import Multipath
from risisac.estimation.echo.slopes import evaluate
from risisac.estimation.echo.wavefront import fields
from risisac.estimation.fit._normal_equations import accumulate, find_leverages, invert
from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene
from risisac.model.scene import Scene
from risisac.model.waveform import Waveform
from risisac.receiver._robust_fit import median
from risisac.receiver.background import Background
from risisac.receiver.combiner import Combiner
from scenes import LINE_OF_SIGHT, SMALL_FFT, TWO_TARGETS, scene_with


def test_a_panels_field_has_the_phase_of_each_elements_distance():
    panel = Scene(ris={"rows": 30, "columns": 50}).plan.ris.panel
    away = np.random.default_rng(0).uniform(-5, 5, (20, 3))
    offsets = panel.element_positions_m - panel.position_m
    nearer = np.linalg.norm(away, axis=1, keepdims=True) - np.linalg.norm(away[:, None] - offsets, axis=2)
    phasors = fields(away, offsets.T.copy(), panel.wavenumber, True)
    np.testing.assert_allclose(phasors, np.exp(1j * panel.wavenumber * nearer), atol=2e-7)


@pytest.mark.parametrize("owners", [[0, 1], [0, 0]], ids=["two targets", "a reflection"])
@pytest.mark.parametrize("changes", [{}, {"channel.wavefront": "plane", "bs.rx_offset_m": [0, 0.2, 0.1]}])
def test_the_echos_slopes_are_its_finite_differences(changes, owners):
    scene = parse_scene(example_text("office")).replace(
        {"radio.subcarriers": 2, "radio.subcarrier_step": 400, **changes}
    )
    links = Links(scene.plan, scene.radio.pilot_offsets_hz)
    model, band = Multipath(links, scene.walls, np.radians([8, 5])), links.band(links.wavenumbers)
    rows = np.random.default_rng(1).normal(size=(2, model.width(2)))
    rows[:, :3] = [[3, 2.5, 1.2], [4, 2, 1.7]]
    parts = (
        links.apertures(np.arange(scene.plan.dwells)),
        model.terms(rows[:, :3])[0]._replace(owners=np.array(owners)),
        band,
    )
    slopes = evaluate(*parts, rows)[2][0].reshape(2, -1, scene.plan.dwells)[1]
    for column, slope in enumerate(slopes):
        step = np.zeros(rows.shape)
        step[1, column] = size = 1e-3 if column < 3 else 2e-2
        above, below = (evaluate(*parts, rows + sign * step)[0].sum(axis=0)[0] for sign in (1, -1))
        assert abs((above - below) / (2 * size) - slope).max() < 3e-3 * abs(slope).max() + 1e-3, column


def test_the_normal_equations_are_inverted_with_their_determinant_and_leverages():
    random, size = np.random.default_rng(0), 11
    slopes, residuals = random.normal(size=(size, 50, 2)) @ [1, 1j], random.normal(size=(50, 2)) @ [1, 1j]
    weights, places, leverages = random.uniform(1, 2, 50), np.arange(size), np.empty(50)
    weighted, curvature, gradient = slopes.conj() * weights, np.zeros((size, size)), np.zeros(size)
    expected = (weighted @ slopes.T).real
    accumulate.py_func(slopes, residuals, weights, places, curvature, gradient)
    inverse, half_log = invert.py_func(curvature)
    find_leverages.py_func(slopes, inverse, places, leverages)
    np.testing.assert_allclose(inverse @ gradient, np.linalg.solve(expected, (weighted @ residuals).real))
    assert half_log == pytest.approx(np.linalg.slogdet(expected)[1] / 2)
    assert leverages.sum() == pytest.approx(size / 2)


def test_the_median_is_the_upper_middle_value():
    random = np.random.default_rng(0)
    for size in range(1, 60):
        values = random.integers(0, 1 + size // 2, size).astype(float)
        assert median(values) == np.sort(values)[size // 2]


def test_no_sweep_waits_for_the_compiler():
    before = {}
    for changes in ({}, LINE_OF_SIGHT, TWO_TARGETS, {"ris.phase_bits": 1, "ris.rows": 24, "ris.columns": 24}):
        scene = scene_with(SMALL_FFT, changes)
        locator, trials = Locator(scene.plan, "fit", "auto"), simulate_trials(scene, 3)
        combiner = Combiner(scene.frame, Background(trials.echoes[0], np.zeros(scene.plan.dwells), 10))
        before = before or {dispatcher: len(dispatcher.signatures) for dispatcher, _ in _compiled.declared}
        assert combiner.push(np.concatenate([Waveform(scene.frame).slots(number) for number in range(3)]))
        for echoes in trials.echoes:
            gapped = np.where(np.arange(len(echoes)) % 9, echoes, math.nan)
            for sweep in (Sweep(0, echoes, trials.noise_power), Sweep(0, gapped), Sweep(0, abs(echoes), None, False)):
                locator.locate(sweep)
    assert [dispatcher.__name__ for dispatcher, count in before.items() if len(dispatcher.signatures) > count] == []


def test_a_compiled_function_uses_only_compiled_functions_from_another_file():
    modules = {sys.modules[dispatcher.__module__] for dispatcher, _ in _compiled.declared}
    assert len(modules) > 8
    for module in modules:
        tree = ast.parse(inspect.getsource(module))
        ours = [node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module.startswith("risisac")]
        imported = {alias.name for node in ours for alias in node.names}
        constants = {name for name in imported if not hasattr(vars(module)[name], "py_func")}
        for name, value in vars(module).items():
            if hasattr(value, "py_func") and name not in imported:
                assert not constants & set(value.py_func.__code__.co_names), f"{module.__name__}.{name}"


def test_a_cache_is_named_after_the_files_that_its_function_calls_into(monkeypatch):
    before = _compiled._digest_of_imports(evaluate.py_func)
    assert evaluate.py_func.__qualname__ == f"evaluate{before}"
    monkeypatch.setattr(Path, "read_bytes", lambda path: b"edited")
    assert _compiled._digest_of_imports(evaluate.py_func) != before


def test_ctrl_c_waits_until_a_function_is_compiled():
    reached = []

    def compile_one():
        with _compiled._interrupt_deferred():
            signal.raise_signal(signal.SIGINT)
            reached.append(True)

    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            compile_one()
    finally:
        signal.signal(signal.SIGINT, handler)
    assert reached


def test_only_fit_and_the_bounds_load_numba():
    script = "import risisac, risisac.study, sys; risisac.Locator(risisac.Scene().plan, 'abp'); risisac.Tracker"
    subprocess.run([sys.executable, "-c", f"{script}; sys.exit('numba' in sys.modules)"], check=True, timeout=60)
