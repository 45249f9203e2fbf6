"""Which pilot each value of a table belongs to, and the sweep that the values make."""

import logging
from pathlib import Path

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.formats._columns import FREQUENCY_UNITS, Columns
from risisac.model import limits
from risisac.model.plan import Plan

_HERTZ = {"frequency": 1.0} | {f"frequency_{unit}": hertz for unit, hertz in FREQUENCY_UNITS.items()}
PILOT_COLUMNS = (*_HERTZ, "subcarrier", "pilot")
_SAME_BAND = 0.01
"""How far the carrier may lie outside the measured band, relative to itself."""

_log = logging.getLogger(__name__)


def pilot_numbers(columns: Columns, plan: Plan) -> tuple[IntArray, FloatArray | None]:
    """Return each row's pilot, counted from 0, and the pilots' frequencies unless they are the plan's."""
    radio = plan.site.radio
    name = next((name for name in PILOT_COLUMNS if name in columns.values), None)
    if name is None:
        if plan.pilots > 1:
            _log.warning("%s: has no pilots, so it is taken as the one nearest radio.subcarrier", columns.source)
        return np.zeros(len(columns.places), int), radio.frequencies_hz[[radio.main_pilot]] if plan.pilots > 1 else None
    if name in _HERTZ:
        columns.refuse(~(abs(columns.values[name]) < 1e15), lambda row: "the frequency is missing or too large")
        frequencies_hz, pilots = np.unique(columns.values[name] * _HERTZ[name], return_inverse=True)
        return pilots, own_frequencies(frequencies_hz, plan, columns.source)
    given = columns.whole(name)
    if name == "subcarrier" and plan.pilots > 1 and np.array_equal(np.unique(given), np.arange(plan.pilots)):
        _log.warning("%s: no pilot lies on subcarrier 0, so the column is taken to count the pilots", columns.source)
        name = "pilot"
    planned = np.arange(plan.pilots) if name == "pilot" else radio.pilot_subcarriers
    if name == "subcarrier":  # An FFT's upper bins are the negative subcarriers.
        given = np.where((2 * given >= radio.fft_size) & (given < radio.fft_size), given - radio.fft_size, given)
    pilots = np.searchsorted(planned, given).clip(max=plan.pilots - 1)
    span = ", ".join(map(str, planned if len(planned) < 5 else [*planned[:2], "...", planned[-1]]))
    columns.refuse(
        planned[pilots] != given,
        lambda row: (
            f"{name} {given[row]} is not among the scene's, which are {span}; set radio.subcarriers and "
            "radio.subcarrier_step, or give a column frequency_hz"
        ),
    )
    return pilots, None


def own_frequencies(frequencies_hz: FloatArray, plan: Plan, source: str | Path) -> FloatArray | None:
    """Return rising frequencies, or None if they are the plan's. Refuse a band that does not hold the carrier."""
    radio, (lowest, highest) = plan.site.radio, frequencies_hz[[0, -1]]
    if len(frequencies_hz) > limits.MAX_PILOTS or len(frequencies_hz) * plan.dwells > limits.MAX_RESPONSES:
        raise InputError(
            f"{source}: {len(frequencies_hz)} frequencies in {plan.dwells} dwells are above the limit of "
            f"{limits.MAX_PILOTS} frequencies and {limits.MAX_RESPONSES} values in a sweep"
        )
    if lowest <= 0 or not lowest / (1 + _SAME_BAND) <= radio.carrier_hz <= highest * (1 + _SAME_BAND):
        raise InputError(
            f"{source}: its frequencies run from {lowest:.7g} to {highest:.7g} Hz, but the scene's radio.carrier_hz is "
            f"{radio.carrier_hz:.7g}; they must be radio frequencies around the carrier"
        )
    tolerance_hz = radio.subcarrier_spacing_hz / 10
    same = len(frequencies_hz) == plan.pilots and abs(frequencies_hz - radio.frequencies_hz).max() < tolerance_hz
    return None if same else frequencies_hz


def measured_sweep(plan: Plan, number: int, response: ComplexArray, frequencies_hz: FloatArray | None) -> Sweep:
    """Return the sweep of a (dwells, pilots) response, at the plan's frequencies unless others are given."""
    radio = plan.site.radio
    if frequencies_hz is None:
        return Sweep(number, response[:, radio.main_pilot].copy(), responses=response if plan.pilots > 1 else None)
    main = abs(frequencies_hz - radio.frequencies_hz[radio.main_pilot]).argmin()
    return Sweep(number, response[:, main].copy(), responses=response, frequencies_hz=frequencies_hz)
