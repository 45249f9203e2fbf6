"""A scene's sweeps played through the simulator, without GNU Radio."""

from collections.abc import Iterator
from dataclasses import replace

from risisac.array_types import ComplexArray
from risisac.channel.frontend import Timestamp
from risisac.channel.paths import ChannelModel
from risisac.channel.simulator import Simulator
from risisac.model.scene import Scene
from risisac.model.sequence import Sequence
from risisac.model.waveform import Waveform

_PIECE_SAMPLES = 2**18


def echo_stream(
    scene: Scene, sweeps: int, seed: int = 0, channel: ChannelModel | None = None
) -> Iterator[ComplexArray | Timestamp]:
    """Yield the samples that the BS receives while it serves no UE, each timestamp ahead of its sample."""
    frame, plan = scene.frame, scene.plan
    simulator, waveform, sequence = Simulator(scene, seed, ues=0, channel=channel), Waveform(frame), Sequence(frame)
    stamps, step = simulator.frontends[0].timestamps, max(_PIECE_SAMPLES // frame.slot_samples, 1)
    for sweep in range(sweeps):
        spans = [sequence.training(sweep, sweep * frame.samples)]
        if frame.slots > frame.training_slots:
            spans.append(sequence.service(sweep, sweep * frame.samples, (0, int(plan.ris_codewords[0]), 0)))
        for bs, *schedules in spans:
            simulator.command_bs(bs)
            for schedule, surface in zip(schedules, plan.surfaces, strict=True):
                simulator.command_ris(replace(schedule, weights=surface.codebook.weights))
        for slot in range(0, frame.slots, step):
            samples = waveform.slots(sweep, slot, step)
            while len(samples):
                count = min(simulator.block_samples(), len(samples))
                pieces, samples = simulator.transmit(samples[:count])[0][0], samples[count:]
                while stamps:
                    yield stamps.popleft()
                yield from pieces
