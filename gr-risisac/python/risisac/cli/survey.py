"""`risisac survey`: the hardware, from sweeps of a reflector at known places."""

from pathlib import Path
from typing import Annotated

import typer

from risisac.cli import _options
from risisac.cli._measured import EmptyRoom, SParameter, SteadyPhase
from risisac.errors import InputError, RunError


def command(
    scene: Annotated[Path, typer.Argument(metavar="SCENE", help="The scene whose plan was measured.")],
    sources: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="SWEEPS... PLACES",
            help="One sweep table or recording, or one for each place in order; then a table of sweep,x_m,y_m,z_m.",
            show_default=False,
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the calibration here.")] = None,
    calibration: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The one to extend, whose background is subtracted; else the recording's."),
    ] = None,
    suggest: Annotated[
        bool, typer.Option("--suggest", help="Print a table of good places, and survey nothing.")
    ] = False,
    places: Annotated[int, typer.Option(metavar="N", help="How many places to suggest.")] = 12,
    tolerance_m: Annotated[float, typer.Option(metavar="M", help="The rms error of each taped coordinate.")] = 0.01,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the findings (.png, .svg or .pdf).")] = None,
    background: EmptyRoom = None,
    s_parameter: SParameter = None,
    steady_phase: SteadyPhase = False,
    datatype: Annotated[str, typer.Option(metavar="TYPE", help="A raw capture's samples, such as ci16.")] = "cf32",
    channel: Annotated[int | None, typer.Option(metavar="N", help="The echo's channel among several, from 0.")] = None,
    tuned_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The radio's frequency, if a converter moved it to the carrier.")
    ] = None,
    overwrite: _options.Overwrite = False,
) -> None:
    """Measure the panels' poses and elements with a reflector at a dozen places. Opens no radio."""
    from dataclasses import replace

    from risisac.calibration.record import Calibration, calibrated_settings
    from risisac.calibration.survey import suggest_places, survey_hardware
    from risisac.cli._survey import Reader, print_report
    from risisac.files.output import open_new, refuse_existing, write_new
    from risisac.formats.calibration_file import load_calibration, save_calibration
    from risisac.formats.places import places_text
    from risisac.formats.scene_file import load_scene

    loaded = load_scene(scene)
    if suggest:
        if sources or plot:
            raise InputError("--suggest: takes the scene alone, and perhaps --places and --out")
        text = places_text(suggest_places(loaded.site, places))
        return typer.echo(text, nl=False) if out is None else write_new(out, text, overwrite)
    if not sources or len(sources) < 2:
        raise InputError("give the sweeps and then the table of places, or --suggest to get places to measure")
    if plot is not None and plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{plot}: must end in .png, .svg or .pdf")
    for path in filter(None, (out, plot)):
        refuse_existing(path, overwrite)
        if any(path.resolve() == other.resolve() for other in (scene, *sources)) or out == plot:
            raise InputError(f"{path}: is named twice; give the output a name of its own")
    known = None if calibration is None else load_calibration(calibration, loaded.site)
    reader = Reader(loaded, known, background, s_parameter, steady_phase, datatype, channel, tuned_hz)
    report = survey_hardware(loaded.plan, *reader.at_places(sources[:-1], sources[-1]), tolerance_m)
    print_report(report)
    if plot is not None:
        from risisac.display.survey_figure import save_survey_figure

        with open_new(plot, overwrite) as file:
            save_survey_figure(loaded.site, report, file, plot.suffix[1:].lower())
    if report.objection:
        raise RunError(f"nothing was saved: {report.objection}")
    if out is None:
        return typer.echo("Nothing was saved; pass --out FILE.", err=True)
    settings = calibrated_settings(loaded.site)
    extended = replace(reader.calibration or Calibration(settings), settings=settings, survey=report.hardware)
    save_calibration(out, extended, overwrite)
    return typer.echo(f"Saved {out}.", err=True)
