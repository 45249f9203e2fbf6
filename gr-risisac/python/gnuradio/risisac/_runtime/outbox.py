"""Samples that are ready for an output stream but have not fitted into its buffer yet."""

from collections import deque
from collections.abc import Iterable

from risisac.array_types import ComplexArray


class Outbox:
    """A queue of samples that is filled in pieces and emptied into buffers of any size."""

    def __init__(self) -> None:
        self._pieces: deque[ComplexArray] = deque()

    def __bool__(self) -> bool:
        return bool(self._pieces)

    def add(self, pieces: Iterable[ComplexArray]) -> None:
        """Queue pieces, without copying them."""
        self._pieces.extend(piece for piece in pieces if len(piece))

    def move_to(self, buffer: ComplexArray) -> int:
        """Fill as much of a buffer as possible, and return the count."""
        filled = 0
        while self._pieces and filled < len(buffer):
            piece = self._pieces.popleft()
            count = min(len(piece), len(buffer) - filled)
            buffer[filled : filled + count] = piece[:count]
            filled += count
            if count < len(piece):
                self._pieces.appendleft(piece[count:])
        return filled
