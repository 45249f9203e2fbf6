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
    """The links of `Propagation.draw` at (frequencies,) offsets from the carrier, to about a millionth of their gain."""

    def __init__(self, links: Links, offsets_hz: FloatArray) -> None:
        self._links, self._offsets_hz = links, np.asarray(offsets_hz, float)
        self._multipaths = [side.multipath for side in (links, links.receiver) if side and side.multipath]
        # The simulator asks one sweep for several responses in turn. A batch would take too much memory to keep.
        self._at = functools.cache(links.at) if len(links.bs_ris) == 1 else links.at

    def echoes(self, beams: Beams, times_s: FloatArray | None = None) -> ComplexArray:
        """Return `Links.echoes` as (sweeps, settings, frequencies)."""

        def both_ways(links: Links) -> ComplexArray:
            return np.stack([side.to_scatterers(beams, times_s) for side in (links, links.receiver) if side], axis=1)

        echoes = np.zeros((len(self._links.bs_ris), len(beams), len(self._offsets_hz)), complex)
        if self._links.reflectivity.size:
            samples, weights = self._sampled(both_ways, target_span(self._links, times_s))
            for sweep, point in np.ndindex(self._links.reflectivity.shape):
                ways = samples[sweep, :, point] @ weights
                echoes[sweep] += self._links.reflectivity[sweep, point] * ways[0] * ways[-1]
        return echoes

    def ris_echoes(self, beams: Beams) -> ComplexArray:
        """Return `Links.ris_echoes` as (sweeps, settings, frequencies)."""
        low, high = joined([multipath.feed_span for multipath in self._multipaths])
        samples, weights = self._sampled(lambda links: links.ris_echoes(beams), (2 * low, 2 * high))
        return samples @ weights

    def downlink(self, beams: Beams) -> ComplexArray:
        """Return `Links.downlink` as (sweeps, UEs, settings, L, frequencies)."""
        samples, weights = self._sampled(lambda links: links.downlink(beams), self._multipaths[0].ue_span)
        return (samples.reshape(-1, len(weights)) @ weights).reshape(*samples.shape[:-1], len(self._offsets_hz))

    def _sampled(self, response: Callable[[Links], ComplexArray], span: Span) -> tuple[ComplexArray, ComplexArray]:
        """Return a response at some (..., nodes) frequencies, and the (nodes, frequencies) weights that spread it."""
        offsets = self._offsets_hz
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


def target_span(links: Links, times_s: FloatArray | None = None) -> Span:
    """Return the shortest and longest one-way delay between the BS's panels and the scatterers."""
    duration_s = 0.0 if times_s is None else float(abs(times_s).max())
    return joined(
        [side.multipath.target_span(duration_s) for side in (links, links.receiver) if side and side.multipath]
    )


def _terms(phase_rad: float, most: int) -> int:
    """Return an even number of Chebyshev terms that holds exp(j phase x). Term n is below 2 (phase / 2)^n / n!."""
    count = 2
    while count < most and count * math.log(max(phase_rad, 1e-9) / 2) - math.lgamma(count + 1) > math.log(_TOLERANCE):
        count += 2
    return count
