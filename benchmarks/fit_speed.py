"""Prints how `fit`'s time and memory depend on the room, the RIS, the surfaces and the pilots, as ratios in one run.

python benchmarks/fit_speed.py
"""

import math
import time
import tracemalloc

import numpy as np
from room_cases import FLAWED, NO_WALLS, OFFICE, Room, tolerances
from threadpoolctl import threadpool_limits

from risisac import Locator, Scene

RUNS = 3


def sweep_times_s(scene, count=100):
    """Return the least time that each of some sweeps took."""
    room = Room("", scene)
    sweeps = [sweep for numbers in room.batches(count) for sweep in room.draw(numbers, 0)[0]]
    locator, times_s = Locator(scene.plan, "fit", "auto"), np.full(len(sweeps), math.inf)
    for index in [*range(len(sweeps))] * RUNS:
        start = time.process_time()
        locator.locate(sweeps[index])
        times_s[index] = min(times_s[index], time.process_time() - start)
    return times_s


def tables(scene):
    """Return the seconds and the peak megabytes that making the estimator takes."""
    plan = scene.plan
    _ = plan.beams
    start = time.process_time()
    Locator(plan)
    seconds = time.process_time() - start
    tracemalloc.start()
    Locator(plan)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def with_surfaces(count):
    places = [[0, 20 + 1.5 * number, 10 + 2 * (number % 3)] for number in range(count)]
    return Scene(channel={"rician_k_db": math.inf}, ris=[{"position_m": place} for place in places], ue=[])


def main():
    threadpool_limits(1)
    Locator(Scene().plan)
    clean = tolerances(OFFICE, 0, 0).replace(NO_WALLS)
    plain_s, flawed_s = sweep_times_s(clean), sweep_times_s(tolerances(OFFICE, 0.02, 2).replace(FLAWED), 200)
    print(f"A sweep of the office without walls or flaws: {1e3 * plain_s.mean():.1f} ms")
    print(f"With walls and flaws / without: {flawed_s.mean() / plain_s.mean():.1f}")
    print(f"With walls and flaws, 99th percentile / mean: {np.percentile(flawed_s, 99) / flawed_s.mean():.1f}")
    small, large = tables(OFFICE), tables(OFFICE.replace({"ris.rows": 32, "ris.columns": 32}))
    print(f"Tables for a 16 x 16 RIS: {small[0]:.2f} s, {small[1]:.0f} MB")
    print(f"Four times the elements / that: time {large[0] / small[0]:.1f}, memory {large[1] / small[1]:.1f}")
    one_s, one_mb = sweep_times_s(with_surfaces(1), 25).mean(), tables(with_surfaces(1))[1]
    for count in (2, 4, 8):
        ratios = sweep_times_s(with_surfaces(count), 25).mean() / one_s, tables(with_surfaces(count))[1] / one_mb
        print(f"{count} surfaces / one: time {ratios[0]:.1f}, memory {ratios[1]:.1f}")
    for count in (36, 288):
        scene = with_surfaces(1).replace({"radio.subcarriers": count, "radio.subcarrier_step": 288 // count})
        ratios = sweep_times_s(scene, 25).mean() / one_s, tables(scene)[1] / one_mb
        print(f"{count} pilots over 8.6 MHz / one: time {ratios[0]:.1f}, memory {ratios[1]:.1f}")


if __name__ == "__main__":
    main()
