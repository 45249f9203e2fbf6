"""Tells what a target echoes from what a changed room, an uncalibrated one or a disobedient RIS does."""

import math
from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled
from risisac.model.plan import Plan
from risisac.receiver._background_gain import BackgroundGain
from risisac.receiver._robust_fit import median
from risisac.receiver.background import element_echoes, ris_echo_pattern

_FLAT = 0.006
"""Median over peak power of a BS scan, above which more than targets may be in it."""
_FEWEST_CODEWORDS = 8
_SPREAD = 0.03
"""The same, above which a scan may be that of leakage and clutter."""


@dataclass(frozen=True, eq=False)
class _Stage:
    """One surface's scan: its dwells, the BS beam of those, and which of its codewords point back at the BS."""

    scan: IntArray
    beam: int
    toward_bs: BoolArray


def _stages(plan: Plan) -> list[_Stage]:
    stages = []
    for number, surface in enumerate(plan.surfaces if len(plan.ris_scan) else ()):
        codebook = surface.codebook
        away = (
            abs(codebook.cosines - codebook.panel.cosines_to(plan.site.bs.position_m)) / codebook.panel.beam_step
        ).max(1)
        if np.isnan(away).any():
            echoes = abs(ris_echo_pattern(plan, number)[surface.scan])
            toward_bs = echoes >= min(echoes.max(), 4 * np.median(echoes))
        else:
            toward_bs = away <= max(away.min(), 1.25)
        stages.append(_Stage(np.array(surface.scan, np.int64), int(plan.bs_codewords[surface.scan[0]]), toward_bs))
    return stages


def _varying(echoes: ComplexArray, known: BoolArray) -> ComplexArray:
    """Return the part of a surface's scan that its codewords change."""
    return echoes[known] - echoes[known].sum() / max(np.count_nonzero(known), 1)


def _share(shape: ComplexArray, seen: ComplexArray) -> float:
    """Return the share of a scan's energy that a shape explains."""
    return float(abs(np.vdot(shape, seen)) ** 2 / ((np.vdot(shape, shape) * np.vdot(seen, seen)).real + 1e-300))


def _known_faults(plan: Plan, number: int, stage: _Stage, stored: ComplexArray) -> ComplexArray:
    """Return (faults, codewords) by how much a surface's echo would change if it were early, late or mirrored."""
    codebook, echoes = plan.surfaces[number].codebook, element_echoes(plan, number)[:, stage.beam]
    grid = echoes.reshape(codebook.panel.rows, -1)
    scans = np.array([codebook.weights @ held.ravel() for held in (grid, grid[:, ::-1], grid[::-1], grid[::-1, ::-1])])
    sound = scans[0] - scans[0].mean()
    mirrored = (scans[1:] - scans[0]) * (np.vdot(sound, stored) / (np.vdot(sound, sound).real + 1e-300))
    return np.vstack([np.roll(stored, 1) - stored, np.roll(stored, -1) - stored, mirrored])


