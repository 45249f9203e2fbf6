"""`risisac grc`: opens, compiles or runs a flowgraph with this environment's Python and the blocks."""

import os
import sys
from pathlib import Path
from typing import Annotated, NoReturn

import typer

from risisac.cli import _options, _shipped
from risisac.errors import InputError, RunError


def command(
    flowgraph: Annotated[
        str | None,
        typer.Argument(metavar="FLOWGRAPH", help="A .grc file, or the name of a shipped one, such as single_target."),
    ] = None,
    arguments: Annotated[
        list[str] | None, typer.Argument(metavar="ARGUMENTS", help="With --run and after --, the flowgraph's own.")
    ] = None,
    compile_only: Annotated[bool, typer.Option("--compile", help="Write its Python program; needs no screen.")] = False,
    run: Annotated[bool, typer.Option("--run", help="Compile and run it, leaving no file here.")] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="DIR", help="Where --compile writes; here if left out.")
    ] = None,
    overwrite: _options.Overwrite = False,
    list_shipped: Annotated[bool, typer.Option("--list", help="Name the shipped flowgraphs and their files.")] = False,
) -> None:
    """Open GNU Radio Companion with the blocks.

    A shipped flowgraph is opened as a copy in the working folder, because Companion writes beside it.
    """
    from risisac.cli import _checks, _compiler

    if list_shipped:
        print(*(f"{name:<20} {path}" for name, path in _shipped.flowgraphs().items()), sep="\n")
        return
    if compile_only and run:
        raise InputError("give --compile or --run, not both")
    if arguments and not run:
        raise InputError(f"{arguments[0]}: give one flowgraph; arguments after it need --run")
    if (output or overwrite) and not compile_only:
        raise InputError("--output and --overwrite need --compile")
    if flowgraph is None and (compile_only or run):
        raise InputError(f"name a .grc file, or one of {', '.join(_shipped.flowgraphs())}")
    path, is_shipped = (None, False) if flowgraph is None else _find(flowgraph)
    _checks.gnuradio().require()
    if path and compile_only:
        print(*_compiler.compile_to(path, output or Path(), overwrite), sep="\n")
    elif path and run:
        _run(path, arguments or [])
    else:
        _open(path, as_copy=is_shipped)


def _find(name: str) -> tuple[Path, bool]:
    """Return a flowgraph's file, and whether it was found among the shipped ones. The user's own comes first."""
    for path in (f"{name}.grc", name):
        if os.path.isfile(path):
            return Path(path), False
    shipped = _shipped.flowgraphs()
    stem = name.removeprefix("flowgraphs/").removesuffix(".grc")  # A wheel's user has no such folder.
    if stem not in shipped:
        problem = "is not a file" if os.path.exists(name) else "no such file"
        raise InputError(f"{name}: {problem}; the shipped flowgraphs are {', '.join(shipped)}")
    return shipped[stem], True


def _open(path: Path | None, as_copy: bool) -> NoReturn:
    from risisac.cli import _checks, _companion
    from risisac.files.output import write_new

    if not _companion.has_screen():
        raise RunError("Companion needs a screen and DISPLAY is not set; try 'ssh -X', or use --compile or --run")
    _checks.gtk().require()
    if path and as_copy:
        write_new(path.name, path.read_bytes())
        print(f"opening a copy, {path.name}", file=sys.stderr, flush=True)
        path = Path(path.name)
    files = [str(path.absolute())] if path else []
    os.execve(sys.executable, _companion.command_line("main", *files), _companion.environment())


def _run(path: Path, arguments: list[str]) -> NoReturn:
    from risisac.cli import _companion, _compiler

    program = _compiler.compile_to(path, _compiler.cache_folder(path), overwrite=True)[0]
    source = program.read_bytes()
    if b"\ndef main(" not in source:
        raise InputError(f"{path}: is a hierarchical block or C++, not a Python program; use --compile")
    if b"Qt.QApplication(" in source and not (_companion.has_screen() or os.environ.get("QT_QPA_PLATFORM")):
        raise RunError(f"{path.name} opens a window and DISPLAY is not set; try 'ssh -X', or 'risisac run'")
    # Under Companion the program lies beside the flowgraph, and can import the modules there.
    search = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(path.absolute().parent)]))
    os.execve(sys.executable, [sys.executable, "-u", str(program), *arguments], {**os.environ, "PYTHONPATH": search})
