"""From a sweep to the targets that may be reported, each with its covariance."""

import math
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from risisac.array_types import IntArray
from risisac.compiled import compile_ahead, compile_by_calling
from risisac.estimation.echo.apertures import Links, squint_length_m
from risisac.estimation.fit._observation import Observer
from risisac.estimation.fit._placement import Placer
from risisac.estimation.fit._report import Reporter
from risisac.estimation.fit._selection import explain
from risisac.estimation.records import Sighting, Status, Sweep
from risisac.model.plan import Plan, make_plan
from risisac.model.site import SPEED_OF_LIGHT_M_S, Site

_FEWEST_DWELLS = 8
_MOST_SQUINT_RAD, _WIDEST_BAND = 2.0, 0.05
"""Pilots farther from the carrier are left out: the beams point elsewhere, and the elements' states differ."""


class FitEstimator:
    """Detects and locates targets in the sweeps of a plan.

    Args:
        targets: The most to report, strongest first, or `auto` for the site's `sensing.max_targets`.
    """

    def __init__(self, plan: Plan, targets: int | Literal["auto"] = 1) -> None:
        most = plan.site.sensing.max_targets
        self._plan, self._count = plan, most if targets == "auto" else int(targets)
        # Targets beyond those asked for are fitted too, or their echoes would displace the others.
        self._most, self._reporter = max(self._count, most), Reporter(plan)
        _compile()
        self._parts = lru_cache(maxsize=2)(lambda frequencies_hz: _parts(plan, frequencies_hz))
        self._parts(None)

    def sightings(self, sweep: Sweep) -> tuple[Status, tuple[Sighting, ...]]:
        """Return the detected targets, or the reason that there are none."""
        frequencies_hz = sweep.frequencies_hz
        if frequencies_hz is None and sweep.response.shape[1] < self._plan.pilots:
            frequencies_hz = self._plan.site.radio.frequencies_hz[[self._plan.site.radio.main_pilot]]
        pilots, observer, placer = self._parts(None if frequencies_hz is None else tuple(frequencies_hz.tolist()))
        responses = sweep.response.take(pilots, axis=1)
        present = np.isfinite(responses).all(axis=1)
        complete = bool(present[slice(None) if sweep.dwells is None else sweep.dwells].all())
        if present.sum() < min(_FEWEST_DWELLS, len(present)):
            return Status.INCOMPLETE, ()
        seen = observer.observe(sweep, responses)
        if seen is None:
            return Status.NO_TARGET if complete else Status.INCOMPLETE, ()
        found = explain(placer, seen, self._most)
        outcomes = [] if found is None else self._reporter.outcomes(found, placer.search)
        sightings = tuple(outcome for outcome in outcomes if isinstance(outcome, Sighting))[: self._count]
        if sightings:
            return Status.OK, sightings
        reason = next((outcome for outcome in outcomes if isinstance(outcome, Status)), Status.UNRESOLVED)
        return reason if complete else Status.INCOMPLETE, ()


def _parts(plan: Plan, frequencies_hz: tuple[float, ...] | None) -> tuple[IntArray, Observer, Placer]:
    """Return which pilots are used, in rising order, and what fits them. None stands for the plan's pilots."""
    site, radio = plan.site, plan.site.radio
    offsets_hz = radio.pilot_offsets_hz if frequencies_hz is None else np.array(frequencies_hz) - radio.carrier_hz
    reach_hz = _MOST_SQUINT_RAD * SPEED_OF_LIGHT_M_S / (2 * np.pi * squint_length_m(plan) + 1e-9)
    pilots = np.unique(offsets_hz, return_index=True)[1]
    pilots = pilots[abs(offsets_hz[pilots]) <= abs(offsets_hz).min() + min(reach_hz, _WIDEST_BAND * radio.carrier_hz)]
    links = Links(plan, offsets_hz[pilots])
    # A target somewhat out of range must be found there, or it would be placed within range.
    farthest_m = min(1.5 * site.sensing.max_range_m, math.dist(*site.room.bounds_m) if site.room else math.inf)
    placer = Placer(links, farthest_m)
    return pilots, Observer(links, 2 * (farthest_m + 2 * links.feeds_m.max()), placer.expects_multipath), placer


@cache
def _compile() -> None:
    """Load or compile the inner loops now, on a made-up sweep, so that no real one waits for that."""

    def fit_one() -> None:
        plan = make_plan(Site.model_validate({"bs": {"rows": 2, "columns": 2}, "ris": {"rows": 3, "columns": 3}}))
        _, observer, placer = _parts(plan, None)
        sweep = Sweep(0, np.arange(plan.dwells) % 3 + 1j, 0.0)
        seen = observer.observe(sweep, sweep.response)
        assert seen is not None
        for found in placer.in_line_of_sight(seen):
            _ = found.evidence

    compile_ahead("risisac.estimation")
    compile_by_calling("risisac.estimation", fit_one)
