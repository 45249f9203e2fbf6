"""The options of the commands that read measured sweeps, and the reading itself."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from risisac.calibration.record import Calibration
    from risisac.estimation.records import Sweep
    from risisac.model.plan import Plan

EmptyRoom = Annotated[
    Path | None,
    typer.Option("--background", metavar="TABLE", help="Sweeps of the empty room to subtract: a table or a folder."),
]
SParameter = Annotated[
    str | None,
    typer.Option(metavar="S21", help="The trace to take from an analyser's files; by default their transmission."),
]
DelayNs = Annotated[float, typer.Option(metavar="NS", help="The delay of the instrument and its cables, to remove.")]
SteadyPhase = Annotated[
    bool,
    typer.Option("--steady-phase", help="The table and its background share one phase, as an analyser's folders do."),
]


def measured_sweeps(
    sources: Sequence[Path],
    plan: "Plan",
    background: Path | None = None,
    calibration: "Calibration | None" = None,
    s_parameter: str | None = None,
    delay_ns: float = 0.0,
    steady_phase: bool = False,
) -> "list[Sweep]":
    """Return the sweeps in tables or folders, less the empty room of `background` or else of the calibration."""
    from risisac.estimation.records import Sweep
    from risisac.formats.measurements import load_sweeps
    from risisac.receiver.empty_sweeps import without_background

    sweeps = load_sweeps(sources, plan, s_parameter, delay_ns * 1e-9)
    if background is not None:
        empty = load_sweeps(background, plan, s_parameter, delay_ns * 1e-9)
        steady_phase = steady_phase or all(path.is_dir() for path in (background, *sources))
        return without_background(plan, sweeps, empty, steady_phase)
    if calibration is not None and (stored := calibration.background) is not None:
        mean = Sweep(0, stored.echoes, responses=stored.responses)
        return without_background(plan, sweeps, [mean], steady_phase, stored.sweeps)
    return sweeps
