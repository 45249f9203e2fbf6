"""Field types that scene sections share, and the wording of their errors."""

import difflib
import typing
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

_WORDING = {
    "int_from_float": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_parsing_size": "must be a smaller whole number",
    "int_type": "must be a whole number",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "tuple_type": "must be a list",
    "model_type": "must be a table of keys",
}


def _plain_number(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    if isinstance(value, float) and value != value:
        raise ValueError("must be a number, not nan")
    return value


def list_of(length: int, example: str) -> BeforeValidator:
    """Accept a list, tuple or NumPy array of exactly this length."""

    def check(value: Any) -> Any:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if not isinstance(value, list | tuple) or len(value) != length:
            raise ValueError(f"must be {length} values, as in {example}")
        return value

    return BeforeValidator(check)


Integer = Annotated[int, BeforeValidator(_plain_number)]
Extended = Annotated[float, BeforeValidator(_plain_number)]
"""A number that may be infinite."""
Number = Annotated[Extended, Field(allow_inf_nan=False)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
Coordinate = Annotated[Number, Field(ge=-1e7, le=1e7)]
Vector = Annotated[tuple[Coordinate, Coordinate, Coordinate], list_of(3, "[x, y, z]")]


class Section(BaseModel):
    """An immutable, hashable table of a scene that refuses unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)


class KeyProblem(ValueError):
    """Raised by a check across several keys, to name the one that should change."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def _section_in(annotation: Any) -> type[BaseModel] | None:
    if typing.get_origin(annotation) is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_section_in, typing.get_args(annotation))), None)


def known_keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    """Return every key of a model and of its tables, as in `bs.rows`."""
    keys = []
    for name, field in model.model_fields.items():
        if name == "other_ris":
            continue
        keys.append(prefix + name)
        if section := _section_in(field.annotation):
            keys += known_keys(section, f"{prefix}{name}.")
    return keys


def _suggestion(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    table, _, name = ".".join(part for part in location if isinstance(part, str)).rpartition(".")
    known = [key.rpartition(".") for key in known_keys(model)]
    siblings = [leaf for parent, _, leaf in known if parent == table]
    elsewhere = ["".join(key) for key in known if key[2] == name]
    nearest = elsewhere or difflib.get_close_matches(name.lower()[:80], siblings, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]}?" if nearest else f"the keys here are {', '.join(siblings)}"


def _cause(model: type[BaseModel], problem: Mapping[str, Any]) -> str:
    if problem["type"] == "extra_forbidden":
        return f"unknown key; {_suggestion(model, problem['loc'])}"
    if problem["type"] == "value_error":
        return str(problem["ctx"]["error"])
    if problem["type"] in ("too_long", "too_short"):
        limit = problem["ctx"].get("max_length")
        bound = f"at most {limit}" if limit else f"at least {problem['ctx']['min_length']}"
        return f"must have {bound} entries"
    if problem["type"] == "missing":
        return "is required"
    cause = _WORDING.get(problem["type"], problem["msg"].replace("Input should", "must"))
    return f"{cause}, not {repr(problem['input'])[:60]}"


def explain(model: type[BaseModel], error: ValidationError) -> str:
    """Return the first problem of a failed validation as `key: cause`."""
    problem = error.errors()[0]
    if problem["loc"][:1] == ("other_ris",) and len(problem["loc"]) > 1:
        problem["loc"] = ("ris", int(problem["loc"][1]) + 1, *problem["loc"][2:])
    location = problem["loc"]
    raised = problem.get("ctx", {}).get("error")
    if isinstance(raised, KeyProblem):
        location = (*location, raised.key)
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:80]}" for part in location).lstrip(".")
    return f"{key}: {_cause(model, problem)}" if key else _cause(model, problem)
