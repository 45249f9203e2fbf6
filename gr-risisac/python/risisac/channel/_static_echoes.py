"""What echoes in an empty room: leakage from transmitter to receiver, static clutter and the surfaces themselves."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel._multipath import Span, joined
from risisac.channel.band import Band
from risisac.channel.draws import Stream, gaussian_from, uniforms
from risisac.channel.links import Links
from risisac.model.panel import cosines_from_angles
from risisac.model.plan import Beams
from risisac.model.scene import Scene
from risisac.model.site import SPEED_OF_LIGHT_M_S

_REFLECTORS = 12
_CLUTTER_SECTOR_RAD = np.radians([70, 45])


class StaticEchoes:
    """The static echoes of a scene's `[impairments]`. They follow `room_seed`, so that they outlast a run.

    Leakage has no delay. Clutter lies from half to one and a half times as far from the BS as the first RIS.
    """

    def __init__(self, scene: Scene) -> None:
        impairments, panel = scene.impairments, scene.bs_panel
        numbers = uniforms(impairments.room_seed, Stream.ROOM, 0, 1, (_REFLECTORS + panel.size, 4))[0]
        self._panel, self._carrier_hz, self._ris_echo = panel, scene.radio.carrier_hz, impairments.ris_echo
        self._leakage = self._clutter = None
        if impairments.leakage_db is not None:
            # Each element couples into itself, half as they all do and half in its own way.
            self._leakage = (
                10 ** (impairments.leakage_db / 20) * (1 + gaussian_from(numbers[_REFLECTORS:, :2])) / 2**0.5
            )
        if impairments.clutter_db is not None:
            self._cosines = cosines_from_angles((2 * numbers[:_REFLECTORS, 2:] - 1) * _CLUTTER_SECTOR_RAD)
            self._clutter = 10 ** (impairments.clutter_db / 20) * gaussian_from(numbers[:_REFLECTORS, :2])
            shares = 0.5 + uniforms(impairments.room_seed, Stream.ROOM, 0, 1, (_REFLECTORS,), branch=1)[0]
            self._delays_s = 2 * shares * np.linalg.norm(panel.local(scene.ris.position_m)) / SPEED_OF_LIGHT_M_S

    def echoes(self, links: Links, beams: Beams) -> ComplexArray:
        """Return the (sweeps, settings) gain of the echoes that no target causes, at the carrier."""
        echoes = links.ris_echoes(beams) if self._ris_echo else np.zeros((len(links.bs_ris), len(beams)), complex)
        if self._leakage is not None:
            echoes += self.leakage(links, beams)
        if self._clutter is not None:
            echoes += self._clutter_echoes(links, beams, np.zeros(1))[:, 0]
        return echoes

    def leakage(self, links: Links, beams: Beams) -> ComplexArray:
        """Return the (settings,) gain from the transmitter straight into the receiver."""
        if self._leakage is None:
            return np.zeros(len(beams), complex)
        table = links.as_applied(beams).bs_table
        return (abs(table) ** 2 @ self._leakage + table**2 @ self._leakage)[beams.bs_codewords]

    def delayed_echoes(self, band: Band, beams: Beams) -> ComplexArray:
        """Return the (settings, frequencies) response of the clutter and the surfaces, in a band's first sweep."""
        echoes = self._clutter_echoes(band.links, beams, band.offsets_hz)
        return echoes + band.ris_echoes(beams)[0] if self._ris_echo else echoes

    def spans(self, links: Links) -> list[Span | None]:
        """Return the round trips of the `delayed_echoes`."""
        spans: list[Span | None] = [] if self._clutter is None else [(self._delays_s.min(), self._delays_s.max())]
        if self._ris_echo:
            low, high = joined([multipath.feed_span for multipath in links.multipaths])
            spans.append((2 * low, 2 * high))
        return spans

    def _clutter_echoes(self, links: Links, beams: Beams, offsets_hz: FloatArray) -> ComplexArray:
        if self._clutter is None:
            return np.zeros((len(beams), len(offsets_hz)), complex)
        toward = self._panel.response(self._cosines * (1 + offsets_hz / self._carrier_hz)[:, None, None])
        gains = self._clutter * np.exp(-2j * np.pi * offsets_hz[:, None] * self._delays_s) / self._panel.size
        return (gains[:, None] @ (toward @ links.as_applied(beams).bs_table.T) ** 2)[:, 0, beams.bs_codewords].T
