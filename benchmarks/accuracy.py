"""Prints the accuracy tables of docs/accuracy.md: `fit` beside `abp` on the same seeded sweeps.

python benchmarks/accuracy.py [--sweeps 1000] [--seed 0] [--workers 2] [open] [rooms] [testbeds] [outside]

The last part needs data of other simulators, and is skipped without it; see room_cases.py.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace

import numpy as np
from room_cases import outside, rooms, testbeds
from threadpoolctl import threadpool_limits

from risisac.channel.trials import simulate_trials
from risisac.errors import InputError
from risisac.estimation.bounds import cramer_rao_bound, path_gains
from risisac.estimation.locator import Locator
from risisac.estimation.nmse import nmse_db
from risisac.estimation.records import Status, Sweep
from risisac.estimation.scoring import match_to_truth
from risisac.estimation.tracking import Tracker
from risisac.model.scene import Scene

CHI_SQUARED_95 = 7.815
CONFIDENT = 30
BATCH = 250
PARTS = {"open": None, "rooms": rooms, "testbeds": testbeds, "outside": outside}
CLEAR = {"channel.rician_k_db": math.inf}

PAPER = Scene(ue=[])
TWO = Scene(bs={"rows": 8}, target=[{"box_m": [[3, 21, 12], [6, 24, 15]]}, {"box_m": [[3, 16, 5], [6, 19, 8]]}], ue=[])
BENCH = Scene(
    radio={"carrier_hz": 5.53e9, "tx_power_dbm": -8, "noise_figure_db": 10},
    channel={"wavefront": "spherical", "rician_k_db": math.inf},
    bs={"position_m": [2.5, 0, 1.5], "rows": 4, "columns": 4},
    ris={
        "position_m": [0, 3, 1.2],
        "rows": 16,
        "columns": 16,
        "row_pitch_m": 0.013,
        "column_pitch_m": 0.02,
        "phase_bits": 1,
    },
    target=[{"box_m": [[1, 1.5, 0.8], [3.2, 3.6, 2]]}],
    ue=[],
)
HALL = Scene(
    radio={"carrier_hz": 28e9, "tx_power_dbm": 5},
    channel={"wavefront": "spherical", "rician_k_db": 10, "azimuth_spread_deg": 5, "elevation_spread_deg": 5},
    bs={"position_m": [0, 0, 2.5], "facing": [1, 0.3, 0], "rows": 8, "columns": 8},
    ris={"position_m": [7, 2, 6], "facing": [0, 0, -1], "up": [0, 1, 0], "rows": 14, "columns": 14, "phase_bits": 2},
    target=[{"box_m": [[5, -1, 0.5], [10, 4, 2]]}],
    ue=[],
)
STREET = Scene(
    radio={"carrier_hz": 2.6e9, "tx_power_dbm": 40},
    bs={"position_m": [40, -30, 25], "facing": [-1, 1, -0.3], "rows": 6, "columns": 12},
    ris={"position_m": [-15, -5, 8], "facing": [1, 0.4, 0], "rows": 10, "columns": 10, "stage1": "off"},
    target=[{"box_m": [[0, -5, 1], [15, 10, 10]]}],
    ue=[],
)


@dataclass(frozen=True)
class Case:
    """A simulated scene, and what is done to its sweeps or withheld from the estimators."""

    name: str
    scene: Scene
    told: Scene | None = None
    power_only: bool = False
    speed_m_s: float = 0.0
    phase_walk_rad: float = 0.0


CASES = (
    Case("Default scene", PAPER),
    Case("Line of sight", PAPER.replace(CLEAR)),
    Case("Line of sight, no noise", PAPER.replace({**CLEAR, "channel.noise": False})),
    Case("Two targets", TWO),
    Case("Two targets, line of sight", TWO.replace(CLEAR)),
    Case("Bench", BENCH),
    Case("Hall", HALL),
    Case("Hall, line of sight", HALL.replace(CLEAR)),
    Case("Street", STREET),
    Case("Street, line of sight", STREET.replace(CLEAR)),
    Case("Default scene, power only, noise not given", PAPER, power_only=True),
    Case("Default scene, stated as line of sight", PAPER, told=PAPER.replace(CLEAR)),
    Case("Line of sight, Doppler of 1.5 m/s, not stated", PAPER.replace(CLEAR), speed_m_s=1.5),
    Case("Line of sight, phase wanders 0.5 rad a dwell", PAPER.replace(CLEAR), phase_walk_rad=0.5),
)


def sweeps_of(case, count, seed, first):
    """Return the trials and the sweeps that the estimators get."""
    scene, trials = case.scene, simulate_trials(case.scene, count, seed, first)
    echoes, random = trials.echoes, np.random.default_rng([seed, first])
    if case.speed_m_s:
        velocity = random.normal(size=(count, 1, 1, 3))
        velocity *= case.speed_m_s / np.linalg.norm(velocity, axis=-1, keepdims=True)
        away = trials.truth_m[..., None, :] - np.array([scene.bs.position_m, scene.ris.position_m])
        receding_m_s = (away * velocity).sum(axis=-1) / np.linalg.norm(away, axis=-1)
        moving = replace(trials.links, doppler_hz=-receding_m_s / scene.radio.wavelength_m)
        beams, times_s = scene.plan.beams, scene.frame.dwell_starts * scene.radio.slot_s
        echoes = echoes + scene.plan.slots_per_dwell * (moving.echoes(beams, times_s) - trials.links.echoes(beams))
    echoes = echoes * np.exp(1j * case.phase_walk_rad * random.normal(size=echoes.shape).cumsum(axis=1))
    if case.power_only:
        return trials, [Sweep(number, abs(row), coherent=False) for number, row in enumerate(echoes)]
    return trials, [Sweep(number, row, trials.noise_power) for number, row in enumerate(echoes)]


def score(case, count, seed, first):
    """Return a row for each sweep and target. `fit` runs as `auto`, so it is never told the number of targets."""
    trials, sweeps = sweeps_of(case, count, seed, first)
    plan, truth = (case.told or case.scene).plan, trials.truth_m
    fields = ("abp", "fit", "distance", "variance", "count", "bound", "weaker_db", "direct_db")
    rows = np.full(truth.shape[:2], np.nan, [*((field, float) for field in fields), ("truth", float, 3)])
    rows["truth"] = truth
    for method, targets in (("abp", truth.shape[1]), ("fit", "auto")):
        locator = Locator(plan, method, targets)
        for row, sweep, true_m in zip(rows, sweeps, truth, strict=True):
            found = locator.locate(sweep).targets
            strongest = np.array([seen.position_m for seen in found[: len(true_m)]])
            partners, row[method] = match_to_truth(true_m, strongest)
            row["count"] = len(found)
            for target in np.flatnonzero(partners >= 0) if method == "fit" else ():
                error, covariance = strongest[partners[target]] - true_m[target], found[partners[target]].covariance_m2
                row["distance"][target] = error @ np.linalg.solve(covariance, error)
                row["variance"][target] = covariance.trace()
    if trials.noise_power:
        direct, reflected = (gain * np.sqrt(trials.links.reflectivity) for gain in path_gains(plan, truth))
        rows["bound"] = np.einsum("...ii", cramer_rao_bound(plan, truth, direct, reflected, trials.noise_power))
        peaks = [abs(trials.echoes[:, scan]).max(axis=1, keepdims=True) for scan in (plan.bs_scan, plan.ris_scan)]
        rows["direct_db"] = decibels(peaks[0] ** 2 / trials.noise_power)
        rows["weaker_db"] = decibels(np.minimum(*peaks) ** 2 / trials.noise_power)
    return rows


def count_alarms(rate, noise_given, count, seed):
    """Return how many sweeps of an empty room pass the detector, and how many give a position."""
    scene = Scene(target=[], ue=[], sensing={"false_alarm_rate": rate})
    trials, locator = simulate_trials(scene, count, seed), Locator(scene.plan, "fit", "auto")
    noise_power = trials.noise_power if noise_given else None
    statuses = [locator.locate(Sweep(0, echoes, noise_power)).status for echoes in trials.echoes]
    return count - statuses.count(Status.NO_TARGET), statuses.count(Status.OK)


def follow(channel, method, seed):
    """Track a target at 1.5 m/s for two seconds. Return the second one's errors and distances, and the ids used."""
    heading = np.random.default_rng(seed).uniform(0, 2 * np.pi)
    velocity = [1.5 * math.cos(heading), 1.5 * math.sin(heading), 0]
    scene = Scene(channel=channel, target=[{"box_m": [[6, 20, 11], [10, 24, 15]], "velocity_m_s": velocity}], ue=[])
    second = round(1 / scene.frame.duration_s)
    trials, tracker = simulate_trials(scene, 2 * second, seed), Tracker(scene.plan)
    locator, ids, scores = Locator(scene.plan, method, "auto" if method == "fit" else 1), set(), []
    for number, (echoes, truth) in enumerate(zip(trials.echoes, trials.truth_m, strict=True)):
        tracks = tracker.update(locator.locate(Sweep(number, echoes, trials.noise_power))).tracks
        ids.update(track.id for track in tracks)
        error = tracks[0].position_m - truth[0] if tracks else np.full(3, 1e9)
        scores.append(
            (np.linalg.norm(error), error @ np.linalg.solve(tracks[0].covariance_m2, error) if tracks else 1e9)
        )
    return np.array(scores[second:]), len(ids)