class RoomChanges:
    """Judges what one pilot's background leaves of a sweep.

    Args:
        measured: The background is from a calibration, and not predicted from geometry.
    """

    def __init__(self, plan: Plan, pattern: ComplexArray, measured: bool, gain: BackgroundGain) -> None:
        self._pattern, self._measured, self._gain = pattern, measured, gain
        self._bs_scan, self._stages = np.array(plan.bs_scan, np.int64), _stages(plan)
        self._echo_peaks = [_scan_powers(pattern, self._bs_scan, s.scan, s.toward_bs)[3] for s in self._stages]
        self._faults = [_known_faults(plan, n, stage, pattern[stage.scan]) for n, stage in enumerate(self._stages)]
        self._fault_peaks = [float(abs(faults).max()) ** 2 for faults in self._faults]
        # With one surface and an array, a target between the panels has no position anyway.
        self._by_direction = len(self._stages) == 1 and plan.bs.panel.size > 1 and plan.pilots == 1
        self.typical_power = median(abs(pattern[plan.bs_scan]) ** 2) if len(plan.bs_scan) else 0.0

    def judge(
        self, echoes: ComplexArray, residual: ComplexArray, gain: complex, noise_power: float
    ) -> tuple[bool, list[tuple[int, bool]]]:
        """Return whether the room has changed, and each surface that holds other patterns, with whether it is stuck.

        A target lights a few beams of each panel. A changed room lights all of the BS's, or a RIS itself.

        Args:
            gain: The background's in this sweep.
        """
        changed, any_ris, ris_peak, wrong, level = False, False, 0.0, [], abs(gain) ** 2
        for number, (stage, echo_peak) in enumerate(zip(self._stages, self._echo_peaks, strict=True)):
            powers, beam, bs_peak, peak, toward_bs = _scan_powers(residual, self._bs_scan, stage.scan, stage.toward_bs)
            ceiling = 300 * max(level, 1) * echo_peak if self._measured else np.inf
            lowest = max(0.02 * min(level, 1) * echo_peak, 30 * noise_power)
            if self._measured and lowest < peak < max(ceiling / 10, 10 * level * self._fault_peaks[number]):
                stuck = self._lacks_its_echo(stage, echoes, level, noise_power)
                if stuck is not None or _has_fault(residual[stage.scan], gain * self._faults[number]):
                    wrong.append((number, bool(stuck)))
            from_the_ris = 30 * noise_power < peak < ceiling and toward_bs > peak / 2
            if from_the_ris and not self._by_direction:
                known = np.isfinite(residual[stage.scan])
                from_the_ris = _share(*(_varying(one[stage.scan], known) for one in (self._pattern, residual))) > 0.9
            changed |= from_the_ris and len(powers) > 0 and (beam == stage.beam or peak > 30 * bs_peak)
            any_ris, ris_peak = any_ris or from_the_ris, max(ris_peak, peak)
        if changed or not self._stages or not len(powers):
            return changed, wrong
        typical = median(powers)
        if typical < 10 * noise_power or max(level, self._measured) * self.typical_power < typical / 10:
            return False, wrong
        suspect = ris_peak < typical or (typical > _FLAT * bs_peak and (any_ris or ris_peak < 100 * typical))
        return suspect and not self._gain.looks_like_targets(residual[self._bs_scan], noise_power), wrong

    def _lacks_its_echo(self, stage: _Stage, echoes: ComplexArray, level: float, noise_power: float) -> bool | None:
        """Return None if a surface's own echo is as at calibration, and otherwise whether it has stopped switching.

        A target adds to that echo, and is hardly correlated with it. Wrong patterns take it away.
        """
        known, anywhere = np.isfinite(echoes[stage.scan]), np.isfinite(echoes)
        seen, stored = _varying(echoes[stage.scan], known), _varying(self._pattern[stage.scan], known)
        # Where a surface's echo is most of the background, the fitted level has fallen with it.
        overall = float(np.linalg.norm(echoes[anywhere]) / (np.linalg.norm(self._pattern[anywhere]) + 1e-300)) ** 2
        energy, total = float(np.vdot(stored, stored).real) + 1e-300, float(np.vdot(seen, seen).real)
        expected, present = max(level, min(overall, 1)) * energy, abs(complex(np.vdot(stored, seen))) ** 2 / energy
        missing, other = max(expected**0.5 - present**0.5, 0) ** 2, total - present
        if missing < max(0.03 * expected, 50 * noise_power, min(0.18 + 2 / len(seen), 0.5) * other):
            return None
        # The same shape at another strength is a changed room or gain.
        return None if present > max(10 * other, 0.01 * expected) else bool(total < 0.05 * expected)


def _has_fault(left: ComplexArray, faults: ComplexArray) -> bool:
    """Whether one of (faults, codewords) changes, with nothing fitted, explains half of what is left of a scan."""
    known = np.isfinite(left)
    rests = np.vstack([left, left - faults])[:, known]
    return np.count_nonzero(known) >= _FEWEST_CODEWORDS and rests[1:].var(axis=1).min() < rests[0].var() / 2


