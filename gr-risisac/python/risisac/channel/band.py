"""The channel's response over a band, from the links at a few frequencies in it.

Once its mean delay is taken out, a response whose delays lie within +-T is a slow function of frequency. Over a band
of +-B its Chebyshev series dies out after about 2 pi B T terms, so that many frequencies give all the others.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel._multipath import Span, joined
from risisac.channel.links import Links
from risisac.model.plan import Beams

__all__ = ["Band"]

_TOLERANCE = 1e-6


class Band:
    """The links of `Propagation.draw` at (frequencies,) offsets from the carrier, to a millionth of their gain."""

    def __init__(self, links: Links, offsets_hz: FloatArray) -> None:
        self.links, self.offsets_hz = links, np.asarray(offsets_hz, float)
        # The simulator asks one sweep for several responses in turn. A batch would take too much memory to keep.
        self._at = functools.cache(links.at) if len(links.bs_ris) == 1 else links.at

    def echoes(self, beams: Beams, times_s: FloatArray | None = None) -> ComplexArray:
        """Return `Links.echoes` as (sweeps, settings, frequencies)."""

        def both_ways(links: Links) -> ComplexArray:
            return np.stack([side.to_scatterers(beams, times_s) for side in (links, links.receiver) if side], axis=1)

        echoes = np.zeros((len(self.links.bs_ris), len(beams), len(self.offsets_hz)), complex)
        if self.links.reflectivity.size:
            duration_s = 0.0 if times_s is None else float(abs(times_s).max())
            samples, weights = self._sampled(both_ways, target_span(self.links, duration_s))
            for sweep, point in np.ndindex(self.links.reflectivity.shape):
                ways = samples[sweep, :, point] @ weights
                echoes[sweep] += self.links.reflectivity[sweep, point] * ways[0] * ways[-1]
        return echoes

    def ris_echoes(self, beams: Beams) -> ComplexArray:
        """Return `Links.ris_echoes` as (sweeps, settings, frequencies)."""
        low, high = joined([multipath.feed_span for multipath in self.links.multipaths])
        samples, weights = self._sampled(lambda links: links.ris_echoes(beams), (2 * low, 2 * high))
        return samples @ weights

    def downlink(self, beams: Beams) -> ComplexArray:
        """Return `Links.downlink` as (sweeps, UEs, settings, L, frequencies)."""
        samples, weights = self._sampled(lambda links: links.downlink(beams), self.links.multipaths[0].ue_span)
        return (samples.reshape(-1, len(weights)) @ weights).reshape(*samples.shape[:-1], len(self.offsets_hz))

    def _sampled(self, response: Callable[[Links], ComplexArray], span: Span) -> tuple[ComplexArray, ComplexArray]:
        """Return a response at some (..., nodes) frequencies, and the (nodes, frequencies) weights that spread it."""
        offsets = self.offsets_hz
        middle, half = (offsets.max() + offsets.min()) / 2, (offsets.max() - offsets.min()) / 2
        count = _terms(np.pi * half * (span[1] - span[0]), len(offsets))
        if count >= len(offsets) or not half:
            nodes, weights = offsets, np.eye(len(offsets), dtype=complex)
        else:
            orders, angles = np.arange(count), np.pi * (np.arange(count) + 0.5) / count
            nodes, wanted = middle + half * np.cos(angles), np.arccos(np.clip((offsets - middle) / half, -1, 1))
            series = np.cos(np.outer(angles, orders)) * np.where(orders, 2, 1) / count
            delay = np.exp(-1j * np.pi * sum(span) * (offsets - nodes[:, None]))
            weights = series @ np.cos(np.outer(orders, wanted)) * delay
        return np.stack([response(self._at(float(node))) for node in nodes], axis=-1), weights


def target_span(links: Links, duration_s: float) -> Span:
    """Return the shortest and longest one-way delay between the BS's panels and the scatterers, during a sweep."""
    return joined([multipath.target_span(duration_s) for multipath in links.multipaths])


def _terms(phase_rad: float, most: int) -> int:
    """Return a number of Chebyshev terms that holds exp(j phase x). Term n is below 2 (phase / 2)^n / n!."""
    count = 2
    while count < most and count * math.log(max(phase_rad, 1e-9) / 2) - math.lgamma(count + 1) > math.log(_TOLERANCE):
        count += 2 if count < 8 else 4  # Few different counts keep the links between panels in their cache.
    return count
