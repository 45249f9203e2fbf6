"""Study files: TOML that varies any keys of a scene over any methods."""

import json
import logging
import math
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, ValidationError, field_validator

from risisac.errors import InputError
from risisac.estimation.user import find_estimator
from risisac.formats.scene_file import load_scene, read_toml
from risisac.model.fields import Integer, Section, explain
from risisac.model.scene import Scene
from risisac.study._definition import Figure, Kind, Point, Study, check_methods
from risisac.study._methods.catalogue import RATE_METHODS
from risisac.study._methods.own_channel import OwnChannel
from risisac.study._requirements import check_scene
from risisac.study._run import MAX_TRIALS

__all__ = ["load_study"]

_VERSION = 1

_Text = Annotated[str, Field(min_length=1, max_length=200)]

_log = logging.getLogger(__name__)


class _Vary(Section):
    key: Annotated[list[_Text], Field(min_length=1, max_length=16)]
    values: Annotated[list[Any], Field(min_length=1, max_length=200)]
    label: _Text | None = None

    @field_validator("key", mode="before")
    @classmethod
    def _one_key_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value


class _StudyFile(Section):
    version: Integer = _VERSION
    title: _Text | None = None
    scene: Any = None
    channel_model: _Text | None = None
    methods: Annotated[list[_Text], Field(min_length=1, max_length=24)] = Field(default=["fit", "abp", "peak"])
    trials: Annotated[Integer, Field(ge=1, le=MAX_TRIALS)] = 1000
    seed: Annotated[Integer, Field(ge=0, lt=2**63)] = 0
    vary: Annotated[list[_Vary], Field(max_length=32)] = Field(default=[])

    @field_validator("version")
    @classmethod
    def _is_known(cls, version: int) -> int:
        if version != _VERSION:
            raise ValueError(f"is {version}, but this release reads studies of version {_VERSION}")
        return version

    @field_validator("vary", mode="before")
    @classmethod
    def _one_table_is_a_list_of_one(cls, value: Any) -> Any:
        return [value] if isinstance(value, dict) else value


def load_study(path: str | Path) -> Study:
    """Return the study in a file. This runs the code of the estimators and the channel model that it names."""
    mapping = read_toml(path)
    if not mapping:
        _log.warning("%s: sets no key, so this is the default study of the paper's scene", path)
    try:
        return _study(_StudyFile.model_validate(mapping), Path(path))
    except ValidationError as error:
        raise InputError(f"{path}: {explain(_StudyFile, error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _study(file: _StudyFile, path: Path) -> Study:
    scene, methods = _scene(file.scene, path.parent), tuple(file.methods)
    check_methods(methods)
    check = partial(check_scene, methods=methods, own_channel=file.channel_model is not None)
    rates = tuple(method for method in methods if method in RATE_METHODS)
    positions = tuple(method for method in methods if method not in RATE_METHODS)
    figures: list[Figure] = []

    def add(kind: Kind, stem: str, title: str, axis: str, points: tuple[Point, ...]) -> None:
        name = "-".join(filter(None, [kind.value, stem]))
        name += f"-{len(figures) + 1}" * any(figure.name == name for figure in figures)
        if chosen := rates if kind is Kind.RATE else positions:
            title += f" against {axis}" * bool(axis)
            unordered = all(point.value is None for point in points)
            figures.append(Figure(kind, name, title, axis, points, chosen, unordered=unordered))

    for number, vary in enumerate(file.vary):
        try:
            points = tuple(_point(scene, vary.key, value, path.parent, check) for value in vary.values)
        except InputError as error:
            raise InputError(f"vary[{number}]: {error}") from None
        stem, axis = re.sub(r"[^a-z0-9_]+", "-", vary.key[0].lower()), vary.label or ", ".join(vary.key)
        add(Kind.ERROR, stem, "Position error", axis, points)
        add(Kind.RATE, stem, "Rate", axis, points)
    if not file.vary:
        check(scene)
        alone = (Point("scene", None, scene),)
        add(Kind.ERROR, "", "Position error", "", alone)
        add(Kind.DISTRIBUTION, "", "Distribution of the position error", "", alone)
        add(Kind.RATE, "", "Rate", "", alone)
    estimators = tuple(find_estimator(method, path.parent) for method in methods if ":" in method)
    channel = OwnChannel.named(file.channel_model, path.parent) if file.channel_model else None
    return Study(file.title or path.stem, scene, file.trials, file.seed, tuple(figures), estimators, _channel=channel)


def _scene(setting: Any, folder: Path) -> Scene:
    if isinstance(setting, str):
        return load_scene(folder / setting)
    if not isinstance(setting, dict | None):
        raise InputError("scene: must be the name of a scene file, or tables such as [scene.bs]")
    try:
        return Scene(**_with_files_in(folder, setting or {}))
    except InputError as error:
        raise InputError(f"scene.{error}") from None


def _with_files_in(folder: Path, value: Any, key: str = "") -> Any:
    """Take the names of codebooks and of path files as relative to the study file."""
    if isinstance(value, dict):
        return {name: _with_files_in(folder, item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_files_in(folder, item) for item in value]
    is_file = isinstance(value, str) and key.rpartition(".")[2] in ("codebook", "paths")
    return os.path.abspath(folder / os.path.expanduser(value)) if is_file else value


def _point(scene: Scene, keys: list[str], value: Any, folder: Path, check: Callable[[Scene], None]) -> Point:
    label = value if isinstance(value, str) else json.dumps(value, default=str).replace("Infinity", "inf")
    if any(key.split(".")[0] == "impairments" for key in keys):
        raise InputError("impairments act on samples, which a study does not simulate; use risisac run for them")
    if len(keys) > 1 and not (isinstance(value, list) and len(value) == len(keys)):
        raise InputError(f"values: each must be a list of {len(keys)}, one for each key, not {label[:60]}")
    settings = zip(keys, value if len(keys) > 1 else [value], strict=True)
    try:
        # TOML has no null, so a word stands for it.
        changed = scene.replace(
            {key: None if item == "default" else _with_files_in(folder, item, key) for key, item in settings}
        )
        check(changed)
    except InputError as error:
        raise InputError(f"with {label[:60]}: {error}") from None
    numeric = isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)
    return Point(label, float(value) if numeric else None, changed)
