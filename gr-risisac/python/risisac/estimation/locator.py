"""The one way from a sweep to positions, shared by the blocks, the commands and the studies."""

import logging
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np

from risisac.blas import one_blas_thread
from risisac.errors import InputError
from risisac.estimation.layout import why_no_position, why_only_in_a_plane
from risisac.estimation.published import PublishedEstimator
from risisac.estimation.records import Bearings, Result, Sighting, Status, Sweep
from risisac.estimation.sightings import sighting_at, with_directions
from risisac.estimation.snr import noise_rms, ratio_db
from risisac.estimation.triangulation import VERDICTS, Triangulator, echo_panel
from risisac.estimation.user import Estimator, own_estimator
from risisac.model import limits
from risisac.model.panel import cosines_from_angles
from risisac.model.plan import Plan

__all__ = ["METHODS", "Localizer", "Locator"]

METHODS = ("peak", "abp", "fit")

_Found = tuple[Status, tuple[Sighting, ...]]
_log = logging.getLogger("risisac")


def _target_count(targets: int | str) -> int | Literal["auto"]:
    if str(targets).strip().lower() == "auto":
        return "auto"
    try:
        count = float(targets)
    except (TypeError, ValueError):
        count = 0
    if not 1 <= count <= limits.MAX_TARGETS or count % 1:
        raise InputError(f"targets: must be auto or a whole number from 1 to {limits.MAX_TARGETS}, not {targets!r}")
    return int(count)


def _with_range(plan: Plan, sighting: Sighting) -> Sighting:
    if sighting.range_m is not None or sighting.position_m is None:
        return sighting
    bs = echo_panel(plan.site, plan.hardware.bs.panel)
    return replace(sighting, range_m=float(np.linalg.norm(sighting.position_m - bs.position_m)))


class Localizer:
    """Turns bearings into positions."""

    def __init__(self, plan: Plan) -> None:
        self._plan, hardware = plan, plan.hardware
        panels = echo_panel(plan.site, hardware.bs.panel), hardware.surfaces[0].panel
        self._triangulator = Triangulator(plan.site, panels)

    def localize(self, bearings: Bearings) -> Result:
        """Triangulate the sightings that have no position yet, and leave out those whose rays give none."""
        targets, status = [], bearings.status
        for sighting in bearings.sightings:
            if sighting.position_m is None:
                cosines = cosines_from_angles(np.radians([sighting.bs_angles_deg, sighting.ris_angles_deg]))
                position, verdict = self._triangulator.locate(cosines[0], cosines[1], sighting.bs_weight)
                if verdict:
                    status = VERDICTS[int(verdict)]
                    continue
                sighting = replace(sighting, position_m=position)
            targets.append(_with_range(self._plan, sighting) if self._plan.pilots > 1 else sighting)
        found = Result(bearings.sweep, Status.OK if targets else status, tuple(targets))
        return replace(found, time_s=bearings.time_s, dwells=bearings.dwells, duration_s=bearings.duration_s)


class Locator:
    """Locates targets in the sweeps of one plan.

    Args:
        method: `peak`, `abp` (the paper's) or `fit`; or any `Estimator`, itself or named as `file.py:function` or
            `module:function`.
        targets: How many to look for. `fit` reports only those it detects, and also takes `auto`, which stands for the
            site's `sensing.max_targets`. All that a user's estimator returns are reported.

    Raises:
        InputError: If the method cannot be loaded, or cannot work on this plan.
    """

    def __init__(self, plan: Plan, method: str | Estimator = "fit", targets: int | str = 1) -> None:
        self._plan, self._localizer = plan, Localizer(plan)
        count = _target_count(targets)
        if callable(method) or (isinstance(method, str) and all(method.rpartition(":"))):
            self._method = _own_method(plan, method)
        elif method in METHODS:
            self._method = _built_in_method(plan, method, count)
        else:
            raise InputError(f"method: must be one of {', '.join(METHODS)}, or FILE.py:FUNCTION, not {method!r}")

    def bearings(self, sweep: Sweep) -> Bearings:
        """Return each target's directions from the BS and from the RIS, and its position if the method gives one.

        With several pilots, `sweep.echoes` may be (dwells, pilots) in place of `sweep.responses`.
        """
        found = self._method(_checked(self._plan, sweep)) if sweep.status is Status.OK else (sweep.status, ())
        if found[0] is Status.INCOMPLETE and sweep.status is Status.OK and sweep.dwells is not None:
            found = _without_position(sweep), ()
        dwells = None if sweep.dwells is None else len(sweep.dwells)
        duration_s = None if sweep.dwell_times_s is None else float(sweep.dwell_times_s[-1])
        return Bearings(sweep.number, *found, sweep.time_s, sweep.tx_number, dwells, duration_s)

    def locate(self, sweep: Sweep) -> Result:
        """Return the targets' positions, or a status that says why there are none."""
        result = self._localizer.localize(self.bearings(sweep))
        if sweep.frequencies_hz is not None and len(sweep.frequencies_hz) > 1:
            return replace(result, targets=tuple(_with_range(self._plan, target) for target in result.targets))
        return result


