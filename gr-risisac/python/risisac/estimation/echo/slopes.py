"""The compiled echo model: the echo of some targets, and its slope by each of their parameters.

A target is a row of real parameters:

    geometry | a phase drift for each link | each term's gain | for each frequency, the leaks' errors

The geometry begins with the position. Gains and errors are complex and take two places each. A leak is the direct
path in a beam that aims at a surface. Its error is the same in all dwells of that beam, so it cannot count as noise.
"""

import math
from typing import NamedTuple

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled, helper
from risisac.estimation.echo.wavefront import phasor, wavefront

LEAST_COSINE = 0.3
"""Farther from an element's axis, its stated pattern says little about the real one."""


class Apertures(NamedTuple):
    """The panels in some dwells. A side is the sending one, and then the receiving one if that stands apart.

    Attributes:
        centres_m: (sides, links, 3) of each link's last panel.
        feeds_m: (sides, links) from the BS to that panel.
        offsets_m: Each link's (3, elements) from the centre, flattened, one link after the other.
        element_edges, weight_edges: (links + 1,) where each link's elements and weights begin.
        weights: (sides, anchors, weights) each link's flattened (settings, elements), the wave from the BS included.
        settings: (links, dwells) the row of those weights that a dwell applies.
        wavenumbers: (anchors,) where the patterns are computed. The beams' squint between them is interpolated.
        wavenumber: That of the middle of the band.
        times: (dwells,) from -1/2 at the start of the sweep to 1/2 at its end.
        leaks: (dwells,) which beam toward a surface a dwell uses, or -1.
        facing, pattern_exponent: The (3,) direction in which the BS looks, and the q of its elements' pattern cos^q.
    """

    centres_m: FloatArray
    feeds_m: FloatArray
    offsets_m: FloatArray
    element_edges: IntArray
    weight_edges: IntArray
    weights: ComplexArray
    settings: IntArray
    wavenumbers: FloatArray
    wavenumber: float
    spherical: bool
    times: FloatArray
    leaks: IntArray
    leak_count: int
    facing: FloatArray
    pattern_exponent: float


class Band(NamedTuple):
    """The frequencies that are fitted: their wavenumbers less the middle's, and each anchor's share in them."""

    wavenumbers: FloatArray
    interpolation: FloatArray


class Terms(NamedTuple):
    """What a target's one-way gain is a sum of: first the paths, led by each link's line of sight, and then the modes.

    Attributes:
        links: (terms,).
        tapers: (terms, most elements) what multiplies a term's wave. A mode tapers its link's line of sight.
        excess_m: (paths,) length added between the BS and the surface.
        origins_m, motion: (targets, paths, 3) and (targets, paths, 3, geometry). A path's wave comes from
            `origins_m + motion @ geometry`: the target, or its image in a wall.
        lateness_m: (links, geometry) the length that each parameter adds to all of a link's paths, within the band.
        owners: (targets,) whose echo each is part of. A reflection adds to its owner's one-way gain, before the square.
    """

    links: IntArray
    tapers: ComplexArray
    excess_m: FloatArray
    origins_m: FloatArray
    motion: FloatArray
    lateness_m: FloatArray
    owners: IntArray


@helper
def _patterns(
    apertures: Apertures, terms: Terms, row: FloatArray, away_m: FloatArray, side: int, anchor: int, out: ComplexArray
) -> None:
    """Fill (terms + 3 paths, dwells) with each term's pattern, then each path's slopes by x, y, z times its gain."""
    paths, count, links = len(terms.excess_m), len(terms.links), len(apertures.settings)
    gains = terms.motion.shape[3] + links
    for link in range(links):
        first, last = apertures.element_edges[link], apertures.element_edges[link + 1]
        size, used = last - first, 0
        offsets_m, wave = apertures.offsets_m[3 * first : 3 * last].reshape(3, size), np.empty((4, size))
        waves, places = np.empty((len(out), size), np.complex64), np.empty(len(out), np.int64)
        field, total = np.empty(size, np.complex64), np.empty(size, np.complex64)
        for path in range(paths):
            if terms.links[path] != link:
                continue
            wavefront(away_m[path], offsets_m, apertures.wavenumbers[anchor], apertures.spherical, wave)
            for element in range(size):
                field[element], total[element] = phasor(wave[0, element]), 0
            for term in range(count):
                if term == path or (term >= paths and terms.links[term] == path):
                    gain = np.complex64(complex(row[gains + 2 * term], row[gains + 2 * term + 1]))
                    own, taper, places[used], used = waves[used], terms.tapers[term], term, used + 1
                    for element in range(size):
                        own[element] = field[element] * taper[element]
                    for element in range(size):
                        total[element] += gain * own[element]
            for axis in range(3):
                own, places[used], used = waves[used], count + 3 * path + axis, used + 1
                for element in range(size):
                    slope = np.float32(wave[1 + axis, element])
                    own[element] = complex(-total[element].imag * slope, total[element].real * slope)
        weights = apertures.weights[side, anchor, apertures.weight_edges[link] : apertures.weight_edges[link + 1]]
        beams, settings = np.dot(waves[:used], weights.reshape(-1, size).T), apertures.settings[link]
        for column in range(used):
            for dwell in range(len(settings)):
                out[places[column], dwell] = beams[column, settings[dwell]]


