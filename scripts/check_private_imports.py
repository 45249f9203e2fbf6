"""Fails if a package imports another's underscored module, or a block imports the command line.

A name with a leading underscore is private to the package that holds it: `risisac.study._run` may be imported from
within `risisac.study` alone. import-linter holds the layers of `risisac`; its contracts are in pyproject.toml.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).resolve().parents[1] / "gr-risisac" / "python"


def imports(path: Path, package: tuple[str, ...]) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Yield the line and the full name of everything that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((node.lineno, tuple(alias.name.split("."))) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            module = (*base, *(node.module.split(".") if node.module else ()))
            yield from ((node.lineno, (*module, alias.name)) for alias in node.names)


def faults(source: Path) -> Iterator[str]:
    for path in sorted(source.rglob("*.py")):
        package = path.relative_to(source).parts[:-1]
        for line, name in imports(path, package):
            if "risisac" not in name[:2]:
                continue
            owners = [name[:n] for n, part in enumerate(name) if part.startswith("_") and not part.endswith("__")]
            # The owner of an underscored function is the package of its module.
            owners = [owner if source.joinpath(*owner).is_dir() else owner[:-1] for owner in owners]
            if foreign := [owner for owner in owners if package[: len(owner)] != owner]:
                yield f"{path}:{line}: {'.'.join(name)} is private to {'.'.join(foreign[-1])}"
            elif package[:1] == ("gnuradio",) and name[:2] == ("risisac", "cli"):
                yield f"{path}:{line}: the blocks lie below risisac.cli, and may not import it"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]) if sys.argv[1:] else SOURCE)) or None)
