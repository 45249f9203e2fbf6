"""Chooses what is taken out of each sweep: the radio's drift, a background, and the stage of a board that failed."""

from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray
from risisac.estimation.records import Status
from risisac.model.frame import Frame
from risisac.receiver._diagnosis import MissingCalibration
from risisac.receiver._learning import LearnedBackground
from risisac.receiver._pilots import PilotDemodulator
from risisac.receiver._subtraction import Residual, Subtraction
from risisac.receiver.background import Background, ris_echo_pattern, ris_round_trip_s
from risisac.receiver.capture import Capture
from risisac.receiver.drift import Drift, DriftTracker, drift_curves

_SHAPE_ERROR = 0.01
_MAX_DRIFT = 0.5
"""Radians or nepers from one marker to the other, beyond which the course between them is anybody's guess."""


class BackgroundRemoval:
    """Removes a learned or a measured background, or else the surfaces' echoes that geometry predicts, if asked to."""

    def __init__(self, frame: Frame, background: Background | None, memory: int, raw: bool) -> None:
        self._plan = plan = frame.plan
        self._tracker, self._curves = DriftTracker(frame), drift_curves(frame)
        self._pilots, self._marker_distance = PilotDemodulator(frame), frame.tail_slot * frame.slot_samples
        self._learned = LearnedBackground(frame, memory, background) if memory else None
        self._subtractions: list[Subtraction] = []
        self._short, self._full_distance = False, self._marker_distance
        if background is not None and not memory:
            self._subtractions = [Subtraction(frame, background)]
        elif plan.site.sensing.suppress_ris_echo and not memory and not raw:
            for surface in range(len(plan.surfaces)):
                delay = np.exp(-2j * np.pi * plan.site.radio.pilot_offsets_hz * ris_round_trip_s(plan, surface))
                self._subtractions.append(Subtraction(frame, np.outer(ris_echo_pattern(plan, surface), delay)))
        self._measured, self._main_pilot = background is not None and not memory, plan.site.radio.main_pilot
        self._missing = None if raw or memory or self._subtractions else MissingCalibration(plan)
        # Without a background, what changes between the markers may be a target's Doppler shift.
        self._follows_drift = self._missing is None or not plan.site.channel.doppler

    def apply(self, capture: Capture, sums: ComplexArray, noise_power: float, failed: list[int]) -> Residual:
        """Return what is left of (dwells, pilots) sums, given the surfaces that are known to be out of service."""
        drift = None
        if capture.frame is not None:
            self._curves = capture.over_plan(drift_curves(capture.frame), self._plan.dwells, 0)
            self._marker_distance = capture.frame.tail_slot * capture.frame.slot_samples
            self._short = capture.frame.plan.dwells < self._plan.dwells
        if self._follows_drift:
            if abs(capture.drift) > _MAX_DRIFT + 5 * capture.drift_variance**0.5:
                return Residual(Status.UNSTEADY, sums, noise_power)
            # The tracker compares sweeps, so a short one's change is scaled to the length of a full one, and back.
            share = self._marker_distance / self._full_distance
            drift = self._tracker.update(capture.number, capture.drift / share, capture.drift_variance / share**2)
            if drift is not None and self._short:
                drift = Drift(
                    drift.mean * [share, share**2, share**3], drift.variance * share**2, drift.wander * share**2
                )
        if drift is not None:
            sums = sums * np.exp(-self._curves @ drift.mean)[:, None]
            if self._plan.pilots > 1:
                sums = self._pilots.without_slope(sums, drift.mean[0] / self._marker_distance)
        found = self._without_stages(capture, sums, noise_power, drift, failed)
        if found.stuck and len(failed) + len(found.stuck) < len(self._plan.surfaces):
            return self._without_stages(capture, sums, noise_power, drift, [*failed, *found.stuck])
        return found

    def _without_stages(
        self, capture: Capture, sums: ComplexArray, noise_power: float, drift: Drift | None, failed: list[int]
    ) -> Residual:
        plan = self._plan
        if not failed:
            return self._subtracted(capture, sums, noise_power, drift)
        kept = sums.copy()
        for surface in failed:
            kept[(plan.scanned_surface == surface) & (plan.stages != 1)] = np.nan
        if len(failed) == len(plan.surfaces) or np.isnan(kept[:, 0]).all():
            return Residual(Status.DEVICE_FAULT, kept, noise_power)
        doubt = 0.0
        if self._measured and plan.bs.panel.size > 1:
            found = self._subtracted(capture, kept, noise_power, drift)
            for surface in failed:
                change, error = self._stuck_echo(surface, sums, found)
                kept, doubt = kept - change, doubt + error
        found = self._subtracted(capture, kept, noise_power + doubt, drift)
        spoiled = found.status is Status.STALE_CALIBRATION
        if self._measured and plan.bs.panel.size == 1:
            # One antenna cannot tell the stuck board's echo from a target's direct one, unless it is far too strong.
            left = found.responses[np.isfinite(found.responses[:, 0])]
            spoiled |= (
                np.mean(abs(left.mean(axis=0)) ** 2) > 100 * np.mean(abs(left - left.mean(axis=0)) ** 2, axis=1).max()
            )
        return replace(found, status=Status.DEVICE_FAULT) if spoiled else found

    def _stuck_echo(self, surface: int, sums: ComplexArray, found: Residual) -> tuple[ComplexArray, float]:
        """Return what a failed board adds to all dwells by not being parked, and the power of the error in that.

        Its own stage shows the change, and the BS's beams toward it say how much of that each dwell gets. That stage
        also holds the targets' direct echo, so a change that is no stronger than the targets is left in.
        """
        plan, stage, nothing = self._plan, self._plan.surfaces[surface].scan, (np.zeros_like(sums), 0.0)
        known = stage[np.isfinite(sums[stage, 0])]
        if not len(known):
            return nothing
        change = sums[known].mean(axis=0) - found.gain * self._subtractions[0].pattern[stage[0]]
        power, place_m = float(np.mean(abs(change) ** 2)), plan.site.surfaces[surface].position_m
        out, back = (plan.bs.weights @ end.response_to(place_m, True) for end in (plan.bs.panel, plan.site.rx_panel))
        shape = (out * back)[plan.bs_codewords] / (out * back)[plan.bs_codewords[stage[0]]]
        echo = np.outer(shape, change)
        rest = float(np.nanmax(np.mean(abs(found.responses - echo) ** 2, axis=1)))
        if power < rest or sums[known].var(axis=0).mean() > 0.1 * power:
            return nothing
        # Walls bend that shape, so the beams that get most of a strong change are left out.
        echo[(plan.stages == 1) & (_SHAPE_ERROR * power * abs(shape) ** 2 > rest / 10)] = np.nan
        usable = np.isfinite(echo[:, 0] + found.responses[:, 0])
        return echo, _SHAPE_ERROR * power * float(np.mean(abs(shape[usable]) ** 2)) if usable.any() else 0.0

    def _subtracted(self, capture: Capture, sums: ComplexArray, noise_power: float, drift: Drift | None) -> Residual:
        if self._learned is not None:
            return self._learned.apply(capture, sums, noise_power, drift)
        curves = self._curves if self._short else None
        if len(self._subtractions) == 1:
            return self._subtractions[0].apply(sums, noise_power, drift, capture.drift_variance, curves)
        found = Residual(Status.OK, sums, noise_power)
        # Each surface's echo has a gain of its own. The later rounds fit each without the others in the way.
        for subtraction in 3 * self._subtractions:
            found = subtraction.apply(found.responses, noise_power, None, 0.0, curves)
        missing = None if self._short else self._missing
        if missing and missing.found_in(np.ascontiguousarray(sums[:, self._main_pilot]), noise_power):
            return replace(found, status=Status.UNCALIBRATED)
        return found
