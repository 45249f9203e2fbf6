"""What a list of beams receives from one direction, over a background."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from risisac.array_types import ComplexArray, FloatArray
from risisac.errors import InputError

_POINTS_PER_BEAM = 4
_MAX_TABLE = 2**23


@dataclass(frozen=True, eq=False)
class BeamSet:
    """Beams of a uniform panel.

    Attributes:
        cosines: (beams, 2) directions, across and up.
        counts, pitches: Elements, and their spacing in wavelengths, across and up.
        passes: 1 for one-way power, 2 for an echo.
        phase_bits: Of each element, or 0 for any phase.
        feed: (2,) the direction of the antenna that lights a RIS.
    """

    cosines: FloatArray
    counts: FloatArray
    pitches: FloatArray
    passes: int
    phase_bits: int
    feed: FloatArray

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

    def origins(self) -> list[FloatArray]:
        """Return the points at which a codeword's phase may be zero: the centre and corners, in wavelengths."""
        corner = (self.counts - 1) * self.pitches / 2
        return [corner * sign for sign in [(0, 0), (1, 1), (-1, -1), (1, -1), (-1, 1)][: 5 if corner.all() else 3]]


class SearchGrid:
    """Every beam's ideal pattern on a grid of directions that is finer than a beam.

    Args:
        free: For each axis, whether it is searched. The beams are taken to be all alike in an axis that is not.
    """

    def __init__(self, beams: BeamSet, free: tuple[bool, bool]) -> None:
        sizes = [int(np.ceil(2 * _POINTS_PER_BEAM / step)) for step in beams.step]
        held = np.median(beams.cosines, axis=0)
        # An even number of cell centres keeps off broadside, where a symmetric sweep gives the fit no slope.
        self.axes = [
            np.linspace(-1, 1, 2 * (n + n % 2) + 1)[1::2] if free[k] else held[[k]] for k, n in enumerate(sizes)
        ]
        self._gains = [
            beams.axis_gain(n, self.axes[n]) if free[n] else np.ones((1, len(beams.cosines))) for n in (0, 1)
        ]
        self.cosines = np.stack(np.meshgrid(*self.axes, indexing="ij"), axis=-1)

    def sums(self, exponent: int, weights: NDArray[Any]) -> NDArray[Any]:
        """Return the sum over beams of weight * gain^exponent, for each direction."""
        if np.iscomplexobj(weights):
            return self.sums(exponent, weights.real) + 1j * self.sums(exponent, weights.imag)
        across, up = self._gains
        for _ in range(exponent - 1):
            across, up = across * self._gains[0], up * self._gains[1]
        return (across * weights) @ up.T if exponent else np.full(self.cosines.shape[:2], weights.sum())


class Pattern(Protocol):
    """The complex gain g of each beam. `real` says that all gains share one phase, but for their signs."""

    grid: SearchGrid
    real: bool

    def gain(self, cosines: FloatArray) -> NDArray[Any]:
        """Return the (beams,) gains toward one direction."""

    def moment(self, p: int, q: int, weights: NDArray[Any]) -> NDArray[Any]:
        """Return the sum over beams of weight * g^p * conj(g)^q, for each direction of the grid."""


class IdealPattern:
    """The array factor of codewords with exact phases, which are zero at `origin`."""

    def __init__(self, beams: BeamSet, grid: SearchGrid, origin: FloatArray) -> None:
        self._beams, self.grid, self.real = beams, grid, not origin.any()
        self._turns = 1.0 if self.real else np.exp(2j * np.pi * beams.passes * beams.cosines @ origin)

    def gain(self, cosines: FloatArray) -> NDArray[Any]:
        return self._beams.axis_gain(0, cosines[0]) * self._beams.axis_gain(1, cosines[1]) * self._turns

    def moment(self, p: int, q: int, weights: NDArray[Any]) -> NDArray[Any]:
        return self.grid.sums(p + q, weights if p == q else weights * self._turns ** (p - q))


