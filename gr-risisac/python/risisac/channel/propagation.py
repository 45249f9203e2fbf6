"""Places a scene's targets and UEs, asks a channel model for the paths to them, and makes links of those."""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import FloatArray
from risisac.channel._actors import Actors
from risisac.channel._multipath import Multipath, PanelPaths
from risisac.channel._own_model import OwnModel
from risisac.channel.draws import checked_seed
from risisac.channel.flaws import ElementFlaws, true_hardware
from risisac.channel.links import Links, element_gains
from risisac.channel.paths import ChannelModel, Link, LinkKind, Paths, cell_gain
from risisac.channel.rician import RicianChannel
from risisac.channel.room import RoomChannel
from risisac.channel.traced import TracedChannel
from risisac.errors import InputError
from risisac.model.flaws import Flaws
from risisac.model.hardware import Hardware
from risisac.model.panel import Panel
from risisac.model.scene import Scene
from risisac.model.site import RisSettings

__all__ = ["Propagation", "scene_channel"]


def scene_channel(scene: Scene) -> ChannelModel:
    """Return the model that a scene asks for: its file of paths, or else its walls, or else the paper's."""
    return _modelled(scene) if scene.channel.paths is None else TracedChannel(scene)


@functools.lru_cache(maxsize=4)
def _modelled(scene: Scene) -> ChannelModel:
    return RoomChannel(scene) if scene.room or scene.wall else RicianChannel(scene)


@functools.lru_cache(maxsize=4)
def _prepared(scene: Scene, model_places_targets: bool) -> tuple[Hardware, ElementFlaws | None, float]:
    """Return a scene's true hardware, its elements' flaws and its period, which a study needs for every batch."""
    if not model_places_targets:
        scene.require_visible_targets()
    hardware = true_hardware(scene)
    return hardware, None if scene.flaws == Flaws() else ElementFlaws(scene, hardware), scene.frame.duration_s


