"""From the echo stream to one coherent sum per dwell (section IV-B of the paper), with the background removed."""

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.compiled import compile_ahead
from risisac.errors import InputError
from risisac.estimation.records import Status, Sweep
from risisac.model.frame import Frame
from risisac.receiver._marker_timing import MarkerTiming
from risisac.receiver._removal import BackgroundRemoval
from risisac.receiver._subtraction import Residual
from risisac.receiver.background import Background
from risisac.receiver.capture import Capture
from risisac.receiver.events import Event, EventKind, StreamLog
from risisac.receiver.framer import Framer

BS_CHANNELS = "BS channels"
"""The device that a digital beamformer reports as unconfirmed in a sweep whose channel gains were wrong."""

_NO_ECHOES = np.zeros(0, complex)
_MAX_HIT_SHARE = 0.25
"""The share of the dwells that bursts may take from a sweep."""


class Combiner:
    """Turns echo samples into sweeps.

    Args:
        background: Subtracted from each sweep, after matching its phase and gain.
        sweeps: How many sweeps the transmitter sends, if known.
        learn_background: Learn the background while running, over about this many sweeps; 0 for no learning.
        raw: Neither subtract nor look for a background, as when measuring one.

    Attributes:
        timing: What refers the responses of many pilots to the leakage.
    """

    def __init__(
        self,
        frame: Frame,
        background: Background | None = None,
        sweeps: int | None = None,
        learn_background: int = 0,
        raw: bool = False,
    ) -> None:
        plan, radio = frame.plan, frame.plan.site.radio
        if background is not None and background.echoes.shape != (plan.dwells,):
            raise InputError(f"the background has {background.echoes.size} dwells, but the plan has {plan.dwells}")
        if background is not None and (pilots := background.response.shape[1]) != plan.pilots:
            raise InputError(f"the background has {pilots} pilots, but the plan has {plan.pilots}")
        if learn_background and plan.site.sweep.follows:
            raise InputError(
                "learn_background: needs every dwell in every sweep, which the schedule follow does not send; "
                'use a calibration, or set sweep.schedule = "partial"'
            )
        compile_ahead("risisac.receiver")
        self._plan, self._ended_s = plan, 0.0
        self._framer, self._log = Framer(frame, sweeps=sweeps, summing=True), StreamLog(frame)
        self._period_s, self._main_pilot = frame.duration_s, radio.main_pilot
        self._channel_log = StreamLog(frame)
        self._removal = BackgroundRemoval(frame, background, learn_background, raw)
        self.timing = MarkerTiming(frame) if plan.pilots > 1 else None
        self._to_true_delay = np.exp(-2j * np.pi * radio.pilot_offsets_hz * (background.delay_s if background else 0))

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
        found = self._combine(capture) if status is Status.OK else None
        tx_number = None if capture.tx_number == capture.number else capture.tx_number
        time_s, sent = self._timing_of(capture)
        if found is None or found.status is not Status.OK:
            status, noise_power = (found.status, found.noise_power) if found else (status, None)
            return Sweep(capture.number, _NO_ECHOES, noise_power, True, status, time_s, tx_number, None, None, *sent)
        responses = found.responses if self.timing else None
        if responses is not None and self._to_true_delay[0] != 1:
            responses = responses * self._to_true_delay
        echoes = found.responses[:, 0] if responses is None else responses[:, self._main_pilot].copy()
        return Sweep(capture.number, echoes, found.noise_power, True, status, time_s, tx_number, responses, None, *sent)

    def _timing_of(self, capture: Capture) -> tuple[float, tuple[IntArray | None, FloatArray | None]]:
        """Return when a sweep began, and from its header the dwells and their times. A lost one follows the last."""
        if not self._plan.site.sweep.follows:
            return capture.number * self._period_s, (None, None)
        if capture.header is None or capture.frame is None:
            return self._ended_s, (None, None)
        slot_s, start = self._plan.site.radio.slot_s, capture.header.start_slot
        self._ended_s = (start + capture.frame.slots) * slot_s
        return start * slot_s, (capture.header.dwells, capture.frame.dwell_starts * slot_s)

    def _combine(self, capture: Capture) -> Residual:
        assert capture.dwells is not None
        sums, noise_power, disturbance = capture.dwells.sums, capture.dwells.noise_power, capture.dwells.disturbance
        if (doubted := self._log.unconfirmed(capture)) is not None:
            sums[doubted] = np.nan
        if disturbance is not None:
            if doubted is not None:
                disturbance.hit[doubted] = False
            if disturbance.hit.mean() > _MAX_HIT_SHARE:
                return Residual(Status.INTERFERENCE, sums, noise_power)
        if (doubted is not None or disturbance is not None) and np.isnan(sums[:, 0]).all():
            return Residual(Status.INCOMPLETE, sums, noise_power)
        if self.timing is not None:
            sums = self.timing.retimed(capture, sums)
        whole = capture.over_plan(sums, self._plan.dwells)
        found = self._removal.apply(capture, whole, noise_power, self._log.failed_surfaces(capture))
        if disturbance is None:
            return found
        left = found.responses if capture.header is None else found.responses[capture.header.dwells]
        paused, noise_power = disturbance.judged(sums, left, found.noise_power)
        return Residual(Status.TX_SILENT if paused else found.status, found.responses, noise_power)
