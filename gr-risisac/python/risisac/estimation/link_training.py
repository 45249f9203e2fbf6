"""Link training at the UE: the best slot of a sweep, and what it would carry."""

import math

import numpy as np

from risisac.array_types import ComplexArray
from risisac.estimation.records import LinkReport, Status
from risisac.estimation.snr import ratio_db
from risisac.model.plan import Plan

_FALSE_LINK_RATE = 1e-6


def select_link(plan: Plan, sweep: int, slots: ComplexArray, noise_power: float, ue: int = 0) -> LinkReport:
    """Report the codewords of the strongest slot, its SNR, and the rate log2(1 + SNR).

    Args:
        slots: (dwells, UE codewords) received pilots, NaN where a dwell is missing.
        noise_power: The variance of one slot's noise.
    """
    powers = np.nan_to_num(np.abs(slots).astype(float) ** 2)
    dwell, ue_codeword = divmod(int(powers.argmax()), slots.shape[1])
    if powers[dwell, ue_codeword] <= noise_power * math.log(slots.size / _FALSE_LINK_RATE):
        return LinkReport(sweep, ue=ue, status=Status.TX_SILENT)
    snr_db = ratio_db(math.sqrt(powers[dwell, ue_codeword] - noise_power), math.sqrt(noise_power))
    rate = math.log2(1 + 10 ** (snr_db / 10))
    surface = int(plan.scanned_surface[dwell])
    return LinkReport(
        sweep,
        int(plan.bs_codewords[dwell]),
        int(plan.surfaces[surface].codewords[dwell]),
        ue_codeword,
        snr_db,
        rate,
        ue,
        surface=surface,
    )
