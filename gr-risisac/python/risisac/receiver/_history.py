"""A window on a stream of samples, addressed by absolute position."""

import numpy as np

from risisac._types import ComplexArray


class History:
    """Keeps the (samples, channels) from `start` up to `end`, and never more than about twice `depth` of them."""

    def __init__(self, channels: int, depth: int) -> None:
        self.start = self.end = 0
        self._depth = depth
        self._base = 0
        self._buffer = np.empty((0, channels), np.complex64)

    def append(self, samples: ComplexArray) -> None:
        """Add samples, forgetting any that lie more than `depth` before them."""
        self.start = max(self.start, self.end - self._depth)
        kept, room = self.end - self.start, len(self._buffer) - (self.end - self._base)
        # Moving a short remainder to the front keeps each sweep in the same, cached, memory.
        if len(samples) > room or (self.start > self._base and 16 * kept < self.start - self._base):
            remainder = self.view(self.start, self.end)
            if 2 * (kept + len(samples)) > len(self._buffer):
                self._buffer = np.empty((2 * (kept + len(samples)), self._buffer.shape[1]), np.complex64)
            self._buffer[:kept] = remainder
            self._base = self.start
        self._buffer[self.end - self._base : self.end - self._base + len(samples)] = samples
        self.end += len(samples)

    def view(self, start: int, end: int) -> ComplexArray:
        """Return samples that are still kept; valid until the next `append`."""
        return self._buffer[start - self._base : min(end, self.end) - self._base]

    def forget(self, before: int) -> None:
        """Let go of the samples before a position."""
        self.start = max(self.start, min(before, self.end))
