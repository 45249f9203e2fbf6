"""Simulated Channel: the room between the BS, the RIS, the targets and the UEs."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt
from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt, entries, from_pmt
from gnuradio.risisac._messages.records import encode_truth
from gnuradio.risisac._messages.tags import write_event
from gnuradio.risisac._runtime.block import WORK_CALLED_PRODUCE, Streams, checked_count, checked_scene
from gnuradio.risisac._runtime.compute_lock import compute_lock
from gnuradio.risisac._runtime.feedback import SampleChannel
from gnuradio.risisac._runtime.outbox import Outbox

from risisac.channel.draws import checked_seed
from risisac.channel.paths import ChannelModel
from risisac.channel.propagation import Propagation
from risisac.channel.simulator import Simulator
from risisac.compiled import compile_ahead
from risisac.errors import InputError, RunError
from risisac.model.commands import Commands
from risisac.model.scene import Scene
from risisac.receiver.events import Event, EventKind

__all__ = ["simulated_channel"]

_COMMAND_TIMEOUT_S = 10.0
_COMMAND_POLL_S = 2e-4


class simulated_channel(SampleChannel):
    """Turns transmitted samples into the BS's echo (output 0) and each UE's signal, under the commands received.

    It waits for every panel's commands before it passes their samples, so that thread timing changes nothing. The
    controllers of all surfaces connect to the one `ris` port.

    Args:
        ues: How many of the scene's UEs get an output; all by default.
        channel: The source of paths, in place of the one that the scene asks for.
    """

    def __init__(
        self, scene: Scene, seed: int = 0, ues: int | None = None, channel: ChannelModel | None = None
    ) -> None:
        known = len(checked_scene(scene).ue)
        ues = known if ues is None else checked_count("ues (the scene's UEs that get an output)", ues, 0, known)
        super().__init__("Simulated Channel", inputs=1, outputs=1 + ues)
        Propagation(scene, seed, channel)  # A wrong scene, model or file of paths is refused before the run.
        self._scene, self._world, self._seed, self._ues = scene, scene, checked_seed(seed), ues
        self._channel, self._bs_codec = channel, CommandCodec()
        self._ris_codecs = [CommandCodec() for _ in scene.surfaces]  # Each remembers its own table of weights.
        self._input("beams", self._decode_beams, self._on_beams)
        self._input("ris", self._decode_ris, self._on_ris)
        self._output("truth")
        compile_ahead("risisac.channel")

    def set_changes(self, changes: Mapping[str, Any]) -> None:
        """Change `target`, `ue` or `radio.tx_power_dbm` keys of the original scene, from the next sweep on."""
        for key in changes:
            if key != "radio.tx_power_dbm" and key != "target" and not key.startswith(("target.", "ue.")):
                raise InputError(f"{key}: only targets, a UE's keys and radio.tx_power_dbm can change while running")
        self._world = self._scene.replace(changes)

    def _begin(self) -> None:
        self._simulator = Simulator(self._scene, self._seed, self._ues, self.nitems_read(0), self._channel)
        self._outboxes = [Outbox() for _ in range(1 + self._ues)]
        self._origin, self.progress = self.nitems_written(0), (0, (0,) * (1 + self._ues))
        self._block, self._filled = np.empty(0, np.complex64), 0
        self._waiting_since: float | None = None

    def _decode_beams(self, message: Pmt) -> Commands:
        commands = _with_weights(self._bs_codec.decode(message))
        if commands.timeline.codewords.min() < 0:
            raise ValueError("BS codewords start at 0")
        return commands

    def _decode_ris(self, message: Pmt) -> Commands:
        surface = _surface_of(message) if self._scene.other_ris else 0
        return _with_weights(self._ris_codecs[surface % len(self._ris_codecs)].decode(message))

    def _on_beams(self, commands: Commands) -> None:
        self._simulator.command_bs(commands)

    def _on_ris(self, commands: Commands) -> None:
        self._simulator.command_ris(commands)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if not self._halted and any(self._outboxes) else 1]

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        if not any(self._outboxes):
            self.consume(0, self._take(inputs[0]))
        for port, outbox in enumerate(self._outboxes):
            self.produce(port, outbox.move_to(outputs[port]))
        return WORK_CALLED_PRODUCE

    def _take(self, samples: np.ndarray) -> int:
        """Gather the simulator's next block, and pass it through when it is whole."""
        size = len(self._block) if self._filled else self._simulator.block_samples()
        if not size:
            self._wait_for_commands()
            return 0
        self._waiting_since = None
        count = min(len(samples), size - self._filled)
        if count == size:
            self._transmit(samples[:count])
            return count
        if not self._filled:
            self._block = np.empty(size, np.complex64)
        self._block[self._filled : self._filled + count] = samples[:count]
        self._filled = (self._filled + count) % size
        if not self._filled:
            self._transmit(self._block)
        return count

    def _transmit(self, block: np.ndarray) -> None:
        self._simulator.change_world(self._world)
        with compute_lock():
            received, truth = self._simulator.transmit(block)
        if truth is not None:
            self._publish("truth", encode_truth, truth)
        for outbox, pieces in zip(self._outboxes, received, strict=True):
            outbox.add(pieces)
        taken, made = self.progress
        self.progress = taken + len(block), tuple(n + sum(map(len, p)) for n, p in zip(made, received, strict=True))
        stamps = self._simulator.frontends[0].timestamps
        while stamps:
            stamp = stamps.popleft()
            write_event(self, Event(stamp.position, EventKind.TIME, (stamp.seconds, stamp.fraction)), self._origin)
            write_event(self, Event(stamp.position, EventKind.FREQUENCY, stamp.frequency_hz), self._origin)
            rate = pmt.from_double(self._scene.radio.sample_rate_hz)
            self.add_item_tag(0, self._origin + stamp.position, pmt.intern("rx_rate"), rate)

    def _wait_for_commands(self) -> None:
        self._waiting_since = self._waiting_since or time.monotonic()
        if time.monotonic() - self._waiting_since > _COMMAND_TIMEOUT_S:
            raise RunError(
                f"no {self._simulator.uncommanded()} commands came for sample {self._simulator.position}; "
                "connect beams to the Codebook Sequencer and ris to the RIS Controller of each surface"
            )
        time.sleep(_COMMAND_POLL_S)


def _surface_of(message: Pmt) -> int:
    fields = entries(message)
    return int(from_pmt(fields["surface"])) if "surface" in fields else 0


def _with_weights(commands: Commands) -> Commands:
    if commands.weights is None:
        raise ValueError("it has no weights; a schedule must pass through the RIS Controller")
    return commands
