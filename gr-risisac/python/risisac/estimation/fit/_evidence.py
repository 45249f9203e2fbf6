"""How clearly each link's scan shows each target."""

import math
from typing import NamedTuple

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray
from risisac.compiled import compiled
from risisac.estimation.fit._noise import Measurement


class Evidence(NamedTuple):
    """All are (targets, links), and 0 for a scan without dwells.

    Attributes:
        over_noise: The energy that the link adds to the echo, over the noise's power.
        over_misfit: The energy of the link's one-way gain, over the scan's v.
        peaks: The most that the link changes a dwell.
        unexplained: The scan's largest residual, less what noise could give.
    """

    over_noise: FloatArray
    over_misfit: FloatArray
    peaks: FloatArray
    unexplained: FloatArray


def fix_a_position(shown: BoolArray, frequencies: int) -> BoolArray:
    """Return whether the (..., links) scans that show a target place it: two rays, or a surface's ray and a delay."""
    return shown[..., 1:].any(axis=-1) & (shown.sum(axis=-1) + (frequencies > 1) >= 2)


@compiled()
def link_evidence(
    seen: Measurement, echoes: ComplexArray, by_link: ComplexArray, misfit: FloatArray, threshold: float
) -> FloatArray:
    """Return the fields of `Evidence` for echoes and one-way gains as `evaluate` gives them."""
    count, _, frequencies, links, dwells = by_link.shape
    parts, noise_power = np.zeros((4, count, links)), seen.noise_power + misfit[-1]
    for dwell in range(dwells):
        link = seen.scans[dwell]
        for target in range(count):
            change = gain = left = 0.0
            for frequency in range(frequencies):
                total = sent = received = 0j
                for other in range(count):
                    total += echoes[other, frequency, dwell]
                for other in range(links):
                    sent += by_link[target, 0, frequency, other, dwell] * (other != link)
                    received += by_link[target, -1, frequency, other, dwell] * (other != link)
                without, share = (
                    total - echoes[target, frequency, dwell] + sent * received,
                    seen.shares[frequency] / frequencies,
                )
                if not seen.coherent:
                    total, without = abs(total) + 0j, abs(without) + 0j
                change += share * abs(total - without) ** 2
                gain += share * abs(by_link[target, 0, frequency, link, dwell]) ** 2
                left += share * abs(seen.echoes[frequency, dwell] - total) ** 2
            own = parts[:, target, link]
            own[0], own[1] = own[0] + change * frequencies / noise_power, own[1] + gain / misfit[link]
            own[2], own[3] = (
                max(own[2], math.sqrt(change)),
                max(own[3], math.sqrt(left) - math.sqrt(threshold * noise_power)),
            )
    return parts
