"""Recording Sink: the echo stream as SigMF."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from gnuradio.risisac._messages.pmt_values import Pmt, from_pmt
from gnuradio.risisac._messages.tags import read_events
from gnuradio.risisac._runtime.block import Block, Streams, checked_count, checked_scene
from gnuradio.risisac._runtime.calibration import CalibrationSource, checked_calibration

from risisac.formats.recording import RecordingWriter
from risisac.model.scene import Scene
from risisac.receiver.events import Event, EventKind

__all__ = ["recording_sink"]


class recording_sink(Block):
    """Writes the samples, their timestamps and the drivers' tags, with all that a replay needs.

    Args:
        name: The recording's path without `.sigmf-meta`. An empty name records nothing.
        calibration, sweeps: The same as the Echo Combiner's, so that a replay gives the same results.
        overwrite: Replace a recording of that name.
    """

    def __init__(
        self,
        scene: Scene,
        name: str | Path,
        calibration: CalibrationSource = None,
        sweeps: int = 0,
        overwrite: bool = False,
    ) -> None:
        super().__init__("Recording Sink", inputs=1)
        self._sweeps = checked_count("sweeps", sweeps)
        loaded = checked_calibration(calibration, checked_scene(scene).site)
        self._writer = RecordingWriter(name, scene, loaded, overwrite) if str(name).strip() else None
        self._input("bursts", _decode_burst, self._on_burst)

    def _on_burst(self, event: Event) -> None:
        if self._writer is not None:
            self._writer.write(np.empty(0, np.complex64), [replace(event, position=self._writer.samples)])

    def _begin(self) -> None:
        if self._writer is not None:
            self._restarted = self._writer.samples > 0
            self._writer.open()

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        if self._writer is not None:
            self._writer.write(inputs[0], read_events(self, len(inputs[0]), self.nitems_read(0) - self._writer.samples))
        self.consume(0, len(inputs[0]))
        return 0

    def _end(self, complete: bool) -> None:
        if self._writer is not None:
            self._writer.close(self._sweeps if complete and not self._restarted else 0)


def _decode_burst(message: Pmt) -> Event:
    fields = from_pmt(message)
    return Event.checked(0, EventKind.TX_START, (fields["sweep"], *fields["time"]))
