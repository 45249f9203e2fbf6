"""Directions from measured patterns, with no model of the panel."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from risisac.array_types import FloatArray
from risisac.errors import InputError
from risisac.estimation._reference_grid import ReferenceGrid
from risisac.estimation.direction import Direction

__all__ = ["PatternMatcher"]

_FEWEST_BEAMS, _FEWEST_DIRECTIONS, _STARTS, _CHECKS = 4, 3, 6, 24
_SIGNIFICANCE = 0.05
_UNLIKE = 0.5
"""A pattern that leaves more than this share of a sweep is not like it."""
_MARGIN = 0.25
"""How far beyond the outermost reference directions a result may lie, in units of their spacing."""
_TIE = 3.0
"""Matches whose log-likelihoods differ by less than this are about equally likely."""


@dataclass(frozen=True, eq=False)
class _Match:
    """A local best. `misfit` is 1 - correlation^2, and `curvature` its second derivatives by the point."""

    point: FloatArray
    misfit: float
    curvature: FloatArray


class PatternMatcher:
    """Finds the direction whose pattern p fits a sweep y best, as y = a p + b with any gain a and background b.

    That is the largest correlation between y and p once each has lost its mean over the beams. Between the measured
    directions p is a cubic spline. Each reference sweep may have its own gain and phase.

    Args:
        angles_deg: (sweeps, 2) true azimuth and elevation. Sweeps of one direction are averaged.
        patterns: (sweeps, beams) complex values, or real magnitudes; NaN where missing.
    """

    def __init__(self, angles_deg: ArrayLike, patterns: ArrayLike) -> None:
        angles, values = np.asarray(angles_deg, float), np.asarray(patterns)
        if values.ndim != 2 or angles.shape != (len(values), 2) or not (abs(angles) <= 360).all():
            raise InputError("each reference sweep needs a true azimuth and elevation, within 360 degrees")
        self._coherent = np.iscomplexobj(values)
        # A beam that many sweeps lack is left out, and then the sweeps that still lack one.
        self._used = np.isfinite(values).mean(axis=0) > 0.9
        if self._used.sum() < _FEWEST_BEAMS:
            raise InputError(f"a reference needs at least {_FEWEST_BEAMS} beams that its sweeps share")
        shapes = _shape(values[:, self._used])
        usable = np.isfinite(shapes).all(axis=1) & shapes.any(axis=1)
        directions, groups = np.unique(angles[usable].round(2), axis=0, return_inverse=True)
        if len(directions) < _FEWEST_DIRECTIONS:
            raise InputError(f"a reference needs whole sweeps from at least {_FEWEST_DIRECTIONS} directions")
        self._patterns = np.zeros((len(directions), shapes.shape[1]), shapes.dtype)
        for group, shape in zip(groups.ravel(), shapes[usable], strict=True):
            self._patterns[group] += shape * self._turn(np.vdot(shape, self._patterns[group]))
        self._patterns = _shape(self._patterns)
        self._varies = np.ptp(directions, axis=0) > 0
        self._grid = ReferenceGrid(directions)

    def find(self, values: ArrayLike) -> Direction:
        """Return the direction of (beams,) values of the same kind as the patterns, NaN where missing."""
        sweep = np.asarray(values)
        if sweep.shape != self._used.shape or np.iscomplexobj(sweep) != self._coherent:
            raise InputError(f"a sweep must have {len(self._used)} values, complex only if the patterns are")
        present = np.isfinite(sweep[self._used])
        if present.sum() < _FEWEST_BEAMS:
            return Direction("incomplete")
        if not (sweep := _shape(sweep[self._used][present])).any():
            return Direction("no_target")
        best, *others = self._matches(sweep, self._patterns if present.all() else _shape(self._patterns[:, present]))
        freedom = self._freedom(len(sweep))
        # Noise leaves a share m of itself with a chance of about m^(freedom / 2), for each pattern that differs.
        chance = min(len(self._patterns), len(sweep)) * best.misfit ** (freedom / 2)
        if best.misfit > _UNLIKE or chance > _SIGNIFICANCE:
            return Direction("no_match")
        if self._grid.beyond(best.point) > _MARGIN:
            return Direction("outside_reference")
        # Many beams do not average the errors of the reference itself, so they count for less in a tie.
        weight = min(freedom, 20) / 2
        rivals = [m.point for m in others if weight * np.log(m.misfit / best.misfit) < _TIE]
        first, *rest = ((a, e) for a, e in self._grid.angles_deg(np.array([best.point, *rivals])).tolist())
        covariance = self._covariance(best, len(sweep)) + self._reference_variance * np.eye(self._grid.dimensions)
        variances = np.diag(self._grid.axes.T @ covariance @ self._grid.axes)
        across, up = (float(s) if varies else None for s, varies in zip(np.sqrt(variances), self._varies, strict=True))
        return Direction("ambiguous" if rest else "ok", *first, tuple(rest), across, up)

    def _turn(self, product: complex) -> complex:
        return np.exp(1j * np.angle(product)) if self._coherent else 1

    def _freedom(self, beams: int) -> int:
        return max((beams - 2) * (1 + self._coherent) - self._grid.dimensions, 1)

    def _covariance(self, match: _Match, beams: int) -> FloatArray:
        strengths, axes = np.linalg.eigh(match.curvature)
        variances = 2 * match.misfit / self._freedom(beams) / np.maximum(strengths, 1e-12)
        return (axes * np.minimum(variances, len(self._patterns) ** (2 / len(axes)))) @ axes.T

    @cached_property
    def _reference_variance(self) -> float:
        """The part of the error that the misfit does not show, found by locating reference sweeps by the others."""
        inner = [n for n, point in enumerate(self._grid.points) if self._grid.beyond(point) < -0.5]
        errors = []
        for n in inner[:: len(inner) // _CHECKS + 1]:
            match = self._refine(self._patterns[n], self._patterns, n, left_out=n)
            errors.append(np.sum((match.point - self._grid.points[n]) ** 2))
        typical = {1: 0.455, 2: 1.386}[self._grid.dimensions]  # The median of chi-squared.
        # Leaving one out doubles the gap, and a spline's error grows at least with the gap's square.
        return float(np.median(errors)) / typical / 4**2 if errors else 0.0

    def _matches(self, sweep: NDArray[Any], patterns: NDArray[Any]) -> list[_Match]:
        """Return the separate local bests around the measured directions that correlate most, the best first."""
        products = patterns.conj() @ sweep
        starts = np.argsort(-(abs(products) if self._coherent else products), kind="stable")
        matches: list[_Match] = []
        found = (self._refine(sweep, patterns, start) for start in starts[: _STARTS * self._grid.dimensions].tolist())
        for match in sorted(found, key=lambda match: match.misfit):
            if all(np.linalg.norm(match.point - other.point) > 1.5 for other in matches):
                matches.append(match)
        return matches

    def _refine(self, sweep: NDArray[Any], patterns: NDArray[Any], centre: int, left_out: int = -1) -> _Match:
        near, spline = self._grid.spline(centre, left_out)
        points, gram = self._grid.points[near], patterns[near].conj() @ patterns[near].T
        # Each pattern takes the phase that best continues its nearest neighbours', so that the spline is smooth.
        turns = np.ones(len(near), gram.dtype)
        for n in range(1, len(near) * self._coherent):
            closeness = np.linalg.norm(points[:n] - points[n], axis=1) ** -8.0
            turns[n] = self._turn(gram[n, :n] @ (turns[:n] * closeness))
        gram, products = (turns.conj()[:, None] * gram * turns).real, turns.conj() * (patterns[near].conj() @ sweep)

        def misfits(places: FloatArray) -> FloatArray:
            weights = spline(places)
            matched = abs(weights @ products) if self._coherent else np.maximum(weights @ products, 0)
            return np.maximum(1 - matched**2 / (((weights @ gram) * weights).sum(axis=1) + 1e-300), 1e-12)

        size, point, reach = self._grid.dimensions, self._grid.points[centre], 0.7 * self._grid.spacings[centre]
        lattice = np.indices((9,) * size).reshape(size, -1).T / 4 - 1
        for zoom in reach / 4.0 ** np.arange(5):
            point = point + zoom * lattice[misfits(point + zoom * lattice).argmin()]
        steps = 0.05 * np.eye(size)
        corners = np.array([point + a * m + b * n for a in steps for b in steps for m in (1, -1) for n in (1, -1)])
        curvature = misfits(corners).reshape(size, size, 4) @ [1, -1, -1, 1] / (4 * 0.05**2)
        return _Match(point, float(misfits(point[None])[0]), curvature)


def _shape(values: NDArray[Any]) -> NDArray[Any]:
    """Return (..., beams) values less their mean and of unit norm; zeros if they are flat."""
    with np.errstate(all="ignore"):
        scaled = values / (abs(values).max(axis=-1, keepdims=True) + 1e-300)
        centred = scaled - scaled.mean(axis=-1, keepdims=True)
        norms = np.linalg.norm(centred, axis=-1, keepdims=True)
        return np.where(norms < 1e-9, 0, centred / norms)
