"""Where the fit starts: rays from the beam pairs of each scan, crossed and given gains.

A round-trip echo hardly tells on which side of the strongest beam a target lies, and a RIS with few states or a wide
pitch answers in several beams at once. So each strong beam gives a ray on every side, and geometry and the echoes
choose among the crossings.
"""

import itertools

import numpy as np

from risisac._types import ComplexArray, FloatArray, IntArray
from risisac.estimation._echo_model import target_rows
from risisac.estimation.beam_pairs import beam_pair_offset
from risisac.estimation.fit._observation import Observation
from risisac.model.codebook import Codebook
from risisac.model.panel import Panel
from risisac.model.plan import Plan

_SIDES = np.array(list(itertools.product((1.0, -1.0), repeat=2)))
_LEAST_OFFSET = 0.06
"""In beams. At the very centre of a beam the echo has no slope to follow."""
_PHASES = np.exp(1j * np.pi * np.array([0.25, 0.75, -0.25, -0.75]))


class _Scan:
    """The rays that one panel's scan suggests."""

    def __init__(self, codebook: Codebook, dwells: IntArray) -> None:
        self.dwells, self._codebook, self._panel = dwells, codebook, codebook.panel
        self._step = self._panel.beam_step
        self._period = self._step * self._panel.counts
        numbers = {place: number for number, place in enumerate(map(tuple, codebook.grid.tolist()))}
        # The orthogonal beam on each side of each axis, or its alias; -1 stands for none.
        self._beside = np.full((len(codebook), 2, 2), -1)
        for (place, number), axis, side in itertools.product(numbers.items(), range(2), range(2)):
            count = int(self._panel.counts[axis])
            for beams in (1 - count, 1) if count > 1 else ():
                shift = beams * (2 * side - 1) * codebook.oversampling[axis]
                other = numbers.get((place[0] + shift * (1 - axis), place[1] + shift * axis))
                self._beside[number, axis, side] = self._beside[number, axis, side] if other is None else other
        self._blind = self._panel.counts == 1
        sweeps = [np.linspace(-0.96, 0.96, 25) if blind else [0.0] for blind in self._blind]
        self._unmeasured = np.array(sorted(itertools.product(*sweeps), key=np.linalg.norm))

    def rays(self, amplitudes: FloatArray, peaks: int, thorough: bool) -> tuple[FloatArray, FloatArray]:
        """Return (rays, guesses, 3) unit vectors, and how much weaker than the best beam each ray's is, in nepers.

        A ray has several guesses only where the panel has one row or column, and cannot measure along it.
        """
        missing = np.isnan(amplitudes)
        amplitudes = np.append(np.where(missing, 0, amplitudes), 0) + 1e-12
        left = amplitudes[:-1].copy()
        if missing.any():  # A lost dwell beside a strong one may have been the strongest.
            amplitudes[:-1][missing] = amplitudes[self._beside[missing]].max(axis=(1, 2))
            left[missing] = 0.99 * amplitudes[:-1][missing]
        beams = []
        for _ in range(min(peaks, len(left))):
            beams.append(int(left.argmax()))
            if self._codebook.oversampling != (1, 1):
                left[
                    (2 * abs(self._codebook.grid - self._codebook.grid[beams[-1]]) <= self._codebook.oversampling).all(
                        1
                    )
                ] = 0
            left[beams[-1]] = 0
        strengths, neighbours = amplitudes[beams], amplitudes[self._beside[beams]].max(axis=2)
        half = np.pi / np.maximum(self._panel.counts, 2)
        offsets = 0.5 + beam_pair_offset(strengths[:, None] ** 2, neighbours**2, half) / (2 * half)
        offsets = np.minimum(np.maximum(offsets, _LEAST_OFFSET), 0.5)[:, None] * _SIDES
        if thorough:
            offsets = np.concatenate(
                [offsets, np.broadcast_to(0.15 * _SIDES, offsets.shape), 0 * offsets + 0.38 * _SIDES], 1
            )
        cosines = self._codebook.cosines[beams][:, None] + offsets * (self._step * ~self._blind)
        weakness = np.repeat(np.log(strengths[0] / strengths), cosines.shape[1])
        cosines = cosines.reshape(-1, 1, 2)
        cosines = np.where(abs(cosines) > 1, cosines - self._period * np.sign(cosines) * (self._period < 2.1), cosines)
        cosines = cosines * ~self._blind + self._unmeasured
        cosines /= np.maximum(np.hypot(cosines[..., :1], cosines[..., 1:]) / 0.999, 1)
        return self._panel.ray(cosines), weakness


