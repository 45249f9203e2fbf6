"""What one sweep's links do to the samples sent under some settings, for each receiver."""

import logging
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel._delay_line import TapFit, Taps
from risisac.channel._multipath import joined
from risisac.channel._static_echoes import StaticEchoes
from risisac.channel.band import Band, target_span
from risisac.channel.links import Links
from risisac.model.codebook import ue_codebook
from risisac.model.plan import Beams
from risisac.model.scene import Scene
from risisac.model.site import SPEED_OF_LIGHT_M_S
from risisac.model.waveform import window_advance

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Transfer:
    """One receiver's channel over some stretches of samples.

    Attributes:
        gains: (stretches,) of what arrives without delay. With one pilot that is everything.
        taps: Of the rest.
        noise: (stretches,) the power that active surfaces add, over the receiver's own noise.
    """

    gains: ComplexArray
    taps: Taps | None = None
    noise: FloatArray | None = None


class SweepChannel:
    """Gives the transfers over the links last passed to `begin`: a gain for one pilot, and a filter for many."""

    def __init__(self, scene: Scene, ues: int) -> None:
        self._radio, self._ues, self._duration_s = scene.radio, ues, scene.frame.duration_s
        self._static = StaticEchoes(scene)
        self._combiners = np.vstack([ue_codebook(scene.sweep.ue_antennas), np.eye(1, scene.sweep.ue_antennas)])
        self.fit = TapFit(scene.radio) if scene.radio.subcarriers > 1 else None
        self._warned = False

    def begin(self, links: Links) -> None:
        """Take the links of the next sweep."""
        self._links = links
        if self.fit is None:
            return
        low, high = target_span(links, self._duration_s)
        self._echo_span = joined([(2 * low, 2 * high) if high else None, *self._static.spans(links)])
        self._ue_span = links.multipaths[0].ue_span if self._ues else self._echo_span
        self._band = Band(links, self.fit.offsets_hz([self._echo_span, self._ue_span]))
        self._check_prefix(max(self._echo_span[1], self._ue_span[1]))

    def echo(self, beams: Beams, times_s: FloatArray, coupling: ComplexArray | float) -> Transfer:
        """Return the way back to the BS, for settings at some times, with a (settings,) coupling into the receiver."""
        links = self._links
        noise = links.ris_noise(beams)[0] if links.amplifier_noise else None
        if self.fit is None:
            return Transfer(
                (links.echoes(beams, times_s) + self._static.echoes(links, beams))[0] + coupling, None, noise
            )
        responses = self._band.echoes(beams, times_s)[0] + self._static.delayed_echoes(self._band, beams)
        return Transfer(self._static.leakage(links, beams) + coupling, self.fit.taps(responses, self._echo_span), noise)

    def downlinks(self, beams: Beams, settings: IntArray, codewords: IntArray) -> list[Transfer]:
        """Return the way to each UE, for stretches that each have a row of `beams` and a codeword of the UE."""
        links, codewords, ues = self._links, codewords % len(self._combiners), range(self._ues)
        noises: list[FloatArray | None] = [None] * self._ues
        if links.amplifier_noise:
            noises = list(links.ris_noise_at_ues(beams, self._combiners)[0][:, settings, codewords])
        if self.fit is None:
            gains = (links.downlink(beams)[0, : self._ues] @ self._combiners.T)[:, settings, codewords]
            return [Transfer(gains[ue], None, noises[ue]) for ue in ues]
        responses = (self._combiners @ self._band.downlink(beams)[0, : self._ues])[:, settings, codewords]
        nothing = np.zeros(len(settings), complex)
        return [Transfer(nothing, self.fit.taps(responses[ue], self._ue_span), noises[ue]) for ue in ues]

    def _check_prefix(self, longest_s: float) -> None:
        radio = self._radio
        clean = radio.cyclic_prefix - window_advance(radio)
        if longest_s * radio.sample_rate_hz > clean and not self._warned:
            self._warned = True
            _log.warning(
                "the longest simulated path, of %.3g m, is %.1f samples late, and the cyclic prefix leaves room for "
                "%d; later paths spill into the next symbol. Raise radio.cyclic_prefix if they are strong",
                *(longest_s * SPEED_OF_LIGHT_M_S, longest_s * radio.sample_rate_hz, clean),
            )
