"""The largest inputs accepted. Anything beyond is refused before memory is allocated for it."""

__all__ = [
    "MAX_CODEBOOK_WEIGHTS",
    "MAX_DWELLS",
    "MAX_ELEMENTS",
    "MAX_FFT_SIZE",
    "MAX_LINK_PATHS",
    "MAX_OWN_WEIGHTS",
    "MAX_PILOTS",
    "MAX_RESPONSES",
    "MAX_SIDE",
    "MAX_SLOTS",
    "MAX_SURFACES",
    "MAX_TARGETS",
    "MAX_UES",
    "MAX_WALLS",
]

MAX_SIDE = 256
"""Rows or columns of a panel, and antennas of a UE."""
MAX_ELEMENTS = 16_384
"""Elements of a panel."""
MAX_CODEBOOK_WEIGHTS = 2**26
"""Codewords times elements of a panel: 1 GiB of weights."""
MAX_LINK_PATHS = 2**24
"""BS elements times RIS elements."""
MAX_DWELLS = 500_000
MAX_SLOTS = 20_000_000
"""Slots from one sweep to the next, guards included."""
MAX_FFT_SIZE = 32_768
MAX_OWN_WEIGHTS = 2**22
"""Codewords times elements of all codebooks from files, which every recording carries."""
MAX_PILOTS = 4096
MAX_RESPONSES = 2**22
"""Dwells times pilots."""
MAX_SURFACES = 8
MAX_WALLS = 16
"""Besides the sides of the room."""
MAX_TARGETS = 16
MAX_UES = 16
