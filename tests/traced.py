"""Files of paths for tests: small ones written here, and the ray-traced lab if RISISAC_RAY_TRACED names its folder."""

import os
from pathlib import Path

import numpy as np
import pytest

from risisac.model.scene import Scene

LIGHT_M_S = 299_792_458.0
LAB = Path(os.environ.get("RISISAC_RAY_TRACED", "")) / "lab.npz"
needs_lab = pytest.mark.skipif("RISISAC_RAY_TRACED" not in os.environ, reason="RISISAC_RAY_TRACED is not set")


def lab_scene(paths=LAB):
    """The traced lab, with the median strongest dwell 50 dB above the noise."""
    return Scene(
        radio={"carrier_hz": 5.53e9, "fft_size": 64, "cyclic_prefix": 8, "tx_power_dbm": 5.3},
        channel={"wavefront": "spherical", "rician_k_db": np.inf, "paths": str(paths)},
        bs={"position_m": [2.5, 0.1, 1.8], "facing": [0, 1, 0], "rows": 4, "columns": 8},
        ris={"position_m": [0.05, 3, 1.3], "facing": [1, 0, 0], "rows": 16, "columns": 16},
        target=[{"swerling": False}],
        ue=[],
    )


def two_ray_arrays(scene, targets, ues=None):
    """The arrays of a file with a line of sight and a floor that reflects -0.5, worked out from the geometry."""
    flip, wavelength = np.diag([1.0, 1, -1]), scene.radio.wavelength_m
    arrays = {"carrier_hz": scene.radio.carrier_hz, "targets": np.array(targets, float)}

    def add(prefix, start, ends):
        rays = np.stack([ends, ends @ flip], axis=-2) - start
        lengths = np.linalg.norm(rays, axis=-1)
        arrays[f"{prefix}_gain"] = [1, -0.5] / lengths * np.exp(-2j * np.pi * lengths / wavelength)
        arrays[f"{prefix}_gain"] *= wavelength / (4 * np.pi)
        arrays[f"{prefix}_delay_s"] = lengths / LIGHT_M_S
        arrays[f"{prefix}_departure"] = rays / lengths[..., None]
        arrays[f"{prefix}_arrival"] = -rays / lengths[..., None] * [[1, 1, 1], [1, 1, -1]]

    if ues is not None:
        arrays["ues"] = np.array(ues, float)
    for number, panel in enumerate((scene.bs, *scene.surfaces), -1):
        suffix, position = str(number) if number > 0 else "", np.array(panel.position_m)
        name = "bs" if number < 0 else f"ris{suffix}"
        arrays |= {f"{name}_position": position, f"{name}_facing": panel.facing}
        arrays[f"{name}_size"] = panel.rows, panel.columns
        for places in {"targets", "ues"} & set(arrays):
            add(f"{name[0]}{places[0]}{suffix}", position, arrays[places])
        if number >= 0:
            add(f"br{suffix}", np.array(scene.bs.position_m), position)
            arrays[f"br{suffix}_mirror"] = np.array([np.eye(3), flip])
    return arrays
