"""The compiled loops, against NumPy and against finite differences, and the rules that keep their cache sound."""

import ast
import inspect
import math
import signal
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from risisac import compiled as _compiled
from risisac.channel.trials import simulate_trials
from risisac.estimation._apertures import Aperture
from risisac.estimation._echo_model import PlanModel
from risisac.estimation._scattering import Scattering
from risisac.estimation.fit._steps import normal_equations, step
from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.model.scene import Scene
from risisac.model.waveform import Waveform
from risisac.receiver._robust_fit import median
from risisac.receiver.background import Background
from risisac.receiver.combiner import Combiner
from scenes import LINE_OF_SIGHT, SMALL_FFT, TWO_TARGETS, scene_with


def test_a_panels_field_has_the_phase_of_each_elements_distance():
    panel = Scene(ris={"rows": 30, "columns": 50}).plan.ris.panel
    points = panel.position_m + np.random.default_rng(0).uniform(-5, 5, (20, 3))
    to_elements = np.linalg.norm(points[:, None] - panel.element_positions_m, axis=2)
    nearer = np.linalg.norm(points - panel.position_m, axis=1, keepdims=True) - to_elements
    fields = Aperture(panel, spherical=True).fields(points, complex)
    np.testing.assert_allclose(fields, np.exp(1j * panel.wavenumber * nearer), atol=1e-9)


@pytest.mark.parametrize("wavefront", ["plane", "spherical"])
def test_the_echos_slopes_are_its_finite_differences(wavefront):
    scene = Scene(channel={"wavefront": wavefront})
    model = PlanModel(scene.plan).of(np.arange(scene.plan.dwells))
    model = replace(model, modes=Scattering(scene.plan, scene.channel).modes, drifting=True)
    target = np.random.default_rng(1).normal(size=model.width)
    target[:3] = [8, 22, 13]
    shifts = 1e-6 * np.eye(model.width)
    above, below = (model.evaluate(target + sign * shifts)[0].sum(axis=1) ** 2 for sign in (1, -1))
    slopes = model.evaluate(target[None])[1][0]
    assert (abs((above - below) / 2e-6 - slopes).max(axis=1) < 1e-5 * abs(slopes).max(axis=1)).all()


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_step_solves_the_normal_equations(count):
    random, size = np.random.default_rng(count), 11 * count
    slopes, residuals = random.normal(size=(2, size, 50, 2)) @ [1, 1j], random.normal(size=(2, 50, 2)) @ [1, 1j]
    weights, targets = random.uniform(1, 2, 50), np.full((2, count, 11), 1e6)
    curvatures, gradients = normal_equations(slopes.view(float), weights, residuals)
    weighted = slopes.conj() * weights
    expected = np.linalg.solve((weighted @ slopes.swapaxes(1, 2)).real, (weighted @ residuals[..., None]).real)
    free = np.zeros((2, size)), targets, np.zeros((2, count, 3, 3)), np.zeros(2), 0.0
    trial = step(curvatures, gradients, targets, *free)[0]
    np.testing.assert_allclose((trial - targets).reshape(expected.shape), expected, atol=1e-8)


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


def test_a_compiled_function_uses_nothing_from_another_file_of_the_package():
    modules = {sys.modules[dispatcher.__module__] for dispatcher, _ in _compiled.declared}
    assert len(modules) > 8
    for module in modules:
        tree = ast.parse(inspect.getsource(module))
        ours = [node for node in tree.body if isinstance(node, ast.ImportFrom) and node.module.startswith("risisac")]
        imported = {alias.name for node in ours for alias in node.names}
        for name, value in vars(module).items():
            if hasattr(value, "py_func") and name not in imported:
                assert not imported & set(value.py_func.__code__.co_names), f"{module.__name__}.{name}"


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
