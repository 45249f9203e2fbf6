"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

OptionalScene = Annotated[
    Path | None,
    typer.Argument(metavar="[SCENE]", help="Scene file; the paper's scene if left out.", show_default=False),
]
Method = Annotated[
    str,
    typer.Option(
        metavar="peak|abp|fit|FILE.py:FUNCTION",
        help="Strongest beam, the paper's beam pairs, joint fit, or your own function.",
    ),
]
Targets = Annotated[str, typer.Option(metavar="N|auto", help="How many targets to look for; auto needs fit.")]
Track = Annotated[bool, typer.Option("--track", help="Follow targets from sweep to sweep.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object per sweep in place of the table.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace output files that exist.")]
CalibrationFile = Annotated[
    Path | None,
    typer.Option("--calibration", metavar="FILE", help="The background from risisac calibrate, and any survey."),
]
Plot = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save the display's picture of the last sweep (.png, .svg or .pdf).")
]
LearnBackground = Annotated[
    int,
    typer.Option(
        min=0,
        metavar="SWEEPS",
        help="Learn the background while running, over about this many sweeps; finds moving targets without a "
        "calibration.",
    ),
]
