"""What a real receiver adds to a signal besides noise: drift, compression, other transmitters, DC and swapped wires."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel.draws import Stream
from risisac.model.scene import Scene

_WANDER_STEP = 64
"""Samples between the points of the random walk."""


class Disturbances:
    """Applies the signal faults of a scene's `[impairments]` to one stream, piece by piece and in order.

    Args:
        noise_power: That of one sample, to which bursts and the tone are relative.
    """

    def __init__(self, scene: Scene, seed: int, noise_power: float) -> None:
        radio, self._settings = scene.radio, scene.impairments
        self._period, self._noise_rms = scene.frame.samples, noise_power**0.5
        self._walk, self._gaps, self._bursts = (
            np.random.default_rng([seed, int(Stream.RADIO), part]) for part in range(3)
        )
        self._points, self._first_point = np.zeros(1), 0
        tone_hz = radio.subcarrier * radio.subcarrier_spacing_hz + self._settings.tone_offset_hz
        self._tone_cycles = tone_hz / radio.sample_rate_hz
        self._burst_samples = max(round(self._settings.burst_s * radio.sample_rate_hz), 1)
        self._burst_start = self._gap()

    @staticmethod
    def any_in(scene: Scene) -> bool:
        """Whether a scene asks for any of them."""
        given = scene.impairments
        amounts = given.drift_deg, given.drift_db, given.wander_deg, given.compression_db, given.burst_share
        return any(amounts) or given.swap_iq or given.tone_db is not None or given.dc_dbfs is not None

    def drifted(self, signal: ComplexArray, position: int) -> ComplexArray:
        """Return the signal from a transmitted position on, with the radio's gain and phase of each moment."""
        settings = self._settings
        if not (settings.drift_deg or settings.drift_db or settings.wander_deg):
            return signal
        sent = np.flatnonzero(signal)
        radians_a_sweep = 2 * np.pi / settings.drift_period_sweeps
        course = np.sin((position + sent) * (radians_a_sweep / self._period)) / radians_a_sweep
        log_gain = course * (settings.drift_db * np.log(10) / 20 + 1j * np.radians(settings.drift_deg))
        if settings.wander_deg:
            log_gain += 1j * self._wander_rad(position + sent, position + len(signal))
        signal[sent] *= np.exp(log_gain)
        return signal

    def received(self, signal: ComplexArray, position: int) -> ComplexArray:
        """Return the signal from a received position on, with other transmitters and the receiver's own faults."""
        settings = self._settings
        if settings.burst_share:
            self._add_bursts(signal, position)
        if settings.tone_db is not None:
            signal += self._noise_rms * 10 ** (settings.tone_db / 20) * self._tone(position, len(signal))
        if settings.compression_db:
            # A soft limiter, whose first term is the cubic one.
            knee = (10 ** (settings.compression_db / 10) - 1) / 10 ** (settings.compression_dbfs / 10)
            signal /= np.sqrt(1 + knee * (signal.real**2 + signal.imag**2))
        if settings.dc_dbfs is not None:
            signal += np.complex64(10 ** (settings.dc_dbfs / 20) * (0.8 + 0.6j))
        return np.complex64(1j) * signal.conj() if settings.swap_iq else signal

    def _tone(self, position: int, count: int) -> ComplexArray:
        """Return a unit tone, as the product of a slow and a fast phasor, which saves most of the exponentials."""
        slow, fast = (
            np.exp(2j * np.pi * (self._tone_cycles * times % 1)).astype(np.complex64)
            for times in (position + np.arange(0, count, 512), np.arange(512))
        )
        return np.outer(slow, fast).ravel()[:count]

    def _wander_rad(self, positions: IntArray, end: int) -> FloatArray:
        step_rad = np.radians(self._settings.wander_deg) * (_WANDER_STEP / self._period) ** 0.5
        needed = end // _WANDER_STEP + 2 - self._first_point - len(self._points)
        points = np.append(self._points, self._points[-1] + self._walk.normal(0, step_rad, needed).cumsum())
        phases = np.interp(positions / _WANDER_STEP - self._first_point, np.arange(len(points)), points)
        self._points, self._first_point = points[-2:], self._first_point + len(points) - 2
        return phases

    def _gap(self) -> float:
        share = self._settings.burst_share
        return float(np.floor(self._gaps.exponential(self._burst_samples * (1 / share - 1)))) if share else np.inf

    def _add_bursts(self, signal: ComplexArray, position: int) -> None:
        rms = self._noise_rms * 10 ** (self._settings.burst_db / 20) / 2**0.5
        while self._burst_start < position + len(signal):
            first = int(self._burst_start) - position
            hit = signal[max(first, 0) : max(first + self._burst_samples, 0)]
            hit += rms * self._bursts.standard_normal(2 * len(hit), np.float32).view(np.complex64)
            if first + self._burst_samples > len(signal):
                return
            self._burst_start += self._burst_samples + self._gap()