class Propagation:
    """The links of a scene, sweep by sweep. A sweep's draw depends on the seed, its number and its time alone.

    Args:
        channel: The source of paths, in place of the one that the scene asks for.

    Attributes:
        steady: Whether the time at which a sweep starts makes no difference to it.
    """

    def __init__(self, scene: Scene, seed: int = 0, channel: ChannelModel | None = None) -> None:
        self._scene, self._seed = scene, checked_seed(seed)
        hardware, self._applied, self._period_s = _prepared(scene, hasattr(channel, "target_positions_m"))
        self._model = scene_channel(scene) if channel is None else OwnModel(channel, len(scene.target), len(scene.ue))
        self._actors = Actors(scene, self._seed)
        self._bs, self._surfaces = hardware.bs.panel, [part.panel for part in hardware.surfaces]
        active = any(surface.gain_db or surface.noise_figure_db is not None for surface in scene.surfaces)
        self._amplifier_noise = tuple(map(self._noise_of, scene.surfaces)) if active and scene.channel.noise else ()
        axes = np.array([ue.axis for ue in scene.ue]).reshape(-1, 3)
        self._ue_axes = axes / np.linalg.norm(axes, axis=1, keepdims=True)
        self._seen = ~self._actors.each_scatterer("blocked")
        self._in_sweep_m_s = self._actors.velocities_m_s * self._actors.each_scatterer("moves_during_sweep")[:, None]
        self.steady = self._actors.steady and channel is None and not scene.channel.correlation_time_s

    def draw(self, first: int = 0, count: int = 1, start_times_s: ArrayLike | None = None) -> Links:
        """Return the links of `count` sweeps, starting with sweep number `first`.

        Args:
            start_times_s: (count,) when each sweep starts. By default that is its number times the scene's period.
        """
        if count < 1 or first < 0:
            raise InputError(f"sweeps: must be 1 or more, from sweep 0 or later, not {count} from sweep {first}")
        actors, sweeps = self._actors, np.arange(first, first + count)
        times_s = sweeps * self._period_s if start_times_s is None else _checked_times(start_times_s, count)
        targets, ues = (self._places(name, sweeps, times_s) for name in ("target_positions_m", "ue_positions_m"))
        points, present = actors.scatterers_m(sweeps, targets), actors.present(times_s)
        multipath = self._multipath(sweeps, times_s, points, ues)
        links = Links(
            target_positions_m=np.where(present[..., None], targets, np.nan),
            ue_positions_m=ues,
            reflectivity=actors.reflectivity(sweeps) * present[:, actors.owners],
            doppler_hz=self._doppler(points),
            **element_gains(multipath, 0.0),
            applied=self._applied,
            amplifier_noise=self._amplifier_noise,
            multipath=multipath,
        )
        offset_m = self._scene.bs.rx_offset_m
        return links.received_over(multipath.beside(np.array(offset_m))) if any(offset_m) else links

    def _places(self, name: str, sweeps: np.ndarray, times_s: FloatArray) -> FloatArray:
        """Return the places that the model dictates, or else the scene's."""
        places = getattr(self._model, name)(sweeps) if hasattr(self._model, name) else None
        if places is None and name.startswith("target") and not all(target.placed for target in self._scene.target):
            raise InputError("target: needs position_m or box_m, because this channel model has no places of its own")
        return getattr(self._actors, name)(sweeps, times_s) if places is None else places

    def _multipath(self, sweeps: np.ndarray, times_s: FloatArray, points: FloatArray, ues: FloatArray) -> Multipath:
        def ask(
            kind: LinkKind, start: Panel, ends: FloatArray, scale: ArrayLike, surface: int = 0, end: Panel | None = None
        ) -> Paths | None:
            if not ends.size:
                return None
            paths = self._model.paths(Link(kind, start, ends, sweeps, times_s, self._seed, surface, end))
            spherical = self._scene.channel.spherical if paths.spherical is None else paths.spherical
            return replace(paths, gains=paths.gains * np.asarray(scale), spherical=spherical)

        bs, unblocked = self._bs, ~self._actors.blocked_ues(times_s)[..., None]
        panels = [PanelPaths(bs, ask("bs-target", bs, points, self._seen[:, None]), ask("bs-ue", bs, ues, unblocked))]
        for number, (ris, settings) in enumerate(zip(self._surfaces, self._scene.surfaces, strict=True)):
            scale = np.sqrt(cell_gain(ris) * 10 ** (settings.gain_db / 20))
            onward = ask("ris-target", ris, points, scale, number), ask("ris-ue", ris, ues, scale, number)
            panels.append(PanelPaths(ris, *onward, ask("bs-ris", bs, ris.position_m[None, None], scale, number, ris)))
        return Multipath(tuple(panels), len(sweeps), self._ue_axes, self._scene.sweep.ue_antennas, self._in_sweep_m_s)

    def _doppler(self, points: FloatArray) -> FloatArray:
        if not self._scene.channel.doppler:
            return np.zeros((*points.shape[:2], 1 + len(self._surfaces)))
        away = points[..., None, :] - np.array([panel.position_m for panel in (self._bs, *self._surfaces)])
        speeds = (away * self._actors.velocities_m_s[:, None]).sum(axis=-1) / np.linalg.norm(away, axis=-1)
        return -speeds / self._bs.wavelength_m

    def _noise_of(self, surface: RisSettings) -> float:
        """Return an active cell's noise over the receiver's, times the half of its gain that its links do not hold."""
        if not surface.gain_db and surface.noise_figure_db is None:
            return 0.0
        return 10 ** (((surface.noise_figure_db or 0) - self._scene.radio.noise_figure_db + surface.gain_db / 2) / 10)


def _checked_times(start_times_s: ArrayLike, count: int) -> FloatArray:
    times_s = np.atleast_1d(np.asarray(start_times_s, float))
    if times_s.shape != (count,) or not (np.isfinite(times_s) & (times_s >= 0)).all():
        raise InputError(f"start_times_s: must be {count} times of 0 s or later, one for each sweep")
    return times_s
