"""Rays from the beam pairs of one panel's scan, and where the rays of two panels cross.

A round-trip echo hardly tells on which side of the strongest beam a target lies, and a RIS with few states or a wide
pitch answers in several beams at once. So each strong beam gives a ray on every side.
"""

import itertools
import math

import numpy as np

from risisac.array_types import BoolArray, FloatArray, IntArray
from risisac.compiled import compiled
from risisac.estimation._beam_grid import beams_along
from risisac.model.codebook import Codebook
from risisac.model.panel import Panel

_SIDES = np.array(list(itertools.product((1.0, -1.0), repeat=2)))
_LEAST_OFFSET = 0.06
"""In beams. At the very centre of a beam the echo has no slope to follow."""
_FIXED_OFFSETS = np.concatenate([0.15 * _SIDES, 0.38 * _SIDES])
_WIDE_OFFSETS = np.array(list(itertools.product(np.linspace(-1.5, 1.5, 7), repeat=2))) + 0.04
_FAR_BASELINES = 30


class Scan:
    """The rays that the scan of one codebook suggests.

    Args:
        guess_count: How many directions to try along an axis that has one element.
        source_m: Where a RIS is lit from.
    """

    def __init__(self, codebook: Codebook, guess_count: int, source_m: FloatArray | None = None) -> None:
        self._codebook, self._panel = codebook, codebook.panel
        self._beside, self._sees = _orthogonal_neighbours(codebook), codebook.panel.counts > 1
        self._step = self._panel.beam_step * self._sees
        period = self._step * self._panel.counts
        self._alias = period * (period < 2.1)
        guesses = [[0.0] if sees else np.linspace(-1, 1, guess_count + 2)[1:-1] for sees in self._sees]
        self._unmeasured = np.array(sorted(itertools.product(*guesses), key=np.linalg.norm))
        # Real weights, as of two states, answer alike on both sides of the specular direction.
        mirrors = source_m is not None and len(codebook.element_states or ()) == 2
        self._specular = -self._panel.cosines_to(source_m) if source_m is not None and mirrors else None
        self.has_aliases = bool(mirrors or (period[self._sees] < 1.9).any())
        turns = [sorted(range(-reach, reach + 1), key=abs) for reach in (3 * self._sees).tolist()]
        self._gratings = np.array(list(itertools.product(*turns))) * period

    def alias_rays(self, position_m: FloatArray) -> FloatArray:
        """Return the (rays, 3) direction of a point, and after it those from which a plane wave echoes alike."""
        own = self._panel.cosines_to(position_m)
        cosines = own + self._gratings
        if self._specular is not None:
            cosines = np.concatenate([cosines, 2 * self._specular - cosines])
        visible = (cosines * cosines).sum(axis=1) < 1
        visible[0] = True
        return self._panel.ray(cosines[visible])

    def mirror_rays(self, position_m: FloatArray) -> FloatArray:
        """Return the (4, 3) direction of a point, and after it its images on the other sides of the nearest beam."""
        own = self._panel.cosines_to(position_m)
        offsets = own - self._codebook.cosines
        offset = offsets[((offsets / self._panel.beam_step) ** 2).sum(axis=1).argmin()] * self._sees
        cosines = own + (_SIDES - 1) * offset
        return self._panel.ray(cosines / np.maximum(np.hypot(cosines[:, :1], cosines[:, 1:]) / 0.999, 1))

    def unscanned(self, points_m: FloatArray) -> BoolArray:
        """Return which (points, 3) lie in front of the panel but beyond the outermost beams of its sector."""
        cosines, beams = self._panel.cosines_to(points_m), self._codebook.cosines[-max(len(self._codebook) - 1, 1) :]
        beyond = (cosines < beams.min(axis=0) - self._step / 2) | (cosines > beams.max(axis=0) + self._step / 2)
        return (beyond & self._sees).any(axis=1) & (self._panel.local(points_m)[:, 2] > 0)

    def rays(self, amplitudes: FloatArray, peaks: int, thorough: bool, wide: bool) -> tuple[FloatArray, FloatArray]:
        """Return (rays, guesses, 3) unit vectors, and how many times weaker than the best beam each ray's is.

        A ray has several guesses only where the panel has one row or column, and cannot measure along it.

        Args:
            amplitudes: (codewords,) one-way, NaN where the dwell is missing.
            peaks: How many beams give rays.
            thorough: Add rays that do not rest on the beam pairs.
            wide: Add rays in the beams around the strongest two, where a leak may have cancelled the true peak,
                and around the middle of the strong beams, over which a near target is spread.
        """
        amplitudes = np.concatenate([amplitudes, [0]]) + 1e-12
        missing = np.isnan(amplitudes)
        if missing.any():  # A lost dwell beside a strong one may have been the strongest.
            amplitudes[missing] = 0
            amplitudes[missing] = 0.99 * amplitudes[self._beside[missing[:-1]]].max(axis=(1, 2)) + 1e-12
        beams = self._strongest(amplitudes[:-1], peaks)
        strengths, neighbours = amplitudes[beams], amplitudes[self._beside[beams]].max(axis=2)
        # One-way amplitudes of two neighbouring beams divide the distance between them nearly in proportion.
        offsets = np.maximum(neighbours / (neighbours + np.maximum(strengths[:, None], neighbours)), _LEAST_OFFSET)
        offsets = offsets[:, None] * _SIDES
        if thorough:
            offsets = np.concatenate([offsets, np.tile(_FIXED_OFFSETS, (len(beams), 1, 1))], axis=1)
        centres, weakness = self._codebook.cosines[beams, None], strengths[0] / strengths
        cosines, weaknesses = (centres + offsets * self._step).reshape(-1, 1, 2), weakness.repeat(offsets.shape[1])
        if wide:
            powers = amplitudes[:-1] ** 2 * (amplitudes[:-1] > 0.5 * strengths[0])
            middles = np.concatenate([centres[:2], (powers @ self._codebook.cosines / powers.sum())[None, None]])
            cosines = np.concatenate([cosines, (middles + _WIDE_OFFSETS * self._step).reshape(-1, 1, 2)])
            weaknesses = np.concatenate([weaknesses, np.append(weakness[:2], 1).repeat(len(_WIDE_OFFSETS))])
        cosines = (cosines - self._alias * np.trunc(cosines)) * self._sees + self._unmeasured
        cosines /= np.maximum(np.hypot(cosines[..., :1], cosines[..., 1:]) / 0.999, 1)
        return self._panel.ray(cosines), weaknesses

    def _strongest(self, amplitudes: FloatArray, count: int) -> IntArray:
        """Return the strongest beams that lie more than half a beam apart."""
        codebook = self._codebook
        if codebook.oversampling == (1, 1):
            return (-amplitudes).argsort()[:count]
        left = amplitudes.copy()
        beams: list[np.intp] = []
        while len(beams) < count and left.any():
            beams.append(left.argmax())
            left[(2 * abs(codebook.grid - codebook.grid[beams[-1]]) <= codebook.oversampling).all(axis=1)] = 0
        return np.array(beams)


