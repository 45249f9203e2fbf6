"""`risisac calibrate`: the delay, the channel gains and the empty room, or a check with one reflector."""

from pathlib import Path
from typing import Annotated

import typer

from risisac.cli import _options
from risisac.errors import InputError


def command(
    sources: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RECORDING... | SCENE]",
            help="A recording of the empty room; a probe's recordings, one for each BS element in order; or a scene "
            "to simulate, the paper's if left out.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the calibration here.")] = None,
    check: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y Z", help="Test the wiring and --calibration against one reflector at this place."),
    ] = None,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The one to check, or whose channel gains to keep; else the recording's."),
    ] = None,
    scene: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scene of a raw capture, or one in place of the recorded one."),
    ] = None,
    datatype: Annotated[
        str | None, typer.Option(metavar="TYPE", help="The samples of a raw capture; cf32 by default.")
    ] = None,
    sweeps: Annotated[
        int | None,
        typer.Option(
            min=8,
            max=100_000,
            metavar="N",
            help="How many to use. By default 64 simulated ones, a recording's first 256, or for --check its last 8.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="Seed of a simulation.")] = 0,
    overwrite: _options.Overwrite = False,
    channel: Annotated[int | None, typer.Option(metavar="N", help="The echo's channel among several, from 0.")] = None,
    tuned_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The radio's frequency, if a converter moved it to the carrier.")
    ] = None,
) -> None:
    """Measure the delay, channel phases, steadiness and empty room, or check them. Opens no radio."""
    from risisac.cli import _calibrate
    from risisac.files.output import refuse_existing
    from risisac.formats.calibration_file import load_calibration, save_calibration

    if out is not None:
        if check is not None:
            raise InputError("--out: a check writes no file")
        refuse_existing(out, overwrite)
    source = _calibrate.open_source(sources or [], scene, sweeps, seed, check is not None, datatype, channel, tuned_hz)
    known = source.calibration if calibration is None else load_calibration(calibration, source.scene.site)
    if check is not None:
        raise typer.Exit(0 if _calibrate.check(source, known, check) else 1)
    measured = _calibrate.probe(source) if len(source.recordings) > 1 else _calibrate.survey(source, known)
    if out is None:
        typer.echo("Nothing was saved; pass --out FILE.", err=True)
    else:
        save_calibration(out, measured, overwrite)
        typer.echo(f"Saved {out}.", err=True)
