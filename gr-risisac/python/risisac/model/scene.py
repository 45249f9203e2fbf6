"""The one validated configuration that blocks, commands and studies share."""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationError, field_validator, model_validator

from risisac.array_types import FloatArray
from risisac.errors import InputError
from risisac.model import limits
from risisac.model.fields import Integer, KeyProblem, explain
from risisac.model.flaws import Flaws
from risisac.model.frame import Frame, make_frame
from risisac.model.impairments import Impairments
from risisac.model.plan import Plan, make_plan
from risisac.model.site import Site
from risisac.model.world import Obstacle, Target, Ue

__all__ = ["SCENE_VERSION", "Scene"]

SCENE_VERSION = 1

_MAX_OBSTACLES = 64
_PAPER_TARGET = {"box_m": ((6, 20, 11), (10, 24, 15))}
_PAPER_UE = {"box_m": ((10, 20, 1), (20, 30, 1))}


class Scene(Site):
    """A site and what the simulator puts into it. Every default is the paper's.

    Sections are given as dictionaries, as in a scene file:
    `Scene(bs={"rows": 8}, target=[{"position_m": [8, 22, 13]}])`. `target=[]` is an empty room.

    Raises:
        InputError: Naming the first wrong key and the cause.
    """

    version: Integer = SCENE_VERSION
    target: Annotated[tuple[Target, ...], Field(max_length=limits.MAX_TARGETS)] = (
        Target.model_validate(_PAPER_TARGET),
    )
    ue: Annotated[tuple[Ue, ...], Field(max_length=limits.MAX_UES)] = (Ue.model_validate(_PAPER_UE),)
    impairments: Impairments = Field(default_factory=Impairments)
    obstacle: Annotated[tuple[Obstacle, ...], Field(max_length=_MAX_OBSTACLES)] = ()
    flaws: Flaws = Field(default_factory=Flaws)

    def __init__(self, /, **sections: Any) -> None:
        try:
            super().__init__(**sections)
        except ValidationError as error:
            raise InputError(explain(Scene, error)) from None

    @property
    def site(self) -> Site:
        """The scene without its simulated truth."""
        sections = {name: getattr(self, name) for name in Site.model_fields}
        sections["channel"] = self.channel.model_copy(update={"paths": None})
        sections["room"] = self.room.as_measured() if self.room and self.room.stated else None
        sections["wall"] = tuple(wall.as_measured() for wall in self.wall if wall.stated)
        return Site.model_construct(**sections)

    @property
    def plan(self) -> Plan:
        """The dwells and weights of one sweep."""
        return make_plan(self.site)

    @property
    def frame(self) -> Frame:
        """The sweep laid out in time."""
        return make_frame(self.plan)

    def to_mapping(self) -> dict[str, Any]:
        """Return every setting as plain tables and lists, such that `Scene(**mapping)` is the same scene."""
        # The paper's target and UE stay implicit, because they need not fit another site.
        mapping: dict[str, Any] = _with_lists(
            self.model_dump(exclude_none=True, exclude={"target", "ue"} - self.model_fields_set)
        )
        if others := mapping.pop("other_ris"):
            mapping["ris"] = [mapping["ris"], *others]
        for key, unused in (("wall", not self.wall), ("obstacle", not self.obstacle), ("flaws", self.flaws == Flaws())):
            if unused:
                del mapping[key]
        return {"version": mapping.pop("version"), **mapping}

    def replace(self, changes: Mapping[str, Any]) -> "Scene":
        """Return a scene with some keys changed, as in `{"bs.rows": 8, "target.0.rcs_db": 3}`. None unsets a key.

        `ris.rows` is a key of the first surface, and `ris.1.rows` of the second.
        """
        mapping = self.to_mapping()
        for key, value in changes.items():
            *path, leaf = key.split(".")
            if path and path[0] in ("target", "ue"):
                mapping.setdefault(path[0], [item.model_dump(exclude_none=True) for item in getattr(self, path[0])])
            if path and path[0] == "ris":
                surfaces = mapping.get("ris", {})
                mapping["ris"] = surfaces if isinstance(surfaces, list) else [surfaces]
                path = path if [*path, leaf][1].isdecimal() else ["ris", "0", *path[1:]]
            try:
                table: Any = mapping
                for part in path:
                    table = table[int(part)] if isinstance(table, list) else table.setdefault(part, {})
                if value is None:
                    table.pop(leaf, None)
                else:
                    table[int(leaf) if isinstance(table, list) else leaf] = _with_lists(value)
            except (AttributeError, IndexError, TypeError, ValueError):
                raise InputError(f"{key}: the scene has no such key; entries are named as in target.0.rcs_db") from None
        return Scene(**mapping)

    def require_visible_targets(self) -> None:
        """Refuse to simulate the paper's default target at a site that cannot see it."""
        try:
            self._check_targets()
        except KeyProblem as problem:
            raise InputError(f"target: the default target {problem}; add a [[target]] that fits this site") from None

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != SCENE_VERSION:
            raise ValueError(f"is {version}, but this release reads scenes of version {SCENE_VERSION}")
        return version

    @field_validator("target", "ue", "obstacle", mode="before")
    @classmethod
    def _one_table_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _can_be_swept(self) -> "Scene":
        make_frame(self.plan)
        if "target" in self.model_fields_set:
            self._check_targets()
        if "ue" in self.model_fields_set and self.channel.paths is None:
            for number, ue in enumerate(self.ue):
                self._check_within_walls(f"ue[{number}]", ue)
        return self

    @model_validator(mode="after")
    def _flaws_fit_the_panels(self) -> "Scene":
        panels = self.bs_panel, *self.surface_panels
        for index, flaws in enumerate(self.flaws.panel):
            if flaws.number >= len(panels):
                raise KeyProblem(f"flaws.panel[{index}].name", f"the scene has no surface {flaws.name}")
            size = panels[flaws.number].size
            for key in ("dead", "reversed"):
                if max(getattr(flaws, key), default=0) >= size:
                    raise KeyProblem(f"flaws.panel[{index}].{key}", f"the elements are numbered 0 to {size - 1}")
        return self

    def _check_targets(self) -> None:
        if self.channel.paths is not None:
            return
        for number, target in enumerate(self.target):
            if not target.placed:
                raise KeyProblem(f"target[{number}].position_m", "give either position_m or box_m")
            key, corners = _region(f"target[{number}]", target)
            bs, *surfaces = ((panel.local(corners)[:, 2] > 0).all() for panel in (self.bs_panel, *self.surface_panels))
            if not bs and not target.blocked:
                raise KeyProblem(key, "lies behind the BS")
            if not any(surfaces):
                raise KeyProblem(key, "lies behind every RIS" if self.other_ris else "lies behind the RIS")
            self._check_within_walls(f"target[{number}]", target)

    def _check_within_walls(self, name: str, thing: Target | Ue) -> None:
        key, corners = _region(name, thing)
        behind = (self.walls.clearances_m(corners) < 0).any(axis=0)
        if behind.any():
            wall = int(behind.argmax()) - 6 * (self.room is not None)
            raise KeyProblem(key, "lies outside the room" if wall < 0 else f"lies behind wall[{wall}]")


def _region(name: str, thing: Target | Ue) -> tuple[str, FloatArray]:
    """Return the key that places a target or a UE, and the (8, 3) corners of where it may be."""
    return f"{name}.{'box_m' if thing.box_m else 'position_m'}", np.array(list(itertools.product(*thing.bounds_m.T)))


def _with_lists(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _with_lists(item) for key, item in value.items()}
    return [_with_lists(item) for item in value] if isinstance(value, list | tuple) else value
