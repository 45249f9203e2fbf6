"""Follows targets from sweep to sweep: stable ids, positions and velocities."""

import math
from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import FloatArray
from risisac.errors import InputError
from risisac.estimation._track_filter import Measurement, TrackFilter
from risisac.estimation.records import Result, Sighting, Status, Track
from risisac.estimation.triangulation import Triangulator
from risisac.model import limits
from risisac.model.frame import make_frame
from risisac.model.plan import Plan

__all__ = ["Tracker"]

_GATE, _CONFIRMED_GATE = 16.0, 100.0
"""Squared Mahalanobis distances. A confirmed track keeps its outliers, which would otherwise start a twin."""
_TENTATIVE_MISSES, _FEWEST_MISSES = 2, 5
_LASTING_SHARE = 0.85
_BEAM_PAIR_ERROR = 0.1
"""In beams: the error taken for a position that comes without a covariance."""
_BEAM_PAIR_BIAS_S = 1.0
_SLOW_SWEEP_S = 0.05
"""A sweep that takes less counts as one moment."""
_MOST_FIXED = 0.95
"""The largest share of a position's variance, along any axis, that is put down to the panels' tolerances."""
_EVIDENCE_OF_ABSENCE = (Status.OK, Status.NO_TARGET)


@dataclass(eq=False)
class _Followed:
    filter: TrackFilter
    seen_s: float
    hits: int = 1
    misses: int = 0
    coasting: int = 0
    id: int | None = None


