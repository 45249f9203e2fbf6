"""Decides which fitted targets may be reported, and says why the others may not."""

import math

import numpy as np

from risisac.array_types import BoolArray, FloatArray
from risisac.estimation.fit._counting import Explanation
from risisac.estimation.fit._posterior import Posterior, posterior
from risisac.estimation.fit._refinement import Solution
from risisac.estimation.fit._search import Search
from risisac.estimation.records import Sighting, Status
from risisac.estimation.sightings import sighting_at
from risisac.estimation.snr import ratio_db
from risisac.model.panel import angles_from_cosines, cosines_from_angles
from risisac.model.plan import Plan

_BEAMS_ALONG_A_RAY = 4
_LEAST_OVER_MISFIT = 8.0
_MOST_UNEXPLAINED = 3.0
"""A scan contradicts a target if it holds an echo this many times the target's own, in amplitude."""
_MAIN_LOBE_BEAMS, _SECTOR_MARGIN_BEAMS = 0.92, 0.4
_BESIDE_BEAMS, _WEAK = (0.7, 1.2), 300.0
"""How near a surface's direction a weak direct echo counts for nothing: usually, and with walls or several pilots."""
_WIDEST_BEAM, _FAINTEST_SIGHT = 0.3, 0.3
_CLEAR, _ALONE_UNEXPLAINED = 50.0, 1.0
_AMBIGUOUS_RAD, _AMBIGUOUS_UNDER_MISFIT_RAD = 0.25, 2.5
"""How far a likely rival may lie, in radians across a panel, and still be left to the covariance."""
_MOST_SPREAD = 0.35
"""Of the range. Beyond it the rays might as well be parallel, and no ellipsoid reaches far enough."""


