"""UE Beam Selector: link training at the UE."""

import time

import numpy as np
from gnuradio.risisac._messages.records import encode_link
from gnuradio.risisac._runtime.block import Streams, checked_count, checked_scene
from gnuradio.risisac._runtime.compute_lock import compute_lock
from gnuradio.risisac._runtime.feedback import SweepReceiver

from risisac.compiled import compile_ahead
from risisac.errors import InputError
from risisac.estimation.link_training import select_link
from risisac.estimation.records import LinkReport, Status
from risisac.model import limits
from risisac.model.codebook import ue_codebook
from risisac.model.scene import Scene
from risisac.receiver.capture import Capture
from risisac.receiver.framer import Framer

__all__ = ["ue_beam_selector"]

_BACKLOG = 64
_BACKLOG_POLL_S = 1e-3


class ue_beam_selector(SweepReceiver):
    """Finds each sweep in a UE's samples by itself, and reports the best slot's codewords, SNR and rate.

    Args:
        ue: The number that this UE gives itself in its reports.
        inputs: 1 if the UE's combiner has applied its codewords already, as in the Simulated Channel, or it has one
            antenna. Otherwise the scene's `sweep.ue_antennas`, and the codewords are applied here.
    """

    def __init__(self, scene: Scene, ue: int = 0, inputs: int = 1) -> None:
        antennas = checked_scene(scene).sweep.ue_antennas
        if inputs not in (1, antennas):
            raise InputError(f"inputs: must be 1 or the scene's sweep.ue_antennas ({antennas}), not {inputs!r}")
        super().__init__("UE Beam Selector", inputs=int(inputs))
        self._frame, self._ue = scene.frame, checked_count("ue", ue, 0, limits.MAX_UES - 1)
        self._channels = int(inputs)
        self._combiners = ue_codebook(antennas) if inputs > 1 else np.ones((antennas, 1))
        compile_ahead("risisac.receiver")
        self._output("link")

    def _begin(self) -> None:
        self._framer = Framer(self._frame, self._channels, remote=True)
        self.channel_output, self.samples_seen, self.last_reported = 1 + self._ue, 0, -1

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        if self._backlog() >= _BACKLOG:
            time.sleep(_BACKLOG_POLL_S)
            return 0
        count = min(map(len, inputs))
        samples = inputs[0] if len(inputs) == 1 else np.column_stack([stream[:count] for stream in inputs])
        with compute_lock():
            for capture in self._framer.push(samples):
                self._report(capture)
        self.samples_seen += count
        self.consume_each(count)
        return 0

    def _report(self, capture: Capture) -> None:
        if capture.status is Status.OK:
            slots = capture.over_plan((capture.slots * self._combiners[..., None]).sum(axis=2), self._frame.plan.dwells)
            report = select_link(self._frame.plan, capture.tx_number, slots, capture.noise_power, self._ue)
        else:
            report = LinkReport(capture.tx_number, ue=self._ue, status=capture.status)
        self._publish("link", encode_link, report)
        self.last_reported = report.sweep

    def _end(self, complete: bool) -> None:
        for capture in self._framer.finish() if complete else ():
            self._report(capture)
