"""Directions from one panel's scan: beam pairs and target cancellation (sections IV-A, C and E of the paper)."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.estimation._beam_grid import beams_along
from risisac.model.codebook import Codebook

__all__ = ["BeamPairs", "beam_pair_offset"]

_AXES = np.arange(2)


def beam_pair_offset(lower: FloatArray, upper: FloatArray, half_spacing: FloatArray | float) -> FloatArray:
    """Return the target's offset from the middle of two orthogonal beams, in radians per element.

    Inverts the paper's ratio (lower - upper) / (lower + upper), which is exact for one path without noise. The form
    tan(offset / 2) = tan(half_spacing / 2) (b - a) / (b + a), with a and b the roots of the two magnitudes, equals the
    paper's arcsine and keeps its precision at the centre of a beam.

    Args:
        lower, upper: Round-trip echo magnitudes of the two beams, of one shape.
        half_spacing: Half the distance between the beams, pi / elements.
    """
    low, high = np.sqrt(lower), np.sqrt(upper)
    return 2 * np.arctan(np.tan(half_spacing / 2) * (high - low) / np.maximum(high + low, 1e-300))


class BeamPairs:
    """Finds directions in the echoes of one codebook, for a batch of sweeps at once."""

    def __init__(self, codebook: Codebook) -> None:
        self._codebook = codebook
        self._counts = codebook.panel.counts
        self._period = codebook.panel.beam_step * self._counts
        self._lower, self._upper, self._middles = _pairs_around_each_beam(codebook)
        self._penalty = np.where(self._lower < 0, -np.inf, 0.0)
        self._cosine_per_radian = self._period / (2 * np.pi) * (self._lower >= 0).any(axis=-1)

    def strongest_pairs(self, magnitudes: FloatArray) -> tuple[IntArray, IntArray, IntArray]:
        """Return the (sweeps,) strongest beam and, for both axes, the (sweeps, 2) lower and upper beam of its pair.

        Where the strongest beam has no neighbour in an axis, both are -1.
        """
        peaks, choice = self._choose(magnitudes)
        return peaks, self._lower[choice], self._upper[choice]

    def directions(self, echoes: ComplexArray, count: int = 1, refine: bool = True) -> tuple[FloatArray, FloatArray]:
        """Return (sweeps, count, 2) direction cosines, strongest first, and the (sweeps, count) magnitude of each.

        Each target is cancelled before the next is sought.

        Args:
            echoes: (sweeps, codewords) complex sums, or their magnitudes.
            refine: Use the beam pairs. Otherwise report the strongest beam's centre.
        """
        rows = np.arange(len(echoes))
        cosines, strengths = np.empty((len(echoes), count, 2)), np.empty((len(echoes), count))
        for target in range(count):
            magnitudes = np.abs(echoes)
            if refine:
                peaks, found = self._refined(magnitudes)
            else:
                peaks = magnitudes.argmax(axis=1)
                found = self._codebook.cosines[peaks]
            cosines[:, target], strengths[:, target] = found, magnitudes[rows, peaks]
            if target + 1 < count:
                pattern = self._round_trip_pattern(found)
                echoes = echoes - pattern * (echoes[rows, peaks] / np.maximum(pattern[rows, peaks], 1e-3))[:, None]
        return cosines, strengths

    def _choose(self, magnitudes: FloatArray) -> tuple[IntArray, tuple[IntArray, IntArray, IntArray]]:
        """Pick the pair whose weaker beam is strongest: without oversampling, the peak and its best neighbour."""
        peaks = magnitudes.argmax(axis=1)
        rows = np.arange(len(magnitudes))[:, None, None]
        weaker = np.minimum(magnitudes[rows, self._lower[peaks]], magnitudes[rows, self._upper[peaks]])
        return peaks, (peaks[:, None], _AXES, (weaker + self._penalty[peaks]).argmax(axis=-1))

    def _refined(self, magnitudes: FloatArray) -> tuple[IntArray, FloatArray]:
        peaks, choice = self._choose(magnitudes)
        rows = np.arange(len(magnitudes))[:, None]
        lower, upper = magnitudes[rows, self._lower[choice]], magnitudes[rows, self._upper[choice]]
        offsets = beam_pair_offset(lower, upper, np.pi / self._counts)
        cosines = self._middles[choice] + offsets * self._cosine_per_radian[peaks]
        radius = np.hypot(cosines[:, :1], cosines[:, 1:])
        if radius.max() >= 1:
            aliases = cosines - self._period * np.round(cosines / self._period)
            cosines = np.where((radius >= 1) & (abs(cosines) > 1), aliases, cosines)
            cosines /= np.maximum(np.hypot(cosines[:, :1], cosines[:, 1:]), 1)
        return peaks, cosines

    def _round_trip_pattern(self, cosines: FloatArray) -> FloatArray:
        """Return (sweeps, codewords) echoes of a unit target, real because phases refer to the panel's centre."""
        cycles = (cosines[:, None] - self._codebook.cosines) / self._period
        cycles -= np.round(cycles)
        return (np.sinc(self._counts * cycles) / np.sinc(cycles)).prod(axis=-1) ** 2


def _pairs_around_each_beam(codebook: Codebook) -> tuple[IntArray, IntArray, FloatArray]:
    """List, for each codeword and axis, the pairs of orthogonal beams that enclose it.

    Returns (codewords, 2, candidates) arrays: the lower beam, the upper beam and the direction between them. A pair
    that the codebook lacks has the beams -1 and the codeword's own direction.
    """
    shape = (len(codebook), 2, max(codebook.oversampling) + 1)
    lower, upper = np.full(shape, -1), np.full(shape, -1)
    middles = np.repeat(codebook.cosines[..., None], shape[-1], axis=-1)
    for axis, span in enumerate(codebook.oversampling):
        if codebook.panel.counts[axis] * span <= 2:
            continue  # Both neighbours are the same beam, so the side of the target cannot be told.
        for below in range(span + 1):
            pairs = np.array([beams_along(codebook, axis, steps) for steps in (-below, span - below)])
            whole = pairs.min(axis=0) >= 0
            lower[whole, axis, below], upper[whole, axis, below] = pairs[:, whole]
            middles[whole, axis, below] += (span / 2 - below) * codebook.step[axis]
    return lower, upper, middles
