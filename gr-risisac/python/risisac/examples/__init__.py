"""Commented scenes to start from, as `risisac init` writes them."""

from importlib import resources

from risisac.errors import InputError

__all__ = ["EXAMPLES", "example_text"]

EXAMPLES = ("paper", "two-targets", "bench", "testbed", "office", "horns", "walk")


def example_text(name: str) -> str:
    """Return the TOML of one of `EXAMPLES`."""
    if name not in EXAMPLES:
        raise InputError(f"example: must be one of {', '.join(EXAMPLES)}, not {name!r}")
    return resources.files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")
