"""Fits the complex gain of a background to a sweep, without taking part of a target's echo for background."""

import numpy as np

from risisac._types import BoolArray, ComplexArray, FloatArray
from risisac.model.plan import Plan

_FEWEST_BEAMS, _MAX_MODELLED_BEAMS = 7, 256
_DIRECTIONS = 500
_REWEIGHTINGS = 7
_QUIET = 16
"""Nothing but noise is left if no dwell has this many times its power."""
_CLOSELY, _ROUGHLY = 0.02, 0.15
"""Shares of a scan's power that may be left over."""


def median(values: FloatArray) -> float:
    """Return the upper median, far sooner than `np.median` does."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class BackgroundGain:
    """Fits g in echoes = g * pattern + targets, by least squares with less weight where much is left over.

    A target's direct echo is the same in all dwells of one BS beam, where it would outvote the rest. So each of those
    dwells but the first counts only by its step from the one before. And a small array has no beam without the
    target, so the strongest reflector in the BS's scan is fitted along with g.
    """

    def __init__(self, plan: Plan, pattern: ComplexArray) -> None:
        order = np.argsort(plan.bs_codewords, kind="stable")
        repeats = np.diff(plan.bs_codewords[order]) == 0
        self._later, self._earlier = order[1:][repeats], order[:-1][repeats]
        self._whole, self._whole_power = pattern, float(np.vdot(pattern, pattern).real) + 1e-300
        self._pattern = self._steps(pattern)
        self._powers = abs(self._pattern) ** 2
        self._beams = len(plan.bs_scan) if _FEWEST_BEAMS <= len(plan.bs_scan) <= _MAX_MODELLED_BEAMS else 0
        self._reflectors = 1 if plan.bs.panel.size < 12 else 2
        if self._beams:
            self._shapes = _reflector_shapes(plan)
            direct = self._shapes[:, 0]
            self._direct = direct.astype(np.complex64)
            others = np.linalg.qr(np.column_stack([pattern[: self._beams], self._shapes[0, -1]]))[0]
            apart = direct - (direct @ others.conj()) @ others.T
            self._filters = (apart.conj() / (np.linalg.norm(apart, axis=1, keepdims=True) + 1e-3)).astype(np.complex64)
            self._ridge = 1 + 1e-9 * np.eye(1 + self._shapes.shape[1])

    def fitted(self, echoes: ComplexArray, noise_power: float) -> tuple[complex, float]:
        """Return g for (dwells,) sums, of which those that are NaN are missing, and its variance if that matters."""
        gain = complex(np.vdot(self._whole, echoes)) / self._whole_power
        if abs(echoes - gain * self._whole).max() ** 2 < _QUIET * noise_power:
            return gain, 0.0
        steps, pattern, powers = self._steps(echoes), self._pattern, self._powers
        known: BoolArray = np.isfinite(steps)
        if not (complete := known.all()):
            steps, pattern, powers = np.where(known, steps, 0), pattern * known, powers * known
        products, total = pattern.conj() * steps, float(powers.sum()) + 1e-300
        gain = complex(products.sum()) / total
        floor = noise_power + 1e-16 * abs(gain) ** 2 * total + 1e-100
        modelled = self._beams and (complete or known[: self._beams].sum() >= _FEWEST_BEAMS)
        left: np.ndarray = abs(steps - gain * pattern) ** 2
        for _ in range(1 if modelled else _REWEIGHTINGS):
            weights = 1 / (left + floor)
            gain = complex(weights.dot(products)) / (float(weights.dot(powers)) + 1e-300)
            left = abs(residual := steps - gain * pattern) ** 2
        if not modelled:
            return gain, 0.0
        scan, rest = slice(self._beams), slice(self._beams, None)
        design = np.zeros((len(self._ridge), len(steps)), complex)
        design[0] = pattern
        design[1:, scan] = self._shapes[abs(self._filters.dot(residual[scan].astype(np.complex64))).argmax()]
        design = design if complete else design * known
        adjoint, misfit, step = design.conj(), float(left[scan].sum()), 0j
        variance = 0.0
        for _ in range(_REWEIGHTINGS):
            # A value that happens to fit well must not take over, so each part's typical misfit is added.
            left[rest] += median(left[rest]) if len(self._later) else 0
            weighted = adjoint / (left + floor)
            try:
                covariance = np.linalg.inv(weighted.dot(design.T) * self._ridge)
            except np.linalg.LinAlgError:
                break
            fit, variance = covariance.dot(weighted.dot(residual)), abs(covariance[0, 0])
            step, left = complex(fit[0]), abs(residual - fit.dot(design)) ** 2
            before, misfit = misfit, float(left[scan].sum())
            if misfit > before / 3 or misfit < 2 * self._beams * floor:
                break
            left[scan] += 0.3 * misfit / self._beams
        return gain + step, variance

    def looks_like_targets(self, scan: ComplexArray, noise_power: float) -> bool:
        """Whether a BS scan is closely that of one reflector, or roughly that of the few that the array can part."""
        if not self._beams:
            return len(scan) <= _MAX_MODELLED_BEAMS
        power = np.vdot(scan, scan).real
        shapes = self._shapes[abs(self._filters @ scan).argmax()].T
        left = scan - shapes @ np.linalg.lstsq(shapes, scan, rcond=1e-6)[0]
        if np.vdot(left, left).real < _CLOSELY * power + len(scan) * noise_power:
            return True
        left = scan
        for _ in range(self._reflectors):
            matches = (self._direct @ left.conj()).conj()
            best = abs(matches).argmax()
            left = left - matches[best] * self._direct[best]
        return bool(np.vdot(left, left).real < _ROUGHLY * power)

    def _steps(self, echoes: ComplexArray) -> ComplexArray:
        steps = echoes.copy()
        steps[self._later] -= echoes[self._earlier]
        return steps


def _reflector_shapes(plan: Plan) -> ComplexArray:
    """Return (directions, shapes, BS beams) of unit norm, whose sums are the scans of a reflector near each direction.

    With D and A the beams' gains toward it and toward the RIS, they are D^2, its slopes, D A and A^2.
    """
    panel, weights = plan.bs.panel, plan.bs.weights.T
    beams_across = np.where(panel.counts > 1, 2 / panel.beam_step, 0)
    per_beam = np.clip((_DIRECTIONS * 4 / np.pi / beams_across[beams_across > 0].prod()) ** 0.5, 4, 12)
    axes = [np.linspace(-1, 1, min(round(beams * per_beam), 96) + 2)[1:-1] if beams else [0] for beams in beams_across]
    cosines = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    responses = panel.response(cosines[(cosines**2).sum(axis=1) < 1])
    direct, toward_ris = responses @ weights, panel.response(plan.bs.cosines[0]) @ weights
    slopes = [direct * ((responses * offsets) @ weights) for offsets in panel.element_offsets_m.T if offsets.any()]
    shapes = np.stack(np.broadcast_arrays(direct**2, *slopes, direct * toward_ris, toward_ris**2), axis=1)
    return shapes / (np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-300)
