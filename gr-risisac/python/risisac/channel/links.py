"""One draw of every link, and the signals that given weights produce over it (section II of the paper)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel._multipath import Multipath
from risisac.errors import InputError
from risisac.model.plan import RIS_OFF, Beams

__all__ = ["Links", "SurfaceLinks"]


class SurfaceLinks(NamedTuple):
    """The links of one RIS, shaped as those of the first in `Links`."""

    bs_ris: ComplexArray
    ris_target: ComplexArray
    ris_ue: ComplexArray


@dataclass(frozen=True, eq=False)
class Links:
    """Element-to-element gains for a batch of sweeps, with N BS elements, M RIS elements and L UE antennas.

    A point target is one scatterer, and a larger one several in a row. The links of a RIS each hold the square root of
    its cells' gain and of its amplification.

    Attributes:
        target_positions_m: (sweeps, targets, 3) at the start of each sweep; NaN while a target is not there.
        ue_positions_m: (sweeps, UEs, 3).
        reflectivity: (sweeps, scatterers), the paper's beta.
        doppler_hz: (sweeps, scatterers, 1 + surfaces) one-way shift of the path from the BS and from each RIS.
        bs_ris: (sweeps, M, N).
        bs_target, ris_target: (sweeps, scatterers, N or M).
        bs_ue, ris_ue: (sweeps, UEs, L, N or M).
        others: The surfaces after the first.
        receiver: The links of the BS's receiving panel, if that is not the sending one.
        applied: Turns the weights that panels are told into those that flawed elements apply.
        amplifier_noise: For each surface, the noise that a cell sends into its links, over the receiver's own noise.
        multipath, offset_hz: The paths that the gains come from, and the offset from the carrier at which they hold.
    """

    target_positions_m: FloatArray
    ue_positions_m: FloatArray
    reflectivity: ComplexArray
    doppler_hz: FloatArray
    bs_ris: ComplexArray
    bs_target: ComplexArray
    ris_target: ComplexArray
    bs_ue: ComplexArray
    ris_ue: ComplexArray
    others: tuple[SurfaceLinks, ...] = ()
    receiver: "Links | None" = None
    applied: Callable[[Beams], Beams] | None = None
    amplifier_noise: tuple[float, ...] = ()
    multipath: Multipath | None = None
    offset_hz: float = 0.0

    @property
    def surfaces(self) -> tuple[SurfaceLinks, ...]:
        """The links of every RIS, in the scene's order."""
        return SurfaceLinks(self.bs_ris, self.ris_target, self.ris_ue), *self.others

    @property
    def multipaths(self) -> list[Multipath]:
        """The paths of the BS's sending panel, and of its receiving panel if that is another."""
        return [side.multipath for side in (self, self.receiver) if side and side.multipath]

    def echoes(self, beams: Beams, times_s: FloatArray | None = None) -> ComplexArray:
        """Return the (sweeps, settings) gain from the BS to the targets and back: the sum of beta * e_tx * e_rx.

        e is the direct gain plus the gains through the surfaces, so the product holds every pair of ways out and back.

        Args:
            times_s: (settings,) time of each setting since the sweep began, for targets that move.
        """
        outward = self.to_scatterers(beams, times_s)
        back = outward if self.receiver is None else self.receiver.to_scatterers(beams, times_s)
        return (self.reflectivity[..., None] * (outward * back)).sum(axis=1)

    def one_way(self, beams: Beams) -> tuple[ComplexArray, ComplexArray]:
        """Return the (sweeps, scatterers, settings) gains to each scatterer: direct, and through the surfaces."""
        direct, first, *others = self._ways(self.as_applied(beams))
        return direct, sum(others, first)

    def to_scatterers(self, beams: Beams, times_s: FloatArray | None = None) -> ComplexArray:
        """Return e, the whole (sweeps, scatterers, settings) one-way gain."""
        beams = self.as_applied(beams)
        ways = self._ways(beams)
        if times_s is not None and self.doppler_hz.any():
            ways = [way * np.exp(2j * np.pi * self.doppler_hz[..., n, None] * times_s) for n, way in enumerate(ways)]
        gains = sum(ways[1:], ways[0])
        if times_s is not None and self.multipath is not None and self.multipath.velocities_m_s.any():
            self._follow_motion(self.multipath, gains, beams, times_s)
        return gains

    def downlink(self, beams: Beams) -> ComplexArray:
        """Return the (sweeps, UEs, settings, L) gain to each antenna of each UE."""
        beams = self.as_applied(beams)
        gains = _direct(self.bs_ue, beams)
        for links, part in self._with_settings(beams):
            sweeps, ues, antennas, elements = links.ris_ue.shape
            onward = links.ris_ue.reshape(sweeps, ues * antennas, elements)
            gains += _through_ris(links.bs_ris, onward, part).reshape(gains.shape)
        return gains.swapaxes(-1, -2)

    def ris_echoes(self, beams: Beams) -> ComplexArray:
        """Return the (sweeps, settings) gain from the BS to the surfaces and straight back."""
        echoes = np.zeros((len(self.bs_ris), len(beams)), complex)
        pairs = self._with_settings(self.as_applied(beams))
        for (links, part), back in zip(pairs, (self.receiver or self).surfaces, strict=True):
            both_ways = (links.bs_ris @ part.bs_table.T) * (back.bs_ris @ part.bs_table.T)
            lit = part.ris_codewords != RIS_OFF
            echoes += (part.ris_table @ both_ways)[:, part.ris_codewords, part.bs_codewords] * lit
        return echoes

    def ris_noise(self, beams: Beams) -> FloatArray:
        """Return the (sweeps, settings) noise power that active surfaces send into the BS, over the receiver's own."""
        powers = np.zeros((len(self.bs_ris), len(beams)))
        pairs = (self.receiver or self)._with_settings(self.as_applied(beams))
        for level, (links, part) in zip(self.amplifier_noise, pairs, strict=False):
            table = abs(part.ris_table) ** 2 @ abs(links.bs_ris @ part.bs_table.T) ** 2
            powers += level * table[:, part.ris_codewords, part.bs_codewords] * (part.ris_codewords != RIS_OFF)
        return powers

    def ris_noise_at_ues(self, beams: Beams, combiners: ComplexArray) -> FloatArray:
        """Return the same at the UEs, as (sweeps, UEs, settings, combiners), for (combiners, L) weights."""
        powers = np.zeros((*self.bs_ue.shape[:2], len(beams), len(combiners)))
        pairs = self._with_settings(self.as_applied(beams))
        for level, (links, part) in zip(self.amplifier_noise, pairs, strict=False):
            powers += level * abs(part.ris_weights) ** 2 @ (abs(combiners @ links.ris_ue) ** 2).swapaxes(-1, -2)
        return powers

    def at(self, offset_hz: float) -> "Links":
        """Return the same links at another offset from the carrier."""
        if self.multipath is None:
            raise InputError("links: only those that Propagation.draw returned are known at other frequencies")
        if offset_hz == self.offset_hz:
            return self
        links = replace(self, offset_hz=offset_hz, **element_gains(self.multipath, offset_hz))
        return links if self.receiver is None else links.received_over(self.receiver.multipath)

    def received_over(self, multipath: Multipath | None) -> "Links":
        """Return the links with a receiving panel that has these paths to the scatterers and the surfaces."""
        assert multipath is not None
        first, *others = (
            links._replace(bs_ris=multipath.to_surface(number, self.offset_hz))
            for number, links in enumerate(self.surfaces, 1)
        )
        direct = multipath.to_targets(0, self.offset_hz)
        receiver = replace(
            self, bs_ris=first.bs_ris, bs_target=direct, others=tuple(others), receiver=None, multipath=multipath
        )
        return replace(self, receiver=receiver)

    def sweep(self, row: int) -> "Links":
        """Return one sweep of the batch. Out of a larger batch it keeps its gains, but not its paths."""
        if len(self.bs_ris) == 1:
            return self
        rows = slice(row, row + 1)
        fields: dict[str, Any] = {
            name: value[rows] if isinstance(value, np.ndarray) else value for name, value in vars(self).items()
        }
        fields["others"] = tuple(SurfaceLinks(*(gains[rows] for gains in links)) for links in self.others)
        return Links(**{**fields, "receiver": self.receiver and self.receiver.sweep(row), "multipath": None})

    def as_applied(self, beams: Beams) -> Beams:
        """Return the weights that the elements make of some settings."""
        return beams if self.applied is None else self.applied(beams)

    def _with_settings(self, beams: Beams) -> list[tuple[SurfaceLinks, Beams]]:
        """Pair each surface's links with its settings. A surface that `beams` leaves out is off."""
        return list(zip(self.surfaces, beams.surfaces if beams.others else (beams,), strict=False))

    def _ways(self, beams: Beams) -> list[ComplexArray]:
        through = (_through_ris(links.bs_ris, links.ris_target, part) for links, part in self._with_settings(beams))
        return [_direct(self.bs_target, beams), *through]

    def _follow_motion(self, multipath: Multipath, gains: ComplexArray, beams: Beams, times_s: FloatArray) -> None:
        """Overwrite the gains of moving scatterers with those at their places at each setting's time."""
        for sweep in range(len(gains)):
            radiated = [beams.bs_weights]
            for links, part in self._with_settings(beams):
                radiated.append(part.ris_weights * (part.bs_table @ links.bs_ris[sweep].T)[part.bs_codewords])
            for point in np.flatnonzero(multipath.velocities_m_s.any(axis=1)):
                gains[sweep, point] = sum(
                    (multipath.to_moving(number, sweep, point, times_s, self.offset_hz) * fields).sum(axis=1)
                    for number, fields in enumerate(radiated)
                )


