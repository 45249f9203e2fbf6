"""The figures of docs/follow.md: `follow` beside `partial` on the same motion, at the level of dwells.

Name parts to run only those: walk, blocked, newcomer, board, speeds. `--runs N` changes the number of runs from 30.
"""

import argparse
import itertools
import sys
from collections.abc import Callable

import numpy as np
from threadpoolctl import threadpool_limits

from risisac.estimation.records import Result, Status
from risisac.examples import example_text
from risisac.formats.scene_file import parse_scene
from risisac.model.frame import MARKER_SLOTS
from risisac.model.scene import Scene
from risisac.study.following import closed_loop

SCHEDULES = ("partial", "follow")
WALK_S, WALK_M_S, EVENT_S = 1.5, 1.5, 0.1
SERVICE_SLOTS = 1000
WHOLE = [-90, 90]
BOARD = parse_scene(example_text("testbed")).replace(
    {"ris.settle_s": 0.04, "ris.azimuth_sector_deg": WHOLE, "ris.elevation_sector_deg": WHOLE, "ue": []}
)
MIDDLE_M, HALF_WAY_M = np.array([2.6, 3.0, 1.4]), 1.8
failures: list[str] = []


def report(measure: str, partial: str, follow: str, goal: str = "", reached: bool = True) -> None:
    print(f"{measure:<62} {partial:>9} {follow:>9}  {goal}{'' if reached else '  MISSED'}", flush=True)
    failures.extend([measure] * (not reached))


def until(scene: Scene, schedule: str, seed: int, end_s: float, targets: int = 1) -> list[Result]:
    results = closed_loop(scene.replace({"sweep.schedule": schedule}), seed, targets)
    return list(itertools.takewhile(lambda result: result.time_s < end_s, results))


def heading(random: np.random.Generator) -> np.ndarray:
    angle = random.uniform(0, 2 * np.pi)
    return np.array([np.cos(angle), np.sin(angle), 0])


def walking(seed: int) -> Scene:
    """The paper's scene, in which the target and the UE start in their boxes and go any way."""
    random, paper = np.random.default_rng(seed), Scene()
    moving = (
        [{"box_m": thing.box_m, "velocity_m_s": (WALK_M_S * heading(random)).tolist()}]
        for thing in (paper.target[0], paper.ue[0])
    )
    return paper.replace(dict(zip(("target", "ue"), moving, strict=True)))


def track_errors_m(results: list[Result], target: int = 0) -> np.ndarray:
    """Return the error of the nearest track in each result, infinite where there is none."""
    return np.array(
        [min((np.linalg.norm(t.position_m - r.truth_m[target]) for t in r.tracks), default=np.inf) for r in results]
    )


def ids(results: list[Result]) -> int:
    return len({track.id for result in results for track in result.tracks})


def training_slots(scene: Scene, results: list[Result]) -> float:
    """Return the mean pilot slots of a sweep, with the header that `follow` adds."""
    if results[0].dwells is None:
        return scene.plan.slots
    header = scene.replace({"sweep.schedule": "follow"}).frame.head_slots - MARKER_SLOTS
    return float(np.mean([result.dwells for result in results])) * scene.plan.slots_per_dwell + header


def walk(runs: int) -> None:
    rows = {}
    for schedule in SCHEDULES:
        every = [until(walking(seed), schedule, seed, WALK_S) for seed in range(runs)]
        results = [result for run in every for result in run]
        rate = np.mean([r.links[0].rate_bps_hz * (r.links[0].status is Status.OK) for r in results])
        slots = training_slots(Scene(), results)
        served = Scene().replace({"sweep.service_slots": SERVICE_SLOTS}).frame
        net = rate * SERVICE_SLOTS / (served.slots - Scene().plan.slots + slots)
        rows[schedule] = slots, np.median(track_errors_m(results)), np.mean([ids(run) == 1 for run in every]), rate, net
    (slots, error, one, rate, net) = zip(*rows.values(), strict=True)
    share = slots[1] / slots[0]
    report("Training slots a sweep", *(f"{n:.0f}" for n in slots), f"{share:.1%}; at most 30%", share <= 0.3)
    report("The track's median error, m", *(f"{e:.3f}" for e in error), "at most 1.5 times", error[1] <= 1.5 * error[0])
    report("Runs with one id", *(f"{share:.0%}" for share in one), "at least 90%", one[1] >= 0.9)
    report("The UE's mean rate, bit/s/Hz", *(f"{r:.2f}" for r in rate), "within 0.3", rate[1] >= rate[0] - 0.3)
    report(f"Net of training, with {SERVICE_SLOTS} service slots a sweep, bit/s/Hz", *(f"{r:.2f}" for r in net))


def blocked(runs: int) -> None:
    """Served means through the RIS, and within 2 bit/s/Hz of the best of all codewords in the median of ten sweeps."""
    waits, rates = {schedule: [] for schedule in SCHEDULES}, {schedule: [] for schedule in SCHEDULES}
    for schedule, seed in itertools.product(SCHEDULES, range(runs)):
        scene = walking(seed).replace({"ue.0.blocked_s": [EVENT_S, 10]})
        links = [r.links[0] for r in until(scene, schedule, seed, 2.5 * EVENT_S) if r.time_s >= EVENT_S]
        through = [link.status is Status.OK and link.ris_codeword > 0 for link in links]
        waits[schedule].append(1 + through.index(True) if any(through) else np.inf)
        rates[schedule].append([link.rate_bps_hz for link in links[:2]] + [np.mean([k.rate_bps_hz for k in links])])
    worst = [max(waits[schedule]) for schedule in SCHEDULES]
    report("A blocked UE: most sweeps until served through the RIS", *map(str, worst), "at most 2", worst[1] <= 2)
    first, _, whole = zip(*(np.mean(rates[schedule], axis=0) for schedule in SCHEDULES), strict=True)
    report("Its mean rate in the first sweep, bit/s/Hz", *(f"{r:.2f}" for r in first))
    report("Its mean rate while blocked, bit/s/Hz", *(f"{r:.2f}" for r in whole))


