"""`risisac locate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from risisac.cli._options import Json, Method, Targets, Track


def command(
    scene: Annotated[Path, typer.Argument(metavar="SCENE", help="The scene whose plan was measured.")],
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="sweep,dwell,i,q as CSV, or a .npy or .mat array.")],
    method: Method = "fit",
    targets: Targets = "1",
    track: Track = False,
    as_json: Json = False,
) -> None:
    """Locate targets in a table of measured sweeps."""
    from risisac.estimation.locator import Locator
    from risisac.formats.console import ResultPrinter
    from risisac.formats.scene_file import load_scene
    from risisac.formats.sweep_table import read_sweeps

    plan = load_scene(scene).plan
    locator = Locator(plan, method, targets)
    results = map(locator.locate, read_sweeps(table, plan))
    if track:
        from risisac.estimation.tracking import Tracker

        results = map(Tracker(plan).update, results)
    printer = ResultPrinter(sys.stdout, as_json)
    for result in results:
        printer.write(result)
    printer.finish()
