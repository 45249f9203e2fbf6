"""`risisac install-blocks`."""

import sys
from typing import Annotated

import typer

from risisac.errors import InputError


def command(
    link: Annotated[
        bool, typer.Option("--link", help="If Companion's Python cannot import the blocks, lead it to them.")
    ] = False,
    undo: Annotated[bool, typer.Option("--undo", help="Remove what this command installed, and nothing else.")] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace installed files that were changed.")] = False,
) -> None:
    """Add the blocks to your own GNU Radio Companion.

    Writes only to your own folders. 'risisac grc' works without this.
    """
    from risisac.cli import _own_companion, _pythons

    if undo:
        if link or overwrite:
            raise InputError("--undo takes no other option")
        _undo()
        return
    python = _pythons.companion_python() or sys.executable
    print(f"registered the blocks in {_own_companion.register(python, overwrite)}")
    answer = _pythons.ask(_own_companion.IMPORT_BLOCKS, python)
    # An earlier link is renewed, so that the code is of the same release as the definitions.
    if _own_companion.is_linked() or (link and not answer.ok):
        print(f"linked them through {_own_companion.link(python, overwrite)}")
    elif not answer.ok:
        print(
            f"risisac: Companion's Python, {python}, cannot import the blocks, so it will list them but not run them.\n"
            "Either run 'risisac install-blocks --link', which adds one small module to your user site folder\n"
            "(--undo removes it), or start Companion with 'risisac grc'.",
            file=sys.stderr,
        )
        return
    print(f"Companion's Python, {python}, imports them; restart Companion to see them")


def _undo() -> None:
    from risisac.cli import _registration

    installed = list(_registration.read_record().files)
    kept = _registration.remove(installed)
    for path in kept:
        print(f"kept {path}, which was changed after it was installed")
    print(f"removed {len(installed) - len(kept)} files" if installed else "nothing was installed")
