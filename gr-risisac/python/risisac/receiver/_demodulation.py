"""The compiled passes over a sweep's samples and over its slots."""

import math

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compiled


@compiled("c8[::1], UniTuple(i8, 4), i8, c8[::1]")
def demodulate(
    samples: ComplexArray, layout: tuple[int, int, int, int], window: int, taps: ComplexArray
) -> tuple[ComplexArray, FloatArray]:
    """Return the (sweeps, slots) value of the subcarrier, and each sweep's largest real or imaginary part.

    Args:
        layout: The number of sweeps, the samples from one to the next, the slots of each, and the samples of a slot.
        window: Where the taps begin within a slot.
    """
    sweeps, period, slots, slot_samples = layout
    values, peaks = np.empty((sweeps, slots), np.complex64), np.zeros(sweeps, np.int32)
    parts, real_taps, imaginary_taps = samples.view(np.float32), np.empty_like(taps), np.empty_like(taps)
    for tap in range(len(taps)):
        real_taps[tap], imaginary_taps[tap] = taps[tap].conjugate(), complex(taps[tap].imag, taps[tap].real)
    for_real, for_imaginary = real_taps.view(np.float32), imaginary_taps.view(np.float32)
    bits = parts.view(np.int32)
    for sweep in range(sweeps):
        peak = np.int32(0)
        for slot in range(slots):
            start = 2 * (sweep * period + slot * slot_samples)
            whole, inside = bits[start : start + 2 * slot_samples], parts[start + 2 * window :]
            for part in range(len(whole)):  # Without its sign, a float orders as its bits do, and those vectorize.
                peak = max(peak, np.int32(whole[part] & 0x7FFFFFFF))
            real = imaginary = np.float32(0)
            for part in range(len(for_real)):
                real += inside[part] * for_real[part]
                imaginary += inside[part] * for_imaginary[part]
            values[sweep, slot] = complex(real, imaginary)
        peaks[sweep] = peak
    return values, peaks.view(np.float32)


@compiled("c16[:, ::1]")
def strongest_paths(paths: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """Return the delay in samples, with a fraction, and the gain of the peak of each circular impulse response."""
    count, size = paths.shape
    delays, gains = np.empty(count), np.empty(count, np.complex128)
    for row in range(count):
        peak, most = 0, 0.0
        for lag in range(size):
            power = paths[row, lag].real ** 2 + paths[row, lag].imag ** 2
            if power > most:
                peak, most = lag, power
        early = math.log(abs(paths[row, peak - 1]) + 1e-300)
        middle = math.log(abs(paths[row, peak]) + 1e-300)
        late = math.log(abs(paths[row, (peak + 1) % size]) + 1e-300)
        fraction = (late - early) / max(2 * (2 * middle - early - late), 1e-9)
        delays[row], gains[row] = (peak + size // 2) % size - size // 2 + fraction, paths[row, peak]
    return delays, gains


@compiled("c8[:, ::1], i8[::1]")
def dwell_sums(slots: ComplexArray, doubted: IntArray) -> tuple[ComplexArray, FloatArray]:
    """Return the sum of each dwell's slots, or NaN if it is doubted or not finite, and the unrest of the other dwells.

    The unrest is the slots' scatter, scaled so that its mean is the variance of the sum.
    """
    dwells, count = slots.shape
    echoes, unrest, usable = np.zeros(dwells, np.complex128), np.zeros(dwells), 0
    for dwell in doubted:
        echoes[dwell] = math.nan
    for dwell in range(dwells):
        for slot in range(count):
            echoes[dwell] += slots[dwell, slot]
        if not math.isfinite(echoes[dwell].real + echoes[dwell].imag):
            echoes[dwell] = math.nan
            continue
        for slot in range(count):
            apart = count * np.complex128(slots[dwell, slot]) - echoes[dwell]
            unrest[usable] += (apart.real**2 + apart.imag**2) / (count * max(count - 1, 1))
        usable += 1
    return echoes, unrest[:usable]


@compiled("c16[::1], c16[::1], f8[::1], f8")
def shows_a_pause(measured: ComplexArray, left: ComplexArray, unrest: FloatArray, noise_power: float) -> bool:
    """Whether the slots of some dwell disagree by more than noise and a target's motion, as after a pause among them.

    Args:
        measured, unrest: From `dwell_sums`.
        left: The sums without their background.
    """
    peak, excess, usable = 0.0, 0.0, 0
    for dwell in range(len(measured)):
        power = measured[dwell].real ** 2 + measured[dwell].imag ** 2
        if not math.isnan(power):
            motion = 0.02 * min(power, left[dwell].real ** 2 + left[dwell].imag ** 2)
            peak, excess, usable = max(peak, power), max(excess, unrest[usable] - motion), usable + 1
    return excess > 40 * noise_power + 1e-10 * peak
