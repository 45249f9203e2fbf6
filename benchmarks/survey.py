"""The figures of docs/survey.md: errors before and after a survey of 12 places, in simulated rooms.

Name cases to run only those. With RISISAC_OFFICE set to a folder of another simulator's sweeps, those are a case too.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio import risisac as blocks

from risisac.calibration.survey import suggest_places, survey_hardware
from risisac.channel import simulate_trials
from risisac.estimation.locator import Locator
from risisac.estimation.records import Result, Sweep
from risisac.examples import example_text
from risisac.formats.measurements import load_sweeps
from risisac.formats.places import places_text, read_places
from risisac.formats.scene_file import format_scene, load_scene, parse_scene
from risisac.model.scene import Scene

PLACES, TESTS, TAPE_M = 12, 48, 0.005
CHI_SQUARE_95 = 7.815
OFFICE = parse_scene(example_text("office"))
FLAWS = OFFICE.flaws.model_dump()
CONCRETE = OFFICE.replace(
    {
        "room": {"corners_m": [[0, 0, 0], [6, 8, 3.2]], "material": "concrete", "tolerance_m": 0.02},
        "bs.position_m": [2.0, 0.4, 1.7],
        "bs.facing": [0.2, 1, 0],
        "ris.position_m": [5.9, 3.5, 1.5],
        "ris.facing": [-1, 0, 0],
        "target": [{"box_m": [[1.8, 2.6, 1.0], [4.2, 5.0, 2.1]], "swerling": False}],
        "ue": [],
        "flaws.seed": 5,
    }
)
SEMINAR = OFFICE.replace(
    {
        "room.corners_m": [[0, 0, 0], [5.5, 6.5, 3.0]],
        "bs.position_m": [3.0, 0.3, 1.6],
        "bs.facing": [-0.1, 1, 0],
        "ris.position_m": [0.1, 3.0, 1.4],
        "ris.facing": [1, 0, 0],
        "target": [{"box_m": [[1.6, 2.0, 1.0], [3.6, 4.2, 2.0]], "swerling": False}],
        "ue": [],
        "flaws.seed": 2,
    }
)
SCENES = {
    "office": OFFICE,
    "seminar": SEMINAR,
    "concrete": CONCRETE,
    "unstated": OFFICE.replace({"room.stated": False}),
    "pilots": OFFICE.replace(
        {"radio.subcarrier_spacing_hz": 120e3, "radio.subcarriers": 24, "radio.subcarrier_step": 18}
    ),
    "horns": parse_scene(example_text("horns")).replace({"flaws": FLAWS}),
}
Case = tuple[list[Result], list[Result], np.ndarray, float]
"""The results before and after, the true places, and the seconds that the survey took."""


def taped(places_m: np.ndarray) -> np.ndarray:
    return places_m + np.random.default_rng(0).normal(0, TAPE_M, places_m.shape)


def at(scene: Scene, place_m: np.ndarray) -> Scene:
    return scene.replace({"target": [{"position_m": place_m.tolist(), "swerling": False}]})


def simulated(scene: Scene, count: int, seed: int) -> Iterator[tuple[Sweep, np.ndarray]]:
    trials = simulate_trials(scene, count, seed)
    for number in range(count):
        responses = None if trials.all_pilots is None else trials.all_pilots[number]
        yield (
            Sweep(seed + number, trials.echoes[number], trials.noise_power, responses=responses),
            trials.truth_m[number, 0],
        )


def from_sweeps(scene: Scene, sweeps: list[Sweep], places_m: np.ndarray) -> Case:
    started = time.process_time()
    report = survey_hardware(scene.plan, sweeps[:PLACES], taped(places_m[:PLACES]))
    seconds = time.process_time() - started
    for remark in filter(None, (report.objection, *report.mistyped.items())):
        print(remark)
    plans = scene.plan, replace(scene.plan, survey=report.hardware)
    before, after = (list(map(Locator(plan).locate, sweeps[PLACES:])) for plan in plans)
    return before, after, places_m[PLACES:], seconds


def from_simulation(scene: Scene) -> Case:
    places_m = suggest_places(scene.site, PLACES)
    pairs = [next(simulated(at(scene, place_m), 1, seed)) for seed, place_m in enumerate(places_m)]
    sweeps, truths_m = zip(*pairs, *simulated(scene, TESTS, 100), strict=True)
    return from_sweeps(scene, list(sweeps), np.array(truths_m))


def from_another_simulator(folder: Path) -> Case:
    scene = load_scene(folder / "scene.toml").replace({"room": {"corners_m": [[0, 0, 0], [7, 5, 2.8]]}})
    return from_sweeps(scene, load_sweeps(folder / "flawed.npz", scene.plan), read_places(folder / "places.csv")[1])


def from_recordings() -> Case:
    """Survey the seminar room through the flowgraph, with leakage and clutter 30 dB above the target's echo."""
    scene = SEMINAR.replace({"radio.fft_size": 64, "radio.cyclic_prefix": 8})
    peak = np.median(abs(simulate_trials(scene, 50).echoes).max(axis=1)) / scene.plan.slots_per_dwell
    level_db = float(20 * np.log10(peak) + 30)
    faults = {"leakage_db": level_db, "clutter_db": level_db, "marker_leakage_db": max(level_db + 14, -50)}
    scene = scene.replace({"impairments": {**faults, "random_phase": True, "delay_samples": 37.3, "ris_echo": True}})
    with tempfile.TemporaryDirectory() as name:
        folder, places_m = Path(name), suggest_places(scene.site, PLACES)

        def command(*words: str) -> None:
            subprocess.run([sys.executable, "-m", "risisac", *words], cwd=folder, check=True, stdout=subprocess.DEVNULL)

        (folder / "scene.toml").write_text(format_scene(scene))
        (folder / "places.csv").write_text(places_text(taped(places_m)))
        command("calibrate", "scene.toml", "--out", "empty.json")
        for number, place_m in enumerate(places_m):
            options = {"calibration": folder / "empty.json", "record": folder / f"place{number}", "method": "peak"}
            blocks.simulate(at(scene, place_m), 4, 1 + number, **options)
        started = time.perf_counter()
        command(
            "survey", "scene.toml", *(f"place{n}.sigmf-meta" for n in range(PLACES)), "places.csv", "--out", "all.json"
        )
        seconds = time.perf_counter() - started
        before, after = (
            blocks.simulate(scene, TESTS, 100, calibration=folder / f"{file}.json") for file in ("empty", "all")
        )
    return before, after, np.array([result.truth_m[0] for result in after if result.truth_m is not None]), seconds


