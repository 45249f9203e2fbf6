"""One direction from what any panel measured on any list of beams, by a model of the panel."""

import itertools
import logging

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.errors import InputError
from risisac.estimation._beam_fit import BeamFitter, Fit
from risisac.estimation._beam_model import BeamSet
from risisac.estimation.direction import Direction, DirectionStatus
from risisac.model import limits
from risisac.model.panel import angles_from_cosines, cosines_from_angles

__all__ = ["MAX_BEAMS", "Direction", "DirectionFinder"]

MAX_BEAMS = 40_000
_MAX_SIDE_WAVELENGTHS, _MAX_AREA_WAVELENGTHS, _MAX_PHASE_BITS = 128, 4096, 8
_SIGNIFICANCE, _PEAK_SIGNIFICANCE = 1e-4, 1e-3
_FEW_BEAMS, _MAX_ALTERNATIVES = 16, 4
_CLOSE = 0.1
"""The share of a sweep's variance that a close fit leaves."""
_WIDE_GAP = 1.05
"""Beams are too far apart where the gap is this many times the distance from a beam's peak to its null."""
_RIVAL = 0.4
"""A second peak with this share of the first one's power may be the true one."""
_HORIZON = np.sin(np.radians(89.5))
"""A fit that ends in the plane of the panel has met its bound, not found a source."""
_TIE = 4.0
"""Fits whose scores differ by less than this are about equally likely."""

_log = logging.getLogger(__name__)


