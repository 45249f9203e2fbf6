"""First values of a place's gains. An echo is the square of e, so each beam's sign is a side minimum to be tried."""

import itertools
from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.calibration.survey._echo import Echo, Paths
from risisac.calibration.survey._place import Place
from risisac.calibration.survey._testbed import Testbed

_FIRST_MISFIT, _FIRST_NOISE = 0.1**2, 1e-4
_LINE_OF_SIGHT_RMS, _RETURN_RMS = 3.0, 0.15
_STEPS, _MOST_SIGNS = 8, 12


def lines_of_sight(testbed: Testbed, place_m: FloatArray) -> ComplexArray:
    """Return the (sides, rows, panels) patterns of the lines of sight to a place."""
    count = len(testbed.panels)
    paths = Paths(place_m, [np.zeros(1, int)] * count, [np.ones(1)] * count)
    return Echo(testbed, paths, np.zeros(paths.size(testbed), complex)).patterns()


def scan_terms(patterns: ComplexArray, panel: int, pilots: int) -> ComplexArray:
    """Return the (rows, terms) of which a panel's scan is a sum, its own line of sight out and back first.

    A surface's scan is (L + g R)^2, where the leak L of the other paths is the same for all its codewords.
    """
    out, back = patterns[[0, -1], :, panel]
    leaks = np.eye(pilots).repeat(len(out) // pilots, axis=0)
    others = [leaks, leaks * out[:, None]] if panel else []
    return np.column_stack([out * back, *others])


def unexplained(terms: ComplexArray, measured: ComplexArray) -> tuple[ComplexArray, float]:
    """Return the least-squares coefficients of some terms, and the power that they leave."""
    scales = np.linalg.norm(terms, axis=0) + 1e-300
    coefficients = np.linalg.lstsq(terms / scales, measured, rcond=1e-6)[0] / scales
    return coefficients, float((abs(measured - terms @ coefficients) ** 2).sum())


def first_place(
    testbed: Testbed, place_m: FloatArray, rms_m: float, response: ComplexArray, noise_power: float, scans: IntArray
) -> Place:
    """Return a place whose gains fit its (rows,) response, with the hardware and the position held."""
    present, scale = np.isfinite(response), np.nanmax(abs(response))
    measured, paths = np.where(present, response, 0) / scale, Paths.to(place_m, testbed)
    patterns, pilots = lines_of_sight(testbed, place_m), len(testbed.unknowns.wavenumbers)
    values, prior_rms = np.zeros(paths.size(testbed), complex), np.full(paths.size(testbed), _RETURN_RMS)
    prior_rms[:3] = rms_m
    for panel, at in enumerate(paths.gains):
        rows = present & (scans == panel)
        if panel == 0 and not rows.any():  # One antenna has no scan, and lights the reflector in every dwell.
            rows = present
        terms, peak = scan_terms(patterns, panel, pilots)[rows], abs(patterns[0, :, panel]).max() + 1e-30
        square = unexplained(terms, measured[rows])[0][0] if rows.any() else 0j
        # Where the direct path is strong, g shows better in the cross term 2 L g R than in the square.
        roots = np.sqrt(abs(measured[rows])) if rows.any() else np.zeros(1)
        spread = (roots.max() - np.median(roots) * bool(panel)) / peak
        size = np.clip(np.sqrt(abs(square)), 0.5 * spread + 1e-3 / peak, 2 * spread + 1e-3 / peak)
        values[at.start] = size * np.exp(0.5j * np.angle(square))
        prior_rms[at] = size * np.append(_LINE_OF_SIGHT_RMS, paths.amplitudes[panel][1:])
    noise = noise_power / scale**2
    misfits = np.full(len(paths.gains), _FIRST_MISFIT)
    place = Place(paths, measured, present * 1.0, scans, values, prior_rms, misfits, noise or _FIRST_NOISE, noise)
    return with_best_gains(testbed, place)


def with_best_gains(testbed: Testbed, place: Place) -> Place:
    """Return the place with the best gains from several starts: each surface's phases, and each BS beam's signs."""
    patterns, at = Echo(testbed, place.paths, place.values).patterns(), place.paths.all_gains
    precisions = np.diag(2 / place.prior_rms[at] ** 2)

    def solved(slopes: ComplexArray, weights: FloatArray, wanted: ComplexArray) -> ComplexArray:
        weighted = slopes.conj().T * weights
        return np.asarray(np.linalg.solve(weighted @ slopes + precisions, weighted @ wanted), complex)

    def refined(gains: ComplexArray) -> tuple[float, ComplexArray]:
        values, best = place.values.copy(), (np.inf, gains)
        for _ in range(_STEPS):
            values[at], (out, back) = gains, patterns[[0, -1]] @ gains
            cost = place.cost(out * back, values)
            if cost > best[0]:
                gains = (gains + best[1]) / 2
                continue
            if cost > best[0] - 0.05:
                break
            best, slopes = (cost, gains), back[:, None] * patterns[0] + out[:, None] * patterns[-1]
            gains = solved(slopes, place.weights(out * back), place.measured + out * back)
        return best

    cost, best = refined(place.values[at])
    for own, turn in itertools.product(place.paths.gains[1:], (1j, -1, -1j)):
        start = best.copy()
        start[own.start - at.start : own.stop - at.start] *= turn
        cost, best = min((cost, best), refined(start), key=lambda found: found[0])
    beam_of = np.resize(testbed.unknowns.beam_of, len(place.measured))
    misses = np.bincount(
        beam_of, place.present * abs(place.measured - (patterns @ best)[[0, -1]].prod(axis=0)) ** 2 / place.variances
    )
    for beam in np.argsort(-misses)[: _MOST_SIGNS * (len(misses) > 1)]:
        out, back = patterns[[0, -1]] @ best
        # The root of each measured row that lies nearest the model, but for one beam of the BS.
        roots = out * np.sqrt(place.measured / (out * back + 1e-30)) * np.where(beam_of == beam, -1, 1)
        start = solved(patterns[0], 2 * place.present / place.misfits[place.scans], roots)
        cost, best = min((cost, best), refined(start), key=lambda found: found[0])
    values = place.values.copy()
    values[at] = best
    return replace(place, values=values)