@helper
def _add_scaled(total: ComplexArray, factor: complex, values: ComplexArray) -> None:
    for index in range(len(total)):
        total[index] += factor * values[index]


@helper
def _element_ratio(apertures: Apertures, away_m: FloatArray, lengths_m: FloatArray) -> float:
    """Return a receiving element's amplitude over a sending one's, given the (2, 3) ways from each to a source."""
    sending = receiving = 0.0
    for axis in range(3):
        sending += away_m[0, axis] * apertures.facing[axis] / lengths_m[0]
        receiving += away_m[1, axis] * apertures.facing[axis] / lengths_m[1]
    return (max(receiving, LEAST_COSINE) / max(sending, LEAST_COSINE)) ** (apertures.pattern_exponent / 2)


@helper
def _one_way(
    apertures: Apertures,
    terms: Terms,
    band: Band,
    target: int,
    row: FloatArray,
    side: int,
    by_link: ComplexArray,
    slopes: ComplexArray,
) -> None:
    """Add one side's (frequencies, links, dwells) gain, and its (frequencies, columns, dwells) slopes, to zeros.

    Of a complex parameter only the real part's slope is filled in, and drifts are left to the caller.
    """
    paths, count, links = len(terms.excess_m), len(terms.links), len(apertures.settings)
    motion, dwells, anchors = terms.motion[target], len(apertures.times), len(apertures.wavenumbers)
    geometry = motion.shape[2]
    # For this side and for the sending one: the way from the panel to each path's source, and the path's length.
    away_m, lengths_m = np.empty((2, paths, 3)), np.zeros((2, paths))
    for which in range(2):
        for path in range(paths):
            for axis in range(3):
                away = terms.origins_m[target, path, axis] - apertures.centres_m[side * which, terms.links[path], axis]
                for parameter in range(geometry):
                    away += motion[path, axis, parameter] * row[parameter]
                away_m[which, path, axis] = away
                lengths_m[which, path] += away * away
            lengths_m[which, path] = math.sqrt(lengths_m[which, path]) + 1e-12
    patterns = np.empty((anchors, count + 3 * paths, dwells), np.complex64)
    for anchor in range(anchors):
        _patterns(apertures, terms, row, away_m[1], side, anchor, patterns[anchor])
    moved, turns = np.empty(dwells, np.complex128), np.empty((links, dwells), np.complex128)
    for link in range(links):
        for dwell in range(dwells):
            turns[link, dwell] = phasor(row[geometry + link] * apertures.times[dwell])
    value = np.empty(dwells, np.complex128)
    for frequency in range(len(band.wavenumbers)):
        offset, shares, slope = band.wavenumbers[frequency], band.interpolation[frequency], slopes[frequency]
        for path in range(paths):
            link = terms.links[path]
            length = lengths_m[1, path] + apertures.feeds_m[side, link]
            longer = length - lengths_m[0, path] - apertures.feeds_m[0, link]
            for parameter in range(geometry):
                length += terms.lateness_m[link, parameter] * row[parameter]
            delay = phasor(-offset * (length + terms.excess_m[path]) - apertures.wavenumber * longer)
            # The receiving panel's own first hop is as much weaker as it is longer.
            hop = apertures.feeds_m[0, link] if link else lengths_m[0, path]
            delay *= hop / (hop + longer)
            if side and not link:
                delay *= _element_ratio(apertures, away_m[:, path], lengths_m[:, path])
            for dwell in range(dwells):
                value[dwell] = 0
            for term in range(count):
                if term == path or (term >= paths and terms.links[term] == path):
                    at = geometry + links + 2 * term
                    _pattern_at(patterns, term, shares, delay, turns[link], slope[at])
                    _add_scaled(value, complex(row[at], row[at + 1]), slope[at])
            _add_scaled(by_link[frequency, link], 1 + 0j, value)
            for parameter in range(geometry):
                if terms.lateness_m[link, parameter]:
                    _add_scaled(slope[parameter], -1j * offset * terms.lateness_m[link, parameter], value)
            for axis in range(3):
                _pattern_at(patterns, count + 3 * path + axis, shares, delay, turns[link], moved)
                own, sending = away_m[1, path, axis] / lengths_m[1, path], away_m[0, path, axis] / lengths_m[0, path]
                _add_scaled(moved, -1j * (offset * own + apertures.wavenumber * (own - sending)), value)
                for parameter in range(geometry):
                    if motion[path, axis, parameter]:
                        _add_scaled(slope[parameter], motion[path, axis, parameter] + 0j, moved)
        errors = 2 * apertures.leak_count
        for dwell in range(dwells):
            if apertures.leaks[dwell] >= 0:
                column = geometry + links + 2 * count + side * errors + 2 * apertures.leaks[dwell]
                at = column + frequency * errors * len(apertures.centres_m)
                slope[column, dwell] = turns[0, dwell]
                by_link[frequency, 0, dwell] += turns[0, dwell] * complex(row[at], row[at + 1])