def newcomer(runs: int) -> None:
    """It enters 8 to 12 m to the side of the first one's box. Tracked means a track within 2 m, under a new id."""
    period_s, waits = Scene().frame.duration_s, {schedule: [] for schedule in SCHEDULES}
    for schedule, seed in itertools.product(SCHEDULES, range(runs)):
        scene, random = walking(seed), np.random.default_rng([seed, 1])
        enters_s = EVENT_S + random.uniform(0, 0.05)
        second = {"box_m": [[16, 14, 6], [20, 18, 10]], "velocity_m_s": (WALK_M_S * heading(random)).tolist()}
        scene = scene.replace({"target": [scene.target[0].model_dump(), {**second, "enters_s": enters_s}]})
        results = [r for r in until(scene, schedule, seed, enters_s + 12 * period_s, 2) if len(r.truth_m) == 2]
        ends_s = [r.time_s + (r.duration_s or period_s) for r in results]
        found = itertools.compress(ends_s, track_errors_m(results, 1) < 2)
        waits[schedule].append((next(found, np.inf) - enters_s) / period_s)
    median, share = ([f(np.array(waits[s])) for s in SCHEDULES] for f in (np.median, lambda w: np.mean(w <= 5)))
    report("A newcomer: median full sweeps until tracked", *(f"{m:.1f}" for m in median), "at most 5", median[1] <= 5)
    report("Runs in which that is at most 5", *(f"{s:.0%}" for s in share))


def crossing(seed: int, speed_m_s: float, schedule: str) -> tuple[list[Result], float]:
    """Return the results and the duration of a straight walk of 3.6 m through the middle of the testbed's room."""
    way = heading(np.random.default_rng(seed))
    target = {"position_m": (MIDDLE_M - HALF_WAY_M * way).tolist(), "velocity_m_s": (speed_m_s * way).tolist()}
    scene = BOARD.replace({"target": [{**target, "swerling": False, "moves_during_sweep": True}]})
    if schedule == "doppler":
        scene, schedule = scene.replace({"channel.doppler": True}), "partial"
    end_s = 2 * HALF_WAY_M / speed_m_s
    results = until(scene, schedule, seed, end_s)
    return results, end_s


def board_figures(runs: int, speed_m_s: float, schedule: str) -> tuple[float, float, float, float]:
    """Return positions a second, overall and after the first full sweep, and of the walks' second halves the median
    track error and the share of runs whose own is at most 0.3 m."""
    counts, errors = np.zeros((2, 2)), []
    for seed in range(runs):
        results, end_s = crossing(seed, speed_m_s, schedule)
        times_s = np.array([result.time_s for result in results])
        for row, first in enumerate((0, 1) if len(results) > 2 else (0,)):
            whole = results[first:-1]
            counts[row] += sum(r.status is Status.OK for r in whole), times_s[-1] - times_s[first]
        late = [result for result in results if result.time_s >= end_s / 2] or results[-1:]
        # Each tenth of a second counts alike, so that a slow sweep without a track weighs as much as it lasts.
        lasting = np.diff([*(result.time_s for result in late), end_s])
        errors.append(np.repeat(track_errors_m(late), np.ceil(10 * lasting).astype(int)))
    overall, later = counts[:, 0] / np.maximum(counts[:, 1], 1e-9)
    return overall, later, np.median(np.concatenate(errors)), np.mean([np.median(run) <= 0.3 for run in errors])


def board(runs: int) -> None:
    print(
        f"{len(BOARD.plan.ris)} RIS codewords, {BOARD.plan.dwells} dwells, {BOARD.frame.duration_s:.2f} s a full sweep"
    )
    overall, later, error, share = zip(*(board_figures(runs, 0.3, schedule) for schedule in SCHEDULES), strict=True)
    gain = later[1] / later[0]
    report("The board: positions a second", *(f"{n:.2f}" for n in later), f"{gain:.1f} times; at least 6", gain >= 6)
    report("With the first, full sweep", *(f"{n:.2f}" for n in overall))
    report("The track's median error at 0.3 m/s, m", *(f"{e:.3f}" for e in error), "at most 0.3", error[1] <= 0.3)
    report("Runs whose own is at most 0.3 m", *(f"{s:.0%}" for s in share))
    _, positions, error_m, _ = board_figures(runs, 0.3, "doppler")
    report(
        "With channel.doppler: positions a second",
        f"{positions:.2f}",
        "",
        f"follow has {later[1] / positions:.1f} times",
    )
    report("With channel.doppler: the track's median error, m", f"{error_m:.3f}", "")


def speeds(runs: int) -> None:
    for speed_m_s in (0.2, 0.4):
        _, _, error_m, share = board_figures(runs, speed_m_s, "follow")
        report(f"The board at {speed_m_s} m/s: the track's median error, m", "", f"{error_m:.3f}")
        report("Runs whose own is at most 0.3 m", "", f"{share:.0%}")


PARTS: dict[str, Callable[[int], None]] = {part.__name__: part for part in (walk, blocked, newcomer, board, speeds)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--runs", type=int, default=30)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(sorted(unknown))}")
    threadpool_limits(1)
    report("", *SCHEDULES)
    for name in arguments.parts or PARTS:
        PARTS[name](arguments.runs)
    sys.exit(bool(failures))
