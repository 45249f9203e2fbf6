"""From the paths between centres to the gains between elements, at any offset from the carrier.

A path of gain g, delay t and length d leaves a panel along u. At the offset f, with the wavenumber k of that
frequency, the element at r from the centre has the gain g exp(-j 2 pi f t) exp(-j k (|d u - r| - d)). The first
factor is the path's delay, and k's change with frequency is the beam's squint.
"""

import functools
from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.paths import Paths
from risisac.model.panel import Panel
from risisac.model.site import SPEED_OF_LIGHT_M_S

_BATCH_ENTRIES = 2**19
_SMALL_COUPLING = 2**15


def to_points(panel: Panel, paths: Paths, offset_hz: float) -> ComplexArray:
    """Return the (sweeps, ends, elements) gains from a panel to points."""
    return _summed(panel, paths, _gains(panel, paths, offset_hz)[..., None, :], offset_hz)[..., 0, :]


def to_ues(panel: Panel, paths: Paths, axes: FloatArray, antennas: int, offset_hz: float) -> ComplexArray:
    """Return the (sweeps, UEs, antennas, elements) gains to half-wave linear arrays along (UEs, 3) unit axes."""
    steps = np.pi * (1 + offset_hz * panel.wavelength_m / SPEED_OF_LIGHT_M_S) * (paths.arrivals @ axes[..., None])
    arriving = np.exp(1j * steps.swapaxes(-1, -2) * (np.arange(antennas) - (antennas - 1) / 2)[:, None])
    return _summed(panel, paths, arriving * _gains(panel, paths, offset_hz)[..., None, :], offset_hz)


def to_panel(start: Panel, end: Panel, paths: Paths, offset_hz: float) -> ComplexArray:
    """Return the (sweeps or 1, end's elements, start's elements) gains between two panels.

    A specular path has the exact length |d u + mirror r_end - r_start| for each pair of elements. For any other, the
    two panels' responses are multiplied.
    """
    paths = replace(paths, gains=_gains(start, paths, offset_hz) * end.element_pattern(paths.arrivals))
    start, end, exact = _tuned(start, offset_hz), _tuned(end, offset_hz), None
    if paths.spherical and paths.mirrors is not None and (specular := paths.mirrors.any(axis=(0, 1, 3, 4))).any():
        exact, paths = _specular(start, end, paths.take(np.s_[:, 0, specular])), paths.take(np.s_[:, :, ~specular])
        if specular.all():
            return exact
    lengths = paths.lengths_m[:, 0] if paths.spherical else None
    leaving = start.response(paths.departures[:, 0] @ start.axes[:2].T, lengths)
    arriving = end.response(paths.arrivals[:, 0] @ end.axes[:2].T, lengths)
    link = arriving.swapaxes(1, 2) @ (paths.gains[:, 0, :, None] * leaving)
    if exact is not None:
        link += exact
    return link


def along_track(panel: Panel, paths: Paths, offset_hz: float) -> ComplexArray:
    """Return the (places, elements) gains of (places, paths) paths, as `to_points` does."""
    lengths = paths.lengths_m if paths.spherical else None
    responses = _quick_response(_tuned(panel, offset_hz), paths.departures @ panel.axes[:2].T, lengths)
    return (_gains(panel, paths, offset_hz)[:, None].astype(np.complex64) @ responses)[:, 0]


def _quick_response(panel: Panel, cosines: FloatArray, range_m: FloatArray | None) -> ComplexArray:
    """Return `Panel.response` in single precision, whose sine is many times as fast.

    It serves where the response is needed over and over: across the band, and along a moving target's track.
    """
    offsets = panel.element_offsets_m.astype(np.float32)
    nearer = (cosines.reshape(-1, 2).astype(np.float32) @ offsets.T).reshape(*cosines.shape[:-1], panel.size)
    if range_m is not None:
        distance = range_m[..., None].astype(np.float32)
        excess = 2 * distance * nearer - (offsets**2).sum(axis=1)
        nearer = excess / (np.sqrt(abs(distance**2 - excess)) + distance)
    phases, response = np.float32(panel.wavenumber) * nearer, np.empty(nearer.shape, np.complex64)
    response.real, response.imag = np.cos(phases), np.sin(phases)
    return response


def _tuned(panel: Panel, offset_hz: float) -> Panel:
    if not offset_hz:
        return panel
    return replace(panel, wavelength_m=1 / (1 / panel.wavelength_m + offset_hz / SPEED_OF_LIGHT_M_S))


def _gains(panel: Panel, paths: Paths, offset_hz: float) -> ComplexArray:
    gains = paths.gains * panel.element_pattern(paths.departures)
    return gains * np.exp(-2j * np.pi * offset_hz * paths.delays_s) if offset_hz else gains


def _summed(panel: Panel, paths: Paths, gains: ComplexArray, offset_hz: float) -> ComplexArray:
    """Return (sweeps, ends, outputs, paths) gains times the paths' responses, a few sweeps at a time."""
    panel, cosines, lengths = _tuned(panel, offset_hz), paths.departures @ panel.axes[:2].T, paths.lengths_m
    step = max(1, _BATCH_ENTRIES // max(lengths[:1].size * panel.size, 1))
    response = _quick_response if offset_hz else Panel.response
    parts = [
        gains[rows] @ response(panel, cosines[rows], lengths[rows] if paths.spherical else None)
        for rows in (slice(first, first + step) for first in range(0, len(gains), step))
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _specular(start: Panel, end: Panel, paths: Paths) -> ComplexArray:
    """Return the exact gains of (sweeps, paths) paths. Those that do not change are computed once."""
    assert paths.mirrors is not None
    images = paths.lengths_m[..., None] * paths.departures
    numbers = paths.gains.real[..., None], paths.gains.imag[..., None], images
    table = np.concatenate([*numbers, paths.mirrors.reshape(*paths.gains.shape, 9)], axis=-1)
    starts, ends = ((panel.element_offsets_m @ panel.axes[:2]).tobytes() for panel in (start, end))
    if (table != table[:1]).any():
        return np.array([_coupling(rows.tobytes(), starts, ends, start.wavenumber) for rows in table])
    cached = _small_couplings if start.size * end.size <= _SMALL_COUPLING else _large_couplings
    return cached(table[0].tobytes(), starts, ends, start.wavenumber)[None]


def _coupling(table: bytes, start: bytes, end: bytes, wavenumber: float) -> ComplexArray:
    """Sum the paths between elements. The arguments are the bytes of arrays, so that they can be a cache's key."""
    starts, ends = np.frombuffer(start).reshape(-1, 3), np.frombuffer(end).reshape(-1, 3)
    total = np.zeros((len(ends), len(starts)), complex)
    for row in np.frombuffer(table).reshape(-1, 14):
        if gain := complex(*row[:2]):
            images = row[2:5] + ends @ row[5:].reshape(3, 3).T
            squares = (images**2).sum(axis=1)[:, None] - 2 * images @ starts.T + (starts**2).sum(axis=1)
            total += gain * np.exp(-1j * wavenumber * (np.sqrt(abs(squares)) - np.linalg.norm(row[2:5])))
    total.flags.writeable = False
    return total


_small_couplings = functools.lru_cache(maxsize=256)(_coupling)
_large_couplings = functools.lru_cache(maxsize=8)(_coupling)
