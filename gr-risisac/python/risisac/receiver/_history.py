"""A window on a stream of samples, addressed by absolute position."""

import numpy as np

from risisac.array_types import ComplexArray


class History:
    """Holds the (samples, channels) from `start` up to `end`, copying only those that must outlast the caller's buffer.

    Attributes:
        lent_from: Where the samples begin that are still in the caller's buffer.
    """

    def __init__(self, channels: int) -> None:
        self.start = self.end = self.lent_from = 0
        self._base = self._copied_to = 0
        self._lent = self._buffer = np.empty((0, channels), np.complex64)

    def lend(self, samples: ComplexArray) -> None:
        """Add samples without copying them. They begin at `lent_from`, and must stay unchanged until `keep`."""
        self._lent = np.ascontiguousarray(samples, np.complex64).reshape(-1, self._buffer.shape[1])
        self.end = self.lent_from + len(samples)

    def keep(self, may_hold: int = 0) -> None:
        """Copy what has not been forgotten of the lent samples, unless the caller may hold that many in place."""
        if self.start >= max(self.lent_from, self.end - may_hold) and may_hold:
            self._lent, self.lent_from = self._lent[self.start - self.lent_from :], self.start
            return
        self._copy_up_to(self.end)
        self._lent, self.lent_from = self._buffer[:0], self.end

    def view(self, start: int, end: int) -> ComplexArray:
        """Return samples that have not been forgotten; valid until the next call."""
        if start >= self.lent_from:
            return self._lent[start - self.lent_from : end - self.lent_from]
        end = min(end, self.end)
        self._copy_up_to(end)
        return self._buffer[start - self._base : end - self._base]

    def forget(self, before: int) -> None:
        """Let go of the samples before a position."""
        self.start = max(self.start, min(before, self.end))

    def _copy_up_to(self, end: int) -> None:
        if self.start >= self._copied_to:
            self._base = self._copied_to = self.start
        if end <= self._copied_to:
            return
        kept = self._buffer[self.start - self._base : self._copied_to - self._base]
        # Moving a short remainder to the front keeps each sweep in the same, cached, memory.
        if end - self._base > len(self._buffer) or 16 * len(kept) < self.start - self._base:
            if 3 * (end - self.start) > 2 * len(self._buffer):
                self._buffer = np.empty((2 * (end - self.start), kept.shape[1]), np.complex64)
            self._buffer[: len(kept)], self._base = kept, self.start
        fresh = self._lent[self._copied_to - self.lent_from : end - self.lent_from]
        self._buffer[self._copied_to - self._base : end - self._base], self._copied_to = fresh, end
