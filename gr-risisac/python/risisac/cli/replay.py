"""`risisac replay`: the receive flowgraph on a recording."""

from pathlib import Path
from typing import Annotated

import typer

from risisac.cli import _options
from risisac.cli._gnuradio import clean_stdout, import_blocks, run_to_end
from risisac.errors import RunError


def command(
    recording: Annotated[
        Path,
        typer.Argument(
            metavar="RECORDING", help="NAME.sigmf-meta, NAME.sigmf, or a File Sink's or File Meta Sink's file."
        ),
    ],
    scene: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The scene of a raw capture, or one in place of the recorded one."),
    ] = None,
    datatype: Annotated[
        str, typer.Option(metavar="TYPE", help="A raw capture's samples, such as ci16 or cu8.")
    ] = "cf32",
    method: _options.Method = "fit",
    targets: _options.Targets = "1",
    track: _options.Track = False,
    calibration: _options.CalibrationFile = None,
    plot: _options.Plot = None,
    overwrite: _options.Overwrite = False,
    as_json: _options.Json = False,
    channel: Annotated[int | None, typer.Option(metavar="N", help="The echo's channel among several, from 0.")] = None,
    tuned_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The radio's frequency, if a converter moved it to the carrier.")
    ] = None,
    learn_background: _options.LearnBackground = 0,
) -> None:
    """Locate targets in recorded echo samples."""
    from risisac.formats.recording import open_recording
    from risisac.formats.scene_file import load_scene

    opened = open_recording(recording, None if scene is None else load_scene(scene), datatype, channel, tuned_hz)
    with clean_stdout():
        flowgraph = import_blocks().Replay(
            opened,
            method=method,
            targets=targets,
            track=track,
            calibration=calibration,
            learn_background=learn_background,
            plot=plot,
            overwrite=overwrite,
            console="json" if as_json else "table",
        )
        stopped_by = run_to_end(flowgraph)
    if stopped_by:
        raise typer.Exit(128 + stopped_by)
    if not flowgraph.output.results_sent:
        raise RunError(
            f"{opened.data_path}: holds no whole sweep of this scene; check its length, --datatype and [radio]"
        )
