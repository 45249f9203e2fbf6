"""A long run with random faults, in which every sweep must be accounted for: python benchmarks/soak.py [SWEEPS]

A run of a hundredth as many sweeps follows for each fault of the signal, and a shorter one with sweeps of 1.9 s.
It reads its memory from /proc, so it needs Linux.
"""

import itertools
import logging
import os
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from gnuradio import risisac
from rich.console import Console
from rich.progress import Progress
from signals import FAULTS, SCENES, calibrated, confidently_wrong, in_room
from testbed import calibration_of, cluttered

from risisac.calibration.record import Calibration
from risisac.estimation.records import Result
from risisac.model.frame import MARKER_SLOTS, Frame

# With this FFT, 100,000 sweeps are 5.6e9 samples.
SETTINGS = {"radio.fft_size": 128, "radio.cyclic_prefix": 16, "target": [{"position_m": [8, 22, 13]}]}
RADIO = {"impairments.timestamps": True, "impairments.delay_samples": 165, "impairments.random_start": True}
SWEEPS_PER_FAULT = 40
STATUS_OF = {
    "overflow": "samples_lost",
    "silence": "tx_silent",
    "underflow": "tx_underflow",
    "retune": "retuned",
    "overload": "clipped",
    "timestamp": None,
}
SIGNAL_STATUS = {
    **dict.fromkeys(["slight-wander", "wander"]),  # Either a wide covariance or a status.
    **dict.fromkeys(["late-ris", "shuffled-ris", "mirrored-ris"], "ris_mismatch"),
    "strong-wander": "unsteady",
    "jamming": "interference",
    "swapped": "swapped_iq",
    "uncalibrated": "uncalibrated",
}


def random_faults(frame: Frame, sweeps: int) -> tuple[list[dict], dict[int, str]]:
    """Return faults that begin among a sweep's dwells, and the status that each sweep they hit must have."""
    random, faults, expected = np.random.default_rng(0), [], {}
    slot, first_dwell = frame.slot_samples, int(frame.dwell_starts[0]) * frame.slot_samples
    for sweep in range(SWEEPS_PER_FAULT // 2, sweeps - 5, SWEEPS_PER_FAULT):
        kind = str(random.choice(list(STATUS_OF)))
        offset = int(random.integers(first_dwell + 2 * slot, (frame.tail_slot - 4) * slot))
        samples = int(np.exp(random.uniform(0, np.log(3 * frame.samples))))
        samples = {"overflow": samples, "silence": samples + slot, "underflow": samples % 50_000 + 1}.get(kind, slot)
        faults.append({"kind": kind, "sweep": sweep, "offset": offset, "samples": samples})
        reach = (offset + samples) if kind in ("overflow", "silence") else offset
        for hit in range(reach // frame.samples + 1 if STATUS_OF[kind] else 0):
            # A fault that only grazes a sweep's opening marker may or may not spoil it.
            grazed = hit and reach - hit * frame.samples < (MARKER_SLOTS + 2) * slot
            expected[sweep + hit] = "either" if grazed else str(STATUS_OF[kind])
    return faults, expected


def signal_checks(name: str, sweeps: int) -> Iterator[tuple[str, bool]]:
    """Run each fault of the signal through the scheduler, with a target and without."""
    scene, steady_m = SCENES[name], np.inf
    calibration = Calibration({}, background=calibrated(scene))
    for fault in [*FAULTS, "uncalibrated"]:
        faulty, known = in_room(scene, FAULTS.get(fault, {})), calibration if fault in FAULTS else None
        results = risisac.simulate(faulty, sweeps, calibration=known)
        empty = risisac.simulate(faulty.replace({"target": []}), sweeps // 2, calibration=known)
        wrong = sum(confidently_wrong(result, result.truth_m) for result in results + empty)
        statuses = Counter(result.status.value for result in results)
        error_m = np.median(
            [np.linalg.norm(r.targets[0].position_m - r.truth_m[0]) if r.targets else np.inf for r in results]
        )
        steady_m, due = error_m if fault == "steady" else steady_m, SIGNAL_STATUS.get(fault, "ok")
        passed = wrong <= 1.5 * sweeps / 1000 and (due is None or statuses[due] >= 0.9 * sweeps)
        if due == "ok":
            # With dwells missing, an estimator cannot rule a target out.
            nothing = ("no_target", "incomplete") if fault == "bursts" else ("no_target",)
            quiet = sum(result.status in nothing for result in empty) >= 0.9 * len(empty)
            passed = passed and quiet and error_m <= max(2 * steady_m, 0.01)
        yield f"{name}, {fault}: {dict(statuses)}, median {error_m:.3g} m, {wrong} confidently wrong", passed


def resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def main() -> int:
    sweeps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    scene = cluttered(SETTINGS | RADIO)
    faults, expected = random_faults(scene.frame, sweeps)
    flowgraph = risisac.Simulation(
        scene.replace({"impairments.fault": faults}), sweeps, calibration=calibration_of(scene), track=True
    )
    statuses: Counter[str] = Counter()
    wrong, memory_mb, samples = [], [], [0]

    def account(result: Result) -> None:
        status, due = result.status.value, expected.get(result.sweep)
        right = due == "either" or (status == due if due else status not in STATUS_OF.values())
        if not right or result.sweep != statuses.total():
            wrong.append(f"sweep {result.sweep}: {status}, expected {due or 'no fault'}")
        statuses[status] += 1
        if result.sweep % 100 == 0:
            memory_mb.append(resident_mb())
            samples[0] = flowgraph.combiner.nitems_read(0)
            progress.update(bar, completed=result.sweep)

    flowgraph.output.on_result(account)
    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=1) as progress:
        bar = progress.add_task("sweeps", total=sweeps)
        risisac.run_flowgraph(flowgraph)
    tenth = max(len(memory_mb) // 10, 1)
    warm, highest = max(memory_mb[:tenth]), max(memory_mb)
    checks = {
        f"{statuses.total()} results of {sweeps} sweeps: {dict(statuses.most_common())}": statuses.total() == sweeps,
        f"{len(faults)} faults injected, {len(wrong)} sweeps misreported {wrong[:5] or ''}": not wrong,
        f"memory {warm:.1f} MB after the first tenth, at most {highest:.1f} MB later": highest <= 1.05 * warm,
        f"{samples[0]:,} samples, {samples[0] / 2**32:.2f} times 2^32": samples[0] > 2**32 or sweeps < 100_000,
    }
    logging.getLogger("risisac").setLevel(logging.ERROR)  # Each status would be explained once in every run.
    signals = signal_checks("short", max(sweeps // 100, 20)), signal_checks("testbed", max(sweeps // 2500, 20))
    missed = False
    for text, passed in itertools.chain(checks.items(), *signals):
        print(f"{'met' if passed else 'MISSED':<7}{text}", flush=True)
        missed |= not passed
    return missed


if __name__ == "__main__":
    sys.exit(main())