def decibels(ratio):
    return 10 * np.log10(ratio)


def metres(errors, percentile):
    """Format a percentile for each target. A sweep without a position counts as the worst."""
    values = np.percentile(np.minimum(errors, 1e9), percentile, axis=0, method="lower")
    return ", ".join(
        "none" if value >= 1e9 else f"{value:.2g}" if value >= 1e-4 else "< 0.0001" for value in np.atleast_1d(values)
    )


def table(header, lines):
    print(
        "", *("| " + " | ".join(line) + " |" for line in [header, ["---"] * len(header), *lines]), sep="\n", flush=True
    )


def report_positions(results):
    lines = []
    for name, rows in results.items():
        placed = np.isfinite(rows["fit"])
        shares = placed, rows["count"] == rows.shape[1], rows["distance"][placed] < CHI_SQUARED_95
        errors = [metres(rows[method], percentile) for percentile in (50, 90) for method in ("abp", "fit")]
        lines.append([name, *errors, *(f"{share.mean():.1%}" for share in shares)])
    errors = ["`abp` median", "`fit` median", "`abp` 90%", "`fit` 90%"]
    table(["Case", *errors, "Position", "Right count", "In ellipsoid"], lines)


def report_details(results):
    default, clear = results["Default scene"], results["Line of sight"]
    nmse = {name: nmse_db(default[name], default["truth"], PAPER.bs.position_m) for name in ("abp", "fit")}
    strong = clear[clear["weaker_db"] > 25]
    placed = strong[np.isfinite(strong["fit"])]
    sure = placed[placed["variance"] < 4 * placed["bound"]]
    lines = [
        [
            "Default scene, NMSE of `abp`; of `fit`",
            f"{nmse['abp']:.1f} dB; {nmse['fit']:.1f} dB",
        ]
    ]
    for name, rows in (("with a position", placed), ("with a stated variance under four times the bound", sure)):
        excess = decibels(np.mean(rows["fit"] ** 2) / rows["bound"].mean())
        figure = f"{excess:+.1f} dB ({len(rows) / len(strong):.1%} of {len(strong)} sweeps)"
        lines.append([f"Line of sight, both stages above 25 dB: RMSE over the bound, sweeps {name}", figure])
    lines.append(
        ["Line of sight, no noise: under 1 mm", f"{np.mean(results['Line of sight, no noise']['fit'] < 1e-3):.2%}"]
    )
    lines.append(
        [
            "Bench: median strongest dwell of stage 1 over the noise",
            f"{np.median(results['Bench']['direct_db']):.0f} dB",
        ]
    )
    table(["Measure", "Value"], lines)


