"""RIS Controller: turns the schedule's codeword numbers into element states."""

from dataclasses import replace

from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._runtime.block import Block, checked_count, checked_scene

from risisac.model.commands import Commands
from risisac.model.scene import Scene

__all__ = ["ris_controller"]


class ris_controller(Block):
    """Answers each schedule message with RIS commands: the codewords, when each takes effect, and their weights.

    Args:
        surface: The number of its RIS in the scene. It passes over the other surfaces' schedules.
    """

    def __init__(self, scene: Scene, surface: int = 0) -> None:
        super().__init__("RIS Controller")
        self._surface = checked_count("surface", surface, 0, len(checked_scene(scene).other_ris))
        codebook = scene.plan.surfaces[self._surface].codebook
        self._weights, self._states = codebook.weights, codebook.states
        self._decoder, self._encoder = CommandCodec(), CommandCodec()
        self._input("schedule", self._decode, self._on_schedule)
        self._output("commands")

    def _decode(self, message: Pmt) -> Commands:
        schedule = self._decoder.decode(message)
        if schedule.surface == self._surface and schedule.timeline.codewords.max() >= len(self._weights):
            raise ValueError(f"it names a codeword beyond the {len(self._weights)} of this scene")
        return schedule

    def _on_schedule(self, schedule: Commands) -> None:
        if schedule.surface == self._surface:
            commands = replace(schedule, weights=self._weights, states=self._states)
            self._publish("commands", self._encoder.encode, commands)
