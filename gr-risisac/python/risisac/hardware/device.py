"""What the RIS Driver asks of a surface or a beamformer. Subclass `Device` for your own."""

from dataclasses import dataclass

from risisac.array_types import ComplexArray, IntArray

__all__ = ["Device", "DeviceReset", "Pattern"]


@dataclass(frozen=True, eq=False)
class Pattern:
    """One setting of a panel. Arrays are (rows, columns) seen from the front, after the driver's flips.

    Attributes:
        codeword: Its number, as `risisac plan` prints it; -1 for a RIS that is off.
        weights: The complex weight of each element.
        states: Each element's state number, or None if the phase is continuous or the RIS is off.
    """

    codeword: int
    weights: ComplexArray
    states: IntArray | None = None


class DeviceReset(OSError):
    """The device has restarted, and lost its pattern at an unknown moment."""


class Device:
    """A panel's controller. Only `switch_s` and `apply` must be given.

    The constructor and `check` must not touch the hardware. The other methods are called from one thread, and should
    wait no longer than half a second. An `OSError` makes the driver try again: at once after a `TimeoutError` or a
    `DeviceReset`, and otherwise after `close` and `open`. Any other exception stops the flowgraph.

    Attributes:
        switch_s: The longest that `apply` takes when all is well.
    """

    switch_s: float

    def __init__(self, address: str = "") -> None:
        self.address = address

    def check(self, pattern: Pattern) -> None:
        """Raise `ValueError`, with the reason, for a pattern that the device cannot take."""

    def open(self) -> None:
        """Connect."""

    def apply(self, pattern: Pattern) -> None:
        """Set a pattern, and return only once it is in place."""
        raise NotImplementedError

    def poll(self) -> None:
        """Raise `OSError` if the device has lost its pattern. Called every few milliseconds while there is no other."""

    def close(self) -> None:
        """Disconnect. Also called after `open` has failed."""