def summary(results: list[Result], places_m: np.ndarray) -> str:
    """Return the median and 90% errors, where no position counts as the worst, and the 95% ellipsoid's coverage."""
    errors_m, inside = np.full(len(results), 1e9), []
    for index, result in enumerate(results):
        for target in result.targets[:1]:
            error_m = target.position_m - places_m[index]
            errors_m[index] = np.linalg.norm(error_m)
            inside.append(error_m @ np.linalg.solve(target.covariance_m2, error_m) < CHI_SQUARE_95)
    shown = (f"{value:7.3f}" if value < 1e3 else "   none" for value in np.percentile(errors_m, [50, 90]))
    return f"{''.join(shown)}{len(inside):8}{sum(inside):7}"


def main() -> None:
    cases = {name: lambda scene=scene: from_simulation(scene) for name, scene in SCENES.items()}
    cases["recordings"] = from_recordings
    if folder := os.environ.get("RISISAC_OFFICE"):
        cases["outside"] = lambda: from_another_simulator(Path(folder))
    print(f"{'':12}{'before (m)':>14}{'':15}{'after (m)':>14}\n{'':12}{' median    90% located inside' * 2} seconds")
    for name in sys.argv[1:] or cases:
        before, after, places_m, seconds = cases[name]()
        print(f"{name:12}{summary(before, places_m)}{summary(after, places_m)}{seconds:8.1f}", flush=True)


if __name__ == "__main__":
    main()
