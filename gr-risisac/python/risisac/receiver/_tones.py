"""Finds and removes a steady tone of another transmitter."""

import numpy as np
from scipy import fft

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray

_NEIGHBOURS = 2
"""Dwells on each side that help to measure a tone in one dwell, if no guard lies between."""


def refined_peak(values: ComplexArray, times: FloatArray, guess: float) -> tuple[float, complex]:
    """Return w and c of values = c exp(j w times), by Gauss-Newton steps from a w within the main lobe."""
    middle = times.sum() / len(times)
    centred = times - middle
    spread = float(centred @ centred) / len(times)
    for _ in range(4):
        turned = values * np.exp(-1j * guess * centred)
        total = complex(turned.sum()) + 1e-300
        step = (complex(turned @ centred) / total).imag / spread
        guess += step
        if step**2 * spread < 1e-6:
            break
    return guess, complex(total * np.exp(-1j * guess * middle)) / len(times)


def strongest_tone(samples: ComplexArray, times: IntArray) -> ComplexArray:
    """Return the strongest tone in some samples, DC aside, at times counted from the first of them."""
    samples, size = samples - samples.mean(), 4 * len(samples)
    guess = 2 * np.pi * int(abs(fft.fft(samples, size)).argmax()) / size
    frequency, amplitude = refined_peak(samples, np.arange(len(samples), dtype=float), guess)
    return amplitude * np.exp(1j * frequency * times)


def tone_in_slots(
    slots: ComplexArray, kept: BoolArray, symbols: ComplexArray, starts: IntArray
) -> tuple[ComplexArray, float]:
    """Return a tone's part in each slot, and the most by which removing it multiplies the noise of a dwell's sum.

    A tone turns evenly from slot to slot, while the echo follows the pseudo-random pilot symbols. So the tone can be
    fitted to what the slots of a dwell do not have in common. Its amplitude need hold only for a few dwells.

    Args:
        slots: (dwells, 1 + slots per dwell, pilots) as received, with the slot before each dwell first.
        kept: (dwells, 1 + slots per dwell) which of them count. The first does only if nothing was sent in it.
        symbols: Of that shape: what was sent, and 0 in the first.
        starts: (dwells,) the number of each dwell's first slot.
    """
    symbols, steps = symbols * kept, np.arange(slots.shape[1])
    counts = np.maximum(kept[:, 1:].sum(axis=1), 1)
    slots = np.where(kept[..., None], slots, 0)
    apart = slots - symbols[..., None] * (np.einsum("ds,dsp->dp", symbols.conj(), slots) / counts[:, None])[:, None]
    worst = apart[..., int((abs(apart) ** 2).sum(axis=(0, 1)).argmax())]
    frequencies = np.linspace(-np.pi, np.pi, 8 * len(steps) + 1)
    for _ in range(6):
        tones = np.exp(1j * np.outer(steps, frequencies))
        overlaps = abs(symbols.conj() @ tones) ** 2 / counts[:, None]
        information = np.maximum(kept.sum(axis=1)[:, None] - overlaps, 1e-9)
        best = int((abs(worst @ tones.conj()) ** 2 / information).sum(axis=0).argmax())
        frequency = frequencies[best]
        frequencies = frequency + np.linspace(-1, 1, 17) * (frequencies[1] - frequencies[0])
    tone = np.exp(1j * frequency * (starts[:, None] + steps))
    own = np.column_stack([np.einsum("ds,dsp->dp", tone.conj(), apart), information[:, best]])
    pooled = own.copy()
    for shift in range(1, _NEIGHBOURS + 1):
        near = (starts[shift:] - starts[:-shift] <= shift * len(steps))[:, None]
        pooled[shift:] += own[:-shift] * near
        pooled[:-shift] += own[shift:] * near
    amplitudes = pooled[:, :-1] / pooled[:, -1:].real
    enhancement = (overlaps[:, best] / pooled[:, -1].real)[kept[:, 1:].all(axis=1)]
    return tone[..., None] * amplitudes[:, None], 1 + float(enhancement.max(initial=0))
