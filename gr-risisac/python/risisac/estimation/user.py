"""A user's own estimator: finding it, carrying it to a worker, and checking what it returns."""

import hashlib
import importlib
import os
import sys
import threading
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from risisac.array_types import FloatArray
from risisac.errors import InputError, RunError
from risisac.estimation.records import Result, Status, Sweep
from risisac.files.text import read_text
from risisac.model.plan import Plan

__all__ = ["Estimator", "UserEstimator", "find_estimator"]

Estimator = Callable[[Plan, Sweep], Any]
"""A function of a plan and a sweep that returns `[x, y, z]` in metres, a list of those, a `Result` or None."""

_LOADING = threading.Lock()


@dataclass(frozen=True)
class UserEstimator:
    """A function `(Plan, Sweep) -> positions`.

    Attributes:
        name: As the user names it, `file.py:function` or `module:function`.
        source: The text of its module, which decides whether saved trials are stale.
        path: The file, whose text travels to the workers; None for a module that they import.
    """

    name: str
    source: str
    path: Path | None

    def load(self) -> Estimator:
        """Return the function."""
        place, _, attribute = self.name.rpartition(":")
        try:
            module = importlib.import_module(place) if self.path is None else self._run_source(self.path)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name}: cannot be loaded: {self._describe(error)}") from None
        function: Estimator | None = getattr(module, attribute, None)
        if not callable(function):
            raise InputError(f"{self.name}: {place} has no function {attribute!r}")
        return function

    def call(self, function: Estimator, plan: Plan, sweep: Sweep) -> FloatArray:
        """Return the function's answer as (positions, 3)."""
        answer = self.answer(function, plan, sweep, "trial")
        if isinstance(answer, Result):
            return np.array([target.position_m for target in answer.targets], float).reshape(-1, 3)
        return answer

    def answer(self, function: Estimator, plan: Plan, sweep: Sweep, unit: str = "sweep") -> Result | FloatArray:
        """Return the function's checked answer: a result, or (positions, 3). Errors call a sweep `unit`."""
        try:
            answer = function(plan, sweep)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.name}: failed in {unit} {sweep.number}: {self._describe(error)}") from error
        try:
            return _checked_result(answer) if isinstance(answer, Result) else _checked_positions(answer)
        except (AttributeError, TypeError, ValueError):
            raise InputError(
                f"{self.name}: must return [x, y, z], a list of those, a Result or None, "
                f"but {unit} {sweep.number} gave {repr(answer)[:60]}"
            ) from None

    def _run_source(self, path: Path) -> types.ModuleType:
        name = "_risisac_estimator_" + hashlib.sha256(f"{path}\n{self.source}".encode()).hexdigest()[:16]
        with _LOADING:
            if name not in sys.modules:
                if str(path.parent) not in sys.path:
                    sys.path.append(str(path.parent))
                module = sys.modules[name] = types.ModuleType(name)
                module.__file__ = str(path)
                try:
                    exec(compile(self.source, path, "exec"), module.__dict__)
                except BaseException:
                    del sys.modules[name]
                    raise
            return sys.modules[name]

    def _describe(self, error: BaseException) -> str:
        frames = traceback.extract_tb(error.__traceback__)[1:]
        own = [frame for frame in frames if frame.filename == str(self.path)] or frames[-1:] * (self.path is None)
        where = "".join(f" ({Path(frame.filename).name}, line {frame.lineno})" for frame in own[-1:])
        return f"{type(error).__name__}: {error}{where}"


def _checked_positions(answer: Any) -> FloatArray:
    positions = np.asarray([] if answer is None else answer).astype(float, casting="same_kind")
    if positions.size and (positions.ndim not in (1, 2) or positions.shape[-1] != 3):
        raise ValueError
    return positions.reshape(-1, 3)


def _checked_result(result: Result) -> Result:
    """Return a result with arrays where its author may have put lists, and without targets that are not finite."""
    shapes = {"position_m": (3,), "covariance_m2": (3, 3), "bs_angles_deg": (2,), "ris_angles_deg": (2,)}
    targets = []
    for target in result.targets:
        given = {key: getattr(target, key) for key in shapes}
        arrays: dict[str, Any] = {k: np.asarray(v, float).reshape(shapes[k]) for k, v in given.items() if v is not None}
        if "position_m" not in arrays or not np.isfinite(arrays.get("covariance_m2", 0)).all():
            raise ValueError
        if np.isfinite(arrays["position_m"]).all():
            targets.append(replace(target, **arrays))
    return replace(result, status=Status(result.status), targets=tuple(targets))


def own_estimator(method: str | Estimator) -> tuple[UserEstimator, Estimator]:
    """Return a callable, or the one that `file.py:function` or `module:function` names, with what describes it."""
    if isinstance(method, str):
        found = find_estimator(method, Path())
        return found, found.load()
    name = getattr(method, "__qualname__", type(method).__name__)
    file = getattr(getattr(method, "__code__", None), "co_filename", None)
    return UserEstimator(name, "", None if file is None else Path(file)), method


def find_estimator(name: str, folder: Path) -> UserEstimator:
    """Resolve `file.py:function` or `module:function`, looking in `folder` first, and check that it loads."""
    place = name.rpartition(":")[0]
    path = folder / os.path.expanduser(place if place.endswith(".py") else f"{place}.py")
    if place.endswith(".py") or path.is_file():
        estimator = UserEstimator(name, read_text(path, 2**22), path.resolve())
        estimator.load()
        return estimator
    UserEstimator(name, "", None).load()
    file = Path(getattr(sys.modules[place], "__file__", None) or "")
    return UserEstimator(name, file.read_bytes().decode(errors="replace") if file.is_file() else "", None)
