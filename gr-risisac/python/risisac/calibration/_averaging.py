"""Averages sweeps of an empty room into a background, and refers its delays to the surfaces' known places."""

from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.model.frame import Frame
from risisac.model.plan import Plan
from risisac.model.site import SPEED_OF_LIGHT_M_S
from risisac.receiver.background import Background, ris_echo_pattern, ris_round_trip_s
from risisac.receiver.drift import drift_curves

_MULTIPATH_CELLS = 0.2
"""How far walls may move the peak of a surface's echo, as a share of 1 / bandwidth."""


def averaged(frame: Frame, responses: ComplexArray, noise_power: float, drifting: bool) -> Background:
    """Average (sweeps, dwells, pilots) sums, which may be NaN, after undoing each sweep's own gain, drift and delay."""
    radio, known = frame.plan.site.radio, np.isfinite(responses[..., :1])
    if radio.subcarriers == 1 and not drifting and known.all():
        return Background.from_sweeps(responses[..., 0])
    responses, counts = np.nan_to_num(responses), known.sum(axis=0)
    reference = responses[known.sum(axis=(1, 2)).argmax()]
    if np.mean(abs(reference) ** 2) > 4 * noise_power:  # Noise has no phase to follow.
        curves = np.column_stack([np.ones(frame.plan.dwells), drift_curves(frame)[:, : 3 * drifting]])
        tilt = radio.pilot_offsets_hz / (np.ptp(radio.pilot_offsets_hz) + 1e-300)
        terms = np.array([_log_gain(sweep, reference, curves, tilt) for sweep in responses])
        # The reference has a drift and a timing error of its own, which the typical sweep has not.
        terms -= np.median(terms.real, axis=0) + 1j * np.median(terms.imag, axis=0)
        for sweep, term in zip(responses, terms, strict=True):
            sweep *= np.outer(np.exp(-curves @ term[:-1]), np.exp(-term[-1] * tilt))
    mean = responses.sum(axis=0) / counts
    variance = ((abs(responses - mean) ** 2 * known).sum(axis=0) / (counts - 1)).mean(axis=1)
    every_pilot = mean if radio.subcarriers > 1 else None
    return Background(mean[:, radio.main_pilot].copy(), variance, int(counts.min()), every_pilot)


def _log_gain(sweep: ComplexArray, reference: ComplexArray, curves: FloatArray, tilt: FloatArray) -> ComplexArray:
    """Return c of sweep = reference exp(curves @ c[:-1] + c[-1] tilt), where neither is zero, by Gauss-Newton steps."""
    reference, terms = reference * (sweep != 0), np.zeros(curves.shape[1] + 1, complex)
    terms[0] = np.log(np.vdot(reference, sweep) / (np.vdot(reference, reference).real + 1e-300) + 1e-100)
    for _ in range(4):
        model = reference * np.outer(np.exp(curves @ terms[:-1]), np.exp(terms[-1] * tilt))
        powers, errors = abs(model) ** 2, model.conj() * (sweep - model)
        crossed = curves.T @ (powers @ tilt)
        normal = np.block(
            [[curves.T * powers.sum(axis=1) @ curves, crossed[:, None]], [crossed, powers.sum(0) @ tilt**2]]
        )
        terms += np.linalg.pinv(normal, 1e-9) @ np.append(curves.T @ errors.sum(axis=1), errors.sum(axis=0) @ tilt)
    return terms


def with_true_delay(plan: Plan, background: Background, isolated: bool) -> tuple[Background, str]:
    """Return a background of many pilots with its `delay_s`, and in words where that comes from.

    The markers time each sweep by the leakage. A surface's own echo, told from all others by its dependence on the
    codeword, must come after the round trip that the scene gives it. Any difference is the leakage's own delay.

    Args:
        isolated: The markers showed one clean leakage path, which is better than an echo that walls may have bent.
    """
    offsets_hz, found = plan.site.radio.pilot_offsets_hz, []
    cell_s, centred = 1 / np.ptp(offsets_hz), 2 * np.pi * (offsets_hz - offsets_hz.mean())
    for number, surface in enumerate(plan.surfaces if len(plan.ris_scan) > 1 else ()):
        shape = ris_echo_pattern(plan, number)[surface.scan]
        shape = (shape - shape.mean()) / (np.linalg.norm(shape - shape.mean()) + 1e-300)
        echo = shape.conj() @ background.response[surface.scan] * np.exp(1j * centred * ris_round_trip_s(plan, number))
        delays_s = np.linspace(-0.5, 0.5, 4 * len(echo) + 1) * cell_s * (len(echo) - 1)
        delays_s = delays_s[abs(delays_s) <= 16 * cell_s]
        for _ in range(8):
            peaks = abs(np.exp(1j * np.outer(delays_s, centred)) @ echo) ** 2 / len(echo)
            best_s = delays_s[peaks.argmax()]
            delays_s = best_s + np.linspace(-1, 1, 9) * (delays_s[1] - delays_s[0])
        snr = peaks.max() / (background.variance[surface.scan].mean() / background.sweeps + 1e-300)
        found.append((snr, -float(best_s), number))
    snr, delay_s, number = max(found, default=(0.0, 0.0, 0))
    if snr < 1e3:
        return background, "ranges count from the leakage; no surface's echo is strong enough to check that"
    name, off_m = plan.site.surface_key(number), delay_s * SPEED_OF_LIGHT_M_S / 2
    if isolated and abs(delay_s) < _MULTIPATH_CELLS * cell_s:
        return background, f"ranges count from the leakage; the echo of {name} agrees to {abs(off_m):.3f} m"
    return replace(
        background, delay_s=delay_s
    ), f"ranges are corrected by {off_m:+.3f} m, to put {name} at its distance"
