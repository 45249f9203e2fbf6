"""Everything on the display, as arrays and text."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray
from risisac.display._beam_map import BeamMap, BeamMapper
from risisac.display._site_view import SiteView, site_views, through_ris
from risisac.display.history import Moment, is_fault
from risisac.estimation.records import LinkReport, Result, Status
from risisac.model.plan import Plan

_MEANINGS = {
    Status.NO_TARGET: "no echo stands out from the noise",
    Status.INCOMPLETE: "dwells are missing",
    Status.SINGLE_STAGE: "one stage alone gives no position",
    Status.PARALLEL_RAYS: "the rays from the BS and the RIS are parallel",
    Status.BEHIND_PANEL: "the rays meet behind a panel",
    Status.OUT_OF_RANGE: "the rays meet beyond sensing.max_range_m",
    Status.UNRESOLVED: "the echoes do not settle a position",
    Status.SAMPLES_LOST: "the receiver dropped samples",
    Status.RETUNED: "the radio was retuned",
    Status.TX_UNDERFLOW: "the transmitter ran out of samples",
    Status.TX_SILENT: "the transmitter was not heard",
    Status.CLIPPED: "the receiver is overloaded",
    Status.DEVICE_FAULT: "the RIS or the beamformer did not follow",
    Status.STALE_CALIBRATION: "the calibration no longer fits",
    Status.SHED: "the estimator fell behind",
}
_LISTED = 2


@dataclass(frozen=True, eq=False)
class Picture:
    """One frame.

    Attributes:
        views: From above, from the side, and close to the targets.
        maps: The BS's and the RIS's.
        pattern_deg: (rows, columns) the phase of each RIS element, from the top left seen from the front.
        fault: Whether `status` names a fault in one of the recent sweeps.
    """

    views: tuple[SiteView, ...]
    maps: tuple[BeamMap, BeamMap]
    pattern_title: str
    pattern_deg: FloatArray
    link: str
    status: str
    fault: bool


class Composer:
    """Makes the pictures of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._bs, self._ris = BeamMapper("BS", plan.bs, plan.bs_scan), BeamMapper("RIS", plan.ris, plan.ris_scan)

    def picture(self, moment: Moment) -> Picture:
        """Return the picture of a moment's newest result."""
        targets, reports = (moment.results[-1].targets, moment.results[-1].links) if moment.results else ((), ())
        links = [link for link in reports if link.status is Status.OK]
        bs = self._bs.map(moment.sweep, [t.bs_angles_deg for t in targets], [link.bs_codeword for link in links])
        ris = self._ris.map(moment.sweep, [t.ris_angles_deg for t in targets], [link.ris_codeword for link in links])
        return Picture(
            site_views(self._plan, moment),
            (bs, ris),
            *self._pattern(links, ris.strongest),
            link=_listed([_link(link) for link in reports]) or "No link report",
            status=_status(moment),
            fault=any(is_fault(result.status) for result in moment.results),
        )

    def _pattern(self, links: list[LinkReport], strongest: int | None) -> tuple[str, FloatArray]:
        """The RIS runs through all its patterns in each sweep, so show the one that it would hold afterwards."""
        codebook = self._plan.ris
        shape = codebook.panel.rows, codebook.panel.columns
        if links:
            codeword, role = links[0].ris_codeword, "link"
        else:
            codeword, role = (0, "parked") if strongest is None else (strongest, "strongest echo")
        if not 0 <= codeword < len(codebook):
            return "RIS off", np.full(shape, np.nan)
        return f"RIS pattern {codeword} ({role})", np.degrees(np.angle(codebook.weights[codeword])).reshape(shape)


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - _LISTED} more"] if len(items) > _LISTED else []
    return "; ".join(items[:_LISTED] + more)


def _link(link: LinkReport) -> str:
    if link.status is not Status.OK:
        return f"UE {link.ue}: {link.status.value}"
    return (
        f"UE {link.ue} {'through the RIS' if through_ris(link) else 'direct'}: BS/RIS/UE codewords {link.bs_codeword}/"
        f"{link.ris_codeword}/{link.ue_codeword}, SNR {link.snr_db:.1f} dB, {link.rate_bps_hz:.1f} bit/s/Hz"
    )


def _outcome(result: Result) -> str:
    if result.status is not Status.OK:
        meaning = _MEANINGS.get(result.status)
        return result.status.value + (f" ({meaning})" if meaning else "")
    places = ["({:.2f}, {:.2f}, {:.2f}) m".format(*t.position_m) for t in result.targets if t.position_m is not None]
    return f"target{'s' * (len(places) > 1)} at {_listed(places)}"


def _status(moment: Moment) -> str:
    if not moment.results:
        return "No sweep has arrived"
    newest, fault = moment.results[-1], moment.last_fault
    line = f"Sweep {newest.sweep}: {_outcome(newest)}"
    if fault is None:
        return line
    line += f". Faults in {moment.faults} of {moment.count} sweeps"
    return line if fault is newest else f"{line}, last in sweep {fault.sweep}: {_outcome(fault)}"
