"""Which beams of a codebook lie beside which."""

import numpy as np

from risisac.array_types import IntArray
from risisac.model.codebook import Codebook


def beams_along(codebook: Codebook, axis: int, steps: int) -> IntArray:
    """Return for each codeword the one so many places along an axis of the grid, or else its alias, or else -1."""
    numbers = {place: number for number, place in enumerate(map(tuple, codebook.grid.tolist()))}
    alias = int(codebook.panel.counts[axis]) * codebook.oversampling[axis]
    found = np.full(len(codebook), -1)
    for (across, up), number in numbers.items():
        places = ((across + shift * (1 - axis), up + shift * axis) for shift in (steps, steps - alias, steps + alias))
        found[number] = next((numbers[place] for place in places if place in numbers), -1)
    return found
