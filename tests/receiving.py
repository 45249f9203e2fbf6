"""Simulated samples through the receiver, without GNU Radio."""

import numpy as np

from risisac.calibration.empty_room import survey_room
from risisac.channel.playout import echo_stream
from risisac.channel.trials import simulate_trials
from risisac.receiver.combiner import Combiner


def received(scene, count, background=None, seed=1, events=(), **options):
    combiner = Combiner(scene.frame, background, count, **options)
    for event in events:
        combiner.note(event)
    pieces = (piece for piece in echo_stream(scene, count + 1, seed) if isinstance(piece, np.ndarray))
    return [sweep for piece in pieces for sweep in combiner.push(piece)] + combiner.finish()


def surveyed(scene, sweeps=16):
    empty = scene.replace({"target": []})
    return survey_room(empty.site, echo_stream(empty, sweeps + 1, seed=100), "room")


def ideal(scene, count, seed=1):
    """The (sweeps, dwells, pilots) echoes of the targets alone, without noise."""
    trials = simulate_trials(scene.replace({"channel.noise": False, "impairments": {}}), count, seed)
    return trials.responses


def misfits_db(sweeps, truths):
    """What one complex gain leaves of each sweep's difference from the truth, relative to the truth."""
    misfits = []
    for sweep, truth in zip(sweeps, truths, strict=True):
        if sweep.status != "ok":
            misfits.append(np.inf)
            continue
        known = np.isfinite(sweep.response)
        seen, truth = sweep.response[known], truth[known]
        fitted = truth * np.vdot(truth, seen) / np.vdot(truth, truth)
        misfits.append(20 * np.log10(np.linalg.norm(seen - fitted) / np.linalg.norm(fitted)))
    return np.array(misfits)


def statuses(sweeps):
    return [sweep.status.value for sweep in sweeps]
