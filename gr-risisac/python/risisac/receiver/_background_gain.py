"""Fits the complex gain of a background to a sweep, without taking part of a target's echo for background."""

import math
from functools import lru_cache

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled
from risisac.model.plan import Plan
from risisac.receiver._robust_fit import fit_gain, fit_with_shapes

_FEWEST_BEAMS, _MAX_MODELLED_BEAMS = 7, 256
_DIRECTIONS = 500
QUIET = 16
"""Nothing but noise is left if no dwell has this many times its power."""
_CLOSELY, _ROUGHLY = 0.02, 0.15
"""Shares of a scan's power that may be left over."""


class BackgroundGain:
    """Fits g in echoes = g * pattern + targets, by least squares with less weight where much is left over.

    A target's direct echo is the same in all dwells of one BS beam, where it would outvote the rest. So each of those
    dwells but the first counts only by its step from the one before. And a small array has no beam without the
    target, so the strongest reflector in the BS's scan is fitted along with g.

    Attributes:
        beams: How many of the first dwells are a BS scan in which a reflector is fitted; 0 if none is.
    """

    def __init__(self, plan: Plan, pattern: ComplexArray) -> None:
        order = np.argsort(plan.bs_codewords, kind="stable")
        repeats = np.diff(plan.bs_codewords[order]) == 0
        self._earlier, self._has_steps = np.full(len(order), -1, np.int64), bool(repeats.any())
        self._earlier[order[1:][repeats]] = order[:-1][repeats]
        self._whole, self._pattern = pattern, _gain_and_steps(pattern, pattern, self._earlier, 0.0)[1]
        modelled = _FEWEST_BEAMS <= len(plan.bs_scan) <= _MAX_MODELLED_BEAMS and plan.bs.panel.size > 1
        self.beams = len(plan.bs_scan) * modelled
        self._reflectors = 1 if plan.bs.panel.size < 12 else 2
        if self.beams:
            self._shapes = _reflector_shapes(plan)
            direct = self._shapes[:, 0]
            self._direct = direct.astype(np.complex64)
            self._direct_powers = abs(self._direct) ** 2
            others = np.linalg.qr(np.column_stack([pattern[: self.beams], self._shapes[0, -1]]))[0]
            apart = direct - (direct @ others.conj()) @ others.T
            filters = apart.conj().T / (np.linalg.norm(apart, axis=1) + 1e-3)
            self._filters = np.stack([filters.real, filters.imag], axis=1).astype(np.float32, order="C")

    def fitted(self, echoes: ComplexArray, noise_power: float) -> tuple[complex, float]:
        """Return g for (dwells,) sums, of which those that are NaN are missing, and its variance if that matters."""
        gain, steps = _gain_and_steps(echoes, self._whole, self._earlier, QUIET * noise_power)
        if not len(steps):
            return gain, 0.0
        modelled = np.count_nonzero(np.isfinite(steps[: self.beams])) >= _FEWEST_BEAMS
        gain, left, floor = fit_gain(steps, self._pattern, noise_power, modelled)
        if not modelled:
            return gain, 0.0
        change, variance = fit_with_shapes(left, self._pattern, self.shapes_of(left), floor, self._has_steps)
        return gain + change, variance

    def shapes_of(self, left: ComplexArray) -> ComplexArray:
        """Return (shapes, BS beams) whose sums are the scans of the strongest reflector in what a background left."""
        return self._shapes[_best_match(self._filters, left)]

    def shapes_beside(self, scans: ComplexArray, others: ComplexArray, known: BoolArray) -> ComplexArray:
        """Return the same for the `known` rows of (BS beams, scans), which also hold any sum of (BS beams, others)."""
        mask = known[:, None]
        basis = np.linalg.qr(others * mask)[0]
        scans = scans * mask - basis @ (basis.conj().T @ (scans * mask))
        products = self._direct @ np.hstack([scans / (abs(scans).max() + 1e-300), basis]).conj().astype(np.complex64)
        powers, count = products.real**2 + products.imag**2, scans.shape[1]
        apart = self._direct_powers @ known.astype(np.float32) - powers[:, count:] @ np.ones(basis.shape[1], np.float32)
        return self._shapes[(powers[:, :count] @ np.ones(count, np.float32) / (abs(apart) + 1e-3)).argmax()]

    def looks_like_targets(self, scan: ComplexArray, noise_power: float) -> bool:
        """Whether a BS scan is closely that of one reflector, or roughly that of the few that the array can part."""
        known = np.isfinite(scan)
        if not self.beams or np.count_nonzero(known) < _FEWEST_BEAMS:
            return len(scan) <= _MAX_MODELLED_BEAMS
        shapes, scan, direct = self.shapes_of(scan).T[known], scan[known], self._direct
        power = np.vdot(scan, scan).real
        left = scan - shapes @ np.linalg.lstsq(shapes, scan, rcond=1e-6)[0]
        if np.vdot(left, left).real < _CLOSELY * power + len(scan) * noise_power:
            return True
        if not known.all():
            direct = direct[:, known] / (np.linalg.norm(direct[:, known], axis=1, keepdims=True) + 1e-30)
        left = scan
        for _ in range(self._reflectors):
            matches = (direct @ left.conj()).conj()
            best = abs(matches).argmax()
            left = left - matches[best] * direct[best]
        return bool(np.vdot(left, left).real < _ROUGHLY * power)


