"""RX Beamformer: a radio channel per BS element to one echo stream."""

import time
from collections.abc import Iterable

import numpy as np
import pmt
from gnuradio.risisac._messages.tags import write_event
from gnuradio.risisac._runtime.block import Block, Streams, checked_scene, log
from gnuradio.risisac._runtime.calibration import CalibrationSource, checked_calibration
from gnuradio.risisac._runtime.channels import checked_channel_map, encode_tx_error, gains_or_ones
from gnuradio.risisac._runtime.outbox import Outbox

from risisac.compiled import compile_ahead
from risisac.errors import InputError
from risisac.model.scene import Scene
from risisac.receiver.alignment import Alignment, Verdict
from risisac.receiver.beamformer import Beamformed, ReceiveBeamformer
from risisac.receiver.combiner import BS_CHANNELS
from risisac.receiver.events import Event, EventKind

__all__ = ["rx_beamformer"]

_POLL_S = 2e-4
_PAUSE_POLLS = 100
_PATIENCE_SWEEPS = 3
_WARN_EVERY_S = 10.0


class rx_beamformer(Block):
    """Finds each sweep in the samples and applies its beams. Every sample and tag keeps its place.

    With a calibration from a probe it also finds this run's channel gains, which needs an empty room at the start, and
    sends the TX Beamformer its share. A sweep whose gains were wrong is tagged, and becomes `stale_calibration`.

    Args:
        channel_map: The input of each element; by default its own number.
        tolerance_db: The room counts as empty if it differs from the probe's by less than this, or than the noise.
    """

    def __init__(
        self,
        scene: Scene,
        calibration: CalibrationSource = None,
        channel_map: Iterable[int] | None = None,
        tolerance_db: float = -60.0,
    ) -> None:
        elements = checked_scene(scene).bs_panel.size
        self._frame, self._channels = scene.frame, checked_channel_map(channel_map, elements)
        if not isinstance(tolerance_db, int | float | np.integer | np.floating) or not -200 <= tolerance_db <= -10:
            raise InputError(f"tolerance_db: must be from -200 to -10, not {tolerance_db!r}")
        if scene.sweep.follows:
            raise InputError(
                'sweep.schedule: the RX Beamformer needs the same dwells in every sweep; set it to "partial"'
            )
        self._calibration = loaded = checked_calibration(calibration, scene.site)
        if loaded and loaded.coupling is not None and not (len(scene.plan.bs_scan) and len(scene.plan.ris_scan)):
            raise InputError("calibration: finding the channel gains needs both scans; set sweep.schedule to partial")
        super().__init__("RX Beamformer", inputs=elements, outputs=1)
        self._gains = gains_or_ones(loaded.rx_gains if loaded else None, elements, self._title)
        self._tolerance_db = float(tolerance_db)
        compile_ahead("risisac.receiver")
        self._output("gains")

    def _begin(self) -> None:
        alignment, known = None, self._calibration
        if known is not None and known.coupling is not None:
            weights, tolerance = self._frame.plan.bs.weights, 10 ** (self._tolerance_db / 10)
            alignment = Alignment(weights, known.coupling, known.coupling_error, self._gains, tolerance)
        self._beamformer = ReceiveBeamformer(self._frame, self._gains, alignment)
        self._outbox, self._origin, self._idle_polls = Outbox(), self.nitems_written(0), 0
        self._shift, self._misaligned = self._origin - self.nitems_read(0), 0
        self._warn_every = max(round(_WARN_EVERY_S / self._frame.duration_s), 2 * _PATIENCE_SWEEPS)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # A block that waits for input is ended with that input, unasked. So it polls while it holds samples back.
        holding = not self._halted and (self._outbox or self._beamformer.trailing)
        return [0 if holding else 1] * ninputs

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        if not self._outbox:
            if count := min(map(len, inputs)):
                self._pass_tags(count)
                self._send(self._beamformer.push([inputs[channel][:count] for channel in self._channels]))
                self.consume_each(count)
                self._idle_polls = 0
            elif self._idle_polls < _PAUSE_POLLS:
                self._idle_polls += 1
                time.sleep(_POLL_S)
            else:
                self._send(self._beamformer.catch_up())
        return self._outbox.move_to(outputs[0])

    def _pass_tags(self, count: int) -> None:
        """Pass each input's tags on, but not those that an input before it has too."""
        passed: set[tuple[int, str]] = set()
        for port in range(len(self._channels)):
            tags = [((tag.offset, pmt.write_string(tag.key)), tag) for tag in self.get_tags_in_window(port, 0, count)]
            for name, tag in tags:
                if name not in passed:
                    self.add_item_tag(0, tag.offset + self._shift, tag.key, tag.value, tag.srcid)
            passed.update(name for name, _ in tags)

    def _send(self, beamformed: Beamformed) -> None:
        self._outbox.add(beamformed.pieces)
        for position, verdict in beamformed.verdicts:
            if verdict.tx_error is not None:
                self._publish("gains", encode_tx_error, verdict.tx_error)
            self._misaligned = 0 if verdict.aligned else self._misaligned + 1
            if not verdict.aligned:
                write_event(self, Event(position, EventKind.UNCONFIRMED, (BS_CHANNELS, True)), self._origin)
                write_event(self, Event(position + 1, EventKind.UNCONFIRMED, (BS_CHANNELS, False)), self._origin)
                self._explain(verdict)

    def _explain(self, verdict: Verdict) -> None:
        if verdict.empty and not self._misaligned % self._warn_every:
            log.warning("RX Beamformer's corrections have no effect; connect its gains to the TX Beamformer")
        elif not verdict.empty and self._misaligned % self._warn_every == _PATIENCE_SWEEPS:
            log.warning(
                "RX Beamformer cannot find the channel gains: the room differs from the probe's by %.0f dB, and the "
                "tolerance is %.0f dB. Empty the room, check the channel map, or probe again",
                verdict.mismatch_db,
                self._tolerance_db,
            )
