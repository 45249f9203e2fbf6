"""Turns a frame into the commands of each sweep."""

from dataclasses import replace

import numpy as np

from risisac.model.commands import Commands
from risisac.model.frame import Frame, Timeline


class Sequence:
    """The BS's commands and each surface's bare schedule for each span of a sweep."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        bs, *surfaces = frame.training_timelines()
        markers = np.zeros(len(bs.offsets), bool)
        markers[[0, -1]] = True
        slots = np.concatenate([[0], frame.pilot_slots.ravel(), [frame.tail_slot - 1]]) * frame.slot_samples
        ue = Timeline(
            slots, slots, np.concatenate([[-1], np.arange(frame.plan.slots) % frame.plan.slots_per_dwell, [-1]])
        )
        samples = frame.training_slots * frame.slot_samples
        self._bs = Commands(0, 0, samples, 0, bs, frame.plan.bs.weights, markers=markers, ue_timeline=ue)
        self._surfaces = _schedules((0, 0, samples, 0), surfaces)

    def training(self, sweep: int, start_sample: int) -> tuple[Commands, ...]:
        """Return the span that holds a sweep's markers and dwells, when the sweep starts at `start_sample`."""
        return tuple(replace(part, sweep=sweep, start_sample=start_sample) for part in (self._bs, *self._surfaces))

    def service(
        self, sweep: int, start_sample: int, codewords: tuple[int, int, int], surface: int = 0
    ) -> tuple[Commands, ...]:
        """Return the span after training, which serves a UE with its (BS, RIS, UE) codewords through one surface."""
        bs, *surfaces = self._frame.service_timelines(*codewords[:2], surface)
        ue = Timeline(bs.offsets[:1], bs.deadlines[:1], np.array(codewords[2:]))
        offset = self._bs.samples
        span = sweep, start_sample + offset, self._frame.samples - offset, offset
        return Commands(*span, bs, self._bs.weights, ue_timeline=ue), *_schedules(span, surfaces)


def _schedules(span: tuple[int, int, int, int], timelines: list[Timeline]) -> list[Commands]:
    return [Commands(*span, timeline.changes(), surface=number) for number, timeline in enumerate(timelines)]
