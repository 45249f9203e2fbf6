"""All the paths of a batch of sweeps, from which the links at any frequency and any moment follow."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel import _elements
from risisac.channel.paths import Paths
from risisac.model.panel import Panel
from risisac.model.site import SPEED_OF_LIGHT_M_S

Span = tuple[float, float]
"""The shortest and the longest of some delays, in seconds."""

_BATCH_ENTRIES = 2**17


@dataclass(frozen=True, eq=False)
class PanelPaths:
    """The paths from one panel to the scatterers and the UEs, if there are any; and for a surface, from the BS."""

    panel: Panel
    targets: Paths | None
    ues: Paths | None
    feed: Paths | None = None

    @property
    def radius_s(self) -> float:
        """The most by which an element's delay differs from the centre's."""
        return float(np.hypot(*self.panel.element_offsets_m[0])) / SPEED_OF_LIGHT_M_S


@dataclass(frozen=True, eq=False)
class Multipath:
    """The paths of the BS and of each surface.

    Attributes:
        panels: The BS's and then each surface's.
        ue_axes: (UEs, 3) unit vectors along their arrays.
        velocities_m_s: (scatterers, 3) of those that move during a sweep, and 0 for the others.
    """

    panels: tuple[PanelPaths, ...]
    sweeps: int
    ue_axes: FloatArray
    ue_antennas: int
    velocities_m_s: FloatArray

    def to_targets(self, number: int, offset_hz: float) -> ComplexArray:
        """Return the (sweeps, scatterers, elements) gains from a panel, counted from the BS."""
        part = self.panels[number]
        if part.targets is None:
            return np.zeros((self.sweeps, 0, part.panel.size), complex)
        return self._for_each_sweep(_elements.to_points(part.panel, part.targets, offset_hz))

    def to_ues(self, number: int, offset_hz: float) -> ComplexArray:
        """Return the (sweeps, UEs, antennas, elements) gains from a panel."""
        part = self.panels[number]
        if part.ues is None:
            return np.zeros((self.sweeps, 0, self.ue_antennas, part.panel.size), complex)
        return self._for_each_sweep(_elements.to_ues(part.panel, part.ues, self.ue_axes, self.ue_antennas, offset_hz))

    def to_surface(self, number: int, offset_hz: float) -> ComplexArray:
        """Return the (sweeps, its elements, BS elements) gains from the BS to a panel."""
        part = self.panels[number]
        assert part.feed is not None
        return self._for_each_sweep(_elements.to_panel(self.panels[0].panel, part.panel, part.feed, offset_hz))

    def to_moving(self, number: int, sweep: int, scatterer: int, times_s: FloatArray, offset_hz: float) -> ComplexArray:
        """Return the (times, elements) gains from a panel to one scatterer, at some times since its sweep began."""
        part = self.panels[number]
        assert part.targets is not None
        paths, shifts = part.targets.take((sweep, scatterer)), times_s[:, None] * self.velocities_m_s[scatterer]
        step = max(1, _BATCH_ENTRIES // (len(paths.gains) * part.panel.size))
        pieces = (
            paths.moved(part.panel.wavelength_m, end_m=shifts[at : at + step]) for at in range(0, len(shifts), step)
        )
        return np.concatenate([_elements.along_track(part.panel, piece, offset_hz) for piece in pieces])

    def beside(self, offset_m: FloatArray) -> "Multipath":
        """Return the paths of a panel like the BS's, `offset_m` beside it. It has none to the UEs."""
        bs, *surfaces = self.panels

        def moved(paths: Paths | None) -> Paths | None:
            return paths and paths.moved(bs.panel.wavelength_m, offset_m)

        panel = replace(bs.panel, position_m=bs.panel.position_m + offset_m)
        fed = (replace(part, ues=None, feed=moved(part.feed)) for part in surfaces)
        return replace(self, panels=(PanelPaths(panel, moved(bs.targets), None), *fed))

    def target_span(self, duration_s: float = 0.0) -> Span:
        """Return the one-way delays between the BS's elements and the scatterers, over a sweep of some duration."""
        travel_s = np.linalg.norm(self.velocities_m_s, axis=1).max(initial=0) * duration_s / SPEED_OF_LIGHT_M_S
        return self._target_span[0] - travel_s, self._target_span[1] + travel_s

    @cached_property
    def ue_span(self) -> Span:
        """The delays between the BS's elements and the UEs' antennas."""
        low, high = self._span([part.ues for part in self.panels])
        radius_s = self.ue_antennas * self.panels[0].panel.wavelength_m / 4 / SPEED_OF_LIGHT_M_S
        return low - radius_s, high + radius_s

    @cached_property
    def feed_span(self) -> Span:
        """The one-way delays between the BS's elements and the surfaces'."""
        bs, *surfaces = self.panels
        return joined([_chain([part.feed], bs.radius_s + part.radius_s) for part in surfaces])

    @cached_property
    def _target_span(self) -> Span:
        return self._span([part.targets for part in self.panels])

    def _span(self, last_hops: list[Paths | None]) -> Span:
        (bs, *surfaces), (direct, *onward) = self.panels, last_hops
        pairs = zip(surfaces, onward, strict=True)
        through = [_chain([part.feed, paths], bs.radius_s + 2 * part.radius_s) for part, paths in pairs]
        return joined([_chain([direct], bs.radius_s), *through])

    def _for_each_sweep(self, gains: ComplexArray) -> ComplexArray:
        return gains if len(gains) == self.sweeps else np.broadcast_to(gains, (self.sweeps, *gains.shape[1:]))


def joined(spans: list[Span | None]) -> Span:
    """Return the span that holds all those given, or (0, 0) for none."""
    known = [span for span in spans if span is not None] or [(0.0, 0.0)]
    return min(low for low, _ in known), max(high for _, high in known)


def _chain(hops: list[Paths | None], margin_s: float) -> Span | None:
    """Return the span of the delays over some links in turn, or None if one of them has no path."""
    low, high = -margin_s, margin_s
    for paths in hops:
        if paths is None or not paths.gains.any():
            return None
        delays_s = np.broadcast_to(paths.delays_s, paths.gains.shape)[paths.gains != 0]
        low, high = low + delays_s.min(), high + delays_s.max()
    return low, high
