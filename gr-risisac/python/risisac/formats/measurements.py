"""The sweeps of a scene, from whatever holds them: tables, an analyser's folders, or several of these."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.files.arrays import MAX_VALUES
from risisac.formats.analyser import folder_entries, read_folder
from risisac.formats.sweep_table import read_sweeps
from risisac.model.plan import Plan

__all__ = ["load_sweeps"]


def load_sweeps(
    sources: str | Path | Sequence[str | Path], plan: Plan, parameter: str | None = None, delay_s: float = 0.0
) -> list[Sweep]:
    """Return the sweeps in a table, a folder with a file for each dwell, a folder of such folders, or a list of these.

    One table keeps its sweeps' numbers. Otherwise the sweeps are numbered from 0, in the order given.

    Args:
        parameter: The S-parameter to take from an analyser's files; by default their forward transmission.
        delay_s: The instrument's own delay. Each value is multiplied by exp(j 2 pi f delay_s), which removes it.
    """
    if not math.isfinite(delay_s) or abs(delay_s) > 1e-3:
        raise InputError(f"delay: must be at most a millisecond, not {delay_s:g} s")
    paths = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    sweeps: list[Sweep] = []
    values = 0
    for path in (part for source in paths for part in _parts(source, plan)):
        found = [read_folder(path, plan, parameter)] if os.path.isdir(path) else read_sweeps(path, plan)
        sweeps += found
        if (values := values + sum(sweep.response.size for sweep in found)) > MAX_VALUES:
            raise InputError(f"{path}: with it, sweeps x dwells x pilots are above the limit of {MAX_VALUES}")
    if len(paths) > 1 or (paths and os.path.isdir(paths[0])):
        sweeps = [replace(sweep, number=number) for number, sweep in enumerate(sweeps)]
    return [_advanced(sweep, plan, delay_s) for sweep in sweeps] if delay_s else sweeps


def _parts(source: str | Path, plan: Plan) -> Sequence[str | Path]:
    if not os.path.isdir(source):
        return [source]
    files, folders = folder_entries(Path(source))
    folders = [folder for folder in folders if folder_entries(folder)[0]]
    return folders if folders and len(files) < plan.dwells else [source]


def _advanced(sweep: Sweep, plan: Plan, delay_s: float) -> Sweep:
    if sweep.responses is None or not sweep.coherent:
        return sweep
    radio = plan.site.radio
    frequencies_hz = radio.frequencies_hz if sweep.frequencies_hz is None else sweep.frequencies_hz
    # The phase that all pilots share is unknown anyway, so the pilot of `echoes` is left as it is.
    offsets_hz = frequencies_hz - frequencies_hz[abs(frequencies_hz - radio.frequencies_hz[radio.main_pilot]).argmin()]
    return replace(sweep, responses=sweep.responses * np.exp(2j * np.pi * offsets_hz * delay_s))
