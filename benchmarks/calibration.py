"""The figures of docs/calibration.md: what a calibrated room costs, and what the checks catch. All simulated."""

from collections import Counter
from dataclasses import replace

import numpy as np

from risisac.calibration.empty_room import survey_room
from risisac.calibration.reflector_check import check_reflector
from risisac.channel.playout import echo_stream
from risisac.channel.propagation import Propagation
from risisac.channel.trials import simulate_trials
from risisac.estimation.locator import Locator
from risisac.estimation.records import Status, Sweep
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene
from risisac.model.scene import Scene
from risisac.receiver.background import Background
from risisac.receiver.combiner import Combiner

SMALL = {"radio.fft_size": 64, "radio.cyclic_prefix": 8, "channel.static_bs_ris": True}
NO_WALLS = {"room": None, "radio.tx_power_dbm": -8}
NO_WALLS |= {f"{panel}.{key}": 0 for panel in ("bs", "ris") for key in ("position_tolerance_m", "facing_tolerance_deg")}
PAPER, BENCH = Scene().replace(SMALL), parse_scene(example_text("bench")).replace(SMALL | NO_WALLS)
SCENES = {
    "paper": PAPER,
    "paper, line of sight": PAPER.replace({"channel.rician_k_db": np.inf}),
    "bench, 4 x 4": BENCH,
    "office": parse_scene(example_text("office")).replace(SMALL),
    "bench, 2 x 2": BENCH.replace({"bs.rows": 2, "bs.columns": 2, "bs.oversampling": 2}),
}
ROOMS, SWEEPS = 4, 50


def in_room(scene: Scene, room: int, delay_samples: float) -> Scene:
    """Add leakage and clutter 50 dB above the target's median strongest dwell, and the RIS's echo."""
    target = np.median(abs(simulate_trials(scene, 100).echoes).max(axis=1)) / scene.plan.slots_per_dwell
    level_db = float(20 * np.log10(target) + 50)
    levels = {"leakage_db": level_db, "clutter_db": level_db, "marker_leakage_db": max(level_db + 14, -50)}
    run = {"room_seed": room, "delay_samples": delay_samples, "random_phase": True, "rx_gain_db": -30}
    return scene.replace({"impairments": {**levels, **run, "ris_echo": True}})


def received(scene: Scene, count: int, seed: int, background: Background | None = None) -> list[Sweep]:
    combiner = Combiner(scene.frame, background, count)
    return [sweep for piece in echo_stream(scene, count + 1, seed) for sweep in combiner.push(piece)]


def errors_m(scene: Scene, sweeps: list[Sweep], seed: int, method: str) -> list[float]:
    locator, truths = Locator(scene.plan, method), Propagation(scene, seed).draw(0, len(sweeps)).target_positions_m
    found = (locator.locate(sweep).targets for sweep in sweeps)
    return [np.linalg.norm(t[0].position_m - at[0]) if t else np.inf for t, at in zip(found, truths, strict=True)]


def subtraction(name: str, scene: Scene) -> None:
    errors: dict[tuple[str, str], list[float]] = {}
    counts: Counter[str] = Counter()
    for room in range(ROOMS):
        empty, later = in_room(scene, room, 165.3).replace({"target": []}), in_room(scene, room, 46.7)
        background = survey_room(empty.site, echo_stream(empty, 65, 100 + room), name).background
        runs = {"clean": received(scene.replace({"impairments": {}}), SWEEPS, room)}
        runs["room"] = received(later, SWEEPS, room, background)
        for run, sweeps in runs.items():
            for method in ("abp", "fit"):
                errors.setdefault((method, run), []).extend(errors_m(scene, sweeps, room, method))
        counts["wrongly stale"] += sum(sweep.status is not Status.OK for sweep in runs["room"])
        locator = Locator(scene.plan, "fit")
        counts["ghosts"] += sum(bool(locator.locate(s).targets) for s in received(empty, SWEEPS, room, background))
        for other in range(10):
            (sweep,) = received(later.replace({"impairments.room_seed": 100 + 10 * room + other}), 1, other, background)
            counts["changed rooms missed"] += sweep.status is Status.OK
    medians = ", ".join(f"{' '.join(key)} {np.median(values):.4f} m" for key, values in sorted(errors.items()))
    print(f"{name}: {medians}; of {ROOMS * SWEEPS} sweeps and {10 * ROOMS} changed rooms, {dict(counts)}", flush=True)


def checks(name: str, scene: Scene) -> None:
    """Check a reflector well off both panels' axes, placed to within 2 cm, in 20 draws of a still channel."""
    scene = scene.replace({"target": [{"box_m": [[1.0, 1.8, 2.2], [1.6, 2.4, 2.7]], "swerling": False}]})
    plan, random, right = scene.plan, np.random.default_rng(0), Counter()
    noise_power = scene.radio.relative_noise_power / plan.slots_per_dwell
    surface = plan.beams.ris_table.reshape(-1, scene.ris.rows, scene.ris.columns)
    for seed in range(20):
        links, order = Propagation(scene, seed).draw(), np.arange(plan.bs.panel.size)
        pair = random.choice(len(order), 2, replace=False)
        order[pair] = pair[::-1]
        wirings = {
            "sound passes": plan.beams,
            "mirror named": replace(plan.beams, ris_table=surface[:, :, ::-1].reshape(len(surface), -1)),
            "swap named": replace(plan.beams, bs_table=plan.beams.bs_table[:, order]),
        }
        for index, (wiring, beams) in enumerate(wirings.items()):
            echoes = links.echoes(beams) + random.normal(0, (noise_power / 2) ** 0.5, (8, plan.dwells, 2)) @ [1, 1j]
            place_m = links.target_positions_m[0, 0] + random.normal(0, 0.02, 3)
            check = check_reflector(plan, place_m, [Sweep(0, row, noise_power) for row in echoes])
            right[wiring] += (check.passed, check.ris.passed is False, check.bs.passed is False)[index]
    print(f"{name}: of 20, {dict(right)}", flush=True)


if __name__ == "__main__":
    for title, site in SCENES.items():
        subtraction(title, site)
    for title in ("bench, 4 x 4", "bench, 2 x 2"):
        for k_db in (np.inf, 15, 7):
            checks(f"{title}, K = {k_db} dB", SCENES[title].replace({"channel.rician_k_db": k_db}))
