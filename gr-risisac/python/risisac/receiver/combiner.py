"""From the echo stream to one coherent sum per dwell (section IV-B of the paper), with the background removed."""

import numpy as np

from risisac.array_types import ComplexArray
from risisac.compiled import compile_ahead
from risisac.errors import InputError
from risisac.estimation.records import Status, Sweep
from risisac.model.frame import Frame
from risisac.receiver._demodulation import dwell_sums, shows_a_pause
from risisac.receiver._robust_fit import median
from risisac.receiver._subtraction import Subtraction
from risisac.receiver.background import Background
from risisac.receiver.events import Event, EventKind, StreamLog
from risisac.receiver.framer import Capture, Framer

BS_CHANNELS = "BS channels"
"""The device that a digital beamformer reports as unconfirmed in a sweep whose channel gains were wrong."""

_NO_ECHOES, _NO_DWELLS = np.zeros(0, complex), np.zeros(0, np.int64)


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
        compile_ahead("risisac.receiver")
        self._framer, self._log = Framer(frame, sweeps=sweeps), StreamLog(frame)
        self._period_s, self._slots = frame.duration_s, plan.slots_per_dwell
        self._median_over_mean = max(1 - 1 / (3 * max(self._slots - 1, 1)), float(np.log(2)))
        self._channel_log = StreamLog(frame)
        wanted = background is not None or plan.site.sensing.suppress_ris_echo
        self._subtraction = Subtraction(plan, background) if wanted else None

    @property
    def complete(self) -> bool:
        """Whether all the promised sweeps have been reported."""
        return self._framer.complete

    @property
    def held(self) -> int:
        """How many samples the next `push` must repeat."""
        return self._framer.held

    @property
    def missing(self) -> int:
        """How many more samples it takes before anything can be settled."""
        return self._framer.missing

    def note(self, event: Event) -> None:
        """Take a stream event, before the samples that follow it."""
        about_channels = event.kind is EventKind.UNCONFIRMED and event.value in (
            (BS_CHANNELS, True),
            (BS_CHANNELS, False),
        )
        (self._channel_log if about_channels else self._log).add(event)

    def push(self, samples: ComplexArray, may_hold: int = 0) -> list[Sweep]:
        """Take the next samples, and return the sweeps that they settle.

        Args:
            may_hold: How many of the last samples the caller could leave in place, which saves copying them. It must
                then leave `held` of them, and begin the next samples with those.
        """
        return [self._sweep(capture) for capture in self._framer.push(samples, may_hold)]

    def finish(self) -> list[Sweep]:
        """End the stream, and return the sweeps that were still undecided."""
        return [self._sweep(capture) for capture in self._framer.finish()]

    def _sweep(self, capture: Capture) -> Sweep:
        status = self._log.verdict(capture) if capture.status is Status.OK else capture.status
        if status is Status.OK and (misaligned := self._channel_log.unconfirmed(capture)) is not None:
            status = Status.STALE_CALIBRATION if misaligned.any() else status
        echoes: ComplexArray = _NO_ECHOES
        noise_power = None
        if status is Status.OK:
            status, echoes, noise_power = self._combine(capture)
        tx_number = None if capture.tx_number == capture.number else capture.tx_number
        echoes = echoes if status is Status.OK else _NO_ECHOES
        return Sweep(capture.number, echoes, noise_power, True, status, capture.number * self._period_s, tx_number)

    def _combine(self, capture: Capture) -> tuple[Status, ComplexArray, float | None]:
        doubted = self._log.unconfirmed(capture)
        echoes, unrest = dwell_sums(capture.slots[..., 0], _NO_DWELLS if doubted is None else np.flatnonzero(doubted))
        if not len(unrest):
            return Status.INCOMPLETE, _NO_ECHOES, None
        # The idle slots lack the phase noise on a strong leakage, and with a small FFT they may be quiet by chance.
        noise_power = max(self._slots * capture.noise_power, median(unrest) / self._median_over_mean)
        status, left = Status.OK, echoes
        if self._subtraction is not None:
            status, left, noise_power = self._subtraction.apply(echoes, noise_power)
        return Status.TX_SILENT if shows_a_pause(echoes, left, unrest, noise_power) else status, left, noise_power
