"""A plan for outside programs: its dwells as CSV, and their weights as .npz."""

import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from risisac.errors import InputError
from risisac.files.output import open_new
from risisac.model import limits
from risisac.model.codebook import Codebook
from risisac.model.frame import Frame
from risisac.model.panel import angles_from_cosines
from risisac.model.plan import Plan

__all__ = ["PLAN_COLUMNS", "WEIGHTS_VERSION", "plan_lines", "write_weights"]

PLAN_COLUMNS = (
    "dwell",
    "stage",
    "bs_codeword",
    "ris_codeword",
    "bs_azimuth_deg",
    "bs_elevation_deg",
    "ris_azimuth_deg",
    "ris_elevation_deg",
    "first_slot",
)
WEIGHTS_VERSION = 1
_WEIGHTS_ARRAYS = {"bs", "ris", "bs_positions", "ris_positions", "wavelength", "version"}
_ADDED_ARRAYS = {"ris_index", "frequencies_hz", "rx_positions"}


def _angle_cells(codebook: Codebook) -> list[str]:
    """Return each codeword's two cells, empty where it has no direction, and last those of a RIS that is off."""
    angles = np.degrees(angles_from_cosines(codebook.cosines)).round(4) + 0.0
    return ["," if np.isnan(azimuth) else f"{azimuth:.4f},{elevation:.4f}" for azimuth, elevation in angles] + [","]


def plan_lines(frame: Frame) -> Iterator[str]:
    """Yield the CSV header and a line for each dwell, without line ends.

    The `ris_` columns are the first surface's. Several surfaces add `surface`, the one that a dwell scans, and the
    columns `ris1_codeword`, `ris1_azimuth_deg`, `ris1_elevation_deg` and so on.
    """
    plan = frame.plan
    bs_angles, angles = _angle_cells(plan.bs), [_angle_cells(surface.codebook) for surface in plan.surfaces]
    names = ("codeword", "azimuth_deg", "elevation_deg")
    further = [f"ris{number}_{name}" for number in range(1, len(plan.surfaces)) for name in names]
    yield ",".join([*PLAN_COLUMNS, *["surface"] * bool(further), *further])
    columns = plan.stages, plan.bs_codewords, frame.dwell_starts, plan.scanned_surface
    rows = np.column_stack([*columns, *(surface.codewords for surface in plan.surfaces)]).tolist()
    for dwell, (stage, bs, slot, surface, ris, *others) in enumerate(rows):
        line = f"{dwell},{stage},{bs},{ris},{bs_angles[bs]},{angles[0][ris]},{slot}"
        if others:
            line += f",{'' if stage == 1 else surface}"
            line += "".join(f",{word},{cells[word]}" for word, cells in zip(others, angles[1:], strict=True))
        yield line


def _holds_only_weights(path: str | Path) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return {name.removesuffix(".npy") for name in archive.namelist()} - _ADDED_ARRAYS == _WEIGHTS_ARRAYS
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def write_weights(path: str | Path, plan: Plan, overwrite: bool = False) -> None:
    """Write each dwell's weights, as really applied, and the element positions.

    The elements of several surfaces follow one another, and `ris_index` names each one's surface.
    An earlier weights file is replaced, since its scene gives it back. Any other file needs `overwrite`.
    """
    bs, surfaces = plan.bs.panel, plan.site.surface_panels
    sizes = [panel.size for panel in surfaces]
    if (size := plan.dwells * (bs.size + sum(sizes))) > limits.MAX_CODEBOOK_WEIGHTS:
        raise InputError(
            f"{path}: {size} weights are above the limit of {limits.MAX_CODEBOOK_WEIGHTS}; "
            "use the partial schedule or narrow the sectors"
        )
    with open_new(path, overwrite or _holds_only_weights(path)) as file:
        np.savez(
            file,
            bs=plan.beams.bs_weights,
            ris=np.hstack([beams.ris_weights for beams in plan.beams.surfaces]),
            bs_positions=bs.element_positions_m,
            rx_positions=plan.site.rx_panel.element_positions_m,
            ris_positions=np.vstack([panel.element_positions_m for panel in surfaces]),
            ris_index=np.arange(len(sizes)).repeat(sizes),
            frequencies_hz=plan.site.radio.frequencies_hz,
            wavelength=bs.wavelength_m,
            version=WEIGHTS_VERSION,
        )
