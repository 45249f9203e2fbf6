"""Paths that a ray tracer or a channel sounder wrote to a file. docs/paths.md describes the file."""

import functools
import logging
from pathlib import Path

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.channel.paths import Link, Paths
from risisac.errors import InputError
from risisac.files.arrays import read_arrays
from risisac.files.text import read_bytes
from risisac.model.panel import Panel
from risisac.model.scene import Scene
from risisac.model.site import SPEED_OF_LIGHT_M_S

__all__ = ["TracedChannel"]

_MAX_BYTES = 2**28
_MAX_PATHS = 1024
_PLACE_TOLERANCE_M = 2e-3
_FACING_TOLERANCE_DEG = 0.1
_PREFIXES = {"bs-ris": "br", "bs-target": "bt", "ris-target": "rt", "bs-ue": "bu", "ris-ue": "ru"}

_log = logging.getLogger(__name__)


class TracedChannel:
    """The paths in a file, by default the scene's `channel.paths`.

    Sweep n has the file's target n, and starts over after the last. Further targets of the scene are spread evenly
    over the file's list. If the file has no UEs, the scene's have a line of sight in free space.

    Raises:
        InputError: If the file is malformed, or was traced for another carrier or other panels than the scene's.
    """

    def __init__(self, scene: Scene, path: str | Path | None = None) -> None:
        path = scene.channel.paths if path is None else path
        if path is None:
            raise InputError("channel.paths: is needed, to name the file of paths")
        self._file, self._scene = _PathFile(path), scene
        self._panels = scene.bs_panel, *scene.surface_panels
        self._check_against_scene()
        self._places = {"target": self._file.array("targets", (-1, 3))}
        if "ues" in self._file.arrays:
            self._places["ue"] = self._file.array("ues", (-1, 3))
        self._paths = {}
        for kind, prefix in _PREFIXES.items():
            end = kind.partition("-")[2]
            for surface in range(len(scene.surfaces) if "ris" in kind else 1):
                if end == "ris" or end in self._places:
                    ends_m = self._panels[1 + surface].position_m[None] if end == "ris" else self._places[end]
                    start_m = self._stated_start_m(kind, surface)
                    self._paths[kind, surface] = self._file.paths(f"{prefix}{surface or ''}", start_m, ends_m)

    def target_positions_m(self, sweeps: IntArray) -> FloatArray:
        """Return the (sweeps, targets, 3) places of the scene's targets."""
        return self._places["target"][self._rows("target", sweeps)]

    def ue_positions_m(self, sweeps: IntArray) -> FloatArray | None:
        """Return the (sweeps, UEs, 3) places of the scene's UEs, or None if the file has none."""
        return self._places["ue"][self._rows("ue", sweeps)] if "ue" in self._places else None

    def paths(self, link: Link) -> Paths:
        """Return the file's paths, moved to a panel that is off its place or to the scatterers of a large target."""
        if (link.kind, link.surface) not in self._paths:
            return link.line_of_sight()
        end = link.kind.partition("-")[2]
        if end == "ris":
            rows, traced_m = np.zeros((1, 1), int), self._panels[1 + link.surface].position_m
        else:
            counts = [target.scatterers for target in self._scene.target] if end == "target" else 1
            rows = self._rows(end, link.sweeps).repeat(counts, axis=1)
            traced_m = self._places[end][rows]
        paths = self._paths[link.kind, link.surface].take(rows)
        shifts = link.start.position_m - self._stated_start_m(link.kind, link.surface), link.ends_m - traced_m
        return paths.moved(link.start.wavelength_m, *shifts) if any(shift.any() for shift in shifts) else paths

    def _stated_start_m(self, kind: str, surface: int) -> FloatArray:
        return self._panels[0 if kind.startswith("bs") else 1 + surface].position_m

    def _rows(self, end: str, sweeps: IntArray) -> IntArray:
        count, known = len(getattr(self._scene, end)), len(self._places[end])
        return (sweeps[:, None] + np.arange(count) * known // max(count, 1)) % known

    def _check_against_scene(self) -> None:
        scene, file, problems = self._scene, self._file, []
        carrier_hz = file.array("carrier_hz", (1,))[0]
        if abs(carrier_hz / scene.radio.carrier_hz - 1) > 1e-6:
            problems.append(f"radio.carrier_hz is {scene.radio.carrier_hz:.7g}, but the file has {carrier_hz:.7g}")
        for number, panel in enumerate(self._panels, -1):
            key, name = ("bs", "bs") if number < 0 else (scene.surface_key(number), f"ris{number or ''}")
            if number > 0 and f"{name}_position" not in file.arrays:
                problems.append(f"the file has no {name}_position and no paths for {key}")
            else:
                problems += self._mismatches(panel, key, name)
        if problems:
            raise InputError(f"{file.path}: was traced for another scene: {'; '.join(problems)}")

    def _mismatches(self, panel: Panel, key: str, name: str) -> list[str]:
        file, problems = self._file, []
        position, facing = file.array(f"{name}_position", (3,)), file.array(f"{name}_facing", (3,))
        if np.linalg.norm(position - panel.position_m) > _PLACE_TOLERANCE_M:
            problems.append(f"{key}.position_m is {_listed(panel.position_m)}, but the file has {_listed(position)}")
        if facing @ panel.axes[2] <= np.linalg.norm(facing) * np.cos(np.radians(_FACING_TOLERANCE_DEG)):
            problems.append(f"{key}.facing is {_listed(panel.axes[2])}, but the file has {_listed(facing)}")
        if f"{name}_size" in file.arrays and not problems:
            rows, columns = file.array(f"{name}_size", (2,))
            if (rows, columns) != (panel.rows, panel.columns):
                _warn_once(
                    f"{file.path}: was made for a {key} of {rows:g} x {columns:g} elements; the scene's "
                    f"{panel.rows} x {panel.columns} are simulated, since paths run between the panels' centres"
                )
        return problems


class _PathFile:
    """The arrays of a file, each checked as it is taken."""

    def __init__(self, path: str | Path) -> None:
        arrays = read_arrays(read_bytes(path, _MAX_BYTES), path)
        if arrays is None:
            raise InputError(f"{path}: is not a .npz or .mat file of paths")
        self.path, self.arrays = path, arrays

    def array(self, name: str, shape: tuple[int, ...], kind: type = float) -> np.ndarray:
        """Return an array of a shape in which -1 is any length. Axes of length 1 may be missing, as MATLAB has it."""
        if name not in self.arrays:
            raise InputError(f"{self.path}: has no array of numbers named {name}")
        found = self.arrays[name]
        free = found.size // abs(int(np.prod(shape)))
        wanted = tuple(free if length < 0 else length for length in shape)
        if [length for length in wanted if length != 1] != [length for length in found.shape if length != 1]:
            expected = " x ".join("any" if length < 0 else str(length) for length in shape)
            raise InputError(f"{self.path}: {name} is {' x '.join(map(str, found.shape)) or 1}, but must be {expected}")
        if kind is float and np.iscomplexobj(found):
            raise InputError(f"{self.path}: {name} must be real")
        self._require(np.isfinite(found), name, "is not a finite number")
        return found.astype(kind).reshape(wanted)

    def paths(self, prefix: str, start_m: FloatArray, ends_m: FloatArray) -> Paths:
        """Return the (ends, paths) paths whose arrays' names begin with `prefix`."""
        gains = self.array(f"{prefix}_gain", (len(ends_m), -1), complex)
        if gains.shape[1] > _MAX_PATHS:
            raise InputError(f"{self.path}: {prefix}_gain has {gains.shape[1]} paths, above the limit of {_MAX_PATHS}")
        unused, delays_s = gains == 0, self.array(f"{prefix}_delay_s", gains.shape)
        self._require(abs(gains) <= 1, f"{prefix}_gain", "is above 1; gains are linear amplitudes, not dB")
        self._require(unused | (delays_s < 1e-2), f"{prefix}_delay_s", "is above 10 ms; delays are in seconds")
        straight_m = np.linalg.norm(ends_m - start_m, axis=1, keepdims=True)
        cause = "is shorter than the straight line; delays are absolute, and must not be shifted to start at 0"
        self._require(unused | (delays_s * SPEED_OF_LIGHT_M_S > 0.9 * straight_m), f"{prefix}_delay_s", cause)
        directions = []
        for name in (f"{prefix}_departure", f"{prefix}_arrival"):
            vectors = self.array(name, (*gains.shape, 3))
            norms = np.linalg.norm(vectors, axis=-1)
            self._require(unused | (abs(norms - 1) < 0.01), name, "is not a unit vector")
            directions.append(vectors / np.maximum(norms, 0.5)[..., None])
        (departures, arrivals), mirrors = directions, None
        if f"{prefix}_mirror" in self.arrays:
            mirrors = self.array(f"{prefix}_mirror", (*gains.shape, 3, 3))
            agree = np.linalg.norm((mirrors @ arrivals[..., None])[..., 0] + departures, axis=-1) < 0.05
            cause = "does not turn the reversed arrival into the departure"
            self._require(unused | agree | ~mirrors.any(axis=(-1, -2)), f"{prefix}_mirror", cause)
        return Paths(gains, delays_s, departures, arrivals, mirrors, spherical=True)

    def _require(self, good: np.ndarray, name: str, cause: str) -> None:
        if not np.all(good):
            index = ", ".join(map(str, np.argwhere(~np.atleast_1d(good))[0]))
            raise InputError(f"{self.path}: {name}[{index}] {cause}")


def _listed(vector: FloatArray) -> str:
    return f"[{', '.join(f'{round(value, 4) + 0:g}' for value in vector)}]"


@functools.lru_cache(maxsize=16)
def _warn_once(message: str) -> None:
    _log.warning("%s", message)
