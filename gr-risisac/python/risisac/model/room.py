"""The walls of a site: what a user can measure of them, and what only the simulator may know."""

from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, Field, field_validator, model_validator

from risisac.array_types import FloatArray
from risisac.model.fields import Integer, KeyProblem, Number, Section, Vector, list_of
from risisac.model.materials import material_name

__all__ = ["Planes", "Room", "Wall"]

_Material = Annotated[str, BeforeValidator(material_name)]
_Thickness = Annotated[Number, Field(gt=0, le=100)]
_Part = TypeVar("_Part", bound="_Reflector")


class _Reflector(Section):
    tolerance_m: Annotated[Number, Field(ge=0, le=10)] = 0.03
    stated: bool = True
    reflections: Annotated[Integer, Field(ge=0, le=3)] | None = None

    def as_measured(self: _Part) -> _Part:
        """Return it without the keys that only the simulator may know."""
        return self.model_copy(update=dict.fromkeys(("material", "thickness_m", "reflections")))


class Room(_Reflector):
    """`[room]`: a box with its sides along the axes, and the targets inside it.

    Attributes:
        corners_m: Two opposite corners.
        material, thickness_m: For the simulator: one for all sides, or six in the order of `planes`. By default the
            sides are concrete, and too thick for their far face to matter.
        reflections: For the simulator: the most reflections in a path that meets these sides; 2 by default.
        tolerance_m: The rms error of each side's measured place.
        stated: False to simulate the room without telling the estimators of it.
    """

    corners_m: Annotated[tuple[Vector, Vector], list_of(2, "[[x, y, z], [x, y, z]]")]
    material: tuple[_Material, ...] | None = None
    thickness_m: tuple[_Thickness, ...] | None = None

    @field_validator("material", "thickness_m", mode="before")
    @classmethod
    def _one_for_each_side(cls, value: Any) -> Any:
        if value is None or np.isscalar(value):
            return None if value is None else (value,) * 6
        if not isinstance(value, list | tuple | np.ndarray) or len(value) != 6:
            raise ValueError("must be one value, or six: low x, high x, low y, high y, the floor and the ceiling")
        return tuple(value)

    @model_validator(mode="after")
    def _has_a_volume(self) -> "Room":
        if np.ptp(self.corners_m, axis=0).min() < 0.01:
            raise KeyProblem("corners_m", "must be opposite corners, which differ in x, in y and in z")
        return self

    @property
    def bounds_m(self) -> FloatArray:
        """(2, 3) the lowest corner and the highest."""
        return np.sort(np.array(self.corners_m), axis=0)

    @property
    def planes(self) -> list[tuple[FloatArray, float]]:
        """The normal and offset of each side: low x, high x, low y, high y, the floor and the ceiling."""
        return [
            (sign * np.eye(3)[axis], sign * corner[axis])
            for axis in range(3)
            for sign, corner in zip((1, -1), self.bounds_m, strict=True)
        ]


class Wall(_Reflector):
    """`[[wall]]`: a plane without edges, such as the ground or a facade. Its normal points to the targets."""

    point_m: Vector
    normal: Vector
    material: _Material | None = None
    thickness_m: _Thickness | None = None

    @model_validator(mode="after")
    def _has_a_normal(self) -> "Wall":
        if np.linalg.norm(self.normal) < 1e-9:
            raise KeyProblem("normal", "must not be the zero vector")
        return self

    @property
    def planes(self) -> list[tuple[FloatArray, float]]:
        """Its unit normal and offset."""
        normal = np.array(self.normal) / np.linalg.norm(self.normal)
        return [(normal, float(normal @ self.point_m))]


@dataclass(frozen=True, eq=False)
class Planes:
    """All walls of a site. A point x is in front of wall i if `normals[i] @ x >= offsets_m[i]`."""

    normals: FloatArray
    offsets_m: FloatArray
    tolerances_m: FloatArray

    @classmethod
    def of(cls, room: Room | None, walls: tuple[Wall, ...]) -> "Planes":
        """Collect the six sides of the room, and then the other walls."""
        parts: list[Room | Wall] = [*([room] if room else []), *walls]
        rows = [(*normal, offset, part.tolerance_m) for part in parts for normal, offset in part.planes]
        table = np.array(rows, float).reshape(-1, 5)
        return cls(table[:, :3].copy(), table[:, 3].copy(), table[:, 4].copy())

    def __len__(self) -> int:
        return len(self.offsets_m)

    def clearances_m(self, points_m: ArrayLike) -> FloatArray:
        """Return how far (..., 3) points lie in front of each wall, as (..., walls)."""
        return np.asarray(points_m, float) @ self.normals.T - self.offsets_m

    def images_m(self, points_m: ArrayLike) -> FloatArray:
        """Return the (..., walls, 3) mirror images of (..., 3) points."""
        return np.asarray(points_m, float)[..., None, :] - 2 * self.clearances_m(points_m)[..., None] * self.normals
