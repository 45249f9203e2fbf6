"""A user's own estimator: finding it, carrying it to a worker, and checking what it returns."""

import hashlib
import importlib
import sys
import threading
import traceback
import types
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from risisac.array_types import FloatArray
from risisac.errors import InputError, RunError
from risisac.estimation.records import Result, Sweep
from risisac.files.text import read_text
from risisac.model.plan import Plan

__all__ = ["UserEstimator", "find_estimator"]

_LOADING = threading.Lock()


@dataclass(frozen=True)
class UserEstimator:
    """A function `(Plan, Sweep) -> positions`.

    Attributes:
        name: As the study names it, `file.py:function` or `module:function`.
        source: The text of its module, which decides whether saved trials are stale.
        path: The file, whose text travels to the workers; None for a module that they import.
    """

    name: str
    source: str
    path: Path | None

    def load(self) -> Callable[[Plan, Sweep], Any]:
        """Return the function."""
        place, _, attribute = self.name.rpartition(":")
        try:
            module = importlib.import_module(place) if self.path is None else self._run_source(self.path)
        except (Exception, SystemExit) as error:
            raise InputError(f"{self.name}: cannot be loaded: {self._describe(error)}") from None
        function: Callable[[Plan, Sweep], Any] | None = getattr(module, attribute, None)
        if not callable(function):
            raise InputError(f"{self.name}: {place} has no function {attribute!r}")
        return function

    def call(self, function: Callable[[Plan, Sweep], Any], plan: Plan, sweep: Sweep) -> FloatArray:
        """Return the function's answer as (positions, 3)."""
        try:
            answer = function(plan, sweep)
        except (Exception, SystemExit) as error:
            raise RunError(f"{self.name}: failed in trial {sweep.number}: {self._describe(error)}") from None
        if isinstance(answer, Result):
            answer = [target.position_m for target in answer.targets]
        try:
            positions = np.asarray([] if answer is None else answer).astype(float, casting="same_kind")
            if positions.size == 0 or (positions.ndim in (1, 2) and positions.shape[-1] == 3):
                return positions.reshape(-1, 3)
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"{self.name}: must return [x, y, z], a list of those, a Result or None, "
            f"but trial {sweep.number} gave {repr(answer)[:60]}"
        )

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


def find_estimator(name: str, folder: Path) -> UserEstimator:
    """Resolve `file.py:function` or `module:function`, looking in `folder` first, and check that it loads."""
    place = name.rpartition(":")[0]
    path = folder / (place if place.endswith(".py") else f"{place}.py")
    if place.endswith(".py") or path.is_file():
        estimator = UserEstimator(name, read_text(path, 2**22), path.resolve())
        estimator.load()
        return estimator
    UserEstimator(name, "", None).load()
    file = Path(getattr(sys.modules[place], "__file__", None) or "")
    return UserEstimator(name, file.read_bytes().decode(errors="replace") if file.is_file() else "", None)
