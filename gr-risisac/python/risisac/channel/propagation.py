"""Draws Rician links with path loss and Swerling I targets for a scene (section V of the paper)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.draws import Stream, checked_seed, complex_normals, gaussian_from, uniforms
from risisac.channel.links import Links
from risisac.model.panel import Panel, angles_from_cosines, cosines_from_angles, panel_axes
from risisac.model.scene import Scene
from risisac.model.world import Target, Ue

__all__ = ["Propagation"]


@dataclass(frozen=True, eq=False)
class _Paths:
    """The line of sight and then the scattered paths of some links.

    Attributes:
        gains: (sweeps, links, paths), of unit mean power together.
        departures, arrivals: (sweeps, links, paths, 2) azimuth and elevation away from the line of sight, in radians.
    """

    gains: ComplexArray
    departures: FloatArray
    arrivals: FloatArray


class Propagation:
    """The links of a scene, sweep by sweep. A sweep's draw depends on the seed and its number alone."""

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        scene.require_visible_targets()
        self._scene, self._seed = scene, checked_seed(seed)
        self._bs, self._ris = scene.bs_panel, scene.ris_panel
        self._period_s = scene.frame.duration_s
        self._velocities = np.array([target.velocity_m_s for target in scene.target]).reshape(-1, 3)
        self._line_of_sight = self._bs.coupling(self._ris, scene.channel.spherical)

    def draw(self, first: int = 0, count: int = 1) -> Links:
        """Return the links of `count` sweeps, starting with sweep number `first`."""
        scene, channel = self._scene, self._scene.channel
        sweeps = np.arange(first, first + count)
        targets, ues = self._target_positions(sweeps), self._place(scene.ue, Stream.UE_PLACES, first, count)
        fading = complex_normals(self._seed, Stream.REFLECTIVITY, first, count, (len(scene.target),))
        fading = np.where([target.swerling for target in scene.target], fading, fading / abs(fading))
        unblocked = np.array([not ue.blocked for ue in scene.ue])[:, None, None]
        return Links(
            target_positions_m=targets,
            ue_positions_m=ues,
            reflectivity=fading * [10 ** (target.rcs_db / 20) for target in scene.target],
            doppler_hz=self._doppler(targets),
            bs_ris=self._bs_to_ris(sweeps),
            bs_target=self._to_targets(self._bs, targets, channel.direct_exponent, Stream.BS_TARGET, sweeps),
            ris_target=self._to_targets(self._ris, targets, channel.ris_exponent, Stream.RIS_TARGET, sweeps),
            bs_ue=self._to_ues(self._bs, ues, channel.direct_exponent, Stream.BS_UE, sweeps) * unblocked,
            ris_ue=self._to_ues(self._ris, ues, channel.ris_exponent, Stream.RIS_UE, sweeps),
        )

    def _place(self, things: Sequence[Target | Ue], stream: Stream, first: int, count: int) -> FloatArray:
        bounds = np.array([thing.bounds_m for thing in things]).reshape(-1, 2, 3)
        fractions = uniforms(self._seed, stream, first, count, (len(things), 3))
        return bounds[:, 0] + fractions * (bounds[:, 1] - bounds[:, 0])

    def _target_positions(self, sweeps: np.ndarray) -> FloatArray:
        positions = self._place(self._scene.target, Stream.TARGET_PLACES, sweeps[0], len(sweeps))
        moving = self._velocities.any(axis=1)
        if moving.any():
            starts = self._place(self._scene.target, Stream.TARGET_PLACES, 0, 1)
            positions[:, moving] = (starts + (sweeps * self._period_s)[:, None, None] * self._velocities)[:, moving]
        return positions

    def _doppler(self, targets: FloatArray) -> FloatArray:
        if not self._scene.channel.doppler:
            return np.zeros((*targets.shape[:2], 2))
        away = targets[..., None, :] - np.array([self._bs.position_m, self._ris.position_m])
        speeds = (away * self._velocities[:, None]).sum(axis=-1) / np.linalg.norm(away, axis=-1)
        return -speeds / self._bs.wavelength_m

    def _paths(self, stream: Stream, sweeps: np.ndarray, links: int) -> _Paths:
        channel = self._scene.channel
        shape = (links, channel.scattered_paths if channel.scattered_fraction else 0, 6)
        if stream is Stream.BS_RIS and channel.static_bs_ris:
            numbers = uniforms(self._scene.impairments.room_seed, stream, 0, 1, shape).repeat(len(sweeps), axis=0)
            gains = gaussian_from(numbers[..., :2])
        elif channel.correlation_time_s < self._period_s / 2:
            numbers = uniforms(self._seed, stream, sweeps[0], len(sweeps), shape)
            gains = gaussian_from(numbers[..., :2])
        else:
            # One set of scatterers fades into the next over a correlation time, at which the correlation is 1 / pi.
            progress, knots = np.modf(sweeps * self._period_s / channel.correlation_time_s)
            sets = uniforms(self._seed, stream, int(knots[0]), int(knots[-1] - knots[0]) + 2, shape)
            index = (knots - knots[0]).astype(int)
            numbers = np.concatenate([sets[index], sets[index + 1]], axis=2)
            shares = np.stack([np.cos(progress * np.pi / 2), np.sin(progress * np.pi / 2)], axis=1)
            gains = gaussian_from(numbers[..., :2]) * shares.repeat(shape[1], axis=1)[:, None]
        gains *= np.sqrt(channel.scattered_fraction / max(shape[1], 1))
        offsets = (2 * numbers[..., 2:] - 1) * np.radians(
            [channel.azimuth_spread_deg, channel.elevation_spread_deg] * 2
        )
        leading = (len(sweeps), links, 1)
        gains = np.concatenate([np.full(leading, np.sqrt(1 - channel.scattered_fraction)), gains], axis=2)
        offsets = np.concatenate([np.zeros((*leading, 4)), offsets], axis=2)
        return _Paths(gains, offsets[..., :2], offsets[..., 2:])

    def _path_gain(self, panel: Panel, points: FloatArray, exponent: float) -> ComplexArray:
        """Return the gain between centres. A panel sends nothing to points behind it."""
        local = panel.local(points)
        distance = np.maximum(np.linalg.norm(local, axis=-1), 1e-3)
        amplitude = 10 ** (-self._scene.channel.reference_loss_db / 20) * distance ** (-exponent / 2)
        return amplitude * np.exp(-1j * panel.wavenumber * distance) * (local[..., 2] > 0)

    def _responses(self, panel: Panel, points: FloatArray, offsets: FloatArray) -> ComplexArray:
        """Return (..., paths, elements). A scattered wave has the curvature of the line of sight."""
        local = panel.local(points)[..., None, :]
        distance = np.maximum(np.linalg.norm(local, axis=-1), 1e-3)
        cosines = cosines_from_angles(angles_from_cosines(local[..., :2] / distance[..., None]) + offsets)
        return panel.response(cosines, distance if self._scene.channel.spherical else None)

    def _to_targets(
        self, panel: Panel, targets: FloatArray, exponent: float, stream: Stream, sweeps: np.ndarray
    ) -> ComplexArray:
        paths = self._paths(stream, sweeps, targets.shape[1])
        gains = paths.gains * self._path_gain(panel, targets, exponent)[..., None]
        return (gains[..., None, :] @ self._responses(panel, targets, paths.departures))[..., 0, :]

    def _to_ues(
        self, panel: Panel, ues: FloatArray, exponent: float, stream: Stream, sweeps: np.ndarray
    ) -> ComplexArray:
        antennas = self._scene.sweep.ue_antennas
        if not self._scene.ue:
            return np.zeros((len(sweeps), 0, antennas, panel.size), complex)
        paths = self._paths(stream, sweeps, ues.shape[1])
        axes = np.array([_ue_axes(ue) for ue in self._scene.ue])
        toward = (axes @ (panel.position_m - ues)[..., None])[..., None, :, 0]
        azimuth = np.arctan2(toward[..., 0], toward[..., 1]) + paths.arrivals[..., 0]
        elevation = np.arctan2(toward[..., 2], np.hypot(toward[..., 0], toward[..., 1])) + paths.arrivals[..., 1]
        phases = np.pi * (np.sin(azimuth) * np.cos(elevation))[..., None, :]
        arriving = np.exp(1j * phases * (np.arange(antennas) - (antennas - 1) / 2)[:, None])
        gains = paths.gains * self._path_gain(panel, ues, exponent)[..., None]
        return (arriving * gains[..., None, :]) @ self._responses(panel, ues, paths.departures)

    def _bs_to_ris(self, sweeps: np.ndarray) -> ComplexArray:
        paths = self._paths(Stream.BS_RIS, sweeps, 1)
        gains = paths.gains[:, 0] * self._path_gain(self._bs, self._ris.position_m, self._scene.channel.bs_ris_exponent)
        leaving = self._responses(self._bs, self._ris.position_m, paths.departures[:, 0, 1:])
        arriving = self._responses(self._ris, self._bs.position_m, paths.arrivals[:, 0, 1:])
        link = arriving.swapaxes(1, 2) @ (gains[:, 1:, None] * leaving)
        link += gains[0, 0] * self._line_of_sight
        return link


def _ue_axes(ue: Ue) -> FloatArray:
    """Return the array's axis, a horizontal direction square to it, and the third axis, as rows."""
    upright = np.hypot(ue.axis[0], ue.axis[1]) < 1e-6 * abs(ue.axis[2])
    across, up, along = panel_axes(ue.axis, (1, 0, 0) if upright else None)
    return np.array([along, across, up])
