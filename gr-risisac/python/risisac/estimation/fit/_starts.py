"""The line-of-sight gains that fit best at given places, one scan at a time, and how much of each scan they leave."""

import cmath
import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled, helper

_PHASES = 6
"""Tried for an echo whose phase is not known."""


@helper
def _misfit(
    echoes: ComplexArray,
    weights: FloatArray,
    rest: ComplexArray,
    own: ComplexArray,
    dwells: IntArray,
    coherent: bool,
    gain: complex,
) -> tuple[float, complex]:
    """Return the weighted error of (rest + gain own)_tx (rest + gain own)_rx, and the gain one Newton step on."""
    cost, pull, curvature = 0.0, 0j, 1e-30
    for frequency in range(len(echoes)):
        for dwell in dwells:
            sent = rest[0, frequency, dwell] + gain * own[0, frequency, dwell]
            received = rest[-1, frequency, dwell] + gain * own[-1, frequency, dwell]
            echo, slope = sent * received, own[0, frequency, dwell] * received + own[-1, frequency, dwell] * sent
            left = echoes[frequency, dwell] - echo
            if not coherent:
                left = echo * (echoes[frequency, dwell].real / math.sqrt(echo.real**2 + echo.imag**2 + 1e-30) - 1)
            cost += weights[dwell] * (left.real**2 + left.imag**2)
            pull += weights[dwell] * (slope.conjugate() * left)
            curvature += weights[dwell] * (slope.real**2 + slope.imag**2)
    return cost, gain + pull * (1 / curvature)


@helper
def _best_gain(
    echoes: ComplexArray, weights: FloatArray, rest: ComplexArray, own: ComplexArray, dwells: IntArray, coherent: bool
) -> tuple[float, complex]:
    """Try each gain that explains the dwell where a pattern peaks, and improve the best by one step."""
    middle, peak, most = len(echoes) // 2, 0, -1.0
    for dwell in dwells:
        power = own[0, middle, dwell].real ** 2 + own[0, middle, dwell].imag ** 2
        if power > most:
            peak, most = dwell, power
    square = own[0, middle, peak] * own[-1, middle, peak] + 1e-30
    half = (own[0, middle, peak] * rest[-1, middle, peak] + own[-1, middle, peak] * rest[0, middle, peak]) / 2
    least, best, stepped, trials = math.inf, 0j, 0j, 2 if coherent else _PHASES
    for trial in range(trials):
        turn = cmath.exp(2j * math.pi * (trial + 0.25 * (not coherent)) / trials)  # Off the saddles at 0 and pi.
        root = cmath.sqrt(
            half * half + square * (echoes[middle, peak] - rest[0, middle, peak] * rest[-1, middle, peak])
        )
        gain = (turn * root - half) / square
        cost, moved = _misfit(echoes, weights, rest, own, dwells, coherent, gain)
        if cost < least:
            least, best, stepped = cost, gain, moved
    cost = _misfit(echoes, weights, rest, own, dwells, coherent, stepped)[0]
    return (cost, stepped) if cost < least else (least, best)


@compiled("c16[:, ::1], f8[::1], b1, c16[:, ::1], i8[::1], i8[::1], c8[:, :, :, ::1], c16[:, :, :, ::1]")
def fit_gains(
    echoes: ComplexArray,
    weights: FloatArray,
    coherent: bool,
    levels: ComplexArray,
    dwells: IntArray,
    edges: IntArray,
    patterns: ComplexArray,
    delays: ComplexArray,
) -> tuple[FloatArray, ComplexArray, ComplexArray]:
    """Return the weighted errors and gains as (places, links), and the (places, frequencies, sides, links) leaks.

    A leak here is what must be added to the direct path in a surface's scan to give that scan's level.

    Args:
        levels: (links, frequencies) the echo of a surface's scan away from its beam.
        dwells, edges: Each link's dwells, one link after the other, and where each link's begin.
        patterns: (sides, links, places, dwells).
        delays: (places, sides, links, frequencies) phase factors.
    """
    (sides, links, places, count), frequencies = patterns.shape, len(echoes)
    costs, gains = np.zeros((places, links)), np.zeros((places, links), np.complex128)
    leaks = np.zeros((places, frequencies, sides, links), np.complex128)
    own, rest = (
        np.empty((links, sides, frequencies, count), np.complex128),
        np.empty((sides, frequencies, count), np.complex128),
    )
    for place in range(places):
        for link in range(links):
            for side in range(sides):
                for frequency in range(frequencies):
                    for dwell in range(count):
                        own[link, side, frequency, dwell] = (
                            patterns[side, link, place, dwell] * delays[place, side, link, frequency]
                        )
                        rest[side, frequency, dwell] = 0
        # The direct path comes first, for the sign of the leaks, and again last, beside what the parked surfaces add.
        for turn in range(links + 1):
            link = turn % links
            scan = dwells[edges[link] : edges[link + 1]]
            if not len(scan):
                continue
            for frequency in range(frequencies):
                sent, received = own[0, 0, frequency, scan[0]], own[0, -1, frequency, scan[0]]
                sent, received = gains[place, 0] * sent + 1e-15, gains[place, 0] * received + 1e-15
                ratio = levels[link, frequency] / (sent * received)
                root, balance = cmath.sqrt(ratio if coherent else abs(ratio) + 0j), math.sqrt(abs(sent / received))
                for side in range(sides):
                    level = (root * received * balance if side else root * sent / balance) * (link > 0)
                    leaks[place, frequency, side, link] = level - (received if side else sent)
                    for dwell in scan:
                        rest[side, frequency, dwell] = level
                        for other in range(1, links if turn == links else 0):
                            rest[side, frequency, dwell] += gains[place, other] * own[other, side, frequency, dwell]
            costs[place, link], gain = _best_gain(echoes, weights, rest, own[link], scan, coherent)
            gains[place, link] = gains[place, link] if turn == links else gain
    return costs, gains, leaks
