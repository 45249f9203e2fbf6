"""How the simulated panels and walls differ from what the scene says of them. No estimator sees this."""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from risisac.model import limits
from risisac.model.fields import Integer, Number, Section, Vector

__all__ = ["Flaws", "PanelFlaws"]

_Elements = tuple[Annotated[Integer, Field(ge=0)], ...]


class PanelFlaws(Section):
    """`[[flaws.panel]]`: stated faults of one panel, on top of the random ones.

    Attributes:
        name: `bs`, `ris` for the first surface, `ris.1` for the second and so on.
        shift_m: From where the scene puts it.
        turn_deg: A rotation vector about its centre, along the world's axes: [0, 0, 2] turns it 2 degrees to its left.
        dead, reversed: Elements that ignore their weight, or apply its negative; counted row by row from 0.
        mirrored: Its wiring swaps left and right (`columns`), top and bottom (`rows`), or both.
    """

    name: str
    shift_m: Vector = (0.0, 0.0, 0.0)
    turn_deg: Vector = (0.0, 0.0, 0.0)
    dead: _Elements = ()
    reversed: _Elements = ()
    mirrored: Literal["columns", "rows", "both"] | None = None

    @field_validator("name")
    @classmethod
    def _names_a_panel(cls, name: str) -> str:
        if not re.fullmatch(r"bs|ris(\.[0-9]{1,2})?", name):
            raise ValueError(f"must be bs, ris, or ris.1 for the second surface and so on, not {name[:40]!r}")
        return name

    @property
    def number(self) -> int:
        """0 for the BS, and from 1 on for the surfaces."""
        return 0 if self.name == "bs" else 1 + int(self.name[4:] or 0)


class Flaws(Section):
    """`[flaws]`: rms errors that `seed` draws once, so that they outlast a run as those of real hardware do.

    Attributes:
        position_error_m, facing_error_deg: Of each panel, along and about each axis.
        gain_error_db, phase_error_deg: Of each element.
        fixed_reflection: The amplitude of the part of a RIS's reflection that no codeword changes.
        wall_error_m: Of each wall, along its normal.
    """

    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    position_error_m: Annotated[Number, Field(ge=0, le=10)] = 0.0
    facing_error_deg: Annotated[Number, Field(ge=0, le=30)] = 0.0
    gain_error_db: Annotated[Number, Field(ge=0, le=20)] = 0.0
    phase_error_deg: Annotated[Number, Field(ge=0, le=180)] = 0.0
    fixed_reflection: Annotated[Number, Field(ge=0, le=10)] = 0.0
    wall_error_m: Annotated[Number, Field(ge=0, le=10)] = 0.0
    panel: Annotated[tuple[PanelFlaws, ...], Field(max_length=4 * limits.MAX_SURFACES)] = ()

    @field_validator("panel", mode="before")
    @classmethod
    def _one_table_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, Mapping) else value
