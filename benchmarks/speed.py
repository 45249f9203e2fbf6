"""Whether the receiver keeps up with a radio: python benchmarks/speed.py [SECTION ...]

Every figure is the median of paired runs, beside its reference in the same run. It needs two idle cores, and
2.3 GB in the temporary folder.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import risisac
from testbed import Capture, capture, cluttered, combiner_s, latencies_s, reader_s, receiver_s, stock_s, timed

from risisac.calibration.empty_room import survey_room
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.channel.playout import echo_stream
from risisac.channel.trials import simulate_trials
from risisac.estimation.locator import Locator
from risisac.estimation.records import Sweep
from risisac.formats.scene_file import format_scene
from risisac.model.scene import Scene
from risisac.study import MusicGrid, simulate_snapshots

RUNS = 5
TRAINING_S = 384 * 548 / 15.36e6
missed: list[str] = []


def report(
    name: str,
    values: list[float],
    at_least: float | None = None,
    at_most: float | None = None,
    note: str = "",
    decides: bool = True,
) -> None:
    median = statistics.median(values)
    met = (at_least is None or median >= at_least) and (at_most is None or median <= at_most)
    goal = f">= {at_least:g}" if at_least is not None else f"<= {at_most:g}" if at_most is not None else ""
    verdict = "" if not goal else "met" if met else "MISSED"
    print(
        f"{name:<58}{median:7.3g}  ({min(values):.3g} to {max(values):.3g})".ljust(86),
        f"{goal:<8}{verdict:<7}{note}",
        flush=True,
    )
    if decides and not met:
        missed.append(name)


def combiner(default: Capture) -> None:
    sweeps, goals = 1500, {"FFT chain": 2, "decimating FIR": 1, "bare copy": 0.7}
    rivals = [(name, tuned) for tuned in (False, True) for name in goals]
    rounds = [
        [
            combiner_s(default, sweeps),
            *(stock_s(default, sweeps, *rival) for rival in rivals),
            reader_s(default, sweeps),
        ]
        for _ in range(RUNS)
    ]
    rates = sweeps * default.scene.frame.samples / np.median(rounds, axis=0) / 1e6
    for column, (name, tuned) in enumerate(rivals, 1):
        ratios, note = [times[column] / times[0] for times in rounds], f"{rates[0]:.0f} and {rates[column]:.0f} MS/s"
        # With large buffers a block that only reads barely gets near the goals, so these rows decide nothing.
        title = f"Echo Combiner / {name}, {'large' if tuned else 'default'} buffers"
        report(title, ratios, goals[name], note=note, decides=not tuned)
        if tuned:
            report("  the same for a Python block that only reads", [times[column] / times[-1] for times in rounds])


def receiver(default: Capture) -> None:
    fast = capture(default.path.with_name("fast"), cluttered({"radio.fft_size": 2048, "radio.cyclic_prefix": 144}), 25)
    for name, source, method, goal in (("fit, 15.36", default, "fit", 3), ("abp, 61.44", fast, "abp", 1.5)):
        speeds = [300 * source.scene.frame.duration_s / receiver_s(source, 300, method) for _ in range(RUNS)]
        report(f"Receive flowgraph from a file / real time, {name} MS/s", speeds, goal)


def pilots(default: Capture) -> None:
    one, many = default, surveyed_capture(default.path.with_name("many"), cluttered({"radio.subcarriers": 288}), 50)
    ratios = [receiver_s(one, 200, "fit") / receiver_s(many, 200, "fit") for _ in range(RUNS)]
    report("Receive flowgraph with fit, 288 pilots / one", ratios, 0.5)
    many.path.unlink()
    radio = {"fft_size": 4096, "cyclic_prefix": 288, "subcarriers": 64, "subcarrier_step": 48}
    wide = surveyed_capture(default.path.with_name("wide"), cluttered({"radio": radio}), 16)
    for method in ("abp", "fit"):
        speeds = [64 * wide.scene.frame.duration_s / receiver_s(wide, 64, method) for _ in range(RUNS)]
        report(f"64 pilots at 122.88 MS/s with {method} / real time", speeds, 1)
    wide.path.unlink()


def surveyed_capture(name: Path, scene: Scene, sweeps: int) -> Capture:
    """Return a capture of many pilots that can be looped, with a calibration measured on the same empty room."""
    empty, path = scene.replace({"target": []}), name.with_suffix(".cf32")
    background = survey_room(empty.site, echo_stream(empty, 17, 1), "the room").background
    np.concatenate(list(echo_stream(scene, sweeps + 1)))[: sweeps * scene.frame.samples].tofile(path)
    return Capture(path, scene, Calibration(calibrated_settings(scene.site), background=background))


def simulation(default: Capture) -> None:
    def speed() -> float:
        flowgraph = risisac.Simulation(default.scene, 200, calibration=default.calibration)
        return 200 * default.scene.frame.duration_s / timed(flowgraph)

    report("Simulated flowgraph with a UE and fit / real time", [speed() for _ in range(RUNS)], 1)


def latency(default: Capture) -> None:
    # The slowest sweeps decide the percentile, and a short loop would repeat the same few.
    distinct = capture(default.path.with_name("distinct"), default.scene, 1000)
    for method in ("fit", "abp"):
        runs = [np.percentile(latencies_s(distinct, 1000, method), [50, 99]) / TRAINING_S for _ in range(RUNS)]
        report(f"Last sample to position in sweeps, {method}, median", [run[0] for run in runs])
        report(f"Last sample to position in sweeps, {method}, 99th percentile", [run[1] for run in runs], at_most=2)


def each_s(estimate: Callable[[int], object], count: int) -> float:
    start = time.perf_counter()
    for sweep in range(count):
        estimate(sweep)
    return (time.perf_counter() - start) / count


def locator(scene: Scene, method: str, count: int) -> Callable[[int], object]:
    trials, locate = simulate_trials(scene, count), Locator(scene.plan, method).locate
    return lambda sweep: locate(Sweep(sweep, trials.echoes[sweep], trials.noise_power))


def estimates(default: Capture) -> None:
    scene, count = Scene(ue=[]), 200
    trials, music = simulate_trials(scene, count), MusicGrid(scene.plan)
    snapshots = simulate_snapshots(scene.plan, trials)
    methods = [locator(scene, "abp", count), locator(scene, "fit", count)]
    methods.append(lambda sweep: music.locate(snapshots[sweep : sweep + 1], trials.echoes[sweep : sweep + 1]))
    large = scene.replace({"ris.rows": 24, "ris.columns": 40})
    methods.append(locator(large, "abp", count))
    abp, fit, baseline, large_abp = np.array([[each_s(method, count) for method in methods] for _ in range(RUNS)]).T
    for name, times, goal in (("abp", abp, 2), ("fit", fit, 25)):
        report(
            f"One {name} estimate, % of the sweep",
            list(100 * times / TRAINING_S),
            at_most=goal,
            note=f"{np.median(times) * 1e3:.2f} ms",
        )
        report(f"One {name} estimate / MUSIC+Grid", list(times / baseline))
    per_dwell = large_abp / large.plan.dwells / (abp / scene.plan.dwells)
    report("abp time per dwell, ten times the RIS / default", list(per_dwell), at_most=1)


def peak_mb(scene: Scene, folder: Path) -> float:
    (folder / "scene.toml").write_text(format_scene(scene))
    # A child's own peak starts from its parent's, so a small process starts the command.
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], stdout=s.DEVNULL, check=True); "
    measure += "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    command = [sys.executable, "-m", "risisac", "run", str(folder / "scene.toml"), "--sweeps", "30"]
    peak = float(subprocess.check_output([sys.executable, "-c", measure, *command]))
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def memory(default: Capture) -> None:
    scenes = Scene(), Scene(ris={"rows": 24, "columns": 40})
    small, large = np.array([[peak_mb(scene, default.path.parent) for scene in scenes] for _ in range(RUNS)]).T
    report("Peak memory of the default flowgraph, MB", list(small), at_most=400)
    report("Peak memory, ten times the RIS / default", list(large / small), at_most=10)


def main() -> int:
    sections = {
        section.__name__: section for section in (combiner, receiver, pilots, simulation, latency, estimates, memory)
    }
    if unknown := set(sys.argv[1:]) - set(sections):
        sys.exit(f"no section {unknown.pop()}; there are {', '.join(sections)}")
    with tempfile.TemporaryDirectory() as folder:
        default = capture(Path(folder, "default"), cluttered({}), 100)
        for name in sys.argv[1:] or sections:
            sections[name](default)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
