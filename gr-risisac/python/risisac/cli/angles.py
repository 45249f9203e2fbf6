"""`risisac angles`."""

import json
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
    rows: Annotated[int, typer.Option(metavar="R", help="The panel's rows of elements.", show_default=False)],
    columns: Annotated[int, typer.Option(metavar="C", help="The panel's columns of elements.", show_default=False)],
    pitch: Annotated[float, typer.Option(metavar="WAVELENGTHS", help="Distance between elements.")] = 0.5,
    row_pitch: Annotated[
        float | None, typer.Option(metavar="WAVELENGTHS", help="Distance between rows, if it differs from --pitch.")
    ] = None,
    round_trip: Annotated[
        bool, typer.Option("--round-trip", help="The powers are echoes, sent and received on the same beam.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Find one direction per sweep in any panel's measured beam powers."""
    from risisac.estimation.beam_table import MAX_BEAMS, DirectionFinder
    from risisac.formats.beam_table import read_beam_sweeps

    finder = DirectionFinder(rows, columns, pitch, row_pitch, round_trip)
    sweeps = read_beam_sweeps(table)
    for sweep in sweeps:
        if len(sweep.powers) > MAX_BEAMS:
            raise InputError(f"{table}: sweep {sweep.number} has more beams than the limit of {MAX_BEAMS}")
    if not as_json:
        print("sweep  status         azimuth, deg  elevation, deg" + "  label" * any(sweep.label for sweep in sweeps))
    for sweep in sweeps:
        direction = finder.find(sweep.angles_deg, sweep.powers)
        print((_json_line if as_json else _table_line)(sweep, direction), flush=True)


def _json_line(sweep: "BeamSweep", direction: "Direction") -> str:
    line: dict[str, Any] = {
        "sweep": sweep.number,
        "azimuth_deg": direction.azimuth_deg,
        "elevation_deg": direction.elevation_deg,
        "status": direction.status,
    }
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
    return f"{sweep.number:5d}  {direction.status:<13}  {azimuth:>12}  {elevation:>14}  {label}{others}".rstrip()
