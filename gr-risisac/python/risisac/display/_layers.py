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
    "link": Style("link's codeword", "#ff80ff", 8, "s"),
    "estimates": Style("estimated direction", "#000000", 10, "x"),
}


def joined(lines: Iterable[FloatArray], axes: int = 2) -> FloatArray:
    """Return several (points, axes) lines as one, with a row of NaN after each."""
    gap = np.full((1, axes), np.nan)
    return np.vstack([gap[:0], *(part for line in lines for part in (line, gap))])
