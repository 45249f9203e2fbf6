"""RIS Driver: steers a real surface or beamformer in step with the received stream."""

import math
import time
from collections import deque
from collections.abc import Mapping
from typing import Any

from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._messages.tags import read_events, write_event
from gnuradio.risisac._runtime.block import BUFFER_SAMPLES, Block, Streams, checked_count, checked_scene, log
from gnuradio.risisac._runtime.outbox import Outbox
from gnuradio.risisac._runtime.parameters import checked_seconds

from risisac.array_types import ComplexArray, IntArray
from risisac.compiled import compile_ahead
from risisac.errors import InputError, RunError
from risisac.hardware.device import Device
from risisac.hardware.device_loading import Mounting, load_device, require_settling
from risisac.hardware.device_worker import DeviceWorker
from risisac.hardware.pattern_scheduler import PatternScheduler
from risisac.hardware.stream_clock import StreamClock
from risisac.model.commands import Commands
from risisac.model.frame import MARKER_SLOTS
from risisac.model.scene import Scene
from risisac.receiver.markers import MarkerScanner

__all__ = ["ris_driver"]

_OPEN_S = 0.5
_STOP_S = 0.8
_POLL_S = 2e-3
_QUIET_S = 0.5


class ris_driver(Block):
    """Passes the echo stream on, sends each codeword once the dwell before it has been received, and tags the stream
    wherever a codeword was not confirmed in time, so that the Echo Combiner leaves those dwells out.

    Args:
        device: `open-source-ris`, `openris`, `module:Class`, `file.py:Class`, or a `Device` or its class.
        address, options: For the device's constructor.
        panel: `ris` for the RIS Controller's commands, or `bs` for the Codebook Sequencer's beams.
        flip_horizontal, flip_vertical, transpose: For a device that is mounted or numbered another way.
        latency_s: At least the time from the antenna to this block on an idle host. A backlog is measured on top of it.
        give_up_s: How long to keep trying a device that fails, before the flowgraph is stopped. One surface among
            several only loses its stage, and is tried on.
        surface: The number of its RIS in the scene. The drivers of several go in series, in the scene's order.

    Attributes:
        peers: The drivers of all surfaces, if known. The flowgraph then stops when every one has `given_up`.
    """

    _input_buffer_samples = BUFFER_SAMPLES

    def __init__(
        self,
        scene: Scene,
        device: Device | type[Device] | str,
        address: str = "",
        panel: str = "ris",
        flip_horizontal: bool = False,
        flip_vertical: bool = False,
        transpose: bool = False,
        latency_s: float = 0.005,
        give_up_s: float = 3.0,
        options: Mapping[str, Any] | None = None,
        surface: int = 0,
    ) -> None:
        super().__init__("RIS Driver", inputs=1, outputs=1)
        if panel not in ("ris", "bs"):
            raise InputError(f"panel: must be ris or bs, not {panel!r}")
        if not isinstance(options or {}, Mapping):
            raise InputError(f"options: must be a dictionary, not {options!r}")
        self._frame, plan = checked_scene(scene).frame, scene.plan
        self._surface = checked_count("surface", surface, 0, len(scene.other_ris) if panel == "ris" else 0)
        self._key = scene.surface_key(self._surface) if panel == "ris" else panel
        self._dispensable = panel == "ris" and bool(scene.other_ris)
        self._device = load_device(device, str(address), options or {})
        where = getattr(self._device, "address", "")
        title = f"RIS {self._surface}" if self._dispensable else f"the {panel.upper()}"
        self._name = f"{title} ({type(self._device).__name__}{f' at {where}' if where else ''})"
        latency_s = checked_seconds("latency_s", latency_s, 0, 10)
        self._give_up_s = checked_seconds("give_up_s", give_up_s, 0, 3600)
        part = plan.surfaces[self._surface]
        codebook, codewords = (part.codebook, part.codewords) if panel == "ris" else (plan.bs, plan.bs_codewords)
        self._mounting = Mounting(
            codebook.panel.rows, codebook.panel.columns, flip_horizontal, flip_vertical, transpose
        )
        self._resting = self._mounting.pattern(int(codewords[0]), codebook.weights, codebook.states)
        try:
            self._check(set(codewords.tolist()), codebook.weights, codebook.states)
        except ValueError as error:
            raise InputError(f"scene: does not fit {self._name}: {error}") from None
        if codewords.min() < codewords.max() or scene.sweep.service_slots:
            require_settling(scene, panel, self._name, self._device.switch_s, latency_s, self._surface)
        self._rate = scene.radio.sample_rate_hz
        # Each driver ahead of this one keeps back at least a marker and a slot.
        self._latency = latency_s * self._rate + (1 + self._surface) * (MARKER_SLOTS + 1) * self._frame.slot_samples
        self._codec = CommandCodec()
        self._worker: DeviceWorker | None = None
        self._arrived_s = 0.0
        self.peers: list[ris_driver] = []
        compile_ahead("risisac.receiver")
        self._input("commands", self._decode, self._on_commands)

    @property
    def given_up(self) -> RunError | None:
        """Why this surface, one among several, has been failing for `give_up_s`; None while it answers."""
        return self._worker.given_up if self._worker else None

    def _check(self, codewords: set[int], weights: ComplexArray, states: IntArray | None) -> None:
        for codeword in sorted(codewords):
            self._device.check(self._mounting.pattern(codeword, weights, states))

    def _decode(self, message: Pmt) -> Commands:
        commands = self._codec.decode(message)
        if commands.surface != self._surface:
            raise ValueError(f"it is for surface {commands.surface}, and this driver for surface {self._surface}")
        if commands.weights is None:
            raise ValueError("it has no weights; a schedule must pass through the RIS Controller")
        if commands.weights.shape[1] != self._resting.weights.size:
            raise ValueError(f"it is not for the {self._resting.weights.size} elements of {self._name}")
        self._check(set(commands.timeline.codewords.tolist()), commands.weights, commands.states)
        return commands

    def _on_commands(self, commands: Commands) -> None:
        self._scheduler.command(commands)

    def _begin(self) -> None:
        self._scanner, self._clock = MarkerScanner(self._frame), StreamClock(self._rate)
        among_several = self._surface if self._dispensable else None
        self._scheduler = PatternScheduler(self._frame, self._key, self._mounting, self._resting, among_several)
        self._origin, self._warned_at = self.nitems_read(0), 1
        self._kept = Outbox()
        self._tags: deque[tuple[int, Pmt, Pmt, Pmt]] = deque()
        if self._worker is not None and not self._worker.stop(_STOP_S):
            raise RunError(f"{self._name} is still busy with a call of the last run")
        self._worker = DeviceWorker(
            self._device, self._name, self._resting, self._give_up_s, self._fail, self._dispensable
        )
        self._worker.ready.wait(_OPEN_S)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if not self._halted and self._kept else 1]

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        """Samples are kept until the scanner has settled them, so that no marker is found too late to tag."""
        scanner, scheduler, room = self._scanner, self._scheduler, len(outputs[0])
        waiting = scanner.settled - scheduler.judged
        if len(inputs[0]) and waiting < BUFFER_SAMPLES:
            self._take(inputs[0], held_up=waiting + len(inputs[0]) > room)
        # A Python block cannot see that its input has ended, only that it is quiet.
        quiet = not len(inputs[0]) and time.monotonic() - self._arrived_s > _QUIET_S
        until = min(scanner.received if quiet else scanner.settled, scheduler.judged + room)
        if until <= scheduler.judged:
            time.sleep(_POLL_S)
            return 0
        count, written = until - scheduler.judged, self.nitems_written(0) - scheduler.judged
        while self._tags and self._tags[0][0] < until:
            position, *tag = self._tags.popleft()
            self.add_item_tag(0, position + written, *tag)
        for event in scheduler.judge(until):
            write_event(self, event, written)
        self._warn_if_late()
        return self._kept.move_to(outputs[0][:count])

    def _take(self, fresh: ComplexArray, held_up: bool) -> None:
        assert self._worker is not None
        self._arrived_s, passed, scheduler = time.monotonic(), self._scanner.received + len(fresh), self._scheduler
        self._kept.add([fresh.copy()])
        tags = sorted(self.get_tags_in_window(0, 0, len(fresh)), key=lambda tag: tag.offset)
        self._tags.extend((tag.offset - self._origin, tag.key, tag.value, tag.srcid) for tag in tags)
        for event in read_events(self, len(fresh), self._origin) if tags else ():
            match event.value:
                case (int(seconds), float(fraction)):
                    self._clock.stamped(event.position, seconds, fraction)
        self._clock.arrived(passed, self._arrived_s, held_up)
        for marker in self._scanner.push(fresh):
            if not marker.closing:
                scheduler.opened(marker)
        for report in self._worker.want(scheduler.wanted(passed), passed):
            latest = math.ceil(self._clock.position(report.host_s) + self._latency) if report.held else 0
            scheduler.holds(max(report.passed, latest), report.held, report.lost)
        self.consume(0, len(fresh))
        if self.given_up and self.peers and all(peer.given_up for peer in self.peers):
            raise RunError(f"no surface is left: {self.given_up}")

    def _warn_if_late(self) -> None:
        assert self._worker is not None
        if self._scheduler.late >= self._warned_at:
            self._warned_at = 10 * self._scheduler.late
            slowest_s = self._worker.slowest_s
            replies = f"its slowest reply took {slowest_s * 1e3:.0f} ms" if slowest_s else "it has not replied yet"
            log.warning(
                "RIS Driver: %s was not in place in time (%d so far; %s). Those dwells are left out. "
                "If it goes on, raise %s.settle_s.",
                *(self._name, self._scheduler.late, replies, self._key),
            )

    def _end(self, complete: bool) -> None:
        if self._worker is not None:
            self._worker.stop(_STOP_S)
