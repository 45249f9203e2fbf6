"""Simulated samples through the receiver, without GNU Radio."""

import numpy as np

from risisac.calibration.empty_room import survey_room
from risisac.channel.playout import echo_stream
from risisac.channel.trials import simulate_trials
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner

BENCH = Scene(
    radio={"carrier_hz": 5.53e9, "subcarrier_spacing_hz": 62500, "fft_size": 64, "cyclic_prefix": 16, "subcarrier": 9},
    channel={"wavefront": "spherical", "rician_k_db": np.inf, "static_bs_ris": True},
    bs={"position_m": [2.5, 0, 1.5], "facing": [0, 1, 0], "rows": 4, "columns": 4},
    ris={"position_m": [0, 3, 1.2], "facing": [1, 0, 0], "rows": 16, "columns": 16, "phase_bits": 1},
    target=[{"box_m": [[1.8, 2.6, 1.1], [2.5, 3.4, 1.7]], "swerling": False}],
    ue=[],
).replace(
    {
        "radio.tx_power_dbm": -8,
        "radio.noise_figure_db": 10,
        "ris.row_pitch_m": 0.013,
        "ris.column_pitch_m": 0.02,
        "ris.azimuth_sector_deg": [-35, 35],
        "ris.elevation_sector_deg": [-20, 35],
    }
)
_LEVELS = {"leakage_db": 5, "clutter_db": 0, "marker_leakage_db": 15, "rx_gain_db": -35, "ris_echo": True}
ROOM = {f"impairments.{key}": value for key, value in {**_LEVELS, "random_phase": True, "delay_samples": 46.7}.items()}
"""Leakage and clutter that are about 50 dB above the bench's target."""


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