def element_gains(multipath: Multipath, offset_hz: float) -> dict[str, Any]:
    """Return the fields of `Links` that depend on the frequency."""
    first, *others = (
        SurfaceLinks(*(gains(n, offset_hz) for gains in (multipath.to_surface, multipath.to_targets, multipath.to_ues)))
        for n in range(1, len(multipath.panels))
    )
    direct = {"bs_target": multipath.to_targets(0, offset_hz), "bs_ue": multipath.to_ues(0, offset_hz)}
    return {**direct, **first._asdict(), "others": tuple(others)}


def _direct(link: ComplexArray, beams: Beams) -> ComplexArray:
    return (link @ beams.bs_table.T)[..., beams.bs_codewords]


def _through_ris(bs_ris: ComplexArray, onward: ComplexArray, beams: Beams) -> ComplexArray:
    """Return (sweeps, receivers, settings) gains, sharing the work among settings with a codeword in common."""
    gains = np.zeros((*onward.shape[:2], len(beams)), complex)
    left = beams.ris_codewords != RIS_OFF
    # The BS's beam under which this surface goes through the most codewords.
    switching = np.append(True, beams.ris_codewords[1:] != beams.ris_codewords[:-1])
    beam = np.bincount(beams.bs_codewords[switching]).argmax()
    scan = left & (beams.bs_codewords == beam)
    incident = bs_ris @ beams.bs_table[beam]
    gains[..., scan] = ((onward * incident[:, None]) @ beams.ris_table.T)[..., beams.ris_codewords[scan]]
    left &= ~scan
    for codeword in np.unique(beams.ris_codewords[left]):
        held = left & (beams.ris_codewords == codeword)
        at_bs = (onward * beams.ris_table[codeword]) @ bs_ris
        gains[..., held] = at_bs @ beams.bs_table[beams.bs_codewords[held]].T
    return gains