class QuantizedPattern:
    """The array factor of codewords whose phases, zero at `origin`, are rounded to the panel's states.

    For the element at r, a beam toward u_b and a feed at u_f,
    g(u) is the mean of Q(-2 pi r (u_b + u_f)) exp(j 2 pi r (u + u_f)).
    """

    def __init__(self, beams: BeamSet, grid: SearchGrid, origin: FloatArray) -> None:
        if (size := len(beams.cosines) * max(grid.cosines.size // 2, beams.counts.prod())) > _MAX_TABLE:
            raise InputError(
                f"phase bits: {size:.0f} beams x directions are above the limit of {_MAX_TABLE}; leave them out"
            )
        self._beams, self.grid = beams, grid
        self._offsets = [
            (np.arange(n) - (n - 1) / 2) * pitch for n, pitch in zip(beams.counts, beams.pitches, strict=True)
        ]
        across, up = (np.outer(beams.cosines[:, n] + beams.feed[n], self._offsets[n] - origin[n]) for n in (0, 1))
        states = 2**beams.phase_bits
        cycles = np.floor(0.5 + 1e-9 - (across[:, :, None] + up[:, None]) * states) / states
        self._weights = np.exp(2j * np.pi * cycles) / beams.counts.prod()
        table = self._steering(0, grid.axes[0]) @ self._weights @ self._steering(1, grid.axes[1]).T
        self._table = (table**beams.passes).astype(np.complex64)
        self.real = bool(abs(self._table.imag).max() < 1e-6)

    def _steering(self, axis: int, cosine: FloatArray) -> ComplexArray:
        return np.exp(2j * np.pi * (cosine[..., None] + self._beams.feed[axis]) * self._offsets[axis])

    def gain(self, cosines: FloatArray) -> NDArray[Any]:
        return (self._weights @ self._steering(1, cosines[1]) @ self._steering(0, cosines[0])) ** self._beams.passes

    def moment(self, p: int, q: int, weights: NDArray[Any]) -> NDArray[Any]:
        return np.tensordot(weights.astype(complex), self._table**p * self._table.conj() ** q, 1)


class LinearModel:
    """Given the direction, a sweep is a sum of terms g^p conj(g)^q with unknown levels.

    A complex value a g + b, for an echo a and a background b that no codeword changes, has the terms g and 1. A power
    |a g + b|^2 + noise has |g|^2, 1, g and conj(g), or only the first two if the background adds just power.

    Attributes:
        parameters: How many real numbers the levels are.
    """

    def __init__(self, pattern: Pattern, beams: int, coherent: bool, background: bool = True) -> None:
        self._pattern, self._coherent = pattern, coherent
        cross = [(1, 0), (0, 1)][: background * (2 - pattern.real)]
        self._terms = [(1, 0), (0, 0)] if coherent else [(1, 1), (0, 0), *cross]
        self.parameters = len(self._terms) * (1 + coherent)
        pairs = [[(p + n, q + m) for p, q in self._terms] for m, n in self._terms]
        moments = {pair: pattern.moment(*pair, np.ones(beams)) for pair in {pair for row in pairs for pair in row}}
        gram = np.array([[moments[pair] for pair in row] for row in pairs])
        self._ridge = 1e-12 * np.eye(len(self._terms))
        loading = self._ridge * beams * (1e4 if isinstance(pattern, QuantizedPattern) else 1)  # Single precision.
        self._inverse = np.linalg.inv(gram.transpose(2, 3, 0, 1) + loading)

    def peaks(self, values: NDArray[Any], count: int) -> FloatArray:
        """Return (at most `count`, 2) directions that explain the values locally best, the best first.

        Those that explain less than half as much as the best are left out.
        """
        cosines = self._pattern.grid.cosines
        sums = np.stack([self._pattern.moment(q, p, values) for p, q in self._terms], axis=-1)
        levels = (self._inverse @ sums[..., None])[..., 0]
        usable = (self._coherent | (levels[..., 0].real > 0)) & ((cosines**2).sum(axis=-1) < 1.1)
        explained = np.where(usable, (levels * sums.conj()).sum(axis=-1).real, -np.inf)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(explained, 1, constant_values=-np.inf), (3, 3))
        flat = abs(values.sum()) ** 2 / len(values)
        peaks = usable & (explained >= around.max(axis=(2, 3))) & (explained - flat >= (explained.max() - flat) / 2)
        return cosines[peaks][np.argsort(-explained[peaks], kind="stable")[:count]]

    def solve(self, cosines: FloatArray, values: NDArray[Any], spread: FloatArray) -> tuple[bool, NDArray[Any]]:
        """Return whether an echo and a background can give the least-squares levels, and the values that they predict.

        `spread` is the standard deviation of each value, at any scale.
        """
        gain = self._pattern.gain(cosines)
        terms = [gain] if self._coherent else [gain.real**2 + gain.imag**2]
        basis = np.array([*terms, np.ones(len(gain)), gain.real, gain.imag][: len(self._terms)])
        scaled = (basis / spread).conj()
        gram = scaled @ scaled.T.conj()
        levels = np.linalg.solve(gram + self._ridge * (1e-3 * gram + 1e-30), scaled @ (values / spread))
        # The cross term is at most 2 |a| |b|, give or take.
        physical = self._coherent or (levels[0] > 0 and (levels[2:] ** 2).sum() <= 8 * levels[0] * max(levels[1], 0))
        return bool(physical), levels @ basis
