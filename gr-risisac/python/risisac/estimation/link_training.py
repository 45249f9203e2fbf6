"""Link training at the UE: the best slot of a sweep, and what it would carry."""

import math

import numpy as np
from scipy.special import gammainccinv

from risisac.array_types import ComplexArray
from risisac.estimation.records import LinkReport, Status
from risisac.estimation.snr import ratio_db
from risisac.model.plan import Plan

_FALSE_LINK_RATE = 1e-6


def select_link(plan: Plan, sweep: int, slots: ComplexArray, noise_power: float, ue: int = 0) -> LinkReport:
    """Report the codewords of the slot with the highest rate, its mean SNR, and that rate.

    The rate is log2(1 + SNR), averaged over the pilots.

    Args:
        slots: (dwells, UE codewords) received pilots, or (dwells, UE codewords, pilots); NaN where a dwell is missing.
        noise_power: The variance of the noise on one pilot in one slot.
    """
    powers = np.nan_to_num(np.abs(np.atleast_3d(slots)).astype(float) ** 2)
    pilots, totals = powers.shape[2], powers.sum(axis=2)
    heard = totals > noise_power * gammainccinv(pilots, _FALSE_LINK_RATE / totals.size)
    if not heard.any():
        return LinkReport(sweep, ue=ue, status=Status.TX_SILENT)
    rates = np.log(powers + noise_power + 1e-300).sum(axis=2) if pilots > 1 else totals
    dwell, ue_codeword = divmod(int(np.where(heard, rates, -np.inf).argmax()), totals.shape[1])
    signals, mean_signal = powers[dwell, ue_codeword], totals[dwell, ue_codeword] / pilots - noise_power
    snr_db = ratio_db(math.sqrt(mean_signal), math.sqrt(noise_power))
    # Noise would bias each pilot's logarithm, so the pilots only share out the mean SNR.
    rate = float(np.log2(1 + 10 ** (snr_db / 10) * signals / signals.mean()).mean())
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
