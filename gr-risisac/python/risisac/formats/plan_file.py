"""A plan for outside programs: its dwells as CSV, and their weights as .npz."""

import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from risisac.errors import InputError
from risisac.files.output import open_new
from risisac.model import limits
from risisac.model.frame import Frame
from risisac.model.panel import angles_from_cosines
from risisac.model.plan import RIS_OFF, Plan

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
_WEIGHTS_ARRAYS = ("bs", "ris", "bs_positions", "ris_positions", "wavelength", "version")


def plan_lines(frame: Frame) -> Iterator[str]:
    """Yield the CSV header and a line for each dwell, without line ends. A RIS that is off has no angles."""
    plan = frame.plan
    bs_angles, ris_angles = (
        [f"{azimuth:.4f},{elevation:.4f}" for azimuth, elevation in np.degrees(angles).round(4) + 0.0]
        for angles in (angles_from_cosines(plan.bs.cosines), angles_from_cosines(plan.ris.cosines))
    )
    yield ",".join(PLAN_COLUMNS)
    columns = (plan.stages, plan.bs_codewords, plan.ris_codewords, frame.dwell_starts)
    for dwell, (stage, bs, ris, slot) in enumerate(np.column_stack(columns).tolist()):
        yield f"{dwell},{stage},{bs},{ris},{bs_angles[bs]},{',' if ris == RIS_OFF else ris_angles[ris]},{slot}"


def _holds_only_weights(path: str | Path) -> bool:
    try:
        if not os.path.isfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return sorted(archive.namelist()) == sorted(f"{name}.npy" for name in _WEIGHTS_ARRAYS)
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def write_weights(path: str | Path, plan: Plan, overwrite: bool = False) -> None:
    """Write each dwell's weights, as really applied, and the element positions.

    An earlier weights file is replaced, since its scene gives it back. Any other file needs `overwrite`.
    """
    bs, ris = plan.bs.panel, plan.ris.panel
    if (size := plan.dwells * (bs.size + ris.size)) > limits.MAX_CODEBOOK_WEIGHTS:
        raise InputError(
            f"{path}: {size} weights are above the limit of {limits.MAX_CODEBOOK_WEIGHTS}; "
            "use the partial schedule or narrow the sectors"
        )
    with open_new(path, overwrite or _holds_only_weights(path)) as file:
        np.savez(
            file,
            bs=plan.beams.bs_weights,
            ris=plan.beams.ris_weights,
            bs_positions=bs.element_positions_m,
            ris_positions=ris.element_positions_m,
            wavelength=bs.wavelength_m,
            version=WEIGHTS_VERSION,
        )