def _without_position(sweep: Sweep) -> Status:
    """Return why a short sweep has no position. The dwells that were never sent are not missing."""
    sent = sweep.response[sweep.dwells]
    if not np.isfinite(sent).all():
        return Status.INCOMPLETE
    return Status.UNRESOLVED if abs(sent).max() > 5 * math.sqrt(sweep.noise_power or 0) else Status.NO_TARGET


def _checked(plan: Plan, sweep: Sweep) -> Sweep:
    """Return a sweep that fits the plan, with (dwells,) `echoes`, and `responses` if it has several pilots."""
    radio, echoes, frequencies = plan.site.radio, np.asarray(sweep.echoes), sweep.frequencies_hz
    if echoes.ndim not in (1, 2) or len(echoes) != plan.dwells:
        count = len(echoes) if echoes.ndim == 2 else echoes.size
        raise InputError(f"sweep {sweep.number} has {count} dwells, but the plan has {plan.dwells}")
    responses = echoes if echoes.ndim == 2 else sweep.responses
    if responses is None:
        return sweep if echoes is sweep.echoes else replace(sweep, echoes=echoes)
    shape = plan.dwells, plan.pilots if frequencies is None else len(frequencies)
    if responses.shape != shape:
        raise InputError(f"sweep {sweep.number} has the shape {responses.shape}, but dwells x pilots is {shape}")
    if echoes.ndim == 1:
        return sweep
    main = radio.main_pilot
    if frequencies is not None:
        main = int(abs(frequencies - radio.frequencies_hz[main]).argmin())
    several = shape[1] > 1 or frequencies is not None
    return replace(sweep, echoes=responses[:, main].copy(), responses=responses if several else None)


def _built_in_method(plan: Plan, method: str, count: int | Literal["auto"]) -> Callable[[Sweep], _Found]:
    if count == "auto" and method != "fit":
        raise InputError(f"targets: auto needs the method fit; {method} must be told how many targets there are")
    if not (len(plan.bs_scan) and len(plan.ris_scan)):
        return lambda sweep: (Status.SINGLE_STAGE, ())
    if caveat := why_only_in_a_plane(plan):
        _log.warning("%s", caveat)
    if method != "fit" and count != "auto":
        return PublishedEstimator(plan, count, refine=method == "abp").sightings
    from risisac.estimation.fit import FitEstimator  # Numba is slow to import, and only `fit` needs it.
    from risisac.estimation.moving import MovingTarget, may_move_during_a_sweep

    estimator, told = FitEstimator(plan, count), set()
    moving = MovingTarget(plan) if count == 1 and may_move_during_a_sweep(plan) else None

    @one_blas_thread()
    def sightings(sweep: Sweep) -> _Found:
        # Asked of each sweep, since a network analyser may measure other pilots than the plan's.
        if (cause := why_no_position(plan, sweep.response.shape[1])) is None:
            return (moving and moving.sightings(sweep)) or estimator.sightings(sweep)
        if cause not in told:
            told.add(cause)
            _log.warning("no position: %s", cause)
        return Status.UNRESOLVED, ()

    return sightings


def _own_method(plan: Plan, method: str | Estimator) -> Callable[[Sweep], _Found]:
    estimator, function = own_estimator(method)

    def sightings(sweep: Sweep) -> _Found:
        if not np.isfinite(sweep.echoes).any():
            return Status.INCOMPLETE, ()
        snr_db = ratio_db(np.nanmax(abs(sweep.echoes)), noise_rms(sweep))
        answer, status = estimator.answer(function, plan, sweep), Status.NO_TARGET
        if isinstance(answer, Result):
            targets = tuple(with_directions(plan, target) for target in answer.targets if answer.status is Status.OK)
            status = status if answer.status is Status.OK else answer.status
        else:
            targets = tuple(sighting_at(plan, point, snr_db) for point in answer if np.isfinite(point).all())
        return Status.OK if targets else status, targets

    return sightings
