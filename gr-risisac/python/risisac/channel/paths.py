"""A link as a list of paths, and the protocol of whatever supplies them."""

from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.model.panel import Panel
from risisac.model.site import SPEED_OF_LIGHT_M_S

__all__ = ["ChannelModel", "Link", "Paths"]

LinkKind = Literal["bs-ris", "bs-target", "ris-target", "bs-ue", "ris-ue"]
_SHORTEST_M = 1e-3


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of some links. `a + b` holds the paths of both.

    The leading axes are (sweeps, ends, paths). The first may have length 1 if nothing changes between sweeps.

    Attributes:
        gains: One-way amplitudes between isotropic antennas at the two centres, with the carrier's phase. A line of
            sight of length d has wavelength / (4 pi d) exp(-j 2 pi d / wavelength). Unused paths are 0.
        delays_s: Their lengths over the speed of light.
        departures, arrivals: (..., 3) world unit vectors, each pointing away from its own end.
        mirrors: (..., 3, 3) for a specular path, the product of its walls' mirror matrices: moving the end by r moves
            its image by mirror @ r. Zero, or None for all paths, where that is not known.
        spherical: Whether the wavefronts are curved across a panel. None leaves it to `channel.wavefront`.
    """

    gains: ComplexArray
    delays_s: FloatArray
    departures: FloatArray
    arrivals: FloatArray
    mirrors: FloatArray | None = None
    spherical: bool | None = None

    @property
    def lengths_m(self) -> FloatArray:
        return np.maximum(self.delays_s * SPEED_OF_LIGHT_M_S, _SHORTEST_M)

    def __add__(self, other: "Paths") -> "Paths":
        leading = np.broadcast_shapes(self.gains.shape[:2], other.gains.shape[:2])
        pairs = zip(self._arrays(), other._arrays(), strict=True)
        arrays = (np.concatenate([np.broadcast_to(a, leading + a.shape[2:]) for a in pair], axis=2) for pair in pairs)
        gains, delays_s, departures, arrivals, mirrors = arrays
        return Paths(gains, delays_s, departures, arrivals, mirrors, self.spherical)

    def scaled(self, factors: ArrayLike) -> "Paths":
        """Return the paths with their gains multiplied."""
        return replace(self, gains=self.gains * np.asarray(factors))

    def take(self, index: object) -> "Paths":
        """Return a part of the paths, by a NumPy index on the leading axes."""
        gains, delays_s, departures, arrivals, mirrors = (array[index] for array in self._arrays())  # type: ignore[call-overload]
        return Paths(gains, delays_s, departures, arrivals, None if self.mirrors is None else mirrors, self.spherical)

    def moved(self, wavelength_m: float, start_m: ArrayLike = (0, 0, 0), end_m: ArrayLike = (0, 0, 0)) -> "Paths":
        """Return the paths once their start and their (..., 3) ends have moved a little.

        The image of the end lies at d u from the start, and goes to d u + mirror @ end_m - start_m. The amplitude
        follows 1 / d and the phase exp(-j k d). A path without a mirror is taken as one reflection.
        """
        mirrors, lengths = self._mirrors_or_one_reflection(), self.lengths_m
        shifts = (mirrors @ np.asarray(end_m, float)[..., None, :, None])[..., 0] - np.asarray(start_m, float)
        images = lengths[..., None] * self.departures + shifts
        new = np.maximum(np.linalg.norm(images, axis=-1), _SHORTEST_M)
        departures = images / new[..., None]
        gains = self.gains * lengths / new * np.exp(-2j * np.pi / wavelength_m * (new - lengths))
        arrivals = -(departures[..., None, :] @ mirrors)[..., 0, :]
        known = None if self.mirrors is None else np.broadcast_to(self.mirrors, (*new.shape, 3, 3))
        return Paths(gains, new / SPEED_OF_LIGHT_M_S, departures, arrivals, known, self.spherical)

    def _arrays(self) -> tuple[np.ndarray, ...]:
        mirrors = np.broadcast_to(0.0, (*self.gains.shape, 3, 3)) if self.mirrors is None else self.mirrors
        return self.gains, self.delays_s, self.departures, self.arrivals, mirrors

    def _mirrors_or_one_reflection(self) -> FloatArray:
        normals = self.departures + self.arrivals
        squares = (normals**2).sum(axis=-1)[..., None, None]
        guess = np.eye(3) - 2 * normals[..., None] * normals[..., None, :] / np.where(squares < 1e-8, np.inf, squares)
        if self.mirrors is None:
            return guess
        return np.where(self.mirrors.any(axis=(-1, -2), keepdims=True), self.mirrors, guess)


@dataclass(frozen=True, eq=False)
class Link:
    """What a channel model is asked for: the paths from one panel to some points, in a batch of sweeps.

    Attributes:
        kind: `bs-ris`, `bs-target`, `ris-target`, `bs-ue` or `ris-ue`.
        start: The panel that the kind names first, where it really is.
        ends_m: (sweeps, ends, 3) the targets' scatterers or the UEs; or (1, 1, 3) the centre of the RIS.
        sweeps, times_s: (sweeps,) their consecutive numbers, and when each starts.
        seed: The run's. A random model should make each sweep depend on the seed and the sweep's number alone.
        surface: The number of the RIS, if the link has one.
        end: The RIS's panel, for `bs-ris`.
    """

    kind: LinkKind
    start: Panel
    ends_m: FloatArray
    sweeps: IntArray
    times_s: FloatArray
    seed: int = 0
    surface: int = 0
    end: Panel | None = None

    def line_of_sight(self) -> Paths:
        """Return the straight path to each end, with free-space loss."""
        return self.to_images(self.ends_m[:, :, None], np.eye(3))

    def reflection(self, point_m: ArrayLike, normal: ArrayLike, coefficient: complex) -> Paths:
        """Return the path to each end by way of a plane through `point_m`, with a fixed reflection coefficient."""
        point, unit = np.asarray(point_m, float), np.asarray(normal, float) / np.linalg.norm(normal)
        heights = (self.ends_m - point) @ unit
        same_side = heights * ((self.start.position_m - point) @ unit) > 0
        images = (self.ends_m - 2 * heights[..., None] * unit)[:, :, None]
        return self.to_images(images, np.eye(3) - 2 * np.outer(unit, unit)).scaled(coefficient * same_side[..., None])

    def to_images(self, images_m: FloatArray, mirrors: FloatArray) -> Paths:
        """Return the free-space paths to (sweeps, ends, paths, 3) images of the ends, given their mirror matrices."""
        rays = images_m - self.start.position_m
        lengths = np.maximum(np.linalg.norm(rays, axis=-1), _SHORTEST_M)
        departures, mirrors = rays / lengths[..., None], np.broadcast_to(mirrors, (*lengths.shape, 3, 3))
        gains = self.start.wavelength_m / (4 * np.pi * lengths) * np.exp(-1j * self.start.wavenumber * lengths)
        arrivals = -(departures[..., None, :] @ mirrors)[..., 0, :]
        return Paths(gains, lengths / SPEED_OF_LIGHT_M_S, departures, arrivals, mirrors)


class ChannelModel(Protocol):
    """A source of paths. The simulator adds the arrays, the elements' patterns, the RISs, the targets and the noise.

    A line of sight and a floor:

        class TwoRay:
            def paths(self, link):
                return link.line_of_sight() + link.reflection((0, 0, 0), (0, 0, 1), -0.5)

    A model that knows only certain places, as a file of traced paths does, also has a method
    `target_positions_m(sweeps)` that returns (sweeps, targets, 3), and may have `ue_positions_m(sweeps)`.
    """

    def paths(self, link: Link) -> Paths:
        """Return the paths of one link."""


def cell_gain(surface: Panel) -> float:
    """Return the power gain of a RIS's cell at broadside, 4 pi area / wavelength^2: pi at half-wave pitch."""
    return 4 * np.pi * surface.row_pitch_m * surface.column_pitch_m / surface.wavelength_m**2
