"""Everything on the display, as arrays and text."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import FloatArray
from risisac.display._beam_map import BeamMap, BeamMapper
from risisac.display._range_profile import RangeProfile, RangeProfiler
from risisac.display._scans import Scan, scans_of, serving_surface, surface_name
from risisac.display._site_view import SiteView, site_views
from risisac.display.history import Moment, is_fault
from risisac.estimation.records import LinkReport, Result, Status
from risisac.model.plan import RIS_OFF, Plan
from risisac.model.room import Planes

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
    Status.INTERFERENCE: "another transmitter is in the way",
    Status.UNSTEADY: "the radio's phase or gain wanders",
    Status.SWAPPED_IQ: "I and Q are swapped",
    Status.UNCALIBRATED: "leakage or clutter hides the targets; calibrate the empty room",
    Status.RIS_MISMATCH: "the RIS holds other patterns than it did at calibration",
    Status.LEARNING: "the receiver is learning the background",
}
_LISTED = 2


@dataclass(frozen=True, eq=False)
class Picture:
    """One frame.

    Attributes:
        views: From above, from the side, and close to the targets.
        maps: The BS's, unless it has a single codeword, and then each surface's.
        profile: Where there are several pilots.
        pattern_deg: (rows, columns) the phase of each element of one RIS, from the top left seen from the front.
        sent: How many dwells the sweep holds, in words; `short` tells whether it lacks some.
        fault: Whether `status` names a fault in one of the recent sweeps.
    """

    views: tuple[SiteView, ...]
    maps: tuple[BeamMap, ...]
    profile: RangeProfile | None
    pattern_title: str
    pattern_deg: FloatArray
    link: str
    sent: str
    short: bool
    status: str
    fault: bool


class Composer:
    """Makes the pictures of one plan.

    Args:
        walls: Those of a simulated scene, which may hold more than the plan's site states.
    """

    def __init__(self, plan: Plan, walls: Planes | None = None) -> None:
        self._plan, self._walls = plan, plan.site.walls if walls is None else walls
        self._mappers = [BeamMapper(s) for s in scans_of(plan) if s.surface is not None or len(s.codebook) > 1]
        self._profiler = RangeProfiler(plan) if plan.pilots > 1 else None

    def picture(self, moment: Moment) -> Picture:
        """Return the picture of a moment's newest result."""
        plan, sweep = self._plan, moment.sweep
        targets, reports = (moment.results[-1].targets, moment.results[-1].links) if moment.results else ((), ())
        links = [link for link in reports if link.status is Status.OK]
        maps = tuple(mapper.map(sweep, targets, self._chosen(mapper.scan, links)) for mapper in self._mappers)
        sent = int(np.isfinite(sweep.echoes).sum()) if sweep and sweep.status is Status.OK else None
        return Picture(
            site_views(plan, self._walls, moment),
            maps,
            self._profiler.profile(sweep, targets) if self._profiler else None,
            *self._pattern(links, maps[-len(plan.surfaces) :]),
            link=_listed([_link(plan, link) for link in reports]) or "No link report",
            sent="No dwells received" if sent is None else f"{sent} of {plan.dwells} dwells sent",
            short=sent is not None and sent < plan.dwells,
            status=_status(moment),
            fault=any(is_fault(result.status) for result in moment.results),
        )

    def _chosen(self, scan: Scan, links: list[LinkReport]) -> list[int]:
        """Return the codewords of a panel that carry a link."""
        if scan.surface is None:
            return [link.bs_codeword for link in links]
        return [link.ris_codeword for link in links if serving_surface(self._plan, link) == scan.surface]

    def _pattern(self, links: list[LinkReport], maps: tuple[BeamMap, ...]) -> tuple[str, FloatArray]:
        """A RIS runs through all its patterns in each sweep, so show the one that serves a UE, or else a target."""
        plan = self._plan
        if served := [link for link in links if serving_surface(plan, link) is not None]:
            surface, codeword, role = served[0].surface, served[0].ris_codeword, f"serves UE {served[0].ue}"
        else:
            surface = int(np.argmax([beams.peak for beams in maps]))
            strongest = maps[surface].strongest
            codeword, role = (0, "parked") if strongest is None else (strongest, "strongest echo")
            if strongest is None and plan.site.surfaces[surface].stage1 == "off":
                codeword = RIS_OFF
        codebook, name = plan.surfaces[surface].codebook, surface_name(plan, surface)
        shape = codebook.panel.rows, codebook.panel.columns
        if not 0 <= codeword < len(codebook):
            return f"{name} off", np.full(shape, np.nan)
        title = f"{name}{',' * bool(plan.others)} pattern {codeword} ({role})"
        return title, np.degrees(np.angle(codebook.weights[codeword])).reshape(shape)


def _listed(items: list[str]) -> str:
    more = [f"and {len(items) - _LISTED} more"] if len(items) > _LISTED else []
    return "; ".join(items[:_LISTED] + more)


def _link(plan: Plan, link: LinkReport) -> str:
    if link.status is not Status.OK:
        return f"UE {link.ue}: {link.status.value}"
    route, pattern = "direct", ""
    if serving_surface(plan, link) is not None:
        route = f"through {'the ' * (not plan.others)}{surface_name(plan, link.surface)}"
        pattern = f"RIS pattern {link.ris_codeword}, "
    return (
        f"UE {link.ue} {route}: BS beam {link.bs_codeword}, {pattern}UE beam {link.ue_codeword}, "
        f"SNR {link.snr_db:.1f} dB, {link.rate_bps_hz:.1f} bit/s/Hz"
    )


def _outcome(result: Result) -> str:
    if result.status is not Status.OK:
        meaning = _MEANINGS.get(result.status)
        return result.status.value + (f" ({meaning})" if meaning else "")
    places = [
        "({:.2f}, {:.2f}, {:.2f}) m".format(*t.position_m) + ("" if t.range_m is None else f", range {t.range_m:.2f} m")
        for t in result.targets
        if t.position_m is not None
    ]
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
