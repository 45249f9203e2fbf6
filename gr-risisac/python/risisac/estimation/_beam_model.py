"""The power that a list of beams receives from one direction, over a background."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray

_POINTS_PER_BEAM = 4


@dataclass(frozen=True, eq=False)
class BeamSet:
    """Beams of a uniform panel.

    Attributes:
        cosines: (beams, 2) directions, across and up.
        counts, pitches: Elements, and their spacing in wavelengths, across and up.
        passes: 1 for one-way power, 2 for an echo.
    """

    cosines: FloatArray
    counts: FloatArray
    pitches: FloatArray
    passes: int

    @property
    def step(self) -> FloatArray:
        """The distance from a beam's peak to its first null, in direction cosine."""
        return 1 / (self.counts * self.pitches)

    def axis_gain(self, axis: int, cosine: FloatArray) -> FloatArray:
        """Return the (..., beams) real amplitude pattern of one axis, 1 at a beam's centre."""
        cycles = (cosine[..., None] - self.cosines[:, axis]) * self.pitches[axis]
        lobes = np.rint(cycles)
        phase = np.pi * (cycles - lobes) + 1e-30
        gain = np.sin(self.counts[axis] * phase) / (self.counts[axis] * np.sin(phase))
        if self.passes == 2:
            return gain * gain
        return gain if self.counts[axis] % 2 else np.where(lobes.astype(int) & 1, -gain, gain)

    def phase_references(self) -> list[FloatArray]:
        """Return each beam's phase for codewords referred to the centre, and to the corners of either diagonal."""
        corner = np.pi * self.passes * (self.counts - 1) * self.pitches
        signs = [(0, 0), (1, 1), (1, -1)][: 2 + bool(corner.all())]
        return [self.cosines @ (corner * sign) for sign in signs]


class SearchGrid:
    """Every beam's pattern on a grid of directions that is finer than a beam.

    Args:
        free: For each axis, whether it is searched. The beams are taken to be all alike in an axis that is not.
    """

    def __init__(self, beams: BeamSet, free: tuple[bool, bool]) -> None:
        sizes = [int(np.ceil(2 * _POINTS_PER_BEAM / step)) for step in beams.step]
        # An even number of cell centres keeps off broadside, where a symmetric sweep gives the fit no slope.
        axes = [np.linspace(-1, 1, 2 * (n + n % 2) + 1)[1::2] if free[k] else np.zeros(1) for k, n in enumerate(sizes)]
        self._gains = [beams.axis_gain(n, axes[n]) if free[n] else np.ones((1, len(beams.cosines))) for n in range(2)]
        self.cosines = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)

    def sums(self, exponent: int, weights: FloatArray) -> FloatArray:
        """Return the sum over beams of weight * gain^exponent, for each direction."""
        across, up = self._gains
        for _ in range(exponent - 1):
            across, up = across * self._gains[0], up * self._gains[1]
        return (across * weights) @ up.T if exponent else np.full(self.cosines.shape[:2], weights.sum())


class PowerModel:
    """|a g exp(j phase) + b|^2 + noise, for the pattern g, an echo a and a background b that no codeword changes.

    Given the direction, that is linear in g^2, 1, g cos(phase) and g sin(phase).

    Args:
        phases: (beams,) phase of each codeword at the panel's centre, or None if the background adds only power.
    """

    def __init__(self, beams: BeamSet, grid: SearchGrid, phases: FloatArray | None) -> None:
        self._beams, self._grid = beams, grid
        ones = np.ones(len(beams.cosines))
        self._terms = [(2, ones), (0, ones)]
        if phases is not None:
            self._terms += [(1, np.cos(phases)), (1, np.sin(phases))][: 1 + bool(phases.any())]
        gram = np.array([[grid.sums(m + n, v * w) for m, v in self._terms] for n, w in self._terms])
        self._ridge = 1e-12 * np.eye(len(self._terms))
        self._inverse = np.linalg.inv(gram.transpose(2, 3, 0, 1) + self._ridge * len(ones))

    def __len__(self) -> int:
        return len(self._terms)

    def peaks(self, powers: FloatArray, count: int) -> FloatArray:
        """Return the (count or fewer, 2) visible grid directions that fit better than their neighbours, best first.

        Those that explain less than half as much as the best are left out.
        """
        sums = np.stack([self._grid.sums(exponent, weights * powers) for exponent, weights in self._terms], axis=-1)
        levels = (self._inverse @ sums[..., None])[..., 0]
        usable = (levels[..., 0] > 0) & ((self._grid.cosines**2).sum(axis=-1) < 1.1)
        explained = np.where(usable, (levels * sums).sum(axis=-1), -np.inf)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(explained, 1, constant_values=-np.inf), (3, 3))
        flat = powers.sum() ** 2 / len(powers)
        peaks = usable & (explained >= around.max(axis=(2, 3))) & (explained - flat >= (explained.max() - flat) / 2)
        return self._grid.cosines[peaks][np.argsort(-explained[peaks], kind="stable")[:count]]

    def solve(self, cosines: FloatArray, powers: FloatArray, spread: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the least-squares level of each term for one direction, and the powers that they predict.

        `spread` is the standard deviation of each power, at any scale.
        """
        gain = self._beams.axis_gain(0, cosines[0]) * self._beams.axis_gain(1, cosines[1])
        basis = np.array([weights * gain**exponent if exponent else weights for exponent, weights in self._terms])
        scaled = basis / spread
        gram = scaled @ scaled.T
        levels: FloatArray = np.linalg.solve(gram + self._ridge * (1e-3 * gram + 1e-30), scaled @ (powers / spread))
        return levels, levels @ basis


def is_physical(levels: FloatArray) -> bool:
    """Whether an echo and a background can give these levels: their cross term is at most 2 |a| |b|, give or take."""
    return bool(levels[0] > 0 and (levels[2:] ** 2).sum() <= 8 * levels[0] * max(levels[1], 0))
