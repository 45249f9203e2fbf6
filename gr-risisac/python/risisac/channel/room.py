"""Specular reflections from flat walls, by the image method, between vertically polarized antennas."""

import functools
import itertools
import logging

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.channel.flaws import true_walls
from risisac.channel.paths import Link, Paths
from risisac.model.materials import MATERIALS, permittivity
from risisac.model.scene import Scene

__all__ = ["RoomChannel"]

_DEFAULT_MATERIAL = "concrete"
_DEFAULT_REFLECTIONS = 2
_BATCH_RAYS = 2**15
# Rays are followed toward a point this far off, so that none meets an edge, or a wall square on, exactly.
_NUDGE_M = np.array([1.1e-7, 1.7e-7, 2.9e-7])

_log = logging.getLogger(__name__)


class RoomChannel:
    """The line of sight and the reflections from a scene's `[room]` and `[[wall]]`, with free-space loss.

    Each sequence of walls mirrors the far end into an image. The path to that image counts if it meets the walls in
    that order, each at a point in front of all the others.
    """

    def __init__(self, scene: Scene) -> None:
        self._walls, self._obstacles, room = true_walls(scene), scene.obstacle, scene.room
        sides = [(wall.material, wall.thickness_m, wall.reflections) for wall in scene.wall]
        if room is not None:
            unset = (None,) * 6
            sides[:0] = zip(room.material or unset, room.thickness_m or unset, (room.reflections,) * 6, strict=True)
        self._permittivities = np.array(
            [_permittivity(side[0] or _DEFAULT_MATERIAL, scene.radio.carrier_hz) for side in sides], complex
        )
        self._thicknesses_m = np.array([side[1] or 0.0 for side in sides])
        limits = [_DEFAULT_REFLECTIONS if side[2] is None else side[2] for side in sides]
        self._sequences = [walls for order in range(max(limits, default=0) + 1) if len(walls := _orders(limits, order))]
        matrices, shifts = zip(*(self._mirrors(walls) for walls in self._sequences), strict=True)
        self._matrices, self._shifts_m = np.concatenate(matrices), np.concatenate(shifts)

    def paths(self, link: Link) -> Paths:
        """Return the paths of each link, those with the fewest reflections first."""
        ends = link.ends_m.reshape(-1, 3)
        step = max(1, _BATCH_RAYS // len(self._matrices))
        factors = np.concatenate([self._factors(link, ends[at : at + step]) for at in range(0, len(ends), step)])
        factors = factors.reshape(*link.ends_m.shape[:2], -1)
        kept = np.argsort(factors == 0, axis=-1, kind="stable")[..., : max(np.count_nonzero(factors, axis=-1).max(), 1)]
        images = (self._matrices[kept] @ link.ends_m[:, :, None, :, None])[..., 0] + self._shifts_m[kept]
        return link.to_images(images, self._matrices[kept]).scaled(np.take_along_axis(factors, kept, axis=-1))

    def _mirrors(self, sequences: IntArray) -> tuple[FloatArray, FloatArray]:
        """Return each sequence's matrix M and shift b, with which the image of a point x is M x + b."""
        matrices, shifts = np.tile(np.eye(3), (len(sequences), 1, 1)), np.zeros((len(sequences), 3))
        for walls in sequences.T:
            normals = self._walls.normals[walls]
            shifts = shifts + 2 * self._walls.offsets_m[walls, None] * (matrices @ normals[..., None])[..., 0]
            matrices = matrices @ (np.eye(3) - 2 * normals[:, :, None] * normals[:, None])
        return matrices, shifts

    def _factors(self, link: Link, ends_m: FloatArray) -> ComplexArray:
        """Return (ends, sequences) what walls and obstacles leave of the free-space gain; 0 where there is no path."""
        rays = np.einsum("sij,ej->esi", self._matrices, ends_m + _NUDGE_M) + self._shifts_m - link.start.position_m
        groups = np.split(rays, np.cumsum([len(walls) for walls in self._sequences])[:-1], axis=1)
        factors = np.hstack([self._follow(link, *pair) for pair in zip(groups, self._sequences, strict=True)])
        # A panel may hang a little behind its wall, but a target that has left the room is gone.
        inside: BoolArray = (self._walls.clearances_m(ends_m) >= 0).all(axis=1) | (link.end is not None)
        return factors * inside[:, None]

    def _follow(self, link: Link, rays: FloatArray, sequences: IntArray) -> ComplexArray:
        """Follow (ends, sequences, 3) rays from wall to wall, with the electric field that each carries."""
        left_m = np.linalg.norm(rays, axis=-1)
        heading = rays / left_m[..., None]
        point, field, factor = link.start.position_m, _vertical(heading).astype(complex), np.ones(left_m.shape)
        for walls in sequences.T:
            normals = self._walls.normals[walls]
            cosine = -_dot(heading, normals)
            step_m = (_dot(point, normals) - self._walls.offsets_m[walls]) / np.maximum(cosine, 1e-12)
            met = (cosine > 1e-12) & (step_m > 0) & (step_m < left_m)
            step_m, cosine = step_m * met, np.where(met, cosine, 1.0)
            point, before = point + step_m[..., None] * heading, point
            factor = factor * met * (self._walls.clearances_m(point) > -1e-10).all(axis=-1) * self._clear(before, point)
            leaving, across = heading + 2 * cosine[..., None] * normals, _unit(np.cross(heading, normals))
            te, tm = reflection_coefficients(
                self._permittivities[walls], cosine, self._thicknesses_m[walls] * link.start.wavenumber
            )
            te, tm = te * _dot(field, across), tm * _dot(field, np.cross(across, heading))
            field = te[..., None] * across + tm[..., None] * np.cross(across, leaving)
            heading, left_m = leaving, left_m - step_m
        return factor * self._clear(point, point + left_m[..., None] * heading) * _dot(field, _vertical(heading))

    def _clear(self, starts_m: FloatArray, ends_m: FloatArray) -> FloatArray:
        return np.prod([obstacle.transmission(starts_m, ends_m) for obstacle in self._obstacles], axis=0)


def reflection_coefficients(eta: ComplexArray, cosine: FloatArray, thickness_rad: FloatArray) -> list[ComplexArray]:
    """Return the TE and the TM reflection coefficient of a slab, as in ITU-R P.2040.

    With s = sqrt(eta - sin^2), one face reflects r = (cos - s) / (cos + s), or (eta cos - s) / (eta cos + s) for TM.
    Both faces together reflect r (1 - p) / (1 - r^2 p), where p = exp(-2 j k thickness s).

    Args:
        eta: The complex relative permittivity.
        cosine: Of the angle of incidence.
        thickness_rad: k times the thickness, or 0 for a wall so thick that nothing returns from its far face.
    """
    root = np.sqrt(eta - 1 + cosine**2)
    inside = np.exp(-2j * thickness_rad * root) * (thickness_rad > 0)
    faces = ((near - root) / (near + root) for near in (cosine, eta * cosine))
    return [face * (1 - inside) / (1 - face**2 * inside) for face in faces]


@functools.lru_cache(maxsize=64)
def _permittivity(material: str, carrier_hz: float) -> complex:
    low, high = MATERIALS[material][4:]
    if not low <= carrier_hz / 1e9 <= high:
        message = "ITU-R P.2040 gives %s from %g to %g GHz; its values are extrapolated to %g GHz"
        _log.warning(message, material, low, high, carrier_hz / 1e9)
    return permittivity(material, carrier_hz)


def _orders(limits: list[int], order: int) -> IntArray:
    """Return the (sequences, order) ways to meet walls in turn, among those that allow so many reflections."""
    walls = [wall for wall, limit in enumerate(limits) if limit >= order]
    found = [way for way in itertools.product(walls, repeat=order) if all(a != b for a, b in itertools.pairwise(way))]
    return np.array(found, int).reshape(len(found), order)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", first, second)


def _unit(vectors: FloatArray) -> FloatArray:
    return vectors / np.sqrt(np.maximum(_dot(vectors, vectors), 1e-300))[..., None]


def _vertical(headings: FloatArray) -> FloatArray:
    """Return the direction of a vertically polarized field on rays with these headings."""
    fields = -headings[..., 2:] * headings
    fields[..., 2] = headings[..., 0] ** 2 + headings[..., 1] ** 2
    return _unit(fields)
