"""A simulated receiver: its delay, oscillator, noise, converter and mishaps."""

import functools
from collections import deque
from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.channel._disturbances import Disturbances
from risisac.channel._fractional_delay import FilterDelay, SymbolDelay
from risisac.channel.draws import Stream, gaussian_from, uniforms
from risisac.compiled import compiled
from risisac.model.scene import Scene
from risisac.model.waveform import pilot_amplitude

_EPOCH_S = 1_700_000_000
_OVERLOAD = 2.0


@functools.cache
def _gaussian_table() -> ComplexArray:
    """Return 2^16 equally likely values of a circular Gaussian, with zero mean and unit variance.

    Picking from them is ten times as fast as NumPy's generator. The tail beyond a probability of 1.5e-5 is cut off,
    which the demodulator's sum over a symbol hides.
    """
    steps = np.arange(2**15) + 0.5
    half = gaussian_from(np.column_stack([steps / len(steps), steps * (5**0.5 - 1) / 2]))
    return np.concatenate([half, -half]) / np.sqrt(np.mean(abs(half) ** 2))


@compiled("c8[::1], c8[::1], u2[::1]")
def _add_picks(signal: ComplexArray, table: ComplexArray, picks: IntArray) -> None:
    for sample in range(len(signal)):
        signal[sample] += table[picks[sample]]


@dataclass(frozen=True)
class Timestamp:
    """What a USRP tags at the start and after an overflow or a retune: its clock and tuning at an output position."""

    position: int
    seconds: int
    fraction: float
    frequency_hz: float


class Frontend:
    """Turns the noise-free signal at an antenna into received samples.

    Args:
        ue: The UE's number, or None for the BS, which alone has the receiver's faults, gain and timestamps.

    Attributes:
        timestamps: Those not yet taken by the caller.
    """

    def __init__(self, scene: Scene, seed: int, ue: int | None = None) -> None:
        radio, impairments, period = scene.radio, scene.impairments, scene.frame.samples
        self._radio, self._is_bs = radio, ue is None
        stream = [int(Stream.ECHO_NOISE)] if ue is None else [int(Stream.UE_NOISE), ue]
        self._random = np.random.Generator(np.random.SFC64([seed, *stream]))
        start, phase = uniforms(seed, Stream.RADIO, 0 if ue is None else ue + 1, 1, (2,))[0]
        level = 10 ** (impairments.rx_gain_db / 20) if ue is None else 1.0
        self.gain = level * np.exp(2j * np.pi * phase * impairments.random_phase)
        thermal = radio.relative_noise_power * radio.fft_size * (pilot_amplitude(radio) * level) ** 2
        power = scene.channel.noise * thermal
        self._disturbances = Disturbances(scene, seed, thermal) if ue is None and Disturbances.any_in(scene) else None
        self._noise_rms = np.sqrt(power / 2)
        self._noise = (np.sqrt(power) * _gaussian_table()).astype(np.complex64)
        whole, fraction = divmod(impairments.delay_samples, 1)
        self._delay = (SymbolDelay if radio.subcarriers > 1 else FilterDelay)(radio, fraction)
        self._lead = int(whole) - self._delay.lag + int(start * min(period, 2**22)) * impairments.random_start
        self._clock_error = 0.0 if ue is None else impairments.ue_offset_ppm * 1e-6
        kinds = ("overflow", "underflow", "retune", "timestamp", "overload") if ue is None else ("underflow",)
        faults = [(fault.sweep * period + fault.offset, fault) for fault in impairments.fault if fault.kind in kinds]
        self._faults = deque(sorted(faults, key=lambda entry: entry[0]))
        self._stamping = impairments.timestamps and ue is None
        self._taken = self._given = self._lost = self._to_drop = self._to_overload = self._slipped = 0
        self._retuned = np.complex64(1)
        self.timestamps: deque[Timestamp] = deque()
        self._stamp()

    def receive(self, signal: ComplexArray, peak: float) -> list[ComplexArray]:
        """Return the pieces of output for the next samples, which already carry `gain` and may be overwritten.

        Args:
            peak: An upper bound of the signal's magnitude, which saves looking for samples to clip.
        """
        pieces = []
        if self._lead > 0:
            pieces.append(self._convert(np.zeros(self._lead, np.complex64), 0))
        self._to_drop -= min(self._lead, 0)
        self._lead = 0
        signal = self._delay.delayed(signal)
        if self._disturbances:
            signal = self._disturbances.drifted(signal, self._taken)
        if self._clock_error:
            signal, slip = self._with_own_oscillator(signal)
            self._to_drop += max(-slip, 0)
            pieces.append(self._convert(np.zeros(max(slip, 0), np.complex64), 0))
        while self._faults and self._faults[0][0] < self._taken + len(signal):
            position, fault = self._faults.popleft()
            before, signal = np.split(signal, [position - self._taken])
            self._taken = position
            pieces.append(self._convert(before, peak))
            if fault.kind == "underflow":
                pieces.append(self._convert(np.zeros(fault.samples, np.complex64), 0))
            elif fault.kind == "overload":
                self._to_overload = fault.samples
            else:
                self._mishap(fault.kind, fault.samples)
        self._taken += len(signal)
        return [*pieces, self._convert(signal, peak)]

    def _mishap(self, kind: str, samples: int) -> None:
        if kind == "overflow":
            self._to_drop += samples
            self._lost += samples
        elif kind == "retune":
            self._retuned *= np.complex64(np.exp(1j * self._random.uniform(0.5, 2 * np.pi - 0.5)))
        self._stamp()

    def _stamp(self) -> None:
        if self._stamping:
            seconds, fraction = divmod((self._given + self._lost) / self._radio.sample_rate_hz, 1)
            self.timestamps.append(Timestamp(self._given, _EPOCH_S + int(seconds), fraction, self._radio.carrier_hz))

    def _with_own_oscillator(self, signal: ComplexArray) -> tuple[ComplexArray, int]:
        """Return the signal with its carrier shifted, and the whole samples that the clock has gained meanwhile."""
        cycles = self._clock_error * self._radio.carrier_hz / self._radio.sample_rate_hz
        phases = (2 * np.pi * (-cycles * np.arange(self._taken, self._taken + len(signal)) % 1)).astype(np.float32)
        signal = signal * (np.cos(phases) + 1j * np.sin(phases))
        slip = round(self._clock_error * self._taken) - self._slipped
        self._slipped += slip
        return signal, slip

    def _convert(self, signal: ComplexArray, peak: float) -> ComplexArray:
        dropped = min(self._to_drop, len(signal))
        self._to_drop -= dropped
        signal = signal[dropped:].astype(np.complex64, copy=False)
        if self._retuned != 1:
            signal *= self._retuned
        if self._disturbances:
            signal = self._disturbances.received(signal, self._given + self._lost)
        parts = signal.view(np.float32)
        if self._noise_rms:
            picks = self._random.bit_generator.random_raw(-(-len(signal) // 4)).view(np.uint16)[: len(signal)]
            _add_picks(signal, self._noise, picks)
        overloaded = min(self._to_overload, len(signal))
        self._to_overload -= overloaded
        signal[:overloaded] += _OVERLOAD
        if self._is_bs and (overloaded or self._disturbances or 2 * peak + 7 * self._noise_rms > 1):
            np.clip(parts, -1, 1, out=parts)
        self._given += len(signal)
        return signal
