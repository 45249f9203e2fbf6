"""Link training at the UE: the best slot of a sweep, and what it would carry."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv

from risisac.array_types import ComplexArray
from risisac.estimation.records import LinkReport, Status
from risisac.estimation.snr import ratio_db
from risisac.model.plan import Plan

_FALSE_LINK_RATE = 1e-6
_COMPARED = 16
_Spare = tuple[int | None, int | None, int | None]
_NO_SPARE: _Spare = None, None, None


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
    spare = _spare_path(plan, slots, noise_power) if plan.site.sweep.follows else _NO_SPARE
    return LinkReport(
        sweep,
        int(plan.bs_codewords[dwell]),
        int(plan.surfaces[surface].codewords[dwell]),
        ue_codeword,
        snr_db,
        rate,
        ue,
        Status.OK,
        surface,
        *spare,
    )


def spare_link(plan: Plan, report: LinkReport) -> LinkReport:
    """Return a report with the codewords of its spare path, if it has one and is not through a surface already."""
    if report.spare_surface is None or report.spare_codeword is None or report.ris_codeword > 0:
        return report
    beam = int(plan.bs_codewords[plan.surfaces[report.spare_surface].scan[report.spare_codeword]])
    report = replace(report, bs_codeword=beam, ris_codeword=report.spare_codeword, surface=report.spare_surface)
    return replace(report, ue_codeword=report.spare_ue_codeword or 0)


def _spare_path(plan: Plan, slots: ComplexArray, noise_power: float) -> _Spare:
    """Return the surface, its codeword and the UE's that would serve best if the direct path were blocked.

    All dwells of a surface's scan share the direct path's leak, which may be the stronger by far. So a dwell y counts
    by its median distance from the others x, min |y - x exp(j phi)|^2, in which the UE's own oscillator does not show.
    """
    spare, values = _NO_SPARE, slots.reshape(len(slots), -1)
    most = 2 * noise_power * gammainccinv(values.shape[1], _FALSE_LINK_RATE)
    for number, surface in enumerate(plan.surfaces):
        sent = np.flatnonzero(np.isfinite(values[surface.scan, 0]))
        if len(sent) < 3:
            continue
        scan = values[surface.scan[sent]].astype(complex)
        energies, others = (abs(scan) ** 2).sum(axis=1), slice(None, None, -(-len(sent) // _COMPARED))
        distances = np.median(energies[:, None] + energies[others] - 2 * abs(scan @ scan[others].conj().T), axis=1)
        if distances.max() > most:
            best, usual = scan[distances.argmax()], scan[distances.argmin()]
            added = best - usual * np.exp(1j * np.angle(np.vdot(usual, best)))
            ue_codeword = int((abs(added) ** 2).reshape(slots.shape[1], -1).sum(axis=1).argmax())
            most, spare = distances.max(), (number, int(sent[distances.argmax()]), ue_codeword)
    return spare
