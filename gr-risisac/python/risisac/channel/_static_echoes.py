"""What echoes in an empty room: leakage from transmitter to receiver, static clutter and the RIS itself."""

import numpy as np

from risisac.array_types import ComplexArray
from risisac.channel.draws import Stream, gaussian_from, uniforms
from risisac.channel.links import Links
from risisac.model.panel import cosines_from_angles
from risisac.model.plan import Beams
from risisac.model.scene import Scene

_REFLECTORS = 12
_CLUTTER_SECTOR_RAD = np.radians([70, 45])


class StaticEchoes:
    """The static echoes of a scene's `[impairments]`. They follow `room_seed`, so that they outlast a run."""

    def __init__(self, scene: Scene) -> None:
        impairments, panel = scene.impairments, scene.bs_panel
        numbers = uniforms(impairments.room_seed, Stream.ROOM, 0, 1, (_REFLECTORS + panel.size, 4))[0]
        self._ris_echo = impairments.ris_echo
        self._leakage = self._clutter = None
        if impairments.leakage_db is not None:
            # Each element couples into itself, half as they all do and half in its own way.
            self._leakage = (
                10 ** (impairments.leakage_db / 20) * (1 + gaussian_from(numbers[_REFLECTORS:, :2])) / 2**0.5
            )
        if impairments.clutter_db is not None:
            directions = cosines_from_angles((2 * numbers[:_REFLECTORS, 2:] - 1) * _CLUTTER_SECTOR_RAD)
            self._clutter = 10 ** (impairments.clutter_db / 20) * gaussian_from(numbers[:_REFLECTORS, :2])
            self._toward_clutter = panel.response(directions) / np.sqrt(panel.size)

    def echoes(self, links: Links, beams: Beams) -> ComplexArray:
        """Return the (sweeps, settings) gain of the echoes that no target causes."""
        per_beam = np.zeros(len(beams.bs_table), complex)
        if self._leakage is not None:
            per_beam += abs(beams.bs_table) ** 2 @ self._leakage + beams.bs_table**2 @ self._leakage
        if self._clutter is not None:
            per_beam += (beams.bs_table @ self._toward_clutter.T) ** 2 @ self._clutter
        echoes = np.broadcast_to(per_beam[beams.bs_codewords], (len(links.bs_ris), len(beams)))
        return echoes + beams.ris_round_trip(links.bs_ris) if self._ris_echo else echoes
