"""The two kinds of failure that the package reports to its users."""

__all__ = ["InputError", "RunError"]


class InputError(ValueError):
    """A scene, file or argument is wrong. The message names the place and the cause; commands exit with status 2."""


class RunError(RuntimeError):
    """A device, the disk or a block failed while running. Commands exit with status 1."""
