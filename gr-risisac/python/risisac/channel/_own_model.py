"""Calls a user's channel model, and turns what goes wrong in it into a message with the place and the cause."""

import traceback
from typing import Any

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.channel.paths import Link, Paths
from risisac.errors import InputError


class OwnModel:
    """A user's `ChannelModel`, with its results checked and given their full shapes."""

    def __init__(self, model: object, targets: int, ues: int) -> None:
        self._model, self._targets, self._ues = model, targets, ues
        self._name = f"channel model {getattr(model, '__name__', type(model).__name__)}"
        if isinstance(model, type) or not callable(getattr(model, "paths", None)):
            raise InputError(f"{self._name}: must be an object with a method paths(link); see ChannelModel")

    def paths(self, link: Link) -> Paths:
        paths, where = self._call("paths", link), f"{self._name}, link {link.kind}"
        if not isinstance(paths, Paths):
            raise InputError(f"{where}: paths(link) must return Paths, not {type(paths).__name__}")
        given = np.shape(paths.gains)
        steady = len(link.ends_m) == 1 and (len(given) < 3 or given[0] == 1)
        shape = 1 if steady else len(link.sweeps), link.ends_m.shape[1], given[-1] if given else 1
        gains = _checked(paths.gains, shape, f"{where}: gains", complex)
        delays_s = _checked(paths.delays_s, shape, f"{where}: delays_s")
        departures = _checked(paths.departures, (*shape, 3), f"{where}: departures")
        arrivals = _checked(paths.arrivals, (*shape, 3), f"{where}: arrivals")
        mirrors = None if paths.mirrors is None else _checked(paths.mirrors, (*shape, 3, 3), f"{where}: mirrors")
        if ((gains != 0) & ((delays_s < 0) | (delays_s > 1e-2))).any():
            raise InputError(f"{where}: delays_s must be from 0 to 0.01 seconds")
        if ((gains != 0) & (abs(np.linalg.norm([departures, arrivals], axis=-1) - 1) > 1e-3)).any():
            raise InputError(f"{where}: departures and arrivals must be unit vectors")
        return Paths(gains, delays_s, departures, arrivals, mirrors, paths.spherical)

    def target_positions_m(self, sweeps: IntArray) -> FloatArray | None:
        return self._places("target_positions_m", sweeps, self._targets)

    def ue_positions_m(self, sweeps: IntArray) -> FloatArray | None:
        return self._places("ue_positions_m", sweeps, self._ues)

    def _places(self, method: str, sweeps: IntArray, count: int) -> FloatArray | None:
        places = self._call(method, sweeps) if count and hasattr(self._model, method) else None
        return None if places is None else _checked(places, (len(sweeps), count, 3), f"{self._name}: {method}")

    def _call(self, method: str, argument: object) -> Any:
        try:
            return getattr(self._model, method)(argument)
        except InputError:
            raise
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[:2][-1]
            place = f"{frame.filename}, line {frame.lineno}"
            raise InputError(f"{self._name}: {place}: {type(error).__name__}: {error}") from error


def _checked(values: Any, shape: tuple[int, ...], name: str, kind: type = float) -> np.ndarray:
    try:
        array: np.ndarray = np.broadcast_to(np.asarray(values).astype(kind, casting="same_kind"), shape)
    except (TypeError, ValueError):
        found = getattr(values, "shape", type(values).__name__)
        raise InputError(f"{name} must be {kind.__name__} numbers of shape {shape}, not {found}") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity")
    return array
