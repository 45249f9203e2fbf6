"""Chooses the dwells of each sweep, and decides when a full one is due."""

import math
from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, FloatArray, IntArray
from risisac.estimation.follow._scans import beam_scans
from risisac.estimation.follow._users import UeBeams
from risisac.estimation.records import LinkReport, Result, Status, Sweep
from risisac.estimation.status import ADVICE
from risisac.model.frame import make_frame
from risisac.model.plan import Plan

FEEDBACK_LAG = 2
"""Sweep k is chosen from what is known of sweep k - 2, so that k - 1 can be on the air while that is worked out."""

_SAME_TARGET = 11.3
"""The squared Mahalanobis distance that holds 99% of three-dimensional Gaussian errors."""
_LOST_SWEEPS = 4
"""A target without a position for this many sweeps in a row is lost."""
_UNTRACKED_M_S, _TRACKED_M_S, _TURNING = 0.25, 0.05, 0.3
"""Errors of velocity along each axis: without a track; and with one, plus this share of its speed."""
_WIDEST = 2
"""The most beams for an uncertain target, over `sweep.follow_beams`. More would slow the sweep, and lose it anyway."""
_OVER_NOISE, _BS_SHARE, _RIS_SHARE, _APART_BEAMS = 25.0, 0.05, 0.5, 1.5
"""A new echo is this far above the noise, has this share of its scan's peak power, and is this far from targets."""
_IMAGE_BEAMS, _IMAGE_SHARE = 0.7, 0.25
"""So near a target's image in a stated wall, an echo below this share of the peak power is taken as its reflection."""
_BURST, _REFILL, _KNOWN, _ROUTINE = 3, 8, 10, 60
"""In full sweeps and their duration: how many may be asked for in a row and how often one more, how long an echo that
a full sweep could not locate is ignored, and the longest time without a full sweep."""


@dataclass(frozen=True, eq=False)
class _Aim:
    """Where a target was at some time, and how it moves."""

    position_m: FloatArray
    covariance_m2: FloatArray
    velocity_m_s: FloatArray
    velocity_error_m_s: float
    time_s: float
    sweep: int

    def at(self, time_s: float) -> tuple[FloatArray, FloatArray]:
        age_s = time_s - self.time_s
        spread = (age_s * self.velocity_error_m_s) ** 2 * np.eye(3)
        return self.position_m + age_s * self.velocity_m_s, self.covariance_m2 + spread


