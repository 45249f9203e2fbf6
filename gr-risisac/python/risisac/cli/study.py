"""`risisac study`: Monte Carlo tables and figures."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from risisac.cli._options import Overwrite
from risisac.errors import InputError

__all__ = ["command"]


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    study: Annotated[
        str, typer.Argument(metavar="paper|extensions|coverage|FILE.toml", help="What to run.", show_default=False)
    ],
    scene: Annotated[
        Path | None,
        typer.Argument(
            metavar="[SCENE]", help="For coverage: a scene file; the paper's if left out.", show_default=False
        ),
    ] = None,
    out: Annotated[Path | None, _option("DIR", "Where results go; study-NAME by default. A rerun resumes.")] = None,
    trials: Annotated[int | None, _option("N", "Trials at each setting; the study's own by default.")] = None,
    seed: Annotated[int | None, _option("S", "The study's own by default, which is 0 unless it says.")] = None,
    workers: Annotated[int | None, _option("N", "Local processes; one for each core by default.")] = None,
    scheduler: Annotated[str | None, _option("ADDRESS", "Run on this Dask cluster, as in tcp://HOST:8786.")] = None,
    area: Annotated[
        tuple[float, float, float, float] | None, _option("X0 Y0 X1 Y1", "For coverage: the floor's corners, in m.")
    ] = None,
    height: Annotated[float | None, _option("Z", "For coverage: the target's height, in m.")] = None,
    cells: Annotated[int | None, _option("N", "For coverage: cells along the longer side; 20 by default.")] = None,
    method: Annotated[list[str] | None, _option("NAME", "For coverage, repeatable; fit and abp by default.")] = None,
    overwrite: Overwrite = False,
    redraw: Annotated[
        bool, typer.Option("--redraw", help="Run nothing: write the report from the saved trials of any release.")
    ] = False,
) -> None:
    """Run the paper's evaluation, its extensions, a coverage map or your own study, and write a report."""
    from risisac.formats.scene_file import load_scene
    from risisac.study import (
        coverage_study,
        extensions_study,
        load_study,
        open_results,
        paper_study,
        run_study,
        write_report,
    )
    from risisac.study.report import require_plotting

    require_plotting()
    floor: dict[str, Any] = {"area_m": area, "height_m": height, "cells": cells, "methods": method or None}
    floor = {name: value for name, value in floor.items() if value is not None}
    if study == "coverage":
        chosen = coverage_study(load_scene(scene), **floor)
    elif floor or scene:
        raise InputError("a SCENE, --area, --height, --cells and --method go with coverage; a study file sets its own")
    elif study == "paper":
        chosen = paper_study()
    elif study == "extensions":
        chosen = extensions_study()
    elif Path(study).suffix or Path(study).exists():
        chosen = load_study(study)
    else:
        raise InputError(f"{study}: the study must be paper, extensions, coverage or a study file")
    # Dask logs a traceback for a lost scheduler, which the study reports in one line.
    logging.getLogger("distributed.client").addFilter(lambda record: not record.exc_info)
    directory = out or Path(f"study-{Path(study).stem}")
    if redraw:
        if (trials, seed, workers, scheduler) != (None,) * 4:
            raise InputError("--redraw runs no trials, so it takes no --trials, --seed, --workers or --scheduler")
        print(write_report(open_results(chosen, directory)))
        return
    try:
        with _progress_bar() as progress:
            results = run_study(
                chosen,
                directory,
                trials=trials,
                seed=seed,
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                progress=progress,
            )
        print("Drawing the figures", file=sys.stderr)
        print(write_report(results))
    except KeyboardInterrupt:
        print("risisac: interrupted; the same command resumes the study", file=sys.stderr)
        raise typer.Exit(130) from None


@contextlib.contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    """Show a bar on a terminal, and a line for each tenth of the work in a log."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    bar = Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console, redirect_stdout=False)
    tenths: set[int] = set()

    def show(done: int, total: int) -> None:
        if done and not tenths:
            print(f"Resuming: {done:,} of {total:,} trials are saved", file=sys.stderr)
        if console.is_terminal:
            if not tenths:
                bar.add_task("Trials", total=total, completed=done)
                bar.start()
            bar.update(bar.task_ids[0], completed=done)
        elif 10 * done // total not in tenths:
            print(f"Trials: {done:,} of {total:,} ({100 * done // total}%)", file=sys.stderr)
        tenths.add(10 * done // total)

    try:
        yield show
    finally:
        if bar.task_ids:
            bar.stop()
