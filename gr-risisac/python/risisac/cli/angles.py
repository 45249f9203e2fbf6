"""`risisac angles`."""

import json
import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from risisac.cli._options import Json
from risisac.errors import InputError

if TYPE_CHECKING:
    from risisac.estimation.beam_table import Direction
    from risisac.formats.beam_table import BeamSweep

_VERSION = 1


def command(
    table: Annotated[
        Path,
        typer.Argument(
            metavar="TABLE", help="sweep,azimuth_deg,elevation_deg,power_dbm, or a row per beam and a column per sweep."
        ),
    ],
    rows: Annotated[int | None, typer.Option(metavar="R", help="The panel's rows of elements.")] = None,
    columns: Annotated[int | None, typer.Option(metavar="C", help="The panel's columns of elements.")] = None,
    pitch: Annotated[float, typer.Option(metavar="WAVELENGTHS", help="Distance between elements.")] = 0.5,
    row_pitch: Annotated[
        float | None, typer.Option(metavar="WAVELENGTHS", help="Distance between rows, if it differs from --pitch.")
    ] = None,
    round_trip: Annotated[
        bool, typer.Option("--round-trip", help="The powers are echoes, sent and received on the same beam.")
    ] = False,
    as_json: Json = False,
    patterns: Annotated[
        Path | None,
        typer.Option(metavar="REFERENCE", help="Sweeps with a column true_azimuth_deg, in place of the panel's model."),
    ] = None,
    phase_bits: Annotated[int | None, typer.Option(metavar="BITS", help="Of each element, if they are few.")] = None,
    feed_azimuth: Annotated[float, typer.Option(metavar="DEGREES", help="Of the antenna that lights a RIS.")] = 0.0,
    feed_elevation: Annotated[float, typer.Option(metavar="DEGREES", help="Of the same antenna.")] = 0.0,
) -> None:
    """Find one direction per sweep in what any panel measured on its beams."""
    from risisac.estimation.beam_table import MAX_BEAMS, DirectionFinder
    from risisac.formats.beam_table import read_beam_sweeps
    from risisac.formats.reference_patterns import read_reference

    if patterns is None and (rows is None or columns is None):
        raise InputError("give the panel's --rows and --columns, or measured --patterns")
    if (feed_azimuth or feed_elevation) and phase_bits is None and patterns is None:
        raise InputError("the feed's direction matters only where phases are rounded; give --phase-bits too")
    sweeps = read_beam_sweeps(table)
    for sweep in sweeps:
        if len(sweep.powers) > MAX_BEAMS:
            raise InputError(f"{table}: sweep {sweep.number} has more beams than the limit of {MAX_BEAMS}")
    if patterns is not None:
        matcher, measured = read_reference(patterns, sweeps)
        directions = (matcher.find(values) for values in measured)
    else:
        assert rows is not None
        assert columns is not None
        finder = DirectionFinder(
            rows, columns, pitch, row_pitch, round_trip, phase_bits, (feed_azimuth, feed_elevation)
        )
        if math.isnan(sweeps[0].angles_deg[0, 0]):
            raise InputError(f"{table}: its beams have numbers but no angles; add azimuth_deg, or give --patterns")
        directions = (finder.find(sweep.angles_deg, sweep.powers, sweep.echoes) for sweep in sweeps)
    if not as_json:
        labels = "  label" * any(sweep.label for sweep in sweeps)
        print(f"sweep  {'status':<17}  azimuth, deg  elevation, deg    sigma, deg{labels}")
    for sweep, direction in zip(sweeps, directions, strict=True):
        print((_json_line if as_json else _table_line)(sweep, direction), flush=True)


def _json_line(sweep: "BeamSweep", direction: "Direction") -> str:
    line: dict[str, Any] = {
        "sweep": sweep.number,
        "azimuth_deg": direction.azimuth_deg,
        "elevation_deg": direction.elevation_deg,
        "status": direction.status,
    }
    sigmas = {"azimuth_sigma_deg": direction.azimuth_sigma_deg, "elevation_sigma_deg": direction.elevation_sigma_deg}
    line |= {key: sigma for key, sigma in sigmas.items() if sigma is not None}
    if direction.alternatives_deg:
        line["alternatives_deg"] = direction.alternatives_deg
    if sweep.label:
        line["label"] = sweep.label
    return json.dumps({**line, "version": _VERSION}, allow_nan=False)


def _table_line(sweep: "BeamSweep", direction: "Direction") -> str:
    angles = (direction.azimuth_deg, direction.elevation_deg)
    azimuth, elevation = ("" if angle is None else f"{round(angle, 2) + 0.0:.2f}" for angle in angles)
    label = "".join(character if character.isprintable() else " " for character in sweep.label or "")
    others = "".join(f"  or {azimuth:.2f}, {elevation:.2f}" for azimuth, elevation in direction.alternatives_deg)
    sigmas = ", ".join(
        f"{s:.2f}" for s in (direction.azimuth_sigma_deg, direction.elevation_sigma_deg) if s is not None
    )
    cells = f"{sweep.number:5d}  {direction.status:<17}  {azimuth:>12}  {elevation:>14}  {sigmas:>12}"
    return f"{cells}  {label}{others}".rstrip()