@helper
def _pattern_at(
    patterns: ComplexArray, which: int, shares: FloatArray, delay: complex, turns: ComplexArray, out: ComplexArray
) -> None:
    """Interpolate one of the (anchors, patterns, dwells), and turn it by its path's delay and its link's drift."""
    for dwell in range(len(out)):
        out[dwell] = 0
    for anchor in range(len(shares)):
        factor, pattern = shares[anchor] * delay, patterns[anchor, which]
        for dwell in range(len(out)):
            out[dwell] += factor * pattern[dwell]
    for dwell in range(len(out)):
        out[dwell] *= turns[dwell]


@compiled()
def evaluate(
    apertures: Apertures, terms: Terms, band: Band, targets: FloatArray
) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
    """Return the echo of (targets, parameters) rows.

    Returns:
        (targets, frequencies, dwells) echoes; (targets, sides, frequencies, links, dwells) one-way gains; and
        (frequencies, targets x columns, dwells) slopes. A frequency has a column for each parameter but the leak errors
        of the other frequencies.
    """
    sides, links, dwells = len(apertures.centres_m), len(apertures.settings), len(apertures.times)
    count, frequencies, geometry = len(targets), len(band.wavenumbers), terms.motion.shape[3]
    columns = geometry + links + 2 * len(terms.links) + 2 * sides * apertures.leak_count
    echoes, totals = (
        np.empty((count, frequencies, dwells), np.complex128),
        np.zeros((count, sides, frequencies, dwells), np.complex128),
    )
    by_link = np.zeros((count, sides, frequencies, links, dwells), np.complex128)
    one_way = np.zeros((count, sides, frequencies, columns, dwells), np.complex128)
    slopes = np.empty((frequencies, count * columns, dwells), np.complex128)
    for index in range(count * sides):
        target, side = divmod(index, sides)
        _one_way(apertures, terms, band, target, targets[target], side, by_link[target, side], one_way[target, side])
        for frequency in range(frequencies):
            total = totals[terms.owners[target], side, frequency]
            for link in range(links):
                gain, drift = by_link[target, side, frequency, link], one_way[target, side, frequency, geometry + link]
                for dwell in range(dwells):
                    total[dwell] += gain[dwell]
                    drift[dwell] = 1j * apertures.times[dwell] * gain[dwell]
    for index in range(count * frequencies):
        target, frequency = divmod(index, frequencies)
        for dwell in range(dwells):
            echoes[target, frequency, dwell] = (
                totals[target, 0, frequency, dwell] * totals[target, -1, frequency, dwell]
            )
        sent, received = totals[terms.owners[target], 0, frequency], totals[terms.owners[target], -1, frequency]
        for column in range(columns):
            slope, before = (
                slopes[frequency, target * columns + column],
                slopes[frequency, target * columns + column - 1],
            )
            by_sent, by_received = one_way[target, 0, frequency, column], one_way[target, -1, frequency, column]
            if column >= geometry + links and (column - geometry - links) % 2:
                for dwell in range(dwells):
                    slope[dwell] = complex(-before[dwell].imag, before[dwell].real)
            else:
                for dwell in range(dwells):
                    slope[dwell] = by_sent[dwell] * received[dwell] + by_received[dwell] * sent[dwell]
    return echoes, by_link, slopes
