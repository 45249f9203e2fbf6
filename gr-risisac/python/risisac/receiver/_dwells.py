"""Adds up the slots of each dwell, without the slots that another transmitter hit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from risisac.array_types import BoolArray, ComplexArray, FloatArray
from risisac.model.frame import MARKER_SLOTS, Frame
from risisac.receiver._demodulation import dwell_sums, window_sums
from risisac.receiver._pilots import PilotDemodulator
from risisac.receiver._robust_fit import median
from risisac.receiver._tones import tone_in_slots

_AGREE = 2.5
"""Two measures of the same noise differ by less than this factor."""
_PRECISION = 1e-12
"""Samples have single precision, so powers below this share of the strongest dwell mean nothing."""
_MOTION = 0.02
"""The share of a target's power by which its motion may scatter the slots of a dwell."""


@dataclass(frozen=True, eq=False)
class Disturbance:
    """How the slots of each dwell disagreed, in a sweep where they did. Each array is (dwells,).

    Attributes:
        hit: Whether so many slots were left out that the dwell is missing.
        scatter: The variance of the sum, going by the slots that were kept.
        dip: The same from all slots, less what interference explains, where one is much weaker than another.
    """

    hit: BoolArray
    scatter: FloatArray
    dip: FloatArray

    def judged(self, measured: ComplexArray, left: ComplexArray, noise_power: float) -> tuple[bool, float]:
        """Return whether the transmitter paused within a dwell, and the noise power that covers the worst dwell.

        Args:
            measured, left: (dwells, pilots) sums with and without their background, NaN where they do not count.
        """
        power, target = (abs(measured) ** 2).mean(axis=1), (abs(left) ** 2).mean(axis=1)
        counted = np.isfinite(power)
        allowed = _MOTION * np.fmin(power, target) + _PRECISION * power[counted].max()
        paused = (self.dip - np.nan_to_num(allowed))[counted | self.hit].max() > 40 * noise_power
        worst = float((self.scatter - allowed)[counted].max())
        return bool(paused), worst / 2 if worst > 20 * noise_power else noise_power


@dataclass(frozen=True, eq=False)
class Dwells:
    """The (dwells, pilots) coherent sums of a sweep, NaN where one is missing, and the variance of their noise."""

    sums: ComplexArray
    noise_power: float
    disturbance: Disturbance | None = None


class DwellAdder:
    """Sums a sweep quickly if its slots scatter like noise, and otherwise slot by slot.

    Attributes:
        wanted: (dwells, 1 + slots per dwell) the slots that `carefully` needs: each dwell's, and the one before.
    """

    def __init__(self, frame: Frame, demodulator: PilotDemodulator) -> None:
        plan, count = frame.plan, frame.plan.slots_per_dwell
        self._frame, self._demodulator, self._count = frame, demodulator, count
        self.wanted = frame.dwell_starts[:, None] + np.arange(-1, count)
        self._pilot_slots = frame.pilot_slots - MARKER_SLOTS
        self._window_starts = frame.pilot_slots * frame.slot_samples + demodulator.window.start
        self._unmodulate = demodulator.symbols.conj()
        self._symbols = np.pad(demodulator.symbols, ((0, 0), (1, 0))).astype(complex)
        self._silent_before = np.diff(frame.dwell_starts, prepend=-count - 1) > count
        freedom = max(count - 1, 1)
        self._median_over_mean = max(1 - 1 / (3 * freedom * plan.pilots), math.log(2))
        self._by_chance = 1.2 * float(special.gammainccinv(freedom, 1e-3 / plan.dwells)) / freedom

    def from_values(self, values: ComplexArray, idle_power: float) -> Dwells | None:
        """Sum one pilot's value in each slot between the markers, or return None if the sweep needs care."""
        sums, scatter, worst = dwell_sums(values, self._pilot_slots, self._unmodulate, _PRECISION)
        if self._count == 1 or math.isnan(worst):
            return None
        idle, typical = self._count * idle_power, median(scatter) / self._median_over_mean
        noise_power = max(idle, typical)
        spared = np.count_nonzero(scatter < typical / 100) > 2 + len(scatter) // 20  # By bursts that hit most dwells.
        if worst > 0 and (spared or worst > self._by_chance * noise_power or noise_power > _AGREE * min(idle, typical)):
            return None
        return Dwells(sums, noise_power)

    def from_samples(self, samples: ComplexArray, idle: ComplexArray, idle_power: float) -> tuple[Dwells | None, float]:
        """Sum each dwell's samples before one FFT for all its pilots, or give None if the sweep needs care.

        The largest real or imaginary part of those samples is returned too.

        Args:
            samples: The sweep, from its opening marker on.
            idle: (2, FFT size) the windows of its idle slots.
        """
        size, demodulator = idle.shape[1], self._demodulator
        windows, scatter, peak = window_sums(samples, self._window_starts, self._unmodulate, size)
        scatter *= self._count / max(self._count - 1, 1) / (size * demodulator.amplitude) ** 2
        floor = _PRECISION * (self._count * peak / demodulator.amplitude) ** 2 / size
        if self._count == 1 or not scatter.max() <= 2 * self._count * idle_power + floor:
            return None, peak
        spectrum, noise_power = (abs(fft.fft(idle)[:, 1:]) ** 2).sum(axis=0), median(scatter)
        if scatter.max() > 2 * noise_power + floor or (spectrum.max() > 15 * spectrum.mean() and noise_power > floor):
            return None, peak
        return Dwells(demodulator.pilots(windows[..., None])[:, 0], noise_power), peak

    def carefully(self, slots: ComplexArray, foreign: FloatArray, idle_power: float) -> Dwells:
        """Sum the (dwells, 1 + slots per dwell, pilots) values of the slots `wanted`, given the power beside each."""
        count, finite = self._count, np.isfinite(slots[:, 1:]).all(axis=(1, 2))
        slots = np.nan_to_num(slots.astype(complex), posinf=0, neginf=0)
        powers = (abs(slots) ** 2).mean(axis=2)
        hit, floor = _hit_slots(foreign, powers, idle_power)
        kept = ~hit & finite[:, None]
        kept[:, 0] &= self._silent_before
        whole = 2 * kept[:, 1:].sum(axis=1) >= count
        kept &= whole[:, None]
        values = slots[:, 1:] * self._unmodulate[..., None]
        # A burst of energy E puts far less than E / 2 on the pilots; a pause takes that much and more away.
        explained = (
            np.nan_to_num(abs(foreign[:, 1:]), nan=1e100).sum(axis=1)
            * max(len(self._demodulator.taps) / slots.shape[2], 16)
            / 2
        )
        dips = powers[:, 1:].min(axis=1) < 0.7 * powers[:, 1:].max(axis=1)
        dip = dips * (_sums(values, np.ones_like(kept[:, 1:]))[1].mean(axis=1) - explained)
        if not whole.any():
            return Dwells(np.full_like(slots[:, 0], np.nan), idle_power, Disturbance(finite, dip, dip))
        sums, scatter = _sums(_without_trend(values, kept[:, 1:]), kept[:, 1:])
        measured = kept[:, 1:].sum(axis=1) > 1
        idle, enhancement = count * idle_power, count / kept[whole, 1:].sum(axis=1).min()
        if not measured.any():
            # One slot has no scatter. A tone on a pilot then shows only where nothing is sent.
            silent = float(np.median(powers[self._silent_before, 0]))
            typical = count * (silent if silent > 14 * floor else floor)
            noise_power = typical if silent > 14 * floor or idle > _AGREE * typical else idle
        else:
            before = np.median(scatter[measured], axis=0)
            if count > 2 and before.max() > 1.5 * min(count * floor, idle, np.median(before)):
                tone, loss = tone_in_slots(slots, kept, self._symbols, self._frame.dwell_starts)
                cleaned = (slots - tone)[:, 1:] * self._unmodulate[..., None]
                better = _sums(_without_trend(cleaned, kept[:, 1:]), kept[:, 1:])
                if np.median(better[1][measured], axis=0).max() * 2 * loss < before.max():
                    # The fit has taken up to one of the scatter's degrees of freedom.
                    (sums, scatter), dip, enhancement = better, 0 * dip, enhancement * loss * (count - 1) / (count - 2)
            columns = scatter[measured].mean(axis=0)
            typical = median(scatter[measured].mean(axis=1)) / self._median_over_mean
            if columns.max() > 4 * np.median(columns):
                typical = max(typical, float(np.median(scatter[measured], axis=0).max()))
            noise_power = typical if idle > _AGREE * typical and measured.sum() >= 8 else max(idle, typical)
        sums[~whole] = np.nan
        return Dwells(sums, noise_power * enhancement, Disturbance(finite & ~whole, scatter.mean(axis=1), dip))


