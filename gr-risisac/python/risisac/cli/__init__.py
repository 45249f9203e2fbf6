"""The `risisac` command. Each command is the function `command` of one module, which imports NumPy only when called."""

import gc
import importlib
import logging
import os
import sys
from typing import Annotated

import typer

from risisac.errors import InputError, RunError

__all__ = ["main"]

_COMMANDS = (
    "init",
    "run",
    "plan",
    "locate",
    "angles",
    "replay",
    "calibrate",
    "survey",
    "emulate",
    "study",
    "grc",
    "install-blocks",
    "doctor",
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        try:
            print(f"risisac {metadata.version('gr-risisac')}")
        except metadata.PackageNotFoundError:
            print("risisac, from a source folder that is not installed")
        raise typer.Exit


def _general_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def _application() -> typer.Typer:
    application = typer.Typer(
        help="Train a link through a reconfigurable intelligent surface, and locate targets from the same sweep.",
        callback=_general_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name in _COMMANDS:
        module = importlib.import_module(f"{__name__}.{name.replace('-', '_')}")
        application.command(name)(module.command)
    return application


def main() -> None:
    """Run the command line. The exit status is 0 when done, 1 for a failure while running and 2 for bad input."""
    # The matrices are small, so BLAS threads only fight the flowgraph's threads and the study's workers.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="risisac: %(message)s")
    try:
        _application()(prog_name="risisac")
    except (InputError, RunError) as error:
        print(f"risisac: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        print(f"risisac: {error.filename or 'error'}: {error.strerror or error}", file=sys.stderr)
        sys.exit(1)
    finally:
        gc.freeze()  # The commands have closed their files, and collecting Numba's objects would only delay the exit.
