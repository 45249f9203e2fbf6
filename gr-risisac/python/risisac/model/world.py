"""The part of a scene that only the simulator may see: targets, UEs, obstacles and faults."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator, model_validator

from risisac.array_types import FloatArray
from risisac.model.fields import Decibels, Extended, Integer, KeyProblem, Number, Section, Vector, list_of
from risisac.model.impairments import Fault, Impairments

__all__ = ["Fault", "Impairments", "Obstacle", "Target", "Ue"]

_Corners = Annotated[tuple[Vector, Vector], list_of(2, "[[x, y, z], [x, y, z]]")]
_Time = Annotated[Extended, Field(ge=0)]
_Interval = Annotated[tuple[_Time, _Time], list_of(2, "[from, until]")]


class _Placed(Section):
    position_m: Vector | None = None
    box_m: _Corners | None = None
    velocity_m_s: Vector = (0.0, 0.0, 0.0)
    blocked: bool = False

    @model_validator(mode="after")
    def _has_at_most_one_place(self) -> "_Placed":
        if self.position_m is not None and self.box_m is not None:
            raise KeyProblem("position_m", "give either position_m or box_m")
        return self

    @property
    def placed(self) -> bool:
        """Whether it has a place of its own. A target needs none if `channel.paths` supplies the places."""
        return self.position_m is not None or self.box_m is not None

    @property
    def bounds_m(self) -> FloatArray:
        """(2, 3) two opposite corners of the region, equal for a fixed position."""
        return np.array(self.box_m or (self.position_m, self.position_m))


class Target(_Placed):
    """`[[target]]`: a reflector. In a box it is drawn anew each sweep, or once if it moves.

    Attributes:
        blocked: It has no link with the BS, so only the surfaces see it.
        scatterers, size_m: It is this many points, drawn each sweep in a box of this size about its position. They
            share its cross-section equally.
        enters_s, leaves_s: It is there in the sweeps that start in this interval, and at its position at `enters_s`.
        moves_during_sweep: Each dwell sees it where it then is. Otherwise it jumps from sweep to sweep.
    """

    rcs_db: Decibels = 0.0
    swerling: bool = True
    scatterers: Annotated[Integer, Field(ge=1, le=32)] = 1
    size_m: Vector = (0.0, 0.0, 0.0)
    enters_s: Annotated[Number, Field(ge=0)] = 0.0
    leaves_s: _Time | None = None
    moves_during_sweep: bool = False

    @model_validator(mode="after")
    def _is_a_body(self) -> "Target":
        if min(self.size_m) < 0:
            raise KeyProblem("size_m", "must not be negative")
        if self.scatterers > 1 and not any(self.size_m):
            raise KeyProblem("size_m", "is needed for several scatterers; a person is about [0.35, 0.35, 1]")
        if self.leaves_s is not None and self.leaves_s <= self.enters_s:
            raise KeyProblem("leaves_s", "must be later than enters_s")
        return self


class Ue(_Placed):
    """`[[ue]]`: a user with a half-wave linear array of `sweep.ue_antennas` elements.

    Attributes:
        blocked: It has no link with the BS, so only a surface can serve it.
        blocked_s: The intervals [from, until] in which a sweep that starts finds it blocked.
    """

    axis: Vector = (1.0, 0.0, 0.0)
    blocked_s: Annotated[tuple[_Interval, ...], Field(max_length=1024)] = ()

    @field_validator("blocked_s", mode="before")
    @classmethod
    def _one_interval_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, list | tuple) and value and np.isscalar(value[0]) else value

    @model_validator(mode="after")
    def _is_a_user(self) -> "Ue":
        if not self.placed:
            raise KeyProblem("position_m", "give either position_m or box_m")
        if np.linalg.norm(self.axis) < 1e-9:
            raise KeyProblem("axis", "must not be the zero vector")
        if any(end <= start for start, end in self.blocked_s):
            raise KeyProblem("blocked_s", "each interval must end after it starts")
        return self


class Obstacle(Section):
    """`[[obstacle]]`: a box along the axes that weakens each path through it by `loss_db`, and reflects nothing."""

    corners_m: _Corners
    loss_db: Annotated[Extended, Field(ge=0)] = float("inf")

    def transmission(self, starts_m: FloatArray, ends_m: FloatArray) -> FloatArray:
        """Return the (...) amplitude that it leaves of the straight rays between (..., 3) points."""
        (low, high), steps = np.sort(np.array(self.corners_m), axis=0), ends_m - starts_m
        steps = np.where(abs(steps) < 1e-12, 1e-12, steps)
        first, second = (low - starts_m) / steps, (high - starts_m) / steps
        enters, leaves = np.minimum(first, second).max(axis=-1), np.maximum(first, second).min(axis=-1)
        return np.where((enters <= leaves) & (enters < 1) & (leaves > 0), 10 ** (-self.loss_db / 20), 1.0)
