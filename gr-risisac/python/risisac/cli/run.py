"""`risisac run`: the whole flowgraph, headless, over the simulated channel."""

from pathlib import Path
from typing import Annotated

import typer

from risisac.cli import _options
from risisac.cli._gnuradio import clean_stdout, import_blocks, run_to_end


def command(
    scene: _options.OptionalScene = None,
    sweeps: Annotated[int, typer.Option(min=0, metavar="N", help="How many sweeps to run; 0 runs until Ctrl-C.")] = 10,
    seed: Annotated[int, typer.Option(min=0, metavar="S", help="Seed of the targets, the channel and the noise.")] = 0,
    method: _options.Method = "fit",
    targets: _options.Targets = "1",
    track: _options.Track = False,
    calibration: _options.CalibrationFile = None,
    learn_background: _options.LearnBackground = 0,
    record: Annotated[Path | None, typer.Option(metavar="NAME", help="Save the echo stream as SigMF.")] = None,
    plot: _options.Plot = None,
    overwrite: _options.Overwrite = False,
    as_json: _options.Json = False,
) -> None:
    """Run the flowgraph over the simulated channel."""
    from risisac.formats.scene_file import load_scene

    loaded = load_scene(scene)
    with clean_stdout():
        flowgraph = import_blocks().Simulation(
            loaded,
            sweeps,
            seed,
            record=record,
            plot=plot,
            overwrite=overwrite,
            method=method,
            targets=targets,
            track=track,
            calibration=calibration,
            learn_background=learn_background,
            console="json" if as_json else "table",
        )
        stopped_by = run_to_end(flowgraph)
    if stopped_by and sweeps:
        raise typer.Exit(128 + stopped_by)
