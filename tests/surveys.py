"""A small flawed testbed, and sweeps of a reflector at places in it."""

import numpy as np

from risisac.calibration.survey import suggest_places
from risisac.channel import simulate_trials
from risisac.estimation.records import Sweep
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene

SMALL_OFFICE = parse_scene(example_text("office")).replace(
    {
        "radio.fft_size": 64,
        "radio.cyclic_prefix": 8,
        "radio.tx_power_dbm": 45,
        "ris.rows": 8,
        "ris.columns": 8,
        "ris.row_pitch_m": 0.027,
        "ris.column_pitch_m": 0.027,
        "ris.phase_bits": 2,
        "room.reflections": 1,
        "ue": [],
    }
)


def at(scene, place_m):
    return scene.replace({"target": [{"position_m": list(map(float, place_m)), "swerling": False}]})


def sweeps_at(scene, places_m):
    """One sweep for each place, each with a phase and a scale of its own."""
    sweeps = []
    for number, place_m in enumerate(places_m):
        trials, factor = simulate_trials(at(scene, place_m), 1, number), (1 + number) * np.exp(1j * number)
        responses = None if trials.all_pilots is None else factor * trials.all_pilots[0]
        noise_power = trials.noise_power * abs(factor) ** 2
        sweeps.append(Sweep(number, factor * trials.echoes[0], noise_power, responses=responses))
    return sweeps


def measured(scene, count=12):
    """Sweeps at the suggested places, and those places as taped to 3 mm."""
    places_m = suggest_places(scene.site, count)
    return sweeps_at(scene, places_m), places_m + np.random.default_rng(0).normal(0, 0.003, places_m.shape)