class DwellSelector:
    """Takes a receiver's sweeps, its results with their tracks, and the UEs' reports, and says what to send next.

    A short sweep holds dwell 0, the beams around each target's predicted place, each UE's best dwells, and the
    `sweep.search_dwells` that have waited longest. Give each sweep before its result.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan, self._settings, self._scans = plan, plan.site.sweep, beam_scans(plan)
        frame, self._walls = make_frame(plan), plan.site.walls
        self._period_s, self._span_s = frame.duration_s, float(frame.dwell_starts[-1]) * plan.site.radio.slot_s
        # A BS array shows a newcomer in the fewest dwells, and its sidelobes are squared.
        self._searched = self._scans[:1] if len(plan.bs_scan) > 1 else self._scans[1:]
        self._last_sent, self._known = np.full(plan.dwells, -1), np.zeros(plan.dwells, bool)
        self._users: dict[int, UeBeams] = {}
        self._sweeps: dict[int, Sweep] = {}
        self._tracks: dict[int, _Aim] = {}
        self._untracked: list[_Aim] = []
        self._full_sweep, self._full_s, self._time_s, self._short_s = -1, -math.inf, 0.0, 0.0
        self._credit, self._wanted, self._urgent = float(_BURST), False, True

    def choose(self, sweep: int, time_s: float) -> IntArray:
        """Return the plan's dwells, in rising order, for the sweep of that number, which starts at that time."""
        self._credit = min(self._credit + (time_s - self._time_s) / (_REFILL * self._period_s), _BURST)
        self._time_s = time_s
        if self._urgent or (self._wanted and self._credit >= 1) or time_s - self._full_s > _ROUTINE * self._period_s:
            self._credit -= self._wanted and not self._urgent
            self._full_sweep, self._full_s, self._wanted, self._urgent = sweep, time_s, False, False
            return np.arange(self._plan.dwells)
        aims, chosen = (*self._tracks.values(), *self._untracked), [np.zeros(1, int)]
        # Targets disturb one another's beams, and it takes more of them to part their echoes.
        fewest = self._settings.follow_beams * (3 if len(aims) > 1 else 2) // 2
        for aim in aims:
            place = aim.at(time_s + self._short_s / 2)
            chosen += [scan.around(*place, fewest, _WIDEST * fewest) for scan in self._scans]
        chosen += [user.dwells(self._last_sent) for _, user in sorted(self._users.items())]
        self._last_sent[np.concatenate(chosen)] = sweep
        share, searched = self._settings.search_dwells, np.concatenate([scan.dwells for scan in self._searched])
        for among, count in ((searched, share - share // 4), (np.arange(self._plan.dwells), share // 4)):
            self._last_sent[among[np.argsort(self._last_sent[among], kind="stable")[:count]]] = sweep
        dwells = np.flatnonzero(self._last_sent == sweep)
        self._short_s = float(make_frame(self._plan, dwells).dwell_starts[-1]) * self._plan.site.radio.slot_s
        return dwells

    def take_sweep(self, sweep: Sweep) -> None:
        """Take what the Echo Combiner made of a sweep."""
        self._sweeps[sweep.number] = sweep
        if len(self._sweeps) > 256:
            del self._sweeps[next(iter(self._sweeps))]

    def take_link(self, report: LinkReport) -> None:
        """Take a UE's report, whose codewords must be the plan's."""
        if report.ue not in self._users:
            self._users[report.ue] = UeBeams(self._plan, self._scans)
        self._wanted |= self._users[report.ue].update(report) and report.sweep > self._full_sweep

    def take_result(self, result: Result) -> None:
        """Take a result. Its tracks, and its targets that have no track yet, are followed."""
        sweep = self._sweeps.pop(result.sweep, None)
        sent = result.sweep if sweep is None or sweep.tx_number is None else sweep.tx_number
        time_s = self._time_s if result.time_s is None else result.time_s
        span_s = self._span_s if result.duration_s is None else result.duration_s
        lost = self._update_aims(result, time_s, span_s)
        if sent < self._full_sweep:
            return  # The full sweep that it might ask for is already on its way.
        full, new = sent == self._full_sweep, False
        if sweep is not None and sweep.status is Status.OK:
            strays = self._stray_echoes(sweep, time_s + span_s / 2)
            self._known = strays if full else self._known & (time_s - self._full_s < _KNOWN * self._period_s)
            new, echo = bool((strays & ~self._known).any()), bool(strays.any()) or result.status is Status.UNRESOLVED
            self._urgent |= echo and not (self._tracks or self._untracked)
        self._urgent |= result.status in ADVICE or (full and sweep is not None and sweep.status is not Status.OK)
        self._wanted |= new or (lost and not full)

    def _update_aims(self, result: Result, time_s: float, span_s: float) -> bool:
        """Return whether a track has just been lost."""
        before, self._tracks = self._tracks, {}
        for track in result.tracks or ():
            if track.coasting < _LOST_SWEEPS:
                error = _TRACKED_M_S + _TURNING * float(np.linalg.norm(track.velocity_m_s))
                state = track.position_m, track.covariance_m2, track.velocity_m_s
                self._tracks[track.id] = _Aim(*state, error, time_s, result.sweep)
        middle_s, seen = time_s + span_s / 2, []
        taken = sum(not track.coasting for track in result.tracks or ())
        for target in result.targets if len(result.targets) > taken else ():
            if target.position_m is not None:
                blur = (_UNTRACKED_M_S * span_s / 3) ** 2 * np.eye(3)
                covariance = blur if target.covariance_m2 is None else blur + target.covariance_m2
                seen.append(_Aim(target.position_m, covariance, np.zeros(3), _UNTRACKED_M_S, middle_s, result.sweep))
        earlier, self._untracked = self._untracked, []
        for aim in (*seen, *(aim for aim in earlier if 0 <= result.sweep - aim.sweep < _LOST_SWEEPS)):
            others = (*self._tracks.values(), *self._untracked)
            if not any(self._alike(aim.at(middle_s), other.at(middle_s)) for other in others):
                self._untracked.append(aim)
        return bool(before.keys() - self._tracks.keys())

    def _alike(self, first: tuple[FloatArray, FloatArray], second: tuple[FloatArray, FloatArray]) -> bool:
        """Whether two places with their covariances agree, or lie within a beam of each other from every panel."""
        offset, covariance = first[0] - second[0], first[1] + second[1] + 1e-9 * np.eye(3)
        apart = (np.subtract(*s.panel.cosines_to([first[0], second[0]])) / s.panel.beam_step for s in self._scans)
        return offset @ np.linalg.solve(covariance, offset) < _SAME_TARGET or all(
            np.linalg.norm(beams) < 1 for beams in apart
        )

    def _stray_echoes(self, sweep: Sweep, time_s: float) -> BoolArray:
        """Return which of the plan's dwells hold an echo that no followed target accounts for."""
        strays = np.zeros(self._plan.dwells, bool)
        for scan in self._searched:
            values, of_bs = sweep.response[scan.dwells], scan is self._scans[0]
            sent = np.isfinite(values).all(axis=1)
            if not sent.any():
                continue
            if not of_bs:  # The direct echo is the same in all dwells of a surface's scan.
                values = values - np.median(values[sent].real, axis=0) - 1j * np.median(values[sent].imag, axis=0)
            powers = np.where(sent, (abs(values) ** 2).mean(axis=1), 0)
            noise = (1 + (_OVER_NOISE - 1) / math.sqrt(values.shape[1])) * (sweep.noise_power or 0)
            loud = powers > max(noise, powers.max() * (_BS_SHARE if of_bs else _RIS_SHARE))
            for aim in (*self._tracks.values(), *self._untracked):
                place_m = aim.at(time_s)[0]
                apart = scan.offsets(scan.panel.cosines_to(place_m)).max(axis=1)
                # Without a target's own beams, its sidelobes would be the peak.
                loud &= (apart > _APART_BEAMS) & (apart[sent].min() <= apart.min() + 0.3)
                for cosines in scan.panel.cosines_to(self._walls.images_m(place_m)):
                    loud &= (scan.offsets(cosines).max(axis=1) > _IMAGE_BEAMS) | (powers > _IMAGE_SHARE * powers.max())
            strays[scan.dwells] = loud
        return strays
