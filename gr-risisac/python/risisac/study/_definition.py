"""What a study is: figures, each of some methods at some scenes."""

import difflib
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property

from risisac.errors import InputError
from risisac.estimation.user import UserEstimator
from risisac.model.scene import Scene
from risisac.study._methods.catalogue import POSITION_METHODS, RATE_METHODS
from risisac.study._methods.chunk import Case, code_digest, digest
from risisac.study._scene_text import scene_text

__all__ = ["Figure", "Kind", "Point", "Study", "cases_of", "check_methods", "check_scene", "identity_of", "scene_text"]


class Kind(Enum):
    RATE = "rate"
    ERROR = "error"
    DISTRIBUTION = "distribution"
    SLOTS = "slots"
    COVERAGE = "coverage"


@dataclass(frozen=True, eq=False)
class Point:
    """One scene of a figure.

    Attributes:
        value: Its place on the axis, or None if the settings are no numbers.
    """

    label: str
    value: float | None
    scene: Scene

    @property
    def setting(self) -> str | float:
        """The label, as a number if it is one."""
        try:
            return float(self.label)
        except ValueError:
            return self.label

    @cached_property
    def text(self) -> str:
        return scene_text(self.scene)


@dataclass(frozen=True, eq=False)
class Figure:
    """One figure and its table.

    Attributes:
        name: The stem of its files.
        axis: What changes from point to point.
        area_m: For a coverage map, its (x0, y0, x1, y1).
        cells: For a coverage map, how many along x and y. Cells that a panel cannot see have no point.
        caption: What the report says under it.
        unordered: Whether the points are separate cases, which no line should join.
    """

    kind: Kind
    name: str
    title: str
    axis: str
    points: tuple[Point, ...]
    methods: tuple[str, ...]
    area_m: tuple[float, float, float, float] = (0, 0, 0, 0)
    cells: tuple[int, int] = (0, 0)
    caption: str = ""
    unordered: bool = False


@dataclass(frozen=True, eq=False)
class Study:
    """A study to give to `run_study`. Get one from `paper_study`, `coverage_study` or `load_study`.

    Attributes:
        scene: The scene that the figures depart from.
        trials, seed: The defaults of a run.
    """

    title: str
    scene: Scene
    trials: int
    seed: int
    _figures: tuple[Figure, ...] = field(repr=False)
    _estimators: tuple[UserEstimator, ...] = field(default=(), repr=False)
    _checks_paper: bool = field(default=False, repr=False)


def cases_of(study: Study, seed: int) -> dict[str, Case]:
    """Return the case of each scene's text. A scene that several figures share is simulated once."""
    users = {estimator.name: estimator for estimator in study._estimators}
    methods: dict[str, set[str]] = {}
    for figure in study._figures:
        for point in figure.points if figure.kind is not Kind.SLOTS else ():
            methods.setdefault(point.text, set()).update(figure.methods)
    return {
        text: Case(text, tuple(users.get(name, name) for name in sorted(names)), seed, code_digest())
        for text, names in methods.items()
    }


def identity_of(study: Study, seed: int) -> str:
    """Return a fingerprint of what is asked, which more trials or changed code leave as it is."""
    return digest([seed, [[f.name, f.methods, [point.text for point in f.points]] for f in study._figures]])


def check_methods(methods: tuple[str, ...]) -> None:
    """Refuse a name that is neither built in nor a user's function, and a name given twice."""
    known = [*POSITION_METHODS, *RATE_METHODS]
    for method in methods:
        if method not in known and not all(method.rpartition(":")):
            nearest = difflib.get_close_matches(method.lower()[:80], known, n=1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(known)} or FILE.py:FUNCTION"
            raise InputError(f"methods: {method[:80]!r} is unknown; {hint}")
        if methods.count(method) > 1:
            raise InputError(f"methods: {method!r} is listed twice")


def check_scene(scene: Scene, methods: tuple[str, ...]) -> None:
    """Refuse a scene that lacks what the methods work on."""
    scene.require_visible_targets()
    for method in methods:
        table = "ue" if method in RATE_METHODS else "target"
        if not getattr(scene, table):
            raise InputError(f"{method} needs a scene with at least one [[{table}]]")
        if method.startswith("music-") and len(scene.target) >= scene.bs_panel.size:
            raise InputError(f"{method} needs more BS elements than targets")
        if method == "crb" and not scene.channel.noise:
            raise InputError("crb is zero in a scene without noise; leave it out or set channel.noise")
    if {"exhaustive", "rate-exhaustive"} & set(methods):
        scene.replace({"sweep.schedule": "exhaustive"})
