"""The header that follows each opening marker under the `follow` schedule, and says what the sweep holds.

Its bits are the slot at which the sweep starts (40), one flag for each dwell of the plan, zeros to fill the last
symbol, and a CRC-32 that also covers the sweep's number. It is sent three times, since a blocked UE hears it only
through a sidelobe of the parked RIS. Recordings depend on this layout.
"""

import zlib
from dataclasses import dataclass

import numpy as np

from risisac.array_types import IntArray

WORD_BYTES = 6
"""What one OFDM symbol of a marker or a header carries."""

REPEATS = 3
_TIME_BYTES, _CHECK_BYTES = 5, 4


def header_slots(plan_dwells: int) -> int:
    """Return the length of the header, with its repeats, for a plan of so many dwells."""
    return REPEATS * -(-(8 * (_TIME_BYTES + _CHECK_BYTES) + plan_dwells) // (8 * WORD_BYTES))


def _checksum(sweep: int, body: bytes) -> bytes:
    return zlib.crc32((sweep % 2**31).to_bytes(4, "big") + body).to_bytes(_CHECK_BYTES, "big")


@dataclass(frozen=True, eq=False)
class Header:
    """When a sweep starts, in slots since the first, and which of the plan's dwells it sends, in rising order."""

    start_slot: int
    dwells: IntArray

    def words(self, sweep: int, plan_dwells: int) -> list[int]:
        """Return the 48 bits of each symbol of one repeat."""
        size = header_slots(plan_dwells) // REPEATS * WORD_BYTES
        flags = np.zeros(8 * (size - _TIME_BYTES - _CHECK_BYTES), bool)
        flags[self.dwells] = True
        body = (self.start_slot % 256**_TIME_BYTES).to_bytes(_TIME_BYTES, "big") + np.packbits(flags).tobytes()
        data = body + _checksum(sweep, body)
        return [int.from_bytes(data[at : at + WORD_BYTES], "big") for at in range(0, size, WORD_BYTES)]

    @classmethod
    def from_words(cls, words: list[int], sweep: int, plan_dwells: int) -> "Header | None":
        """Invert `words`, or return None if they are damaged, or of another sweep or plan."""
        data = b"".join(word.to_bytes(WORD_BYTES, "big") for word in words)
        body = data[:-_CHECK_BYTES]
        dwells = np.flatnonzero(np.unpackbits(np.frombuffer(body[_TIME_BYTES:], np.uint8)))
        if data[-_CHECK_BYTES:] != _checksum(sweep, body) or not len(dwells) or dwells[0] or dwells[-1] >= plan_dwells:
            return None
        return cls(int.from_bytes(body[:_TIME_BYTES], "big"), dwells)
