"""Finds the block definitions and flowgraphs that come with the package."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]


def checkout() -> Path | None:
    """Return the checkout that the package runs from, or None for an installed wheel."""
    if _PACKAGE.parts[-3:] == ("gr-risisac", "python", "risisac") and (_PACKAGE.parents[1] / "grc").is_dir():
        return _PACKAGE.parents[2]
    return None


def source_folder() -> Path:
    """Return the entry of `sys.path` that holds `risisac` and `gnuradio/risisac`."""
    return _PACKAGE.parent


def blocks_folder() -> Path:
    """Return the folder of the `.block.yml` files."""
    root = checkout()
    return root / "gr-risisac" / "grc" if root else _PACKAGE / "share" / "grc"


def block_definitions() -> dict[str, bytes]:
    """Return the contents of the files that describe the blocks to Companion, by file name."""
    return {path.name: path.read_bytes() for path in sorted(blocks_folder().glob("*.yml"))}


def flowgraphs() -> dict[str, Path]:
    """Return the flowgraphs by name, such as `single_target`."""
    folder = (checkout() or _PACKAGE / "share") / "flowgraphs"
    return {path.stem: path for path in sorted(folder.glob("*.grc"))}