class Tracker:
    """Keeps a track for each target in the results of one plan. Ids count from 1 and are never used twice.

    Args:
        acceleration_m_s2: The usual change of velocity in one second. Sharper turns are noticed and followed.
        speed_m_s: The speed that a new target may have.
        confirm_sweeps: How many positions a track needs before it is reported.
        coast_s: How long a track outlives its last position; at least five sweeps.
    """

    def __init__(
        self,
        plan: Plan,
        *,
        acceleration_m_s2: float = 0.3,
        speed_m_s: float = 3.0,
        confirm_sweeps: int = 3,
        coast_s: float = 0.5,
    ) -> None:
        settings = {"acceleration_m_s2": acceleration_m_s2, "speed_m_s": speed_m_s, "coast_s": coast_s}
        for name, value in {**settings, "confirm_sweeps": confirm_sweeps}.items():
            if not 0 < value <= 1e6:
                raise InputError(f"{name}: must be above 0 and at most 1e6, not {value!r}")
        frame = make_frame(plan)
        self._plan, self._period_s = plan, frame.duration_s
        self._span_s = float(frame.dwell_starts[-1]) * plan.site.radio.slot_s
        self._acceleration_m_s2, self._speed_m_s = acceleration_m_s2, speed_m_s
        self._confirm_sweeps, self._coast_s = confirm_sweeps, coast_s
        self._triangulator = Triangulator(plan.site)
        self._followed: list[_Followed] = []
        self._time_s, self._sweep, self._last_id = -math.inf, 0, 0

    def update(self, result: Result) -> Result:
        """Return the result with its confirmed `tracks`. A result from before the last one ends all tracks."""
        time_s = result.sweep * self._period_s if result.time_s is None else result.time_s
        if not math.isfinite(time_s):
            time_s = max(self._time_s, 0) + self._period_s
        self._advance(time_s, max(result.sweep - self._sweep, 1))
        self._time_s, self._sweep = time_s, result.sweep
        usable = [seen for seen in result.targets if seen.position_m is not None and np.isfinite(seen.position_m).all()]
        span_s = self._span_s if result.duration_s is None else result.duration_s
        left = [
            self._measurement(seen, span_s * (self._span_s > _SLOW_SWEEP_S)) for seen in usable[: limits.MAX_TARGETS]
        ]
        left = self._assign([track for track in self._followed if track.id], left, _CONFIRMED_GATE)
        left = self._assign([track for track in self._followed if not track.id], left, _GATE)
        self._followed += [_Followed(TrackFilter(first, self._speed_m_s), time_s) for first in left]
        for track in self._followed:
            track.misses += bool(track.coasting) and result.status in _EVIDENCE_OF_ABSENCE
            if not track.id and track.hits >= self._confirm_sweeps:
                track.id = self._last_id = self._last_id + 1
        self._followed = [track for track in self._followed if self._lives(track)][: 4 * limits.MAX_TARGETS]
        tracks = (
            Track(
                track.id, track.filter.position_m, track.filter.velocity_m_s, track.filter.covariance_m2, track.coasting
            )
            for track in self._followed
            if track.id and not self._triangulator.verdicts(track.filter.position_m)
        )
        return replace(result, tracks=tuple(sorted(tracks, key=lambda track: track.id)))

    def _advance(self, time_s: float, sweeps: int) -> None:
        step_s = time_s - self._time_s
        # After a gap in which a target could have crossed the whole site, nothing is known of it.
        if not 0 <= step_s * self._speed_m_s < 10 * self._plan.site.sensing.max_range_m:
            self._followed = []
        for track in self._followed:
            track.filter.predict(step_s, self._acceleration_m_s2)
            track.coasting += sweeps
        self._followed = [
            track
            for track in self._followed
            if track.coasting <= _FEWEST_MISSES or time_s - track.seen_s <= self._coast_s
        ]

    def _lives(self, track: _Followed) -> bool:
        return bool(track.id) or track.misses <= _TENTATIVE_MISSES

    def _assign(self, tracks: list[_Followed], measurements: list[Measurement], gate: float) -> list[Measurement]:
        """Correct tracks with the measurements that make them most likely together, and return the other ones."""
        if not tracks or not measurements:
            return measurements
        scores = np.array([[track.filter.distance(measurement) for measurement in measurements] for track in tracks])
        inside = scores[..., 0] < gate
        # Minus twice the log of a Student distribution with five degrees of freedom, for errors have long tails.
        costs = np.where(inside, 8 * np.log1p(scores[..., 0] / 5) + scores[..., 1], 1e6)
        if min(costs.shape) > 1:
            from scipy.optimize import linear_sum_assignment  # Slow to import, and one target does not need it.

            pairs = list(zip(*linear_sum_assignment(costs), strict=True))
        else:
            pairs = [divmod(int(costs.argmin()), len(measurements))]
        taken = set()
        for row, column in pairs:
            if inside[row, column]:
                track = tracks[row]
                track.filter.correct(measurements[column])
                track.seen_s, track.hits, track.coasting = self._time_s, track.hits + 1, 0
                taken.add(column)
        return [measurement for column, measurement in enumerate(measurements) if column not in taken]

    def _measurement(self, sighting: Sighting, span_s: float) -> Measurement:
        """Split a position's error into the part that the next sweep draws anew and the parts that it shares."""
        channel, position = self._plan.site.channel, np.asarray(sighting.position_m, float)
        covariance = sighting.covariance_m2
        lasting_s = channel.correlation_time_s if channel.scattered_fraction else 0.0
        share = _LASTING_SHARE * bool(lasting_s)
        if covariance is None or not np.isfinite(covariance).all():
            # The beam pairs are biased, and the bias changes only as the target moves.
            covariance = self._beam_pair_covariance(position)
            share, lasting_s = max(share, 0.5), max(lasting_s, _BEAM_PAIR_BIAS_S)
        covariance = covariance + (1e-9 * covariance.trace() + 1e-12) * np.eye(3)
        fixed, steady = self._fixed_error(position, covariance), bool(share or channel.scattered_fraction)
        return Measurement(position, covariance - fixed, steady, share, lasting_s, fixed, span_s / 2, span_s / 12**0.5)

    def _fixed_error(self, position_m: FloatArray, covariance_m2: FloatArray) -> FloatArray | float:
        """Return the part of a covariance that comes from the tolerances of the panels' poses.

        Errors s of place and a of facing shift a panel's ray by the variance s^2 + (r a)^2 at the range r.
        """
        parts = self._plan.hardware.bs, *self._plan.hardware.surfaces
        if not any(part.pose_covariance.any() for part in parts):
            return 0.0
        root, information = np.linalg.cholesky(covariance_m2), np.zeros((3, 3))
        for part in parts:
            away = position_m - part.panel.position_m
            squared = away @ away + 1e-12
            variance = part.pose_covariance.diagonal() @ np.repeat([1, squared], 3) / 3
            across = np.eye(3) - np.outer(away, away) / squared
            information += across * (part.panel.size > 1) / (variance + 1e-9 * covariance_m2.trace())
        inverse_shares, axes = np.linalg.eigh(root.T @ information @ root)
        return root @ (axes / np.maximum(inverse_shares, 1 / _MOST_FIXED)) @ axes.T @ root.T

    def _beam_pair_covariance(self, position_m: FloatArray) -> FloatArray:
        site = self._plan.site
        spread = np.radians([site.channel.azimuth_spread_deg, site.channel.elevation_spread_deg])
        information = np.eye(3) / site.sensing.max_range_m**2
        nearest_m = 0.2 * math.dist(site.bs.position_m, site.ris.position_m)
        for panel in (self._plan.bs.panel, self._plan.ris.panel):
            away = position_m - panel.position_m
            distance = max(float(np.linalg.norm(away)), nearest_m)
            slopes = (panel.axes[:2] - np.outer(panel.axes[:2] @ away, away) / distance**2) / distance
            variances = (_BEAM_PAIR_ERROR * panel.beam_step) ** 2 + site.channel.scattered_fraction * spread**2 / 3
            information += slopes.T @ (slopes / np.where(panel.counts > 1, variances, 0.25)[:, None])
        return np.linalg.inv(information)
