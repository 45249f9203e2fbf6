"""The paper's channel (its section V): a line of sight with a path-loss exponent, and scattered paths close to it."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.draws import Stream, gaussian_from, uniforms
from risisac.channel.paths import Link, Paths, cell_gain
from risisac.model.panel import Panel, angles_from_cosines, cosines_from_angles, panel_axes
from risisac.model.scene import Scene
from risisac.model.site import SPEED_OF_LIGHT_M_S
from risisac.model.world import Ue

__all__ = ["RicianChannel"]

_DELAY_BRANCH = 256


class RicianChannel:
    """Rician links as the scene's `[channel]` describes them. An obstacle on the line of sight weakens a whole link."""

    def __init__(self, scene: Scene) -> None:
        self._scene, channel = scene, scene.channel
        self._period_s = scene.frame.duration_s
        self._ue_axes = np.array([_ue_axes(ue) for ue in scene.ue])
        self._spreads_rad = np.radians([channel.azimuth_spread_deg, channel.elevation_spread_deg] * 2)
        self._kinds = {
            "bs-ris": (Stream.BS_RIS, channel.bs_ris_exponent),
            "bs-target": (Stream.BS_TARGET, channel.direct_exponent),
            "ris-target": (Stream.RIS_TARGET, channel.ris_exponent),
            "bs-ue": (Stream.BS_UE, channel.direct_exponent),
            "ris-ue": (Stream.RIS_UE, channel.ris_exponent),
        }

    def paths(self, link: Link) -> Paths:
        """Return the line of sight and then the scattered paths."""
        (stream, exponent), start = self._kinds[link.kind], link.start
        shares, turns, excess_s = self._scattering(link, stream)
        local = start.local(link.ends_m)
        distances = np.maximum(np.linalg.norm(local, axis=-1), 1e-3)
        amplitudes = 10 ** (-self._scene.channel.reference_loss_db / 20) * distances ** (-exponent / 2)
        for obstacle in self._scene.obstacle:
            amplitudes = amplitudes * obstacle.transmission(start.position_m, link.ends_m)
        if (
            "ris" in link.kind
        ):  # The paper's elements have unit gain, so the cell's, which is added later, is taken out.
            amplitudes = amplitudes / np.sqrt(cell_gain(link.end or start))
        gains = shares * (amplitudes * np.exp(-1j * start.wavenumber * distances) * (local[..., 2] > 0))[..., None]
        departures, mirrors = _turned(start, local / distances[..., None], turns[..., :2]), None
        if link.end is not None:
            arrivals = _turned(link.end, link.end.local(start.position_m) / distances[..., None], turns[..., 2:])
            mirrors = np.zeros((*gains.shape, 3, 3))
            mirrors[:, :, 0] = np.eye(3)
        elif link.kind.endswith("ue"):
            arrivals = self._at_ues(start.position_m - link.ends_m, turns[..., 2:])
        else:
            arrivals = -departures
        return Paths(gains, distances[..., None] / SPEED_OF_LIGHT_M_S + excess_s, departures, arrivals, mirrors)

    def _scattering(self, link: Link, stream: Stream) -> tuple[ComplexArray, FloatArray, FloatArray]:
        """Return each path's share of the gain, its (..., 4) angles from the line of sight, and its excess delay."""
        channel, spread_s = self._scene.channel, self._scene.channel.delay_spread_s
        count = channel.scattered_paths if channel.scattered_fraction else 0

        def draw(seed: int, first: int, sets: int) -> FloatArray:
            shape = link.ends_m.shape[1], count
            numbers = uniforms(seed, stream, first, sets, (*shape, 6), link.surface)
            if not spread_s:
                return numbers
            delays = uniforms(seed, stream, first, sets, (*shape, 1), link.surface + _DELAY_BRANCH)
            return np.concatenate([numbers, delays], axis=-1)

        fades: FloatArray | float = 1.0
        if stream is Stream.BS_RIS and (channel.static_bs_ris or not count):
            numbers = draw(self._scene.impairments.room_seed, 0, 1)
        elif channel.correlation_time_s < self._period_s / 2:
            numbers = draw(link.seed, link.sweeps[0], len(link.sweeps))
        else:
            # One set of scatterers fades into the next over a correlation time, at which the correlation is 1 / pi.
            progress, knots = np.modf(link.times_s / channel.correlation_time_s)
            needed, index = np.unique(np.concatenate([knots, knots + 1]), return_inverse=True)
            runs = np.split(needed, np.flatnonzero(np.diff(needed) > 1) + 1)
            sets = np.concatenate([draw(link.seed, int(run[0]), len(run)) for run in runs])
            numbers = np.concatenate(sets[index.reshape(2, -1)], axis=2)
            fades = np.stack([np.cos(progress * np.pi / 2), np.sin(progress * np.pi / 2)], 1).repeat(count, 1)[:, None]
        shape = *numbers.shape[:2], 1 + numbers.shape[2]
        shares = np.full(shape, np.sqrt(1 - channel.scattered_fraction), complex)
        shares[..., 1:] = gaussian_from(numbers[..., :2]) * (fades * np.sqrt(channel.scattered_fraction / (count or 1)))
        turns, excess_s = np.zeros((*shape, 4)), np.zeros(shape)
        turns[:, :, 1:] = (2 * numbers[..., 2:6] - 1) * self._spreads_rad
        if spread_s:
            excess_s[..., 1:] = -spread_s * np.log1p(-numbers[..., 6])
        return shares, turns, excess_s

    def _at_ues(self, toward_m: FloatArray, turns: FloatArray) -> FloatArray:
        """Return the directions of arrival, turned in azimuth and elevation about each UE's array."""
        local = (self._ue_axes @ toward_m[..., None])[..., None, :, 0]
        azimuth = np.arctan2(local[..., 0], local[..., 1]) + turns[..., 0]
        elevation = np.arctan2(local[..., 2], np.hypot(local[..., 0], local[..., 1])) + turns[..., 1]
        level = np.cos(elevation)
        return np.stack([np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)], axis=-1) @ self._ue_axes


def _turned(panel: Panel, directions: FloatArray, turns: FloatArray) -> FloatArray:
    """Return world directions in front of a panel: (..., 3) local ones, turned by (..., paths, 2) angles."""
    return panel.ray(cosines_from_angles(angles_from_cosines(directions[..., None, :2]) + turns))


def _ue_axes(ue: Ue) -> FloatArray:
    """Return the array's axis, a horizontal direction square to it, and the third axis, as rows."""
    upright = np.hypot(ue.axis[0], ue.axis[1]) < 1e-6 * abs(ue.axis[2])
    across, up, along = panel_axes(ue.axis, (1, 0, 0) if upright else None)
    return np.array([along, across, up])