@compiled("c16[::1], c16[::1], i8[::1], f8")
def _gain_and_steps(
    echoes: ComplexArray, pattern: ComplexArray, earlier: IntArray, quiet_power: float
) -> tuple[complex, ComplexArray]:
    """Return the plain least-squares gain, and each dwell less its earlier one; no dwells if all left over is quiet."""
    product, power, loud = 0j, 1e-300, False
    for dwell in range(len(echoes)):
        product += pattern[dwell].conjugate() * echoes[dwell]
        power += pattern[dwell].real ** 2 + pattern[dwell].imag ** 2
    gain, steps = product * (1 / power), np.empty_like(echoes)
    for dwell in range(len(echoes)):
        left = echoes[dwell] - gain * pattern[dwell]
        loud |= not left.real**2 + left.imag**2 < quiet_power
        steps[dwell] = echoes[dwell] - (echoes[earlier[dwell]] if earlier[dwell] >= 0 else 0)
    return gain, steps[: len(steps) * loud]


@compiled("f4[:, :, ::1], c16[::1]")
def _best_match(filters: FloatArray, scan: ComplexArray) -> int:
    """Return which of (beams, real and imaginary, directions) filters answers most to the scan's first beams."""
    sums = np.zeros(filters.shape[1:], np.float32)
    for beam in range(len(filters)):
        real, imaginary = np.float32(scan[beam].real), np.float32(scan[beam].imag)
        for direction in range(0 if math.isnan(real) else filters.shape[2]):
            sums[0, direction] += real * filters[beam, 0, direction] - imaginary * filters[beam, 1, direction]
            sums[1, direction] += real * filters[beam, 1, direction] + imaginary * filters[beam, 0, direction]
    best, most = 0, np.float64(0)
    for direction in range(filters.shape[2]):
        power = np.float64(sums[0, direction]) ** 2 + np.float64(sums[1, direction]) ** 2
        if power > most:
            best, most = direction, power
    return best


@lru_cache(maxsize=2)
def _reflector_shapes(plan: Plan) -> ComplexArray:
    """Return (directions, shapes, BS beams) of unit norm, whose sums are the scans of a reflector near each direction.

    With D and A the beams' gains toward it and toward the RIS, they are D^2, its slopes, D A and A^2.
    """
    panel, weights = plan.bs.panel, plan.bs.weights[plan.bs_codewords[plan.bs_scan]].T
    beams_across = np.where(panel.counts > 1, 2 / panel.beam_step, 0)
    per_beam = np.clip((_DIRECTIONS * 4 / np.pi / beams_across[beams_across > 0].prod()) ** 0.5, 4, 12)
    axes = [np.linspace(-1, 1, min(round(beams * per_beam), 96) + 2)[1:-1] if beams else [0] for beams in beams_across]
    cosines = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    responses = panel.response(cosines[(cosines**2).sum(axis=1) < 1])
    direct, toward_ris = responses @ weights, panel.response(panel.cosines_to(plan.site.ris.position_m)) @ weights
    slopes = [direct * ((responses * offsets) @ weights) for offsets in panel.element_offsets_m.T if offsets.any()]
    shapes = np.stack(np.broadcast_arrays(direct**2, *slopes, direct * toward_ris, toward_ris**2), axis=1)
    return np.ascontiguousarray(shapes / (np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-300))
