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


@compiled("c8[::1], i8[:, ::1], c8[:, ::1], f8")
def dwell_sums(
    values: ComplexArray, slots: IntArray, factors: ComplexArray, precision: float
) -> tuple[ComplexArray, FloatArray, float]:
    """Return the (dwells, 1) sums of values[slots] * factors, their variances by the slots' scatter, and the worst.

    The worst is less `precision` times the strongest dwell's power, and NaN if any value is not finite.
    """
    dwells, count = slots.shape
    sums, scatter = np.empty((dwells, 1), np.complex128), np.empty(dwells)
    worst, peak, check = 0.0, 0.0, 0.0
    for dwell in range(dwells):
        total, energy = 0j, 0.0
        for slot in range(count):
            total += values[slots[dwell, slot]] * factors[dwell, slot]
        for slot in range(count):
            apart = count * np.complex128(values[slots[dwell, slot]] * factors[dwell, slot]) - total
            energy += float(apart.real**2 + apart.imag**2)
        sums[dwell, 0], scatter[dwell] = total, energy / (count * max(count - 1, 1))
        worst, peak, check = max(worst, float(scatter[dwell])), max(peak, total.real**2 + total.imag**2), check + energy
    return sums, scatter, worst - precision * peak if math.isfinite(check) else math.nan


@compiled("c8[::1], i8[:, ::1], c8[:, ::1], i8")
def window_sums(
    samples: ComplexArray, starts: IntArray, factors: ComplexArray, size: int
) -> tuple[ComplexArray, FloatArray, float]:
    """Add up each dwell's windows, which begin at (dwells, slots) `starts`, without their DC and times their factors.

    Returns:
        The (dwells, size) sums, the energy by which each dwell's windows differ from their mean, and the largest real
        or imaginary part in any window.
    """
    dwells, count = starts.shape
    sums, scatter = np.zeros((dwells, size), np.complex64), np.zeros(dwells)
    turned, peak, share = np.empty((count, size), np.complex64), np.int32(0), np.float32(1 / count)
    for dwell in range(dwells):
        total = sums[dwell].view(np.float32)
        for slot in range(count):
            window = samples[starts[dwell, slot] : starts[dwell, slot] + size].view(np.float32)
            row, real, imaginary = turned[slot].view(np.float32), np.float32(0), np.float32(0)
            cosine, sine = factors[dwell, slot].real, factors[dwell, slot].imag
            bits = window.view(np.int32)
            for part in range(2 * size):
                peak = max(peak, np.int32(bits[part] & 0x7FFFFFFF))
            for sample in range(size):
                real += window[2 * sample]
                imaginary += window[2 * sample + 1]
            real, imaginary = real / np.float32(size), imaginary / np.float32(size)
            for sample in range(size):
                x, y = window[2 * sample] - real, window[2 * sample + 1] - imaginary
                row[2 * sample], row[2 * sample + 1] = x * cosine - y * sine, x * sine + y * cosine
            for part in range(2 * size):
                total[part] += row[part]
        energy = np.float32(0)
        for slot in range(count):
            row = turned[slot].view(np.float32)
            for part in range(2 * size):
                apart = row[part] - share * total[part]
                energy += apart * apart
        scatter[dwell] = energy
    return sums, scatter, float(np.int32(peak).view(np.float32))
