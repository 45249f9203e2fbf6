"""How each kind of point or line looks, whichever library draws it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray

ECHO_RANGE_DB = 50.0
ECHO_COLOURS = "viridis"
PHASE_COLOURS = ("#f2f2f2", "#3f7fbf", "#202040", "#c8603c", "#f2f2f2")
"""From -180 to 180 degrees."""
FAULT_COLOUR = "#c00000"


@dataclass(frozen=True)
class Style:
    """Points if there is a `marker` (o, s, d, + or x), and otherwise a line. `size` is in pixels."""

    label: str
    colour: str
    size: float
    marker: str = ""
    dashed: bool = False


SITE_LAYERS = {
    "unstated_walls": Style("wall, not stated", "#909090", 2, dashed=True),
    "walls": Style("wall", "#505050", 3),
    "sent": Style("beams sent", "#b8b8b8", 1),
    "link": Style("link", "#009e73", 2),
    "bs_rays": Style("BS ray", "#0072b2", 1, dashed=True),
    "ris_rays": Style("RIS ray", "#e69f00", 1, dashed=True),
    "earlier": Style("earlier estimates", "#e8b89a", 4, "o"),
    "trails": Style("", "#882288", 1.5),
    "ellipses": Style("95% ellipse", "#d55e00", 1.5),
    "bs": Style("BS", "#0072b2", 12, "s"),
    "ris": Style("RIS", "#e69f00", 12, "s"),
    "ues": Style("UE", "#009e73", 11, "o"),
    "tracks": Style("track", "#882288", 9, "d"),
    "estimates": Style("estimate", "#d55e00", 6, "o"),
    "truth": Style("truth", "#000000", 11, "+"),
}
BEAM_LAYERS = {
    "pairs": Style("beam pairs", "#ff2020", 2),
    "sent": Style("sent", "#ff9900", 5, "o"),
    "skipped": Style("not sent", "#a0a0a0", 6, "x"),
    "link": Style("link's codeword", "#ff80ff", 8, "s"),
    "estimates": Style("estimated direction", "#000000", 10, "x"),
}
RANGE_LAYERS = {
    "bs": Style("BS scan", "#0072b2", 1.5),
    "ris": Style("RIS scan", "#e69f00", 1.5),
    "direct": Style("estimate, direct", "#0072b2", 1, dashed=True),
    "reflected": Style("estimate, via RIS", "#e69f00", 1, dashed=True),
}
SENT_LAYERS = ("sent", "skipped")
"""Drawn only on request."""


def decibels_from_peak(ratios: FloatArray) -> FloatArray:
    """Return ratios of magnitudes in decibels, no lower than -`ECHO_RANGE_DB`."""
    return 20 * np.log10(np.maximum(ratios, 10 ** (-ECHO_RANGE_DB / 20)))


def joined(lines: Iterable[FloatArray], axes: int = 2) -> FloatArray:
    """Return several (points, axes) lines as one, with a row of NaN after each."""
    gap = np.full((1, axes), np.nan)
    return np.vstack([gap[:0], *(part for line in lines for part in (line, gap))])