def _hit_slots(foreign: FloatArray, powers: FloatArray, idle_power: float) -> tuple[BoolArray, float]:
    """Return which slots hold more beside their pilots than noise and the radio's own distortion, and that noise."""
    known = np.isfinite(foreign)
    if not known.any():
        return known, math.nan
    floor = 1.2 * float(np.quantile(abs(foreign[known]), 0.1))
    # Distortion is in every strong slot, whereas bursts leave some of them clean.
    strong = known & (powers >= np.quantile(powers[known], 0.75))
    noise, foreign_power, power = min(floor, idle_power), abs(foreign[strong]), powers[strong] + 1e-300
    least, typical = np.quantile((foreign_power - noise) / power, 0.2), np.median((foreign_power - 2 * noise) / power)
    distortion = max(min(100 * least, 8 * typical), 0)
    return foreign > _AGREE * (floor + distortion * powers) + _PRECISION * powers.max(), floor


def _sums(values: ComplexArray, kept: BoolArray) -> tuple[ComplexArray, FloatArray]:
    """Return the (dwells, pilots) sums scaled to whole dwells, and the variance that whole dwells would have."""
    count, counts, weights = kept.shape[1], kept.sum(axis=1)[:, None], kept[..., None]
    means = (values * weights).sum(axis=1) / np.maximum(counts, 1)
    return count * means, count * (abs(values - means[:, None]) ** 2 * weights).sum(axis=1) / np.maximum(counts - 1, 1)


def _without_trend(values: ComplexArray, kept: BoolArray) -> ComplexArray:
    """Return (dwells, slots, pilots) values without the change from slot to slot that a drifting radio gives to all."""
    count = kept.shape[1]
    steps = np.arange(count) - (count - 1) / 2
    centred = (steps - (kept @ steps / np.maximum(kept.sum(axis=1), 1))[:, None]) * kept
    sums, scatter = _sums(values, kept)
    means, scatter = sums / count, scatter.sum(axis=1) * np.maximum(kept.sum(axis=1) - 1, 0) / count
    products = np.einsum("ds,dsp,dp->d", centred, values, means.conj())
    powers, left = (centred**2).sum(axis=1) * (abs(means) ** 2).sum(axis=1), scatter
    for _ in range(3):
        weights = 1 / (left + np.median(left) + 1e-100)
        slope = (weights @ products) / (weights @ powers + 1e-300)
        left = np.maximum(scatter - 2 * (slope.conjugate() * products).real + abs(slope) ** 2 * powers, 0)
    significant = abs(slope) ** 2 * (weights @ powers) * max(count - 1, 1) * values.shape[2] > 20
    return values - slope * steps[:, None] * means[:, None] if significant else values
