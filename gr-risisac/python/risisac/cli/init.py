"""`risisac init`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from risisac.cli._options import Overwrite
from risisac.examples import EXAMPLES, example_text
from risisac.files.output import write_new


def command(
    file: Annotated[
        Path, typer.Argument(metavar="[FILE]", help="Scene file to write, or - for standard output.")
    ] = Path("scene.toml"),
    example: Annotated[
        str | None, typer.Option(metavar="|".join(EXAMPLES), help="Which scene; the paper's if left out.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a commented scene to start from.

    `risisac init bench` is short for `risisac init bench.toml --example bench`.
    """
    if example is None and str(file) in EXAMPLES:
        example, file = str(file), Path(f"{file}.toml")
    example = example or "paper"
    text = example_text(example)
    if str(file) == "-":
        sys.stdout.write(text)
        return
    write_new(file, text, overwrite)
    print(f"wrote the {example} scene to {file}", file=sys.stderr)
