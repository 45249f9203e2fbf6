"""Timed commands to a panel: what the sequencer and the RIS controller tell a channel or a device."""

from dataclasses import dataclass

from risisac.array_types import BoolArray, ComplexArray, IntArray
from risisac.model.frame import Timeline


@dataclass(frozen=True, eq=False)
class Commands:
    """All that one panel does over a span of the transmitted stream. The last setting holds until the next span.

    Attributes:
        sweep: The sweep that the span belongs to.
        start_sample: Where the span begins in the transmitted stream.
        samples: Its length.
        frame_offset: Samples from the sweep's head marker to the span: 0 for training, more for service.
        timeline: The codewords, with offsets from `start_sample`. The first offset is 0.
        weights: (codewords, elements) table that the codewords index. A bare schedule has none.
        states: (codewords, elements) state numbers, for a RIS with discrete states.
        markers: For each BS setting, whether it sends a marker, with the self-interference canceller bypassed.
        ue_timeline: With BS commands, the codeword that a UE's combiner takes in each slot. -1 is its first
            antenna alone, which has no null to lose a marker in.
        surface: The number of the RIS that they are for.
    """

    sweep: int
    start_sample: int
    samples: int
    frame_offset: int
    timeline: Timeline
    weights: ComplexArray | None = None
    states: IntArray | None = None
    markers: BoolArray | None = None
    ue_timeline: Timeline | None = None
    surface: int = 0

    @property
    def end_sample(self) -> int:
        return self.start_sample + self.samples
