"""RIS Controller: turns the schedule's codeword numbers into element states."""

from dataclasses import replace

from gnuradio.risisac._messages.commands import CommandCodec
from gnuradio.risisac._messages.pmt_values import Pmt
from gnuradio.risisac._runtime.block import Block, checked_count, checked_scene

from risisac.model.commands import Commands
from risisac.model.scene import Scene

__all__ = ["ris_controller"]

_EVERY_SURFACE = -1


class ris_controller(Block):
    """Answers each schedule message with RIS commands: the codewords, when each takes effect, and their weights.

    Args:
        surface: The number of its RIS in the scene. It passes over the other surfaces' schedules. With -1 it answers
            for every surface, which suits the Simulated Channel; a driver needs a controller of its own.
    """

    def __init__(self, scene: Scene, surface: int = 0) -> None:
        super().__init__("RIS Controller")
        surface = checked_count("surface", surface, _EVERY_SURFACE, len(checked_scene(scene).other_ris))
        self._codebooks = {
            number: part.codebook
            for number, part in enumerate(scene.plan.surfaces)
            if surface in (number, _EVERY_SURFACE)
        }
        self._decoder, self._encoders = CommandCodec(), {number: CommandCodec() for number in self._codebooks}
        self._input("schedule", self._decode, self._on_schedule)
        self._output("commands")

    def _decode(self, message: Pmt) -> Commands:
        schedule = self._decoder.decode(message)
        codebook = self._codebooks.get(schedule.surface)
        if codebook is not None and schedule.timeline.codewords.max() >= len(codebook.weights):
            raise ValueError(f"it names a codeword beyond the {len(codebook.weights)} of this scene")
        return schedule

    def _on_schedule(self, schedule: Commands) -> None:
        if (codebook := self._codebooks.get(schedule.surface)) is not None:
            commands = replace(schedule, weights=codebook.weights, states=codebook.states)
            self._publish("commands", self._encoders[schedule.surface].encode, commands)
