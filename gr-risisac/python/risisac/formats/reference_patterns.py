"""A beam table with true directions, as the reference for another table of the same beams."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from risisac.errors import InputError
from risisac.estimation.patterns import PatternMatcher
from risisac.files.arrays import MAX_VALUES
from risisac.formats.beam_table import BeamSweep, read_beam_sweeps

__all__ = ["read_reference"]


def read_reference(path: str | Path, sweeps: Sequence[BeamSweep]) -> tuple[PatternMatcher, NDArray[Any]]:
    """Return the matcher of a reference table, and the (sweeps, beams) values of `sweeps` in its order of beams.

    Beams are paired by their angles if both tables have them, and otherwise by their numbers. The values are complex
    if both tables have phases, and otherwise magnitudes.
    """
    reference = read_beam_sweeps(path)
    if unknown := [sweep.number for sweep in reference if sweep.true_angles_deg is None]:
        raise InputError(f"{path}: sweep {unknown[0]} has no true_azimuth_deg, which each sweep of a reference needs")
    both = (reference[0], sweeps[0])
    by_angle = all(np.isfinite(sweep.angles_deg).all() for sweep in both)
    if not by_angle and any(sweep.beams is None for sweep in both):
        raise InputError(
            f"{path}: one table gives its beams' angles and the other their numbers; give both a column beam"
        )
    coherent = all(sweep.echoes is not None for sweep in both)

    def keys(sweep: BeamSweep) -> list[Any]:
        return (sweep.angles_deg.round(2) @ [1, 1j] if by_angle else np.asarray(sweep.beams)).tolist()

    places = {key: place for place, key in enumerate(dict.fromkeys(key for sweep in reference for key in keys(sweep)))}
    if len(places) * max(len(reference), len(sweeps)) > MAX_VALUES:
        raise InputError(
            f"{path}: sweeps x beams are above the limit of {MAX_VALUES}; do all sweeps have the same beams?"
        )

    def values(table: Sequence[BeamSweep]) -> NDArray[Any]:
        rows = np.full((len(table), len(places)), np.nan, complex if coherent else float)
        for row, sweep in zip(rows, table, strict=True):
            if stranger := [key for key in keys(sweep) if key not in places]:
                beam = f"at azimuth {stranger[0].real:g}, elevation {stranger[0].imag:g}" if by_angle else stranger[0]
                raise InputError(
                    f"{path}: has no beam {beam}, which sweep {sweep.number} has; the beams must be the same"
                )
            row[[places[key] for key in keys(sweep)]] = sweep.echoes if coherent else np.sqrt(sweep.powers)
        return rows

    measured = values(sweeps)
    try:
        return PatternMatcher(np.array([s.true_angles_deg for s in reference]), values(reference)), measured
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
