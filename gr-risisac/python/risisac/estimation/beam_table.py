"""One direction from the powers that any panel measured on any list of beams."""

import itertools
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import leastsq
from scipy.special import betainc

from risisac.array_types import FloatArray
from risisac.errors import InputError
from risisac.estimation._beam_model import BeamSet, PowerModel, SearchGrid, is_physical
from risisac.model import limits
from risisac.model.panel import angles_from_cosines, cosines_from_angles

__all__ = ["MAX_BEAMS", "Direction", "DirectionFinder"]

MAX_BEAMS = 40_000
_MAX_SIDE_WAVELENGTHS, _MAX_AREA_WAVELENGTHS = 128, 4096
_SIGNIFICANCE = 1e-4
_FEW_BEAMS = 16
_STARTS = 8
_EXACT = 1e-26
"""A mean squared residual, relative to the strongest beam, that is rounding alone."""
_HORIZON = np.sin(np.radians(89.5))
"""A fit that ends in the plane of the panel has met its bound, not found a source."""
_TIE = 4.0
"""Fits whose scores differ by less than this are about equally likely."""


@dataclass(frozen=True)
class Direction:
    """Where one sweep's source lies. The angles are None unless the status is `ok`, `ambiguous` or `unconfirmed`.

    Attributes:
        status: `ambiguous` if other directions fit as well, `unconfirmed` if the fit is good but the beams are too
            few to rule out noise, `no_target` if no beam stands out, `incomplete` if there are too few to fit, and
            `outside_beams` if the best fit lies where no beam points.
        alternatives_deg: Azimuth and elevation of those other directions.
    """

    status: Literal["ok", "ambiguous", "unconfirmed", "no_target", "incomplete", "outside_beams"]
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    alternatives_deg: tuple[tuple[float, float], ...] = ()


@dataclass(frozen=True, eq=False)
class _Fit:
    """A local optimum. `score` is the Bayesian information criterion with AICc's term for few beams."""

    cosines: FloatArray
    predicted: FloatArray
    parameters: int
    score: float


class DirectionFinder:
    """Fits a uniform panel's pattern, and a background that may be coherent, to the powers of a sweep.

    Args:
        pitch: Between columns, in wavelengths.
        row_pitch: Between rows, if it differs.
        round_trip: The powers are echoes, which passed through the beam twice.
    """

    def __init__(
        self, rows: int, columns: int, pitch: float = 0.5, row_pitch: float | None = None, round_trip: bool = False
    ) -> None:
        row_pitch = pitch if row_pitch is None else row_pitch
        for name, count in (("rows", rows), ("columns", columns)):
            if not 1 <= count <= limits.MAX_SIDE or count % 1:
                raise InputError(f"{name}: must be a whole number from 1 to {limits.MAX_SIDE}, not {count}")
        for name, spacing in (("pitch", pitch), ("row pitch", row_pitch)):
            if not 0.05 <= spacing <= 4:
                raise InputError(f"{name}: is in wavelengths, not metres, and must be from 0.05 to 4, not {spacing}")
        self._counts, self._pitches = np.array([columns, rows], float), np.array([pitch, row_pitch], float)
        sides = self._counts * self._pitches
        if rows * columns == 1:
            raise InputError("rows, columns: a single element has no beams")
        if sides.max() > _MAX_SIDE_WAVELENGTHS or sides.prod() > _MAX_AREA_WAVELENGTHS:
            raise InputError(
                f"rows, columns: a panel of {sides[1]:g} x {sides[0]:g} wavelengths is above the limit of "
                f"{_MAX_SIDE_WAVELENGTHS} a side and {_MAX_AREA_WAVELENGTHS} in area"
            )
        self._passes = 2 if round_trip else 1
        self._search: _Search | None = None

    def find(self, angles_deg: ArrayLike, powers: ArrayLike) -> Direction:
        """Return the direction of one sweep. In an axis that the beams do not scan, it is the beams' own angle.

        Args:
            angles_deg: (beams, 2) azimuth and elevation of each beam.
            powers: (beams,) linear powers at any scale, NaN where missing.
        """
        angles, values = np.radians(np.asarray(angles_deg, float)), np.asarray(powers, float)
        if values.ndim != 1 or angles.shape != (len(values), 2) or not np.isfinite(angles).all():
            raise InputError("beams: each power needs one finite azimuth and elevation")
        if len(values) > MAX_BEAMS:
            raise InputError(f"beams: {len(values)} in one sweep are above the limit of {MAX_BEAMS}")
        if (values < 0).any():
            raise InputError("powers: must be linear, not in dB")
        angles, values = angles[np.isfinite(values)], values[np.isfinite(values)]
        free = tuple(bool(len(values) and self._counts[n] > 1 and np.ptp(angles[:, n]) > 1e-9) for n in range(2))
        if not any(free) or len(np.unique(angles[:, free], axis=0)) < sum(free) + 3:
            return Direction("incomplete")
        if np.ptp(values) <= 1e-9 * values.max():
            return Direction("no_target")
        if self._search is None or not np.array_equal(self._search.angles, angles):
            beams = BeamSet(cosines_from_angles(angles), self._counts, self._pitches, self._passes)
            self._search = _Search(beams, angles, (free[0], free[1]))
        return self._search.direction(values / values.max())


