"""When things happen: the slots from the start of one sweep to the start of the next.

    head marker | idle | dwell 0 | dwell 1 | ... | idle | tail marker | idle | turnaround | service | guard

A guard of silent slots precedes each dwell whose codewords differ from those before, as long as the slower of the
panels that switch needs. Markers go out on BS codeword 0 with each RIS as in the first dwell, so that both see the same
channel. Under the `follow` schedule a header comes right after the head marker, and a sweep may leave dwells out.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from risisac.array_types import IntArray
from risisac.model import limits
from risisac.model.fields import KeyProblem
from risisac.model.header import header_slots
from risisac.model.plan import Plan

__all__ = ["MARKER_SLOTS", "Frame", "Timeline", "make_frame"]

MARKER_SLOTS = 2


@dataclass(frozen=True, eq=False)
class Timeline:
    """Settings in time order. Each is commanded at its offset and must hold from its deadline on.

    Offsets and deadlines count samples from the start of the span that they belong to.
    """

    offsets: IntArray
    deadlines: IntArray
    codewords: IntArray

    def changes(self) -> "Timeline":
        """Return the timeline without the settings that repeat the one before."""
        keep = np.diff(self.codewords, prepend=self.codewords[0] - 1) != 0
        return Timeline(self.offsets[keep], self.deadlines[keep], self.codewords[keep])


@dataclass(frozen=True, eq=False)
class Frame:
    """Slot numbers within one period, counted from the head marker.

    Attributes:
        dwell_starts: (dwells,) the first pilot slot of each dwell.
        tail_slot: The first slot of the tail marker.
        training_slots: The slots up to the point where the sequencer acts on a link report.
        service_start: The first slot that serves a UE.
        slots: The whole period.
        head_slots: The head marker and any header.
    """

    plan: Plan
    dwell_starts: IntArray
    tail_slot: int
    training_slots: int
    service_start: int
    slots: int
    head_slots: int = MARKER_SLOTS

    @property
    def slot_samples(self) -> int:
        return self.plan.site.radio.slot_samples

    @property
    def samples(self) -> int:
        return self.slots * self.slot_samples

    @property
    def duration_s(self) -> float:
        return self.slots * self.plan.site.radio.slot_s

    @cached_property
    def pilot_slots(self) -> IntArray:
        """(dwells, slots per dwell) the slot of each dwell and UE codeword."""
        return self.dwell_starts[:, None] + np.arange(self.plan.slots_per_dwell)

    def training_timelines(self) -> tuple[Timeline, ...]:
        """Return the BS's and then each surface's settings for the head marker, each dwell and the tail marker."""
        plan = self.plan
        offsets = np.concatenate([[0, self.head_slots], self.dwell_starts + plan.slots_per_dwell]) * self.slot_samples
        deadlines = np.concatenate([[0], self.dwell_starts, [self.tail_slot]]) * self.slot_samples
        return tuple(Timeline(offsets, deadlines, codewords) for codewords in _with_markers(plan))

    def service_timelines(self, bs_codeword: int, ris_codeword: int, surface: int = 0) -> tuple[Timeline, ...]:
        """Return the settings that serve a UE and then prepare the next sweep, counted from the end of training.

        Surfaces other than the one that serves the UE stay as they are at the start of a sweep.
        """
        service_end = self.service_start + self.plan.site.sweep.service_slots
        offsets = np.array([0, service_end - self.training_slots]) * self.slot_samples
        deadlines = (np.array([self.service_start, self.slots]) - self.training_slots) * self.slot_samples
        codewords = np.array([[bs_codeword, 0], *([part.codewords[0]] * 2 for part in self.plan.surfaces)])
        codewords[1 + surface, 0] = ris_codeword
        return tuple(Timeline(offsets, deadlines, pair) for pair in codewords)


def _with_markers(plan: Plan) -> IntArray:
    """Return the (panels, dwells + 2) codewords of the BS and each surface."""
    codewords = np.array([plan.bs_codewords, *(surface.codewords for surface in plan.surfaces)])
    markers = codewords[:, :1].copy()
    markers[0] = 0
    return np.hstack([markers, codewords, markers])


def make_frame(plan: Plan, dwells: IntArray | None = None) -> Frame:
    """Lay a plan's dwells out in time: all, or those of a short sweep, which are in rising order from dwell 0."""
    site = plan.site
    head_slots = MARKER_SLOTS + header_slots(plan.dwells) * site.sweep.follows
    plan = plan if dwells is None or len(dwells) == plan.dwells else plan.part(dwells)
    settling = np.array([math.ceil(panel.settle_s / site.radio.slot_s - 1e-9) for panel in (site.bs, *site.surfaces)])
    guards = ((np.diff(_with_markers(plan)) != 0) * settling[:, None]).max(axis=0)
    guards[[0, -1]] += 1
    starts = head_slots + np.cumsum(guards) + np.arange(plan.dwells + 1) * plan.slots_per_dwell
    tail_slot = int(starts[-1])
    training_slots = service_start = slots = tail_slot + MARKER_SLOTS + 1
    if site.sweep.service_slots:
        training_slots += site.sweep.turnaround_slots
        service_start = training_slots + int(settling.max())
        slots = service_start + site.sweep.service_slots + max(int(settling.max()), 1)
    if slots > limits.MAX_SLOTS:
        raise KeyProblem("sweep", f"{slots} slots a sweep, guards included, are above the limit of {limits.MAX_SLOTS}")
    return Frame(plan, starts[:-1], tail_slot, training_slots, service_start, slots, head_slots)