def report_alarms(pool, sweeps, seed):
    settings = [(rate, given) for rate in (1e-3, 1e-2) for given in (True, False)]
    jobs = [pool.submit(count_alarms, rate, given, 10 * sweeps, seed) for rate, given in settings]
    lines = [
        [
            f"{rate:g}",
            "given" if given else "from the sweep",
            *(f"{count / (10 * sweeps):.2g}" for count in job.result()),
        ]
        for (rate, given), job in zip(settings, jobs, strict=True)
    ]
    table([f"Set rate ({10 * sweeps} empty sweeps)", "Noise", "Not `no_target`", "With a position"], lines)


def report_tracking(pool, sweeps, seed):
    runs, lines = -(-sweeps // 70), []
    channels = {"Redrawn every sweep": {}, "Correlation time 0.1 s": {"correlation_time_s": 0.1}}
    channels |= {"Correlation time 1 s": {"correlation_time_s": 1}, "Redrawn, with Doppler": {"doppler": True}}
    for name, channel in channels.items():
        jobs = [[pool.submit(follow, channel, method, seed + run) for run in range(runs)] for method in ("abp", "fit")]
        (abp, _), (fit, ids) = (zip(*(job.result() for job in method), strict=True) for method in jobs)
        abp, fit = np.concatenate(abp), np.concatenate(fit)
        errors = metres(abp[:, 0], 50), metres(fit[:, 0], 50), metres(fit[:, 0], 90)
        lines.append([name, *errors, f"{np.mean(fit[:, 1] < CHI_SQUARED_95):.1%}", f"{ids.count(1)} of {runs}"])
    table(["Scattering", "`abp` median", "`fit` median", "`fit` 90%", "In ellipsoid", "Runs with one id"], lines)


def score_room(room, numbers, seed):
    """Return each sweep's error by `abp` and by `fit`, its squared Mahalanobis distance, and `fit`'s count."""
    (sweeps, truth), plan, rows = room.draw(numbers, seed), room.scene.plan, []
    fit = Locator(plan, "fit", "auto")
    try:
        abp = Locator(plan, "abp")
    except InputError:  # It cannot work on this layout.
        abp = None
    for sweep, (true_m,) in zip(sweeps, truth, strict=True):
        rays, found = abp.locate(sweep).targets if abp else (), fit.locate(sweep).targets
        errors = [seen[0].position_m - true_m if seen else np.full(3, np.inf) for seen in (rays, found)]
        distance = errors[1] @ np.linalg.solve(found[0].covariance_m2, errors[1]) if found else np.nan
        rows.append([*np.linalg.norm(errors, axis=1), distance, len(found)])
    return rows


def report_rooms(pool, cases, sweeps, seed):
    jobs = [(room, [pool.submit(score_room, room, part, seed) for part in room.batches(sweeps)]) for room in cases]
    lines = []
    for room, parts in jobs:
        abp, fit, distances, counts = np.concatenate([part.result() for part in parts]).T
        placed, wrong = np.isfinite(fit), (fit > room.far_m) & (np.nan_to_num(distances) > CONFIDENT)
        inside = f"{np.mean(distances[placed] < CHI_SQUARED_95):.0%}" if placed.any() else ""
        shares = f"{placed.mean():.0%}", f"{np.mean(counts == 1):.0%}", inside, f"{wrong.sum()} of {len(fit)}"
        lines.append([room.name, metres(abp, 50), metres(fit, 50), metres(fit, 90), *shares])
    errors = ["`abp` median", "`fit` median", "`fit` 90%"]
    if lines:
        table(["Case", *errors, "Position", "One target", "In ellipsoid", "Confidently wrong"], lines)


def report_open_air(pool, sweeps, seed):
    batches = [(min(BATCH, sweeps - first), seed, first) for first in range(0, sweeps, BATCH)]
    jobs = {case.name: [pool.submit(score, case, *batch) for batch in batches] for case in CASES}
    results = {name: np.concatenate([part.result() for part in parts]) for name, parts in jobs.items()}
    report_positions(results)
    report_details(results)
    report_alarms(pool, sweeps, seed)
    report_tracking(pool, sweeps, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sweeps", type=int, default=1000, help="of each case in the open, and a tenth of it in rooms")
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(PARTS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if options.sweeps < 10 or options.workers < 1 or options.seed < 0:
        parser.error("needs at least 10 sweeps, one worker and a seed that is not negative")
    if set(options.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    Locator(PAPER.plan)  # It compiles here, and not in every worker.
    with ProcessPoolExecutor(options.workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        for part in options.parts or PARTS:
            if cases := PARTS[part]:
                report_rooms(pool, cases(), options.sweeps // 10, options.seed)
            else:
                report_open_air(pool, options.sweeps, options.seed)


if __name__ == "__main__":
    main()
