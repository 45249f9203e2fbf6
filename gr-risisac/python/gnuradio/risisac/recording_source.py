"""Recording Source: plays a recording back with its tags."""

from collections import deque
from pathlib import Path
from typing import BinaryIO

from gnuradio.risisac._messages.tags import write_event
from gnuradio.risisac._runtime.block import WORK_DONE, Block, Streams

from risisac.formats.recording import Recording, open_recording

__all__ = ["open_recording", "recording_source"]


class recording_source(Block):
    """Puts out a recording's samples as fast as they are taken, and ends with them.

    Args:
        recording: What `open_recording` returned, or the path of a SigMF recording that holds its scene.
    """

    def __init__(self, recording: Recording | str | Path) -> None:
        super().__init__("Recording Source", outputs=1)
        self._recording = recording if isinstance(recording, Recording) else open_recording(recording)
        self._file: BinaryIO | None = None

    def _begin(self) -> None:
        self._events, self._origin = deque(self._recording.events), self.nitems_written(0)
        self._file = self._recording.open()

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        assert self._file is not None
        count = self._recording.read_into(self._file, outputs[0])
        while self._events and self._origin + self._events[0].position < self.nitems_written(0) + count:
            write_event(self, self._events.popleft(), self._origin)
        return count or WORK_DONE

    def _end(self, complete: bool) -> None:
        if self._file is not None:
            self._file.close()