class MissingCalibration:
    """Recognizes the echoes of an empty room in sweeps from which no background is subtracted.

    They are the same in every sweep, and either a surface's scan has the shape of its own echo, or the BS's scan is
    spread over all beams, unlike a few reflectors, with less than that through any surface.
    """

    def __init__(self, plan: Plan) -> None:
        self._bs_scan, self._stages = np.array(plan.bs_scan, np.int64), _stages(plan)
        self._gain = BackgroundGain(plan, np.zeros(plan.dwells, complex))
        self._patterns = [ris_echo_pattern(plan, number)[stage.scan] for number, stage in enumerate(self._stages)]
        self._last: ComplexArray | None = None

    def found_in(self, echoes: ComplexArray, noise_power: float) -> bool:
        """Judge one pilot's sums in the next sweep."""
        last, self._last = self._last, echoes
        if not self._stages:
            return False
        ris_peak, own_echo = 0.0, False
        for stage, pattern in zip(self._stages, self._patterns, strict=True):
            powers, _, bs_peak, peak, toward_bs = _scan_powers(echoes, self._bs_scan, stage.scan, stage.toward_bs)
            ris_peak = max(ris_peak, peak)
            if 30 * noise_power < peak < 10 * toward_bs:
                own_echo |= self._is_own_echo(echoes, stage, pattern, peak, noise_power)
        # A target lies between the BS and one surface at most, whereas every surface has an echo of its own.
        for stage, pattern in zip(self._stages, self._patterns, strict=True) if own_echo else ():
            known = np.isfinite(echoes[stage.scan])
            own_echo &= not known.any() or _share(_varying(pattern, known), _varying(echoes[stage.scan], known)) > 0.3
        if own_echo or not len(powers):
            return own_echo and _alike(last, echoes)
        typical = median(powers)
        if not typical > max(30 * noise_power, _SPREAD * bs_peak, ris_peak) or not _alike(last, echoes):
            return False
        if not self._gain.beams:
            # A target's direct echo is never this far above what a surface adds to it.
            return typical > 1e3 * max(ris_peak, 30 * noise_power)
        return not self._gain.looks_like_targets(echoes[self._bs_scan], noise_power)

    def _is_own_echo(
        self, echoes: ComplexArray, stage: _Stage, pattern: ComplexArray, peak: float, noise_power: float
    ) -> bool:
        """Tell a surface's own echo p from that of a target between the panels, which is (d + c p)^2."""
        known = np.isfinite(echoes[stage.scan])
        seen = _varying(echoes[stage.scan], known)
        linear = _share(_varying(pattern, known), seen)
        if linear < 0.6 + 4 / max(len(seen), 1):  # A few codewords can match by chance.
            return False
        shapes = np.column_stack([_varying(pattern, known), _varying(pattern**2, known)])
        both = _share(shapes @ np.linalg.lstsq(shapes, seen, rcond=None)[0], seen)
        if both - linear > max(0.02, (1 - linear) / 2):
            return False
        direct = self._gain.beams and abs(echoes[stage.scan][known].mean()) ** 2 > peak
        return not (direct and self._gain.looks_like_targets(echoes[self._bs_scan], noise_power))


def _alike(last: ComplexArray | None, echoes: ComplexArray) -> bool:
    """Whether a sweep has much the shape of the one before it, if there was one."""
    if last is None:
        return True
    known = np.isfinite(last + echoes)
    return _share(last[known], echoes[known]) >= 0.3


@compiled("c16[::1], i8[::1], i8[::1], b1[::1]")
def _scan_powers(
    echoes: ComplexArray, bs_scan: IntArray, ris_scan: IntArray, toward_bs: BoolArray
) -> tuple[FloatArray, int, float, float, float]:
    """Return the powers of the BS scan's known dwells, its strongest beam and that one's power, and two RIS peaks.

    Those are overall and toward the BS, and count about the scan's mean, which no RIS codeword causes. Dwells that are
    NaN are left out.
    """
    powers, count, strongest, most = np.empty(len(bs_scan)), 0, -1, 0.0
    for beam in range(len(bs_scan)):
        power = echoes[bs_scan[beam]].real ** 2 + echoes[bs_scan[beam]].imag ** 2
        if power >= 0:
            powers[count], count = power, count + 1
        if power > most:
            strongest, most = beam, power
    total, known, peak, peak_toward_bs = 0j, 0, 0.0, 0.0
    for dwell in ris_scan:
        if not math.isnan(echoes[dwell].real):
            total, known = total + echoes[dwell], known + 1
    for beam in range(len(ris_scan)):
        apart = echoes[ris_scan[beam]] - total * (1 / max(known, 1))
        power = apart.real**2 + apart.imag**2
        if power >= 0:
            peak, peak_toward_bs = max(peak, power), max(peak_toward_bs, power * toward_bs[beam])
    return powers[:count], strongest, most, peak, peak_toward_bs