class Reporter:
    """Turns the explanations of a plan's sweeps into sightings."""

    def __init__(self, plan: Plan) -> None:
        site, self._plan, self._walls = plan.site, plan, plan.site.walls
        self._panels = [part.panel for part in (plan.hardware.bs, *plan.hardware.surfaces)]
        # With one row or column no spare angle checks the side of a beam, so that doubt is left to the covariance.
        self._linear = any(min(panel.counts) == 1 < panel.size for panel in self._panels)
        self._outdoors = bool(site.wall) and site.room is None
        self._least_over_noise = math.log(_BEAMS_ALONG_A_RAY / site.sensing.false_alarm_rate)
        sectors_deg = [(part.azimuth_sector_deg, part.elevation_sector_deg) for part in (site.bs, *site.surfaces)]
        self._sectors_rad, self._has_sectors = np.radians(sectors_deg), bool((np.abs(sectors_deg) < 90).any())

    def outcomes(self, found: Explanation, search: Search) -> list[Sighting | Status]:
        """Return each target, strongest first, or the reason that it has no position."""
        best, own = found.best, found.best.evidence
        contradicted = own.unexplained > _MOST_UNEXPLAINED * own.peaks
        shown = ~contradicted & (own.over_noise > self._least_over_noise) & (own.over_misfit > _LEAST_OVER_MISFIT)
        peaks, outcomes = abs(best.echoes).max(axis=(1, 2)), []
        beside_beams = _BESIDE_BEAMS[bool(len(self._walls) or best.seen.window)]
        for index in (-peaks).argsort().tolist():
            where = posterior(found, index)
            used = shown[index] & self._scanned(where.position_m, best.seen.present)
            used[0] &= (
                own.over_noise[index, 0] > _WEAK
                or best.exact
                or not self._beside_a_surface(where.position_m, beside_beams)
            )
            used &= self._strong_enough(best, index, used)
            if best.fix_a_position(used) and contradicted[index].sum() < used.sum() and _in_sight(best, index, used):
                outcomes.append(self._objection(best, where, used, search) or self._sighting(best, where, peaks[index]))
        return outcomes

    def _strong_enough(self, best: Solution, index: int, used: BoolArray) -> bool:
        """Whether the links are clear enough to rule out a target that the BS sees only by a reflection."""
        own = best.evidence
        snrs = sorted([*own.over_noise[index, used].tolist(), 0.0, 0.0], reverse=True)
        if best.seen.window is not None:
            # A lone surface's delay is checked by nothing, so its scan must hold little else.
            doubtful = not snrs[1] and (own.unexplained[index] > _ALONE_UNEXPLAINED * own.peaks[index])[used].any()
            return snrs[0] > _CLEAR and not doubtful
        return snrs[1] > _CLEAR or not self._outdoors

    def _objection(self, best: Solution, where: Posterior, used: BoolArray, search: Search) -> Status | None:
        position, walls = where.position_m, self._walls
        distances_m = [math.dist(position, panel.position_m) for panel in self._panels]
        if any(panel.local(position)[2] <= 0 for panel, shown in zip(self._panels, used, strict=True) if shown):
            return Status.BEHIND_PANEL
        # A fit that presses against a wall and leaves more than it explains has followed an echo from beyond.
        allowed_m = (
            3 * (walls.tolerances_m + 1e-3) * (best.evidence.unexplained <= best.evidence.peaks).any(axis=0).all()
        )
        outside = len(walls) and (walls.clearances_m(position) < -allowed_m).any()
        if outside or distances_m[0] > self._plan.site.sensing.max_range_m:
            return Status.OUT_OF_RANGE
        if not self._linear and not where.covariance_m2.trace() < (_MOST_SPREAD * max(distances_m)) ** 2:
            return Status.UNRESOLVED
        limit = _AMBIGUOUS_UNDER_MISFIT_RAD if self._linear or best.misfit_ratio > 1 else _AMBIGUOUS_RAD
        if (
            len(where.far_rivals_m)
            and search.separations_rad(np.vstack([position, where.far_rivals_m]))[0].max() > limit
        ):
            return Status.UNRESOLVED
        return None

    def _sighting(self, best: Solution, where: Posterior, peak: float) -> Sighting:
        position = where.position_m
        for normal, offset_m in zip(self._walls.normals, self._walls.offsets_m, strict=True):
            position = position + max(offset_m + 1e-9 - normal @ position, 0) * normal
        moved = position - where.position_m
        noise_power = (best.seen.measurement.noise_power or best.misfit[-1]) / len(best.seen.band.wavenumbers)
        snr_db = ratio_db(peak, math.sqrt(noise_power))
        return sighting_at(self._plan, position, snr_db, where.covariance_m2 + np.outer(moved, moved))

    def _beside_a_surface(self, position_m: FloatArray, beams: float) -> bool:
        """Whether the BS sees a place in the direction of a surface, where it crosses every ray of that surface.

        A weak echo from there is as likely that of the parked surface, or of the wall around it.
        """
        cosines = self._panels[0].cosines_to([position_m, *(panel.position_m for panel in self._panels[1:])])
        return bool(
            (abs(cosines[1:] - cosines[0]) < beams * np.minimum(self._panels[0].beam_step, _WIDEST_BEAM))
            .all(axis=1)
            .any()
        )

    def _scanned(self, position_m: FloatArray, present: BoolArray) -> BoolArray:
        """Return for which links a place lies in the sector and in a measured beam. Sidelobes look too much alike."""
        plan, scanned = self._plan, np.ones(len(self._panels), bool)
        if present.all() and not self._has_sectors:
            return scanned
        scans = [(plan.bs, plan.bs_scan), *((surface.codebook, surface.scan) for surface in plan.surfaces)]
        for link, (codebook, scan) in enumerate(scans):
            panel, directions = self._panels[link], codebook.cosines[: len(scan)][present[scan]]
            if codebook.own_weights is not None and np.isnan(directions).any():
                continue
            cosines, (low, high) = panel.cosines_to(position_m), self._sectors_rad[link].T
            outside = abs(cosines_from_angles(np.clip(angles_from_cosines(cosines), low, high)) - cosines)
            beams = (directions - cosines) / panel.beam_step
            nearest = abs(beams - panel.counts * np.round(beams / panel.counts)).max(axis=1).min(initial=np.inf)
            scanned[link] = nearest <= _MAIN_LOBE_BEAMS and (outside <= _SECTOR_MARGIN_BEAMS * panel.beam_step).all()
        return scanned


def _in_sight(best: Solution, index: int, used: BoolArray) -> bool:
    """Whether some link has a line of sight. A target beyond a wall passes for the image of one that no panel sees."""
    model, links = best.model, len(used)
    gains = abs(best.targets[index, model.gains].copy().view(complex))
    strongest = np.zeros(links)
    np.maximum.at(strongest, model.term_links[: model.paths], gains[: model.paths])
    return bool((gains[:links] > _FAINTEST_SIGHT * strongest)[used].any())
