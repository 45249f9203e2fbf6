"""TX Beamformer: one stream to a radio channel per BS element."""

import time
from collections import deque
from collections.abc import Iterable
from functools import partial

import numpy as np
from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._runtime.block import Block, Streams, checked_scene
from gnuradio.risisac._runtime.calibration import CalibrationSource, checked_calibration
from gnuradio.risisac._runtime.channels import checked_channel_map, decode_tx_error, gains_or_ones

from risisac.array_types import ComplexArray
from risisac.errors import RunError
from risisac.model.commands import Commands
from risisac.model.scene import Scene
from risisac.receiver.alignment import TxError, blended

__all__ = ["tx_beamformer"]

_COMMAND_TIMEOUT_S = 10.0
_COMMAND_POLL_S = 2e-4
_REMEMBERED_SWEEPS = 4096


class tx_beamformer(Block):
    """Weights the samples for each element as the `beams` commands say, and undoes each channel's gain.

    Tags go on to output 0, where a USRP Sink reads them. No output is stronger than the input.

    Args:
        calibration: Holds the gains to begin with. Messages from the RX Beamformer correct them, between sweeps.
        channel_map: The output of each element; by default its own number.
        probe: Form no beams, but send sweep k from element k mod N alone and the markers from element 0, so that
            `risisac calibrate` can measure the channels.
    """

    def __init__(
        self,
        scene: Scene,
        calibration: CalibrationSource = None,
        channel_map: Iterable[int] | None = None,
        probe: bool = False,
    ) -> None:
        elements = checked_scene(scene).bs_panel.size
        self._channels, self._probe = checked_channel_map(channel_map, elements), probe
        loaded = checked_calibration(calibration, scene.site)
        super().__init__("TX Beamformer", inputs=1, outputs=elements)
        gains = (
            np.ones(elements) if probe else gains_or_ones(loaded.tx_gains if loaded else None, elements, self._title)
        )
        self._first_correction = abs(gains).min() / gains
        self._codec = CommandCodec()
        self._input("beams", self._decode_beams, self._on_beams)
        self._input("gains", partial(decode_tx_error, elements=elements), self._on_gains)

    def _begin(self) -> None:
        self._commands: deque[Commands] = deque()
        self._steps: deque[tuple[int, ComplexArray]] = deque()
        self._correction = self._first_correction
        self._applied: dict[int, ComplexArray] = {}
        self._waiting_since: float | None = None

    def _decode_beams(self, message: Pmt) -> Commands:
        commands = self._codec.decode(message)
        if commands.weights is None or commands.weights.shape[1] != len(self._channels):
            raise ValueError(f"it must have weights for {len(self._channels)} elements")
        if commands.timeline.codewords.min() < 0:
            raise ValueError("BS codewords start at 0")
        return commands

    def _on_beams(self, commands: Commands) -> None:
        self._commands.append(commands)

    def _on_gains(self, error: TxError) -> None:
        # The error is that of the correction of the time, so reports that were still on their way do no harm.
        if error.sweep in self._applied:
            self._correction = blended(self._correction, self._applied[error.sweep] / error.gains, error.share)

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        position = self.nitems_read(0)
        count, done = min(len(inputs[0]), *map(len, outputs)), 0
        while done < count and (self._steps or self._take_commands()):
            end, weights = self._steps[0]
            stop = max(min(end - position, count), done)
            for channel, weight in zip(self._channels, weights, strict=True):
                np.multiply(inputs[0][done:stop], weight, out=outputs[channel][done:stop])
            done = stop
            if end <= position + done:
                self._steps.popleft()
        if not done:
            self._wait_for_commands(position)
            return 0
        self._waiting_since = None
        for tag in self.get_tags_in_window(0, 0, done):
            self.add_item_tag(0, tag.offset - position + self.nitems_written(0), tag.key, tag.value, tag.srcid)
        self.consume(0, done)
        return done

    def _take_commands(self) -> bool:
        """Turn the next span into steps: the position up to which each row of weights holds."""
        if not self._commands:
            return False
        commands = self._commands.popleft()
        weights, starts = self._weights(commands), commands.start_sample + commands.timeline.offsets
        switches = np.flatnonzero(np.append((weights[1:] != weights[:-1]).any(axis=1), True))
        ends = np.append(starts[1:], commands.end_sample)[switches]
        self._steps.append((commands.start_sample, np.zeros_like(weights[0])))
        self._steps.extend(zip(ends.tolist(), weights[switches], strict=True))
        return True

    def _weights(self, commands: Commands) -> ComplexArray:
        assert commands.weights is not None
        codewords, elements = commands.timeline.codewords, len(self._channels)
        if self._probe:
            markers = np.zeros(len(codewords), bool) if commands.markers is None else commands.markers
            return np.eye(elements, dtype=np.complex64)[np.where(markers, 0, commands.sweep % elements)] / elements**0.5
        correction = self._applied.setdefault(commands.sweep, self._correction)
        if len(self._applied) > _REMEMBERED_SWEEPS:
            del self._applied[next(iter(self._applied))]
        return (commands.weights[codewords] * correction).astype(np.complex64)

    def _wait_for_commands(self, position: int) -> None:
        self._waiting_since = self._waiting_since or time.monotonic()
        if time.monotonic() - self._waiting_since > _COMMAND_TIMEOUT_S:
            raise RunError(f"no BS commands came for sample {position}; connect beams to the Codebook Sequencer")
        time.sleep(_COMMAND_POLL_S)
