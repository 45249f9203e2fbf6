"""Echo Combiner: from echo samples to one coherent sum per dwell."""

import time

from gnuradio.risisac._messages.records import encode_sweep
from gnuradio.risisac._messages.tags import read_events
from gnuradio.risisac._runtime.block import BUFFER_SAMPLES, WORK_DONE, Streams, checked_count, checked_scene, log
from gnuradio.risisac._runtime.calibration import CalibrationSource, checked_calibration
from gnuradio.risisac._runtime.compute_lock import compute_lock
from gnuradio.risisac._runtime.feedback import SweepReceiver
from gnuradio.risisac._runtime.survey import SurveyLink

from risisac.estimation.records import Status, Sweep
from risisac.estimation.status import ADVICE
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner

__all__ = ["echo_combiner"]

_BACKLOG = 8
_MAX_MEMORY = 10**6
_LIVE_BACKLOG_S = 0.25
_BACKLOG_POLL_S = 5e-3
_LONGEST_SLEEP_S = 0.025


class echo_combiner(SweepReceiver):
    """Finds each sweep in the samples and publishes one message for it: its sums and noise power, or its fault.

    Args:
        calibration: A file from `risisac calibrate`, whose background is subtracted. The estimator and the Localizer
            Sink after this block use its survey, if it has one.
        sweeps: How many the transmitter sends. Exactly that many are reported, and then the block ends. 0 if unknown.
        live: The samples come from a radio, which cannot wait: shed whole sweeps when the estimator falls behind.
            Otherwise the block waits, and nothing is lost.
        learn_background: Learn the background while running, over about this many sweeps, which finds moving targets
            without a calibration. 0 for no learning.

    Attributes:
        shed_sweeps: How many sweeps this run has shed.
    """

    _input_buffer_samples = 4 * BUFFER_SAMPLES  # Several sweeps in one call cost little more than one.

    def __init__(
        self,
        scene: Scene,
        calibration: CalibrationSource = None,
        sweeps: int = 0,
        live: bool = False,
        learn_background: int = 0,
    ) -> None:
        super().__init__("Echo Combiner", inputs=1)
        self._frame, self._sweeps, self._live = checked_scene(scene).frame, checked_count("sweeps", sweeps), live
        self._memory = checked_count("learn_background", learn_background, 0, _MAX_MEMORY)
        loaded = checked_calibration(calibration, scene.site)
        self._background = loaded.background if loaded else None
        self._survey = SurveyLink(self, scene.plan, loaded, None)
        self._live_backlog = min(max(round(_LIVE_BACKLOG_S / self._frame.duration_s), 2), 256)
        self._output("sweeps")
        self.set_max_noutput_items(1)  # Or the scheduler asks `forecast` again for every power of two.
        self._begin()  # So a background that does not fit is refused, and compiling is over, before a radio starts.

    def _begin(self) -> None:
        self._combiner = Combiner(self._frame, self._background, self._sweeps or None, self._memory)
        if self._running and self._survey.plan.survey is not None and not self._survey.is_passed_on():
            log.warning("warning: no block here uses the calibration's survey; give the file to your estimator too")
        self._advised: set[Status] = set()
        self._taken = self._most_offered = self.shed_sweeps = 0
        self._slept, self.samples_seen, self.last_reported = False, 0, -1
        # Ending stops the source, so stay until the other readers have had the rest of the last sweep.
        self._lingering = BUFFER_SAMPLES + self._frame.samples - self._frame.tail_slot * self._frame.slot_samples

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1 if self._combiner.complete else self._combiner.held + 1]

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        held = self._combiner.held
        samples = inputs[0][: held + _BACKLOG * self._frame.samples]
        if self._combiner.complete:
            self._lingering -= len(samples)
            self.consume(0, len(samples))
            return WORK_DONE if self._lingering < 0 else 0
        if not self._live and self._backlog() >= _BACKLOG:
            time.sleep(_BACKLOG_POLL_S)
            return 0
        for event in read_events(self, len(samples), self.nitems_read(0) - self._taken, held):
            self._combiner.note(event)
        # A sweep that has begun stays in the buffer, if that is known to leave the source half of it.
        self._most_offered = max(self._most_offered, len(inputs[0]))
        with compute_lock(self._live):
            for sweep in self._combiner.push(samples, self._most_offered // 2):
                self._send(sweep)
        taken = len(samples) - self._combiner.held
        self.samples_seen = self._taken + len(samples)
        self._taken += taken
        self.consume(0, taken)
        if self._live:
            self._await_samples()
        return 0

    def _await_samples(self) -> None:
        """Sleep toward the end of the sweep: a call for each of a radio's packets would hold up the other blocks.

        The first sleep shows how much the buffer holds, and later ones fill no more than a quarter of that.
        """
        samples = min(self._combiner.missing, self._most_offered // 4) if self._slept else BUFFER_SAMPLES
        self._slept = True
        time.sleep(min(samples / self._frame.plan.site.radio.sample_rate_hz, _LONGEST_SLEEP_S))

    def _send(self, sweep: Sweep) -> None:
        if sweep.status in ADVICE and sweep.status not in self._advised:
            self._advised.add(sweep.status)
            log.warning("warning: sweep %d is %s: %s", sweep.number, sweep.status, ADVICE[sweep.status])
        backlog = self._backlog() if self._live else 0
        if backlog >= self._live_backlog:
            self.shed_sweeps += 1
            if backlog >= 4 * self._live_backlog:
                return  # Not even the notice is being read.
            sweep = Sweep(
                sweep.number, sweep.echoes[:0], status=Status.SHED, time_s=sweep.time_s, tx_number=sweep.tx_number
            )
        self._publish("sweeps", encode_sweep, sweep)
        self.last_reported = sweep.number

    def _end(self, complete: bool) -> None:
        for sweep in self._combiner.finish() if complete else ():
            self._send(sweep)
        if self.shed_sweeps:
            log.warning("Echo Combiner shed %d sweeps because the blocks after it fell behind", self.shed_sweeps)
