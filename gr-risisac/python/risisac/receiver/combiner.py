"""From the echo stream to one coherent sum per dwell (section IV-B of the paper), with the background removed."""

import numpy as np

from risisac._types import ComplexArray, FloatArray
from risisac.errors import InputError
from risisac.estimation.records import Status, Sweep
from risisac.model.frame import Frame
from risisac.receiver.background import Background, fitted_gain, ris_echo_pattern
from risisac.receiver.events import Event, StreamLog
from risisac.receiver.framer import Capture, Framer

__all__ = ["Combiner"]

_NO_ECHOES = np.zeros(0, complex)
_STRONG = 1e4
"""A background is strong in a dwell where its power is this many times the noise."""


def _median(values: FloatArray) -> float:
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class Combiner:
    """Turns echo samples into sweeps.

    Args:
        background: Subtracted from each sweep, after matching its phase and gain.
        sweeps: How many sweeps the transmitter sends, if known.
    """

    def __init__(self, frame: Frame, background: Background | None = None, sweeps: int | None = None) -> None:
        plan = frame.plan
        if background is not None and background.echoes.shape != (plan.dwells,):
            raise InputError(f"the background has {background.echoes.size} dwells, but the plan has {plan.dwells}")
        self._framer, self._log = Framer(frame, sweeps=sweeps), StreamLog(frame)
        self._period_s, self._slots = frame.duration_s, plan.slots_per_dwell
        self._background = background
        self._ris_echo = ris_echo_pattern(plan) if plan.site.sensing.suppress_ris_echo else None

    @property
    def complete(self) -> bool:
        """Whether all the promised sweeps have been reported."""
        return self._framer.complete

    def note(self, event: Event) -> None:
        """Take a stream event, before the samples that follow it."""
        self._log.add(event)

    def push(self, samples: ComplexArray) -> list[Sweep]:
        """Take the next samples, and return the sweeps that they settle."""
        return [self._sweep(capture) for capture in self._framer.push(samples)]

    def finish(self) -> list[Sweep]:
        """End the stream, and return the sweeps that were still undecided."""
        return [self._sweep(capture) for capture in self._framer.finish()]

    def _sweep(self, capture: Capture) -> Sweep:
        status = self._log.verdict(capture) if capture.status is Status.OK else capture.status
        echoes: ComplexArray = _NO_ECHOES
        noise_power = None
        if status is Status.OK:
            status, echoes, noise_power = self._combine(capture)
        tx_number = None if capture.tx_number == capture.number else capture.tx_number
        echoes = echoes if status is Status.OK else _NO_ECHOES
        return Sweep(capture.number, echoes, noise_power, True, status, capture.number * self._period_s, tx_number)

    def _combine(self, capture: Capture) -> tuple[Status, ComplexArray, float | None]:
        slots = capture.slots[..., 0].astype(complex)
        echoes = slots.sum(axis=1)
        usable = np.isfinite(echoes)
        if (doubted := self._log.unconfirmed(capture)) is not None:
            usable &= ~doubted
        if not usable.any():
            return Status.INCOMPLETE, _NO_ECHOES, None
        slots, measured = slots[usable], echoes[usable]
        # Scaled so that its mean is the variance of the dwell's sum.
        unrest = (abs(self._slots * slots - measured[:, None]) ** 2).sum(axis=1) / (
            self._slots * max(self._slots - 1, 1)
        )
        noise_power = self._slots * capture.noise_power
        typical = _median(unrest)
        if typical > 2 * noise_power:
            noise_power = typical  # Phase noise on a strong leakage is absent from the idle slots.
        residual, allowance = measured, np.full(len(measured), noise_power)
        status = Status.OK
        if self._background is not None:
            expected, variance = self._background.echoes[usable], self._background.variance[usable]
            residual = measured - fitted_gain(expected, measured, noise_power) * expected
            allowance = np.maximum(allowance, variance)
            status = _against_background(expected, measured, residual, allowance)
            mean_variance = float(variance.sum()) / len(variance)
            noise_power = mean_variance if mean_variance > 2 * noise_power else noise_power
            noise_power += mean_variance / self._background.sweeps
        elif self._ris_echo is not None:
            residual = measured - fitted_gain(self._ris_echo[usable], measured, noise_power) * self._ris_echo[usable]
        # The slots of a dwell agree, up to noise and a target's motion, unless the transmitter paused among them.
        if (unrest > 40 * allowance + 0.02 * abs(residual) ** 2 + 1e-10 * (abs(measured) ** 2).max()).any():
            status = Status.TX_SILENT
        echoes[:] = np.nan
        echoes[usable] = residual
        return status, echoes, noise_power


def _against_background(
    expected: ComplexArray, measured: ComplexArray, residual: ComplexArray, noise: FloatArray
) -> Status:
    """Tell a target, which stands out in a few dwells, from a background that went missing or changed everywhere."""
    power = abs(expected) ** 2
    strong = power > _STRONG * noise
    if not strong.any():
        return Status.OK
    if (strong & (abs(measured) ** 2 < 10 * noise)).any():
        return Status.TX_SILENT
    left = abs(residual) ** 2
    typical = _median(left)
    flat = typical > 10 * _median(noise) and left.max() < 30 * typical
    return Status.STALE_CALIBRATION if flat and _median(power) > typical / 10 else Status.OK