class DirectionFinder:
    """Fits a uniform panel's pattern, and a background that may be coherent, to a sweep.

    Args:
        pitch: Between columns, in wavelengths.
        row_pitch: Between rows, if it differs.
        round_trip: The powers are echoes, which passed through the beam twice.
        phase_bits: Of each element. By default phases are exact.
        feed_deg: Azimuth and elevation of the antenna that lights a RIS. With few bits, it places the false lobes.
    """

    def __init__(
        self,
        rows: int,
        columns: int,
        pitch: float = 0.5,
        row_pitch: float | None = None,
        round_trip: bool = False,
        phase_bits: int | None = None,
        feed_deg: tuple[float, float] = (0.0, 0.0),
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
        if phase_bits not in (None, *range(1, _MAX_PHASE_BITS + 1)):
            raise InputError(f"phase bits: must be a whole number from 1 to {_MAX_PHASE_BITS}, not {phase_bits}")
        if not all(abs(angle) <= 360 and abs((angle + 180) % 360 - 180) <= 90 for angle in feed_deg):
            raise InputError(f"feed: must be in front of the panel, within 90 degrees of broadside, not at {feed_deg}")
        self._hardware = 2 if round_trip else 1, int(phase_bits or 0), cosines_from_angles(np.radians(feed_deg))
        self._fitter: BeamFitter | None = None
        self._warned = False

    def find(self, angles_deg: ArrayLike, powers: ArrayLike, echoes: ArrayLike | None = None) -> Direction:
        """Return the direction of one sweep. In an axis that the beams do not scan, it is the beams' own angle.

        Args:
            angles_deg: (beams, 2) azimuth and elevation of each beam.
            powers: (beams,) linear powers at any scale, NaN where missing.
            echoes: (beams,) the complex values, if they were measured. They are used where their phases fit the model.
        """
        angles, values = np.radians(np.asarray(angles_deg, float)), np.asarray(powers, float)
        if values.ndim != 1 or angles.shape != (len(values), 2) or not np.isfinite(angles).all():
            raise InputError("beams: each power needs one finite azimuth and elevation")
        if len(values) > MAX_BEAMS:
            raise InputError(f"beams: {len(values)} in one sweep are above the limit of {MAX_BEAMS}")
        if (values < 0).any():
            raise InputError("powers: must be linear, not in dB")
        if echoes is not None and np.shape(echoes) != values.shape:
            raise InputError("echoes: there must be one for each power")
        present = np.isfinite(values if echoes is None else values + np.asarray(echoes))
        angles, values = angles[present], values[present]
        free = tuple(bool(len(values) and self._counts[n] > 1 and np.ptp(angles[:, n]) > 1e-9) for n in range(2))
        if not any(free) or len(np.unique(angles[:, free], axis=0)) < sum(free) + 3:
            return Direction("incomplete")
        if np.ptp(values) <= 1e-9 * values.max():
            return Direction("no_target")
        if self._fitter is None or not np.array_equal(self._fitter.angles, angles):
            beams = BeamSet(cosines_from_angles(angles), self._counts, self._pitches, *self._hardware)
            self._fitter = BeamFitter(beams, angles, (free[0], free[1]))
        if self._fitter.gap > _WIDE_GAP and not self._warned:
            self._warned = True
            _log.warning(
                "the beams are too far apart for this panel: up to %.1f times the distance from a beam's peak to its "
                "null. A source between two of them may be missed; add beams, or measure patterns for --patterns",
                self._fitter.gap,
            )
        scaled = None if echoes is None else np.asarray(echoes, complex)[present] / np.sqrt(values.max())
        return _Choice(self._fitter, values / values.max(), scaled).direction()


def _has_clear_peak(powers: FloatArray, nearest: IntArray) -> bool:
    """Whether the strongest beam, of power 1, is more than noise. `nearest` is each beam's nearest neighbour.

    It is if it stands far above the median, or far above the ripple of a steady background, or if neighbours are alike.
    """
    floor, count, magnitudes = np.median(powers), len(powers), np.sqrt(powers)
    # The powers of noise are exponential. This is the chance that one of them stands so far above their median.
    ranks = count - 1.0 - np.arange(count // 2 + 1)
    if count * np.prod(ranks * floor / (ranks * floor + 1)) < _PEAK_SIGNIFICANCE:
        return True
    ripple = 1.48 * np.median(abs(magnitudes - np.sqrt(floor)))  # A robust standard deviation.
    likeness = 1 - np.mean((magnitudes - magnitudes[nearest]) ** 2) / (2 * magnitudes.var())
    return bool(floor < 0.5 and (1 - np.sqrt(floor) > (6 + 50 / count) * ripple or likeness > 3.5 / np.sqrt(count)))


class _Choice:
    """Chooses for one sweep between the model's fits, the strongest beam and no direction."""

    def __init__(self, fitter: BeamFitter, powers: FloatArray, echoes: ComplexArray | None) -> None:
        self._fitter, self._beams, self._free, self._powers = fitter, fitter.beams, fitter.free, powers
        self._fits = fitter.fits(powers)
        self._values: FloatArray | ComplexArray = powers
        coherent = [] if echoes is None else fitter.fits(echoes)
        # Phases that drift from beam to beam, or follow another convention, leave far more than the magnitudes do.
        if coherent and (not self._fits or coherent[0].variance < 4 * self._fits[0].variance + 1e-12):
            assert echoes is not None
            self._fits, self._values = coherent, echoes
        self._chance = min((fits[0].chance for fits in (self._fits, coherent) if fits), default=1.0)
        self._floor, self._few = float(np.median(powers)), len(powers) < _FEW_BEAMS
        self._clear = _has_clear_peak(powers, fitter.nearest)

    def direction(self) -> Direction:
        strongest = self._powers.argmax()
        fits = [fit for fit in self._fits if not self._clear or fit.predicted[strongest] ** 2 > _RIVAL / 2]
        if fits and (status := self._verdict(fits[0])):
            found = [c for fit in fits if fit.score < fits[0].score + _TIE for c in self._scanned_aliases(fit.cosines)]
            if found:
                others = self._peaks(self._powers - fits[0].predicted ** 2) if self._clear else []
                return self._result(status, found + others, self._fitter.sigma_rad(fits[0], self._values))
            if fits[0].unexplained < _CLOSE and np.hypot(*fits[0].cosines) < _HORIZON:
                return Direction("outside_beams")
        if self._clear or self._chance < _PEAK_SIGNIFICANCE or (self._few and self._floor < 0.5):
            peaks = self._peaks(self._powers - self._floor)
            half_gap = max(self._fitter.gap, 1) * self._beams.step / 2
            sigma = half_gap / np.maximum(np.cos(self._fitter.angles[strongest]), np.sqrt(half_gap / 2))
            return self._result("poor_fit", [*peaks, *self._scanned_aliases(peaks[0])], sigma)
        return Direction("no_target")

    def _verdict(self, fit: Fit) -> DirectionStatus | None:
        """Between beams that are far apart the fit rests on the side lobes, so there it must also be close."""
        close, sparse = fit.unexplained < _CLOSE, self._fitter.gap > _WIDE_GAP
        if fit.chance < _SIGNIFICANCE and (close or not sparse):
            return "ok"
        plausible = self._few and close and self._powers.min() < 0.1 and self._floor < 0.5
        return "unconfirmed" if plausible and not sparse else None

    def _peaks(self, excess: FloatArray) -> list[FloatArray]:
        """Return the beams, strongest first, whose excess power rivals the sweep's peak and that are no neighbours."""
        order = np.argsort(-excess, kind="stable")[:1000]
        order = order[excess[order] >= _RIVAL * (1 - self._floor)]
        places = (self._beams.cosines[order] / self._beams.step)[:, self._free]
        reach = 1.1 * max(self._fitter.gap, 1)
        apart = [n for n, place in enumerate(places) if (abs(places[:n] - place).max(axis=1) > reach).all()]
        return list(self._beams.cosines[order[apart[: _MAX_ALTERNATIVES + 1]]])

    def _result(self, status: DirectionStatus, candidates: list[FloatArray], sigma_rad: FloatArray) -> Direction:
        found: list[FloatArray] = []
        for cosines in candidates:
            if all((abs(cosines - other) > self._beams.step / 2)[self._free].any() for other in found):
                found.append(cosines)
        degrees = np.degrees(np.where(self._free, angles_from_cosines(np.array(found)), self._fitter.held))
        best, *others = ((azimuth, elevation) for azimuth, elevation in degrees.round(10).tolist())
        across, up = (float(s) if free else None for s, free in zip(np.degrees(sigma_rad), self._free, strict=True))
        return Direction("ambiguous" if others and status != "poor_fit" else status, *best, tuple(others), across, up)

    def _scanned_aliases(self, cosines: FloatArray) -> list[FloatArray]:
        """Return the directions that give the same powers as this one, as far as the beams reach them.

        Of grating lobes, the one nearest broadside comes first. Weights of one bit are real, so they also give a mirror
        lobe across the feed's specular direction; the side whose nearest beam is the stronger comes first.
        """
        beams = self._beams
        mirror = np.where(self._free, -cosines - 2 * beams.feed, cosines)
        reach = np.ceil(4 * beams.pitches) * self._free
        lobes = np.array(list(itertools.product(*(np.arange(-n, n + 1) for n in reach)))) / beams.pitches
        lowest, highest = beams.cosines.min(axis=0) - beams.step, beams.cosines.max(axis=0) + beams.step
        # In a cut, the mirror lobe lies in the scanned plane only if the feed's specular direction does.
        in_plane = (abs(cosines + beams.feed) < beams.step / 4)[~self._free & (beams.counts > 1)].all()
        sides = []
        for side in [cosines, mirror][: 1 + (beams.phase_bits == 1 and bool(in_plane))]:
            aliases = side + lobes
            inside = (((aliases >= lowest) & (aliases <= highest)) | ~self._free).all(axis=1)
            aliases = aliases[inside & (np.hypot(*aliases.T) < _HORIZON)]
            sides.append(aliases[np.argsort(np.hypot(*aliases.T), kind="stable")])
        sides = [side for side in sides if len(side)]
        sides.sort(key=lambda side: -self._powers[np.hypot(*(beams.cosines - side[0]).T).argmin()])
        return [alias for side in sides for alias in side]
