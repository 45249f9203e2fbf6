"""A scene's whole loop at the level of dwells: sweep, estimator, tracker, link reports and the next sweep's choice."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.channel.band import Band
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.trials import Trials, simulate_trials
from risisac.estimation.follow import FEEDBACK_LAG, DwellSelector
from risisac.estimation.link_training import select_link
from risisac.estimation.locator import Locator
from risisac.estimation.records import LinkReport, Result, Sweep
from risisac.estimation.tracking import Tracker
from risisac.model.codebook import ue_codebook
from risisac.model.frame import Frame, make_frame
from risisac.model.scene import Scene

__all__ = ["closed_loop"]


def closed_loop(scene: Scene, seed: int = 0, targets: int | str = 1) -> Iterator[Result]:
    """Yield without end the tracked results of `fit`, with link reports and truth, as `risisac run --track` gives them.

    The receivers are ideal, as in `simulate_trials`, so this is far quicker than samples, above all with long guards.
    """
    plan, slot_s, follows = scene.plan, scene.radio.slot_s, scene.sweep.follows
    locator, tracker, selector = Locator(plan, "fit", targets), Tracker(plan), DwellSelector(plan) if follows else None
    waiting: list[tuple[Sweep, Result]] = []
    number = slot = 0
    while True:
        if selector and len(waiting) == FEEDBACK_LAG:
            sweep, result = waiting.pop(0)
            selector.take_sweep(sweep)
            selector.take_result(result)
            for report in result.links:
                selector.take_link(report)
        dwells = selector.choose(number, slot * slot_s) if selector else np.arange(plan.dwells)
        frame = make_frame(plan, dwells)
        trials = simulate_trials(scene, 1, seed, number, start_times_s=[slot * slot_s], dwells=dwells)
        responses = _over_plan(trials.responses[0], dwells, plan.dwells)
        sweep = Sweep(number, responses[:, scene.radio.main_pilot], trials.noise_power, time_s=slot * slot_s)
        sweep = replace(sweep, responses=responses) if plan.pilots > 1 else sweep
        sweep = replace(sweep, dwells=dwells, dwell_times_s=frame.dwell_starts * slot_s) if follows else sweep
        truth_m, links = trials.truth_m[0], _reports(scene, frame, dwells, trials, seed, number)
        result = tracker.update(replace(locator.locate(sweep), links=links, truth_m=truth_m[~np.isnan(truth_m[:, 0])]))
        waiting += [(sweep, result)] * follows
        yield result
        number, slot = number + 1, slot + frame.slots


def _over_plan(values: ComplexArray, dwells: IntArray, plan_dwells: int) -> ComplexArray:
    spread = np.full((plan_dwells, *values.shape[1:]), np.nan, complex)
    spread[dwells] = values
    return spread


def _reports(
    scene: Scene, frame: Frame, dwells: IntArray, trials: Trials, seed: int, number: int
) -> tuple[LinkReport, ...]:
    if not scene.ue:
        return ()
    plan, radio, beams, links = scene.plan, scene.radio, frame.plan.beams, trials.links
    combiners = ue_codebook(plan.slots_per_dwell)
    if plan.pilots == 1:
        gains = (links.downlink(beams) @ combiners.T)[0, ..., None]
    else:
        gains = (combiners @ Band(links, radio.pilot_offsets_hz).downlink(beams))[0]
    noise_power = radio.relative_noise_power
    louder = 1 + links.ris_noise_at_ues(beams, combiners)[0, ..., None] if links.amplifier_noise else 1.0
    noise = complex_normals(seed, Stream.UE_NOISE, number, 1, gains.shape)[0]
    slots = gains + np.sqrt(noise_power * louder * scene.channel.noise) * noise
    return tuple(
        select_link(plan, number, _over_plan(heard, dwells, plan.dwells), noise_power, ue)
        for ue, heard in enumerate(slots)
    )
