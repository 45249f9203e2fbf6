"""A tapped delay line whose taps change with the panels' settings: the channel at sample level, for many pilots."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel._multipath import Span
from risisac.compiled import compiled
from risisac.errors import InputError
from risisac.model.site import SPEED_OF_LIGHT_M_S, RadioSettings

_MARKER_BAND = 9 / 16
_ACCURACY_DB = 90
_WHOLE_BAND = 0.9
_MAX_TAPS = 1024
_MAX_DELAY_SAMPLES = 2**20
_OUT_OF_BAND_WEIGHT = 1e-10


@dataclass(frozen=True, eq=False)
class Taps:
    """(stretches, taps) filters, whose first tap is `first_lag` samples late."""

    values: ComplexArray
    first_lag: int


class TapFit:
    """Finds the taps that have a given frequency response over the band of the pilots and the markers.

    Attributes:
        margin: The taps needed on either side of the paths. A fraction of a sample's delay is a sinc, whose tails must
            be the longer, the less of the band is left free (Kaiser's rule for the length of a filter).
    """

    def __init__(self, radio: RadioSettings) -> None:
        self._rate = radio.sample_rate_hz
        cycles = radio.pilot_subcarriers / radio.fft_size
        # No filter of bounded length fits the whole band, so next to its edges only the pilots themselves are fitted.
        self._used = float(np.clip(2 * abs(cycles).max(), _MARKER_BAND, _WHOLE_BAND))
        self._outer = tuple(cycles[2 * abs(cycles) > self._used])
        self.margin = math.ceil((_ACCURACY_DB - 8) / (2.285 * 2 * np.pi * (1 - self._used)) / 2)

    def offsets_hz(self, spans: list[Span]) -> FloatArray:
        """Return the frequencies at which `taps` needs the responses whose delays lie in any one of these spans."""
        width = max(math.ceil((high - low) * self._rate) for low, high in spans)
        longest_s = max(high for _, high in spans)
        if width > _MAX_TAPS or longest_s * self._rate > _MAX_DELAY_SAMPLES:
            raise InputError(
                f"channel: paths of up to {longest_s * SPEED_OF_LIGHT_M_S:.4g} m spread over {width} samples, but at "
                f"most {_MAX_TAPS} can be simulated, up to {_MAX_DELAY_SAMPLES} samples late; lower the sample rate"
            )
        return _least_squares(2 * (width // 2 + 1 + self.margin), self._used, self._outer)[0] * self._rate

    def taps(self, responses: ComplexArray, span: Span) -> Taps:
        """Return the filters for (stretches, frequencies) responses at `offsets_hz`."""
        cycles, solution = _least_squares((responses.shape[1] - len(self._outer)) // 2, self._used, self._outer)
        first_lag = max(math.floor(span[0] * self._rate), 0) - self.margin
        return Taps((responses * np.exp(2j * np.pi * cycles * first_lag)) @ solution, first_lag)


class DelayLine:
    """Filters a stream. What a stretch's taps carry past its end adds to the samples that follow.

    A sinc begins before its peak, so the last `margin` samples are held back until more come.
    """

    def __init__(self, margin: int) -> None:
        self._margin = self._early = margin
        self._pending = np.zeros(margin, np.complex64)

    def forget(self) -> None:
        """Drop the echoes still under way, after a gap in the stream."""
        self._pending[:] = 0

    def filtered(
        self, samples: ComplexArray, edges: IntArray, undelayed: ComplexArray, taps: Taps | None
    ) -> ComplexArray:
        """Return `undelayed` plus the samples from each edge to the next through that stretch's taps."""
        count, reach = len(samples), self._margin + (taps.first_lag + taps.values.shape[1] if taps else 0)
        output = np.zeros(count + max(reach, len(self._pending)), np.complex64)
        output[self._margin : self._margin + count] = undelayed
        output[: len(self._pending)] += self._pending
        if taps:
            late = output[self._margin + taps.first_lag :].view(np.float32)
            _add_filtered(samples.view(np.float32), edges, np.ascontiguousarray(taps.values, np.complex64), late)
        self._pending, early = output[count:].copy(), min(self._early, count)
        self._early -= early
        return output[early:count]


@functools.lru_cache(maxsize=16)
def _least_squares(taps: int, used: float, outer: tuple[float, ...]) -> tuple[FloatArray, ComplexArray]:
    """Return (frequencies,) in cycles a sample, and the (frequencies, taps) matrix that fits taps to a response."""
    cycles = np.append(np.linspace(-used / 2, used / 2, 2 * taps), outer)
    waves = np.exp(2j * np.pi * np.outer(np.arange(taps), cycles))
    gram = waves @ waves.conj().T + _OUT_OF_BAND_WEIGHT * len(cycles) * np.eye(taps)
    return cycles, np.linalg.solve(gram, waves).T


@compiled("f4[::1], i8[::1], c8[:, ::1], f4[::1]")
def _add_filtered(samples: FloatArray, edges: IntArray, taps: ComplexArray, output: FloatArray) -> None:
    """Add each stretch's convolution with its taps. Samples are pairs of floats, so that the inner loop vectorizes."""
    piece = 1024
    times_j = np.empty(2 * piece, np.float32)
    for stretch in range(len(taps)):
        for first in range(edges[stretch], edges[stretch + 1], piece):
            given, energy = samples[2 * first : 2 * min(first + piece, edges[stretch + 1])], np.float32(0)
            for at in range(len(given) // 2):
                times_j[2 * at], times_j[2 * at + 1] = -given[2 * at + 1], given[2 * at]
                energy += abs(given[2 * at]) + abs(given[2 * at + 1])
            for lag in range(taps.shape[1] if energy else 0):
                real, imaginary, late = taps[stretch, lag].real, taps[stretch, lag].imag, output[2 * (first + lag) :]
                for at in range(len(given)):
                    late[at] += real * given[at] + imaginary * times_j[at]