class _Search:
    """What is prepared once for a list of beams, and the fit of each sweep on them."""

    def __init__(self, beams: BeamSet, angles: FloatArray, free: tuple[bool, bool]) -> None:
        self.angles, self._beams, self._free = angles, beams, np.array(free)
        self._held = np.median(angles, axis=0)
        grid = SearchGrid(beams, free)
        references = beams.phase_references()
        models = [PowerModel(beams, grid, phases) for phases in (None, *references)]
        self._models = models[:1] + [model for model in models[1:] if len(angles) >= 2 * (len(model) + sum(free))]

    def direction(self, powers: FloatArray) -> Direction:
        fits: list[_Fit] = []
        for model in self._models:
            fits += self._fits(model, powers)
            if any(np.mean((fit.predicted - powers) ** 2) <= _EXACT for fit in fits):
                break
        fits.sort(key=lambda fit: fit.score)
        status = self._verdict(fits[0], powers) if fits else "no_target"
        if status == "no_target":
            return Direction(status)
        found: list[FloatArray] = []
        for fit in (fit for fit in fits if fit.score < fits[0].score + _TIE):
            for cosines in self._scanned_aliases(fit.cosines):
                if all((abs(cosines - other) > self._beams.step / 2)[self._free].any() for other in found):
                    found.append(cosines)
        if not found:
            return Direction("outside_beams")
        degrees = np.degrees(np.where(self._free, angles_from_cosines(np.array(found)), self._held))
        best, *others = ((azimuth, elevation) for azimuth, elevation in degrees.tolist())
        return Direction("ambiguous" if others else status, *best, tuple(others))

    def _fits(self, model: PowerModel, powers: FloatArray) -> list[_Fit]:
        fits = [fit for start in model.peaks(powers, _STARTS) if (fit := self._refine(model, start, powers))]
        if not fits:
            return []
        best = min(fits, key=lambda fit: fit.score).cosines
        offsets = ((best - self._beams.cosines) / self._beams.step * self._free) ** 2
        if (offsets < 1).all(axis=1).sum() >= 4 ** self._free.sum():
            return fits
        # With few beams on the main lobe, each side of the nearest one can hold a local optimum.
        nearest = self._beams.cosines[offsets.sum(axis=1).argmin()]
        sides = itertools.product(*((1, -1) if free else (0,) for free in self._free))
        starts = (nearest + 0.3 * self._beams.step * side for side in sides)
        return fits + [fit for start in starts if (fit := self._refine(model, start, powers))]

    def _refine(self, model: PowerModel, start: FloatArray, powers: FloatArray) -> _Fit | None:
        # Noise spreads a power by its root. Weak beams are trusted no further than the background around them allows.
        spread = np.sqrt(powers + 10 * np.median(powers) + 1e-3)

        def cosines(unknowns: FloatArray) -> FloatArray:
            angles = self._held.copy()
            angles[self._free] = unknowns
            return cosines_from_angles(angles)

        def residuals(unknowns: FloatArray) -> FloatArray:
            return (model.solve(cosines(unknowns), powers, spread)[1] - powers) / spread

        start = np.where(self._free, start, cosines_from_angles(self._held))
        first = angles_from_cosines(start / max(1, np.hypot(*start) / 0.995))[self._free]
        # A whole turn is added because MINPACK sizes its steps by the unknowns, which may be zero.
        unknowns = leastsq(residuals, first + 2 * np.pi, full_output=True, ftol=1e-6, xtol=1e-12, maxfev=150)[0]
        levels, predicted = model.solve(cosines(unknowns), powers, spread)
        if not is_physical(levels):
            return None
        beams, parameters = len(powers), len(model) + len(first)
        score = beams * np.log(max(np.mean(((predicted - powers) / spread) ** 2), _EXACT)) + parameters * np.log(beams)
        score += 2 * parameters * (parameters + 1) / max(beams - parameters - 1, 1)
        return _Fit(cosines(unknowns), predicted, parameters, score)

    def _verdict(self, fit: _Fit, powers: FloatArray) -> Literal["ok", "unconfirmed", "no_target"]:
        """F-test the fit against a flat sweep, on magnitudes, whose noise is nearer to Gaussian than that of powers."""
        magnitudes = np.sqrt(powers)
        unexplained = np.mean((magnitudes - np.sqrt(np.maximum(fit.predicted, 0))) ** 2) / magnitudes.var()
        chance = betainc((len(powers) - fit.parameters) / 2, (fit.parameters - 1) / 2, min(unexplained, 1))
        cells = np.prod(np.maximum(2 / self._beams.step, 1)[self._free])
        if chance * cells < _SIGNIFICANCE:
            return "ok"
        plausible = len(powers) < _FEW_BEAMS and unexplained < 0.1 and powers.min() < 0.1 and np.median(powers) < 0.5
        return "unconfirmed" if plausible else "no_target"

    def _scanned_aliases(self, cosines: FloatArray) -> FloatArray:
        """Return a direction and its grating lobes, as far as the beams reach them, nearest to broadside first."""
        beams = self._beams
        reach = np.ceil(2 * beams.pitches) * self._free
        lobes = np.array(list(itertools.product(*(np.arange(-n, n + 1) for n in reach))))
        aliases = cosines + lobes / beams.pitches
        inside = (aliases >= beams.cosines.min(axis=0) - beams.step) & (
            aliases <= beams.cosines.max(axis=0) + beams.step
        )
        aliases = aliases[(inside | ~self._free).all(axis=1) & (np.hypot(*aliases.T) < _HORIZON)]
        return aliases[np.argsort(np.hypot(*aliases.T), kind="stable")]
