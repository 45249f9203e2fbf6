"""The part of a scene that only the simulator may see: targets, UEs and faults."""

from typing import Annotated

import numpy as np
from pydantic import model_validator

from risisac.array_types import FloatArray
from risisac.model.fields import Decibels, KeyProblem, Section, Vector, list_of
from risisac.model.impairments import Fault, Impairments

__all__ = ["Fault", "Impairments", "Target", "Ue"]


class _Placed(Section):
    position_m: Vector | None = None
    box_m: Annotated[tuple[Vector, Vector], list_of(2, "[[x, y, z], [x, y, z]]")] | None = None

    @model_validator(mode="after")
    def _has_one_place(self) -> "_Placed":
        if (self.position_m is None) == (self.box_m is None):
            raise KeyProblem("position_m", "give either position_m or box_m")
        return self

    @property
    def bounds_m(self) -> FloatArray:
        """(2, 3) two opposite corners of the region, equal for a fixed position."""
        return np.array(self.box_m or (self.position_m, self.position_m))


class Target(_Placed):
    """`[[target]]`: a point reflector. In a box it is drawn anew each sweep, or once if it moves."""

    velocity_m_s: Vector = (0.0, 0.0, 0.0)
    rcs_db: Decibels = 0.0
    swerling: bool = True


class Ue(_Placed):
    """`[[ue]]`: a user with a half-wave linear array of `sweep.ue_antennas` elements."""

    axis: Vector = (1.0, 0.0, 0.0)
    blocked: bool = False

    @model_validator(mode="after")
    def _has_an_axis(self) -> "Ue":
        if np.linalg.norm(self.axis) < 1e-9:
            raise KeyProblem("axis", "must not be the zero vector")
        return self
