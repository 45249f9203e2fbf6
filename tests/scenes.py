"""Scenes and measures that tests share."""

import subprocess
import sys

import numpy as np

from risisac.model.scene import Scene

LINE_OF_SIGHT = {"channel.rician_k_db": np.inf}
NO_NOISE = {"channel.noise": False}
SMALL_FFT = {"radio.fft_size": 64, "radio.cyclic_prefix": 8}
STEADY_TARGET = {"target": [{"position_m": [8.0, 22.0, 13.0], "swerling": False}]}
TWO_TARGETS = {
    "bs.rows": 8,
    "target": [{"box_m": [[3, 21, 12], [6, 24, 15]]}, {"box_m": [[3, 16, 5], [6, 19, 8]]}],
}


def scene_with(*changes):
    return Scene().replace({key: value for change in changes for key, value in change.items()})


def errors_m(results):
    """The first target's error in each result; infinite where there is no position."""
    return np.array([np.linalg.norm(r.targets[0].position_m - r.truth_m[0]) if r.targets else np.inf for r in results])


def risisac_command(*arguments, **options):
    command = [sys.executable, "-m", "risisac", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, **options)
