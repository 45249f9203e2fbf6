"""The figures of docs/signals.md: python benchmarks/signals.py [SWEEPS [SCENE [ROW ...]]]

Each row of faults is run in a calibrated room whose leakage and clutter are 50 dB above the target, with that target
and without. SCENE is `short` (6.5 ms a sweep) or `testbed` (1.9 s); by default both, with a fifth as many long ones.
"""

import os
import sys
from collections import Counter
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from risisac.calibration.empty_room import survey_room
from risisac.channel.playout import echo_stream
from risisac.channel.trials import simulate_trials
from risisac.estimation.locator import Locator
from risisac.estimation.records import Result
from risisac.model.scene import Scene
from risisac.receiver.background import Background
from risisac.receiver.combiner import Combiner

FAULTS: dict[str, dict[str, Any]] = {
    "steady": {},
    "slow-drift": {"drift_deg": 0.03},
    "drift": {"drift_deg": 10, "drift_db": 0.1},
    "fast-drift": {"drift_deg": 10, "drift_db": 0.1, "drift_period_sweeps": 30},
    "slight-wander": {"wander_deg": 0.002},
    "wander": {"wander_deg": 0.01},
    "strong-wander": {"wander_deg": 0.1},
    "compression": {"compression_db": 0.1},
    "bursts": {"burst_share": 0.03},
    "jamming": {"burst_share": 0.5},
    "tone": {"tone_db": 30},
    "dc": {"dc_dbfs": -6},
    "swapped": {"swap_iq": True},
    "late-ris": {"ris_commands": "late"},
    "shuffled-ris": {"ris_commands": "shuffled"},
    "mirrored-ris": {"ris_commands": "mirrored"},
}
_LINE_OF_SIGHT = {
    "radio": {
        "carrier_hz": 5.53e9,
        "subcarrier_spacing_hz": 62500,
        "fft_size": 64,
        "cyclic_prefix": 16,
        "subcarrier": 9,
        "tx_power_dbm": -8,
        "noise_figure_db": 10,
    },
    "channel": {"wavefront": "spherical", "rician_k_db": np.inf, "static_bs_ris": True},
    "bs": {"position_m": [2.5, 0, 1.5], "facing": [0, 1, 0], "rows": 4, "columns": 4},
    "ris": {"position_m": [0, 3, 1.2], "facing": [1, 0, 0], "rows": 16, "columns": 16, "phase_bits": 1},
    "target": [{"box_m": [[1.8, 2.6, 1.1], [2.5, 3.4, 1.7]], "swerling": False}],
    "ue": [],
}
_SHORT = Scene(**_LINE_OF_SIGHT).replace({"ris.row_pitch_m": 0.013, "ris.column_pitch_m": 0.02})
_SLOW_BOARD = {"ris.azimuth_sector_deg": [-25, 25], "ris.elevation_sector_deg": [-15, 30], "ris.settle_s": 0.1}
SCENES = {"short": _SHORT, "testbed": _SHORT.replace({**_SLOW_BOARD, "bs.settle_s": 0.02})}


def in_room(scene: Scene, faults: dict[str, Any], room: int = 0) -> Scene:
    """Add faults, the RIS's echo, and leakage and clutter 50 dB above the target's median strongest dwell."""
    target = np.median(abs(simulate_trials(scene, 50).echoes).max(axis=1)) / scene.plan.slots_per_dwell
    level_db = float(20 * np.log10(target) + 50)
    levels = {"leakage_db": level_db, "clutter_db": level_db, "marker_leakage_db": level_db + 10, "ris_echo": True}
    run = {"room_seed": room, "delay_samples": 46.7, "random_phase": True, "rx_gain_db": -30 - level_db}
    return scene.replace({"impairments": {**levels, **run, **faults}})


def calibrated(scene: Scene, room: int = 0) -> Background:
    empty = in_room(scene, {"delay_samples": 165.3}, room).replace({"target": []})
    return survey_room(empty.site, echo_stream(empty, 17, 100), "the room").background


def confidently_wrong(result: Result, truths_m: np.ndarray) -> bool:
    """Whether a position is over 0.3 m from every target, with a squared Mahalanobis distance over 30."""
    for target in result.targets:
        errors = [target.position_m - truth for truth in truths_m]
        if all(e @ e > 0.3**2 and e @ np.linalg.solve(target.covariance_m2, e) > 30 for e in errors):
            return True
    return False


def row(scene: Scene, sweeps: int, background: Background | None, memory: int = 0, skipped: int = 0) -> str:
    combiner, locator = Combiner(scene.frame, background, sweeps, memory), Locator(scene.plan, "fit")
    found = [sweep for piece in echo_stream(scene, sweeps + 1, 1) for sweep in combiner.push(piece)]
    results = [locator.locate(sweep) for sweep in (found + combiner.finish())[skipped:]]
    truths = simulate_trials(scene, sweeps, 1).truth_m[skipped:]
    pairs = list(zip(results, truths, strict=True))
    errors = [np.linalg.norm(r.targets[0].position_m - at[0]) for r, at in pairs if r.targets and len(at)]
    counts = ", ".join(f"{n} {status}" for status, n in Counter(result.status for result in results).most_common())
    median = f"; median {np.median(errors) * 1e3:.1f} mm" if errors else ""
    return f"{counts}{median}; {sum(confidently_wrong(*pair) for pair in pairs)} wrong"


def main() -> None:
    sweeps, names, rows = int(sys.argv[1]) if sys.argv[1:] else 200, sys.argv[2:3] or SCENES, sys.argv[3:]
    for name in names:
        scene, count = SCENES[name], sweeps // (5 if name == "testbed" and len(names) > 1 else 1)
        background = calibrated(scene)
        print(f"{name}, {scene.frame.duration_s:.3g} s a sweep")
        for fault in [*FAULTS, "uncalibrated"]:
            if fault in rows or not rows:
                faulty, known = in_room(scene, FAULTS.get(fault, {})), background if fault in FAULTS else None
                empty = row(faulty.replace({"target": []}), count // 2, known)
                print(f"  {fault:<14}{row(faulty, count, known):<70} empty: {empty}", flush=True)
        if "learned" in rows or not rows:
            # A target that walks 1.3 m, and is scored once the memory is full.
            speed = min(1.0, 1.3 / (count * scene.frame.duration_s))
            walker = {"position_m": [1.7, 2.5, 1.3], "velocity_m_s": [0.6 * speed, 0.8 * speed, 0], "swerling": False}
            walk = in_room(scene, {}).replace({"target": [walker]})
            print(f"  {'walking':<14}calibrated: {row(walk, count, background, 0, count // 2)}")
            print(f"  {'':<14}learned: {row(walk, count, None, max(count // 4, 8), count // 2)}", flush=True)


if __name__ == "__main__":
    main()
