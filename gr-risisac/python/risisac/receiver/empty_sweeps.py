"""Takes the empty room out of sweeps that were measured by another program or by a network analyser."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.model.plan import Plan

__all__ = ["without_background"]

_FEWEST_PILOTS = 4
"""With this many, echoes can be told apart by their delays."""
_REWEIGHTINGS, _TAPS, _WINDOWS = 20, 12, 4000
_DRIFT = 30
"""A fit can take part of a target for background, so a steady instrument's must leave this many times less power."""


def without_background(
    plan: Plan, sweeps: Sequence[Sweep], empty: Sequence[Sweep], steady_phase: bool = False, averaged: int = 1
) -> list[Sweep]:
    """Return y - g b for each sweep y, where b is the mean of the `empty` sweeps.

    A radio starts with a new phase each time, so the complex gain g is fitted for each sweep.

    Args:
        steady_phase: The instrument keeps its phase, as a network analyser does. Then g is 1, unless a sweep of many
            pilots shows that the instrument has drifted by far more than the targets' echo.
        averaged: How many sweeps each of the empty ones is the mean of. Their noise adds to the result's.
    """
    if not all(sweep.coherent for sweep in (*sweeps, *empty)):
        raise InputError("background: echoes add with their phases, so powers alone cannot be subtracted")
    for sweep in (*sweeps, *empty):
        if _pilots(sweep) != _pilots(empty[0]):
            raise InputError(f"background: has {_pilots(empty[0])}, but sweep {sweep.number} has {_pilots(sweep)}")
    background = _mean(np.array([sweep.response for sweep in empty]), steady_phase)
    known = np.nan_to_num(background)
    if not known.any():
        return list(sweeps)
    by_delay = known.shape[1] >= _FEWEST_PILOTS
    if not by_delay and not steady_phase:
        from risisac.receiver._background_gain import BackgroundGain  # Numba is slow to import.

        narrowband = [BackgroundGain(plan, column.copy()) for column in known.T]
    results = []
    for sweep in sweeps:
        response, gain = np.where(np.isnan(background), np.nan, sweep.response), 1 + 0j
        if by_delay:
            fitted = _gain_by_delay(response, known)
            drifted = np.nansum(abs(response - known) ** 2) > _DRIFT * np.nansum(abs(response - fitted * known) ** 2)
            gain = fitted if drifted or not steady_phase else gain
        elif not steady_phase:
            pairs = zip(narrowband, response.T, strict=True)
            gain = complex(np.mean([fit.fitted(column.copy(), sweep.noise_power or 0.0)[0] for fit, column in pairs]))
        results.append(_with_response(plan, sweep, response - gain * known, 1 + 1 / (averaged * len(empty))))
    return results


def _pilots(sweep: Sweep) -> str:
    if sweep.frequencies_hz is None:
        return f"the scene's {sweep.response.shape[1]} pilot(s)"
    lowest, mean, highest = (f(sweep.frequencies_hz) for f in (np.min, np.mean, np.max))
    return f"{len(sweep.frequencies_hz)} frequencies from {lowest:.7g} to {highest:.7g} Hz (mean {mean:.6g})"


def _mean(responses: ComplexArray, steady_phase: bool) -> ComplexArray:
    """Average (sweeps, dwells, pilots) values at a common phase. A value that no sweep has is NaN."""
    present, values = ~np.isnan(responses), np.nan_to_num(responses)
    if not steady_phase:
        fullest = values[present.sum(axis=(1, 2)).argmax()]
        values = values * np.exp(-1j * np.angle(np.tensordot(values, fullest.conj())))[:, None, None]
    counts = present.sum(axis=0)
    return np.where(counts, values.sum(axis=0) / np.maximum(counts, 1), np.nan)


def _gain_by_delay(response: ComplexArray, background: ComplexArray) -> complex:
    """Fit g by generalized least squares, with a filter over the pilots that nulls the delays of what is left over.

    Indoors a target is often less than 1 / bandwidth behind the leakage, where a Fourier transform cannot part them.
    With y and b now windows of a few pilots, and C the covariance of y - g b over all windows, g = sum(b^H C^-1 y) /
    sum(b^H C^-1 b). This is repeated, with less weight for the windows in which much is left over.
    """
    dwells, pilots = response.shape
    taps = min(pilots // 2, _TAPS)
    offsets = np.arange(taps) * max(pilots // (2 * taps), 1)
    starts = np.arange(0, pilots - offsets[-1], 1 + dwells * pilots // _WINDOWS)
    measured, pattern = (values[:, starts[:, None] + offsets].reshape(-1, taps) for values in (response, background))
    whole = ~np.isnan(measured).any(axis=1)
    if not pattern[whole].any():  # Every window has a gap.
        return complex(
            np.nansum(background.conj() * response) / (np.sum(abs(background) ** 2 * ~np.isnan(response)) or 1)
        )
    measured, pattern = measured[whole], pattern[whole]
    gain = np.vdot(pattern, measured) / np.vdot(pattern, pattern)
    for _ in range(_REWEIGHTINGS):
        left = measured - gain * pattern
        powers, delays = np.linalg.eigh(left.T @ left.conj())
        if not powers[-1] > 0:
            break
        whitening = delays.conj() / np.sqrt(abs(powers) + 1e-12 * powers[-1])
        left, filtered = left @ whitening, pattern @ whitening
        misfits = (abs(left) ** 2).sum(axis=1)
        weighted = filtered / (misfits + np.median(misfits) + 1e-9 * misfits.mean())[:, None]
        gain += np.vdot(weighted, left) / np.vdot(weighted, filtered)
    return complex(gain)


def _with_response(plan: Plan, sweep: Sweep, response: ComplexArray, noise_factor: float) -> Sweep:
    radio = plan.site.radio
    frequencies_hz = radio.frequencies_hz if sweep.frequencies_hz is None else sweep.frequencies_hz
    return replace(
        sweep,
        echoes=response[:, abs(frequencies_hz - radio.frequencies_hz[radio.main_pilot]).argmin()].copy(),
        responses=None if sweep.responses is None else response,
        noise_power=sweep.noise_power and sweep.noise_power * noise_factor,
    )
