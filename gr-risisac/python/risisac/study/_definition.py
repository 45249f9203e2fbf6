"""What a study is: figures, each of some methods at some scenes."""

import difflib
import hashlib
from dataclasses import dataclass, field
from enum import Enum
from functools import cache, cached_property

from risisac.errors import InputError
from risisac.estimation.user import UserEstimator
from risisac.files.text import read_bytes
from risisac.model.scene import Scene
from risisac.study._methods.catalogue import POSITION_METHODS, RATE_METHODS
from risisac.study._methods.chunk import Case, code_digest, digest
from risisac.study._methods.own_channel import OwnChannel
from risisac.study._scene_text import scene_text

__all__ = ["Figure", "Kind", "Point", "Study", "cases_of", "check_methods", "identity_of", "scene_text"]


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
    """What `run_study` runs, from `paper_study`, `extensions_study`, `coverage_study` or `load_study`.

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
    _channel: OwnChannel | None = field(default=None, repr=False)


def cases_of(study: Study, seed: int, code: str | None = None) -> dict[str, Case]:
    """Return the case of each scene's text. A scene that several figures share is simulated once.

    Args:
        code: The digest of the package that ran them, if not this one.
    """
    users = {estimator.name: estimator for estimator in study._estimators}
    methods: dict[str, set[str]] = {}
    files: dict[str, str | None] = {}
    for figure in study._figures:
        for point in figure.points if figure.kind is not Kind.SLOTS else ():
            methods.setdefault(point.text, set()).update(figure.methods)
            files[point.text] = point.scene.channel.paths

    @cache
    def inputs(path: str | None) -> str:
        if study._channel:
            return study._channel.fingerprint
        return "" if path is None else hashlib.sha256(read_bytes(path, 2**28)).hexdigest()

    def case(text: str) -> Case:
        chosen = tuple(users.get(name, name) for name in sorted(methods[text]))
        return Case(text, chosen, seed, code or code_digest(), study._channel, inputs(files[text]))

    return {text: case(text) for text in methods}


def identity_of(study: Study, seed: int) -> str:
    """Return a fingerprint of what is asked, which more trials or changed code leave as it is."""
    figures = [[f.name, f.methods, [point.text for point in f.points]] for f in study._figures]
    return digest([seed, figures, *([study._channel.name] if study._channel else [])])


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
