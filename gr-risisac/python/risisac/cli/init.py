"""`risisac init`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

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
    radio: Annotated[
        str | None,
        typer.Option(metavar="b210|x310|n310|x410|pluto|FILE.toml", help="Suit the scene to this radio."),
    ] = None,
) -> None:
    """Write a commented scene to start from.

    `risisac init bench` is short for `risisac init bench.toml --example bench`.
    With --radio, the scene is the horn testbed's unless another is named.
    """
    if example is None and str(file) in EXAMPLES:
        example, file = str(file), Path(f"{file}.toml")
    example = example or ("horns" if radio else "paper")
    text = _suited(example_text(example), radio) if radio else example_text(example)
    if str(file) == "-":
        sys.stdout.write(text)
        return
    write_new(file, text, overwrite)
    print(f"wrote the {example} scene to {file}", file=sys.stderr)


def _suited(text: str, radio: str) -> str:
    """Return a scene's text with the settings that a radio needs, and say which those are."""
    from risisac.formats.scene_file import parse_scene
    from risisac.hardware.radio_scene import settings_that_suit
    from risisac.hardware.radios import radio_profile

    profile = radio_profile(radio)
    reason = " ".join(f"for the {profile.title}".split())
    for dotted, value in settings_that_suit(profile, parse_scene(text)).items():
        key = re.sub(r"\.(\d+)", r"[\1]", dotted)
        text = _with_setting(text, key, value, reason)
        print(f"{key} = {value:.12g} {reason}", file=sys.stderr)
    return text


def _with_setting(text: str, key: str, value: Any, comment: str) -> str:
    """Return a scene's text with one key's line replaced, or added to its table."""
    from risisac.files.toml_text import line_of

    table, _, name = key.rpartition(".")
    setting = f"{f'{name} = {value:.12g}':<29} # {comment}\n"
    lines, line = text.splitlines(keepends=True), line_of(text, key)
    if line is None:
        return f"{text}\n[{table}]\n{setting}"
    lines[line - (line != line_of(text, table)) : line] = [setting]
    return "".join(lines)
