"""What batching and workers give a study, and what more trials cost in memory: python benchmarks/study.py

Every figure is a ratio within this run. That for two workers is the median of five, and needs two idle cores.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from risisac.channel.draws import Stream, complex_normals
from risisac.channel.propagation import Propagation
from risisac.estimation.published import PublishedEstimator
from risisac.model.scene import Scene
from risisac.study import load_study, run_study

BATCH = 170  # What a study takes at once in the paper's scene.
STUDY = 'methods = ["abp", "peak", "music-triangulation", "rate-partial"]'


def abp_trial_s(batch: int) -> float:
    """Return the least CPU time of one trial, channel included, over five rounds. Setting up is not timed."""
    scene = Scene(ue=[])
    plan, channel = scene.plan, Propagation(scene)
    noise_rms = (scene.radio.relative_noise_power / plan.slots_per_dwell) ** 0.5
    estimator, rounds, trials = PublishedEstimator(plan), [], 5 * BATCH
    for _ in range(5):
        start = time.process_time()
        for first in range(0, trials, batch):
            noise = noise_rms * complex_normals(0, Stream.ECHO_NOISE, first, batch, (plan.dwells,))
            estimator.positions(channel.draw(first, batch).echoes(plan.beams) + noise)
        rounds.append((time.process_time() - start) / trials)
    return min(rounds)


def run_s(study: Path, workers: int) -> float:
    """Return the wall time of 20,000 trials, the start of the workers and the saving of the results included."""
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        run_study(load_study(study), folder, trials=20_000, workers=workers)
        return time.perf_counter() - start


def peak_memory_mb(study: Path, trials: int) -> float:
    """Return the peak resident memory of the whole command in one process, report included."""
    options = ["--trials", str(trials), "--workers", "1", "--out", str(study.parent / f"trials-{trials}")]
    command = [sys.executable, "-m", "risisac", "study", str(study), *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def report(name: str, ratio: float, goal: str, met: bool, detail: str) -> bool:
    print(f"{name:<36}{ratio:5.2f}  goal {goal}  {'met' if met else 'MISSED':<7}{detail}", flush=True)
    return met


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder, "study.toml")
        study.write_text(STUDY)
        # Memory comes first, because a child's peak starts from its parent's.
        few, many = peak_memory_mb(study, 2_000), peak_memory_mb(study, 20_000)
        detail = f"{few:.0f} MB for 2,000 trials, {many:.0f} MB for 20,000"
        met = [report("memory of ten times the trials", many / few, "<= 1.2", many <= 1.2 * few, detail)]
        single, batched = abp_trial_s(1), abp_trial_s(BATCH)
        detail = f"{1e6 * single:.0f} us singly, {1e6 * batched:.0f} us batched"
        met.append(report("speed of batched abp trials", single / batched, ">= 5  ", single >= 5 * batched, detail))
        pairs = sorted(((run_s(study, 1), run_s(study, 2)) for _ in range(5)), key=lambda pair: pair[0] / pair[1])
        one, two = pairs[2]
        met.append(report("speed of two workers", one / two, ">= 1.6", one >= 1.6 * two, f"{one:.1f} s, {two:.1f} s"))
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