def cross_rays(bs: Panel, ris: Panel, bs_rays: FloatArray, ris_rays: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return where each BS ray meets each RIS ray, and by how many beams they miss, from (rays, 3) unit vectors."""
    baseline = bs.position_m - ris.position_m
    length = float(np.sqrt(baseline @ baseline))
    cosine, along_bs, along_ris = bs_rays @ ris_rays.T, (bs_rays @ baseline)[:, None], ris_rays @ baseline
    sine_squared = np.maximum(1 - cosine * cosine, 1e-9)
    bs_range, ris_range = (cosine * along_ris - along_bs) / sine_squared, (along_ris - cosine * along_bs) / sine_squared
    # Rays that part, or meet only far away, are taken to point at one distant target.
    parting = (np.minimum(bs_range, ris_range) <= 0) | (bs_range > 30 * length)
    bs_range[parting] = ris_range[parting] = 30 * length
    on_bs = bs.position_m + bs_range[..., None] * bs_rays[:, None]
    gap = ris.position_m + ris_range[..., None] * ris_rays - on_bs
    bs_blur, ris_blur = (
        (span * min(panel.beam_step.min(), 1)) ** 2 for span, panel in ((bs_range, bs), (ris_range, ris))
    )
    blur = bs_blur + ris_blur
    return on_bs + gap * (bs_blur / blur)[..., None], np.sqrt((gap * gap).sum(axis=2) / blur)


class Starts:
    """Proposes targets for the echoes of one plan."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._scans = plan, (_Scan(plan.bs, plan.bs_scan), _Scan(plan.ris, plan.ris_scan))

    def propose(self, seen: Observation, explained: ComplexArray, count: int, thorough: bool) -> FloatArray:
        """Return the parameters of up to `count` targets that could each be what `explained` leaves, best first."""
        rest = seen.echoes - explained if seen.coherent else seen.sizes - abs(explained)
        positions = self._positions(seen, rest, thorough)
        direct, reflected = seen.model.patterns(positions)
        sizes = abs(rest)
        peaks = np.where(
            seen.in_ris_scan, *(sizes.max(where=side, initial=0) for side in (seen.in_ris_scan, ~seen.in_ris_scan))
        )
        weights = 1 / (seen.noise_power + 0.02 * peaks * (seen.sizes + 0.05 * peaks))
        direct_gains, ris_gains = (_complex_gains if seen.coherent else _power_gains)(direct, reflected, rest, weights)
        echoes = (direct_gains[..., None] * direct[:, None] + ris_gains[..., None] * reflected[:, None]) ** 2
        costs = abs(rest - (echoes if seen.coherent else abs(echoes))) ** 2 @ weights
        # Each position enters with its two best pairs of gains at most, so that the starts differ.
        costs[np.arange(len(costs))[:, None], np.argsort(costs, axis=1)[:, 2:]] = np.inf
        places, choices = np.divmod(np.argsort(costs, axis=None)[: min(count, 2 * len(costs))], costs.shape[1])
        turns = 1 if seen.coherent else _PHASES[np.arange(len(places)) % 4] ** 0.5
        return target_rows(positions[places], direct_gains[places, choices] * turns, ris_gains[places, choices] * turns)

    def _positions(self, seen: Observation, rest: ComplexArray, thorough: bool) -> FloatArray:
        plan, (bs, ris) = self._plan, self._scans
        echoes = np.where(seen.missing, np.nan, 0j)
        echoes[seen.model.dwells] = rest
        # The direct path leaks into the RIS's scan alike in every dwell.
        scan = rest[seen.in_ris_scan]
        leak = complex(*np.sort([scan.real, scan.imag])[:, len(scan) // 2])
        echoes[seen.model.dwells[seen.in_ris_scan]] -= leak
        ris_amplitudes = np.sqrt(abs(echoes[ris.dwells]) + abs(leak)) - np.sqrt(abs(leak))
        echoes[seen.model.dwells] = rest
        bs_rays, bs_weakness = bs.rays(np.sqrt(abs(echoes[bs.dwells])), 4 if thorough else 3, thorough)
        ris_rays, ris_weakness = ris.rays(ris_amplitudes, 8 if thorough else 4, thorough)
        points, misses = cross_rays(plan.bs.panel, plan.ris.panel, bs_rays.reshape(-1, 3), ris_rays.reshape(-1, 3))
        numbers = np.arange(misses.size)
        if misses.size > len(bs_rays) * len(ris_rays):
            shape = (*bs_rays.shape[:2], *ris_rays.shape[:2])
            guesses = numbers.reshape(shape).swapaxes(1, 2).reshape(len(bs_rays) * len(ris_rays), -1)
            numbers = guesses[np.arange(len(guesses)), np.maximum(misses.ravel()[guesses], 0.05).argmin(axis=1)]
        costs = 2 * np.log1p(4 * misses.ravel()[numbers] ** 2) + 2 * (bs_weakness[:, None] + ris_weakness).ravel()
        return points.reshape(-1, 3)[numbers[np.argsort(costs)[: 400 if thorough else 28]]]


def _regress(columns: ComplexArray, values: ComplexArray, weights: FloatArray) -> ComplexArray:
    """Return the (terms, positions) weighted least-squares coefficients of (positions, terms, dwells) columns."""
    weighted = columns.conj() * weights
    gram = weighted @ columns.swapaxes(1, 2)
    diagonal = np.einsum("pii->pi", gram)
    diagonal += 1e-4 * diagonal + 1e-12 * diagonal.real.min(axis=1, keepdims=True) + 1e-30
    return np.linalg.solve(gram, (weighted @ values)[..., None])[..., 0].T


def _complex_gains(
    direct: ComplexArray, reflected: ComplexArray, echoes: ComplexArray, weights: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return (positions, 4) gains. The echo is linear in a^2, ab and b^2, and any two of them give a and b."""
    columns = np.stack([direct * direct, 2 * direct * reflected, reflected * reflected], axis=1)
    direct_squared, product, ris_squared = _regress(columns, echoes, weights)
    a, b = np.sqrt(direct_squared) + 1e-15, np.sqrt(ris_squared) + 1e-15
    return np.array([a, a, a, product / b]).T, np.array([b, -b, product / a, b]).T


def _power_gains(
    direct: ComplexArray, reflected: ComplexArray, sizes: ComplexArray, weights: FloatArray
) -> tuple[ComplexArray, ComplexArray]:
    """Return (positions, 4) gains from magnitudes, with the two paths a quarter turn further apart in each."""
    columns = np.stack([abs(direct) ** 2, 2 * (direct * reflected.conj()).real, abs(reflected) ** 2], axis=1)
    direct_power, product, ris_power = abs(_regress(columns, sizes, weights))
    a = np.sqrt(direct_power) + 1e-15
    b = np.maximum(np.sqrt(ris_power), np.minimum(product / a, 4 * np.sqrt(ris_power))) + 1e-15
    return a[:, None] * np.ones(4, complex), b[:, None] * _PHASES
