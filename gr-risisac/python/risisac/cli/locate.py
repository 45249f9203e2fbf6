"""`risisac locate`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from risisac.cli._measured import DelayNs, EmptyRoom, SParameter, SteadyPhase, measured_sweeps
from risisac.cli._options import CalibrationFile, Json, Method, Targets, Track


def command(
    scene: Annotated[Path, typer.Argument(metavar="SCENE", help="The scene whose plan was measured.")],
    table: Annotated[
        list[Path],
        typer.Argument(
            metavar="TABLE...",
            help="sweep,dwell,i,q as CSV or .xlsx, a .npy, .npz or .mat array, or a network analyser's folder.",
        ),
    ],
    method: Method = "fit",
    targets: Targets = "1",
    track: Track = False,
    as_json: Json = False,
    calibration: CalibrationFile = None,
    background: EmptyRoom = None,
    s_parameter: SParameter = None,
    delay_ns: DelayNs = 0.0,
    steady_phase: SteadyPhase = False,
) -> None:
    """Locate targets in measured sweeps."""
    from risisac.estimation.locator import Locator
    from risisac.formats.calibration_file import load_calibration
    from risisac.formats.console import ResultPrinter
    from risisac.formats.scene_file import load_scene

    plan = load_scene(scene).plan
    measured = None if calibration is None else load_calibration(calibration, plan.site)
    plan = plan if measured is None else measured.applied_to(plan)
    locator = Locator(plan, method, targets)
    sweeps = measured_sweeps(table, plan, background, measured, s_parameter, delay_ns, steady_phase)
    results = map(locator.locate, sweeps)
    if track:
        from risisac.estimation.tracking import Tracker

        results = map(Tracker(plan).update, results)
    printer = ResultPrinter(sys.stdout, as_json)
    for result in results:
        printer.write(result)
    printer.finish()
