"""Geometry of a planar array, and its response to a wave."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import ComplexArray, FloatArray

__all__ = ["Panel", "angles_from_cosines", "cosines_from_angles", "panel_axes"]


def panel_axes(facing: ArrayLike, up: ArrayLike | None = None) -> FloatArray:
    """Return the unit vectors (across, up, facing) as rows. `across` points to positive azimuth."""
    normal = np.asarray(facing, float) / np.linalg.norm(facing)
    across = np.cross((0.0, 0.0, 1.0) if up is None else np.asarray(up, float), normal)
    across /= np.linalg.norm(across)
    return np.array([across, np.cross(normal, across), normal])


def cosines_from_angles(angles_rad: ArrayLike) -> FloatArray:
    """Turn (..., 2) azimuth and elevation into the direction cosines (sin az cos el, sin el)."""
    angles = np.asarray(angles_rad, float)
    cosines = np.sin(angles)
    cosines[..., 0] *= np.cos(angles[..., 1])
    return cosines


def _facing_cosine(cosines: FloatArray) -> FloatArray:
    return np.sqrt(np.maximum(1 - cosines[..., 0] ** 2 - cosines[..., 1] ** 2, 0))


def angles_from_cosines(cosines: FloatArray) -> FloatArray:
    """Turn (..., 2) direction cosines into azimuth and elevation in radians, in front of the panel."""
    angles = np.arcsin(np.minimum(np.maximum(cosines, -1), 1))
    angles[..., 0] = np.arctan2(cosines[..., 0], _facing_cosine(cosines))
    return angles


@dataclass(frozen=True, eq=False)
class Panel:
    """A BS array or a RIS. Elements are numbered row by row from the top left, seen from the front.

    Directions are pairs of direction cosines (across, up); see `cosines_from_angles`. Every response has unit
    modulus and is referred to the panel's centre. `beamwidth_deg` is one element's, between its half-power directions.
    """

    position_m: FloatArray
    axes: FloatArray
    rows: int
    columns: int
    row_pitch_m: float
    column_pitch_m: float
    wavelength_m: float
    beamwidth_deg: float | None = None

    @property
    def size(self) -> int:
        """Number of elements."""
        return self.rows * self.columns

    @property
    def wavenumber(self) -> float:
        """Radians per metre."""
        return 2 * np.pi / self.wavelength_m

    @cached_property
    def column_offsets_m(self) -> FloatArray:
        """Each column's distance from the centre along `across`."""
        return (np.arange(self.columns) - (self.columns - 1) / 2) * self.column_pitch_m

    @cached_property
    def row_offsets_m(self) -> FloatArray:
        """Each row's height above the centre."""
        return ((self.rows - 1) / 2 - np.arange(self.rows)) * self.row_pitch_m

    @cached_property
    def element_offsets_m(self) -> FloatArray:
        """(elements, 2) offsets from the centre, across and up."""
        return np.column_stack([np.tile(self.column_offsets_m, self.rows), np.repeat(self.row_offsets_m, self.columns)])

    @cached_property
    def element_positions_m(self) -> FloatArray:
        """(elements, 3) world positions."""
        return self.position_m + self.element_offsets_m @ self.axes[:2]

    @cached_property
    def counts(self) -> FloatArray:
        """Elements (across, up)."""
        return np.array([self.columns, self.rows], float)

    @cached_property
    def beam_step(self) -> FloatArray:
        """Distance between orthogonal beams in direction cosine (across, up): wavelength / (pitch * count)."""
        return self.wavelength_m / (np.array([self.column_pitch_m, self.row_pitch_m]) * self.counts)

    @property
    def pattern_exponent(self) -> float:
        """The q of an element's power pattern cos^q: 1 for a beamwidth of 120 degrees, and 0 if none is stated."""
        if self.beamwidth_deg is None or self.beamwidth_deg >= 180:
            return 0.0
        return float(np.log(0.5) / np.log(np.cos(np.radians(self.beamwidth_deg / 2))))

    def element_pattern(self, directions: FloatArray) -> FloatArray:
        """Return an element's amplitude along (..., 3) world unit vectors: 1 at broadside, and 0 behind the panel."""
        cosine = directions @ self.axes[2]
        return np.maximum(cosine, 0) ** (self.pattern_exponent / 2) * (cosine > 0)

    def local(self, points_m: ArrayLike) -> FloatArray:
        """Return (..., 3) world points as metres (across, up, in front) from the centre."""
        return (np.asarray(points_m, float) - self.position_m) @ self.axes.T

    def cosines_to(self, points_m: ArrayLike) -> FloatArray:
        """Return the (..., 2) directions toward world points."""
        local = self.local(points_m)
        return local[..., :2] / np.linalg.norm(local, axis=-1, keepdims=True)

    def ray(self, cosines: FloatArray) -> FloatArray:
        """Return the (..., 3) world unit vectors of directions inside the unit circle."""
        return cosines @ self.axes[:2] + _facing_cosine(cosines)[..., None] * self.axes[2]

    def response(self, cosines: FloatArray, range_m: ArrayLike | None = None) -> ComplexArray:
        """Return the (..., elements) response exp(-j k (element's path - centre's path)).

        Args:
            cosines: (..., 2) directions.
            range_m: (...) distances from the centre for a spherical wave; None for a plane wave.
        """
        if range_m is None:
            across = np.exp(1j * self.wavenumber * cosines[..., :1] * self.column_offsets_m)
            up = np.exp(1j * self.wavenumber * cosines[..., 1:] * self.row_offsets_m)
            return (up[..., :, None] * across[..., None, :]).reshape(*cosines.shape[:-1], self.size)
        distance = np.asarray(range_m, float)[..., None]
        excess = (self.element_offsets_m**2).sum(axis=1) - 2 * distance * (cosines @ self.element_offsets_m.T)
        return np.exp(-1j * self.wavenumber * excess / (np.sqrt(np.abs(distance**2 + excess)) + distance))

    def response_to(self, points_m: ArrayLike, spherical: bool) -> ComplexArray:
        """Return the (..., elements) response toward world points."""
        range_m = np.linalg.norm(self.local(points_m), axis=-1) if spherical else None
        return self.response(self.cosines_to(points_m), range_m)

    def coupling(self, other: "Panel", spherical: bool) -> ComplexArray:
        """Return the (other's elements, own elements) line-of-sight response, referred to the two centres."""
        if not spherical:
            return np.outer(other.response_to(self.position_m, False), self.response_to(other.position_m, False))
        distances = np.linalg.norm(other.element_positions_m[:, None] - self.element_positions_m, axis=-1)
        return np.exp(-1j * self.wavenumber * (distances - np.linalg.norm(other.position_m - self.position_m)))
