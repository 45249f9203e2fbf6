"""Finds the device that a driver's parameters name, and checks that it suits the scene."""

import importlib
import inspect
import math
import runpy
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.errors import InputError
from risisac.hardware.boards import OneAntenna, OpenRis, OpenSourceRis
from risisac.hardware.device import Device, Pattern
from risisac.model.plan import RIS_OFF
from risisac.model.scene import Scene
from risisac.receiver.markers import MarkerScanner

BOARDS: dict[str, type[Device]] = {"open-source-ris": OpenSourceRis, "openris": OpenRis, "one-antenna": OneAntenna}


def load_device(device: Device | type[Device] | str, address: str, options: Mapping[str, Any]) -> Device:
    """Return a device from a board's name, `module:Class`, `file.py:Class`, a class or the device itself."""
    found = _named_class(device.strip()) if isinstance(device, str) else device
    if isinstance(found, type) and issubclass(found, Device):
        try:
            inspect.signature(found).bind(address, **options)
        except TypeError as error:
            raise InputError(f"options: {found.__name__}(address, **options): {error}") from None
        found = found(address, **options)
    if not isinstance(found, Device) or type(found).apply is Device.apply:
        raise InputError(f"device: {device!r} must be a subclass of risisac.hardware.device.Device that has `apply`")
    switch_s = getattr(found, "switch_s", None)
    if not isinstance(switch_s, int | float) or not 0 <= switch_s <= 30:
        raise InputError(f"device: {type(found).__name__}.switch_s must be the seconds that one pattern takes, 0 to 30")
    return found


def _named_class(name: str) -> Any:
    if name in BOARDS:
        return BOARDS[name]
    source, _, attribute = name.rpartition(":")
    if not source:
        raise InputError(f"device: must be {', '.join(BOARDS)}, module:Class or file.py:Class, not {name!r}")
    try:
        is_file = source.endswith(".py")
        names = runpy.run_path(str(Path(source).expanduser())) if is_file else vars(importlib.import_module(source))
    except Exception as error:
        raise InputError(f"device: cannot load {source}: {type(error).__name__}: {error}") from None
    if attribute not in names:
        raise InputError(f"device: {source} has no {attribute}")
    return names[attribute]


@dataclass(frozen=True)
class Mounting:
    """How a panel's elements, seen from the front, map to its device's. The flips come before the transposition."""

    rows: int
    columns: int
    flip_horizontal: bool = False
    flip_vertical: bool = False
    transpose: bool = False

    def pattern(self, codeword: int, weights: ComplexArray, states: IntArray | None) -> Pattern:
        """Return one codeword of (codewords, elements) tables."""
        if codeword == RIS_OFF:
            return Pattern(codeword, self._arranged(np.zeros_like(weights[0])))
        arranged = None if states is None else self._arranged(states[codeword])
        return Pattern(codeword, self._arranged(weights[codeword]), arranged)

    def _arranged(self, elements: np.ndarray) -> np.ndarray:
        grid = elements.reshape(self.rows, self.columns)
        grid = grid[:: -1 if self.flip_vertical else 1, :: -1 if self.flip_horizontal else 1]
        return (grid.T if self.transpose else grid).copy()


def rate_that_works(scene: Scene) -> str:
    """Describe the pace of a scene, to end a refusal with."""
    frame = scene.frame
    return f"{frame.plan.slots / frame.duration_s:.4g} pilot slots a second, or a sweep every {frame.duration_s:.3g} s"


def panel_key(scene: Scene, panel: str, surface: int = 0) -> str:
    """Return a panel's name for `Scene.replace`: `bs`, `ris`, or `ris.1` among several surfaces."""
    return f"ris.{surface}" if panel == "ris" and scene.other_ris else panel


def shortest_guard_s(scene: Scene, switch_s: float, latency_s: float, drivers_ahead: int = 0) -> float:
    """Return the time for the stream to reach a driver, its device to switch and the reply to be timed.

    Each driver holds samples back while it searches them for a marker, so the drivers ahead of this one add to it.
    """
    search_s = MarkerScanner(scene.frame).lag_samples / scene.radio.sample_rate_hz
    return switch_s + 2 * latency_s + (1 + drivers_ahead) * search_s


def require_settling(scene: Scene, panel: str, name: str, switch_s: float, latency_s: float, surface: int = 0) -> None:
    """Refuse guards shorter than `shortest_guard_s`, with the drivers of the surfaces before this one ahead of it."""
    key = f"{scene.surface_key(surface) if panel == 'ris' else panel}.settle_s"
    workable = scene
    needed_s = given_s = (scene.surfaces[surface] if panel == "ris" else scene.bs).settle_s
    while needed_s < (shortest_s := shortest_guard_s(workable, switch_s, latency_s, surface)):
        needed_s = math.ceil(shortest_s * 1e3 + 1e-6) / 1e3
        workable = scene.replace({f"{panel_key(scene, panel, surface)}.settle_s": needed_s})
    if workable is not scene:
        raise InputError(
            f"{key}: {name} cannot follow guards of {given_s:g} s. It takes {switch_s * 1e3:.3g} ms a pattern, and the "
            f"samples need {(needed_s - switch_s) * 1e3:.3g} ms more. Set {key} = {needed_s:g} or above, which gives "
            f"{rate_that_works(workable)}"
        )