def _orthogonal_neighbours(codebook: Codebook) -> IntArray:
    """Return the (codewords, axes, sides) beam one beam width away, or else its alias, or else -1."""
    beside = np.full((len(codebook), 2, 2), -1)
    for axis, side in itertools.product(np.flatnonzero(codebook.panel.counts > 1).tolist(), range(2)):
        beside[:, axis, side] = beams_along(codebook, axis, (2 * side - 1) * codebook.oversampling[axis])
    return beside


def cross_rays(bs: Panel, ris: Panel, bs_rays: FloatArray, ris_rays: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return where each BS ray meets each RIS ray, and by how many beams they miss, from (rays, 3) unit vectors."""
    centres_m = np.array([bs.position_m, ris.position_m], float)
    steps = min(*bs.beam_step.tolist(), 1.0), min(*ris.beam_step.tolist(), 1.0)
    return _cross(centres_m, np.ascontiguousarray(bs_rays), np.ascontiguousarray(ris_rays), *steps)


@compiled("f8[:, ::1], f8[:, ::1], f8[:, ::1], f8, f8")
def _cross(
    centres_m: FloatArray, bs_rays: FloatArray, ris_rays: FloatArray, bs_step: float, ris_step: float
) -> tuple[FloatArray, FloatArray]:
    bs_m, ris_m = centres_m[0], centres_m[1]
    baseline_m = bs_m[0] - ris_m[0], bs_m[1] - ris_m[1], bs_m[2] - ris_m[2]
    points_m, misses = np.empty((len(bs_rays), len(ris_rays), 3)), np.empty((len(bs_rays), len(ris_rays)))
    far_m = _FAR_BASELINES * math.sqrt(baseline_m[0] ** 2 + baseline_m[1] ** 2 + baseline_m[2] ** 2)
    for own in range(len(bs_rays)):
        for other in range(len(ris_rays)):
            cosine = along_bs = along_ris = square = 0.0
            for axis in range(3):
                cosine += bs_rays[own, axis] * ris_rays[other, axis]
                along_bs += bs_rays[own, axis] * baseline_m[axis]
                along_ris += ris_rays[other, axis] * baseline_m[axis]
            scale = 1 / max(1 - cosine * cosine, 1e-9)
            bs_range, ris_range = (cosine * along_ris - along_bs) * scale, (along_ris - cosine * along_bs) * scale
            # Rays that part, or meet only far away, are taken to point at one distant target.
            if min(bs_range, ris_range) <= 0 or bs_range > far_m:
                bs_range = ris_range = far_m
            bs_blur = (bs_range * bs_step) ** 2
            blur = bs_blur + (ris_range * ris_step) ** 2
            for axis in range(3):
                gap = ris_range * ris_rays[other, axis] - baseline_m[axis] - bs_range * bs_rays[own, axis]
                points_m[own, other, axis] = bs_m[axis] + bs_range * bs_rays[own, axis] + gap * (bs_blur / blur)
                square += gap * gap
            misses[own, other] = math.sqrt(square / blur)
    return points_m, misses
