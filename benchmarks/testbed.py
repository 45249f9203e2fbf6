"""A cluttered, calibrated testbed for the benchmarks, and timed flowgraphs that read its captures."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, fft, filter, gr, risisac
from gnuradio.risisac._runtime.block import Block, Streams

from risisac.calibration.record import Calibration, calibrated_settings
from risisac.channel._static_echoes import StaticEchoes
from risisac.channel.propagation import Propagation
from risisac.model.scene import Scene
from risisac.model.waveform import Waveform
from risisac.receiver.background import Background

BUFFER_SAMPLES = 2**19
RADIO_PACKET_SAMPLES = 8192


@dataclass(frozen=True)
class Capture:
    """A file of whole sweeps that can be played in a loop."""

    path: Path
    scene: Scene
    calibration: Calibration


def cluttered(changes: dict[str, Any]) -> Scene:
    """Return the paper's scene with leakage, clutter and the RIS's echo about 50 dB above the target."""
    room = {"leakage_db": -55, "clutter_db": -55, "ris_echo": True, "random_phase": True}
    return Scene(channel={"static_bs_ris": True}, impairments=room).replace(changes)


def calibration_of(scene: Scene) -> Calibration:
    """Return the background that a long calibration would measure."""
    slots = scene.plan.slots_per_dwell
    echoes = slots * StaticEchoes(scene).echoes(Propagation(scene).draw(), scene.plan.beams)[0]
    variance = np.full(len(echoes), slots * scene.radio.relative_noise_power)
    return Calibration(calibrated_settings(scene.site), background=Background(echoes, variance, 1000))


def capture(name: Path, scene: Scene, sweeps: int) -> Capture:
    calibration = calibration_of(scene)
    risisac.simulate(scene, sweeps, record=name, method="peak", calibration=calibration)
    return Capture(name.with_suffix(".sigmf-data"), scene, calibration)


def timed(flowgraph: gr.top_block) -> float:
    start = time.perf_counter()
    flowgraph.run()
    return time.perf_counter() - start


def feed(flowgraph: gr.top_block, source: Capture, sweeps: int, *chain: Any, tuned: bool = True) -> gr.top_block:
    """Play a capture into a chain of blocks. Tuned stock blocks get large buffers like ours, not GNU Radio's own."""
    head = blocks.head(gr.sizeof_gr_complex, sweeps * source.scene.frame.samples)
    chain = (blocks.file_source(gr.sizeof_gr_complex, str(source.path), True), head, *chain)
    for block in chain[: -1 if tuned else 1]:
        item_samples = block.output_signature().sizeof_stream_item(0) // gr.sizeof_gr_complex
        block.set_min_output_buffer(0, BUFFER_SAMPLES // item_samples)
    flowgraph.connect(*chain)
    return flowgraph


def combiner_s(source: Capture, sweeps: int) -> float:
    flowgraph, combiner, store = (
        gr.top_block(),
        risisac.echo_combiner(source.scene, source.calibration),
        blocks.message_debug(),
    )
    flowgraph.msg_connect(combiner, "sweeps", store, "store")
    seconds = timed(feed(flowgraph, source, sweeps, combiner))
    if store.num_messages() != sweeps:
        raise SystemExit(f"the Echo Combiner found {store.num_messages()} of {sweeps} sweeps")
    return seconds


class Reader(Block):
    """The least that a Python block can do with a stream: one pass over each sample."""

    def __init__(self) -> None:
        super().__init__("Reader", inputs=1)

    def _process(self, inputs: Streams, outputs: Streams) -> int:
        np.vdot(inputs[0], inputs[0])
        self.consume(0, len(inputs[0]))
        return 0


def reader_s(source: Capture, sweeps: int) -> float:
    reader = Reader()
    return timed(feed(gr.top_block(), source, sweeps, reader))


def stock_chains(scene: Scene) -> dict[str, tuple[Any, ...]]:
    """Return new chains of stock blocks that demodulate the pilot, and one that only copies it."""
    radio, item = scene.radio, gr.sizeof_gr_complex
    taps = Waveform(scene.frame).tone[radio.cyclic_prefix :].tolist()
    return {
        "FFT chain": (
            blocks.keep_m_in_n(item, radio.fft_size, radio.slot_samples, radio.cyclic_prefix),
            blocks.stream_to_vector(item, radio.fft_size),
            fft.fft_vcc(radio.fft_size, True, [], False, 1),
            blocks.null_sink(item * radio.fft_size),
        ),
        "decimating FIR": (filter.fir_filter_ccc(radio.slot_samples, taps), blocks.null_sink(item)),
        "bare copy": (blocks.copy(item), blocks.null_sink(item)),
    }


def stock_s(source: Capture, sweeps: int, name: str, tuned: bool) -> float:
    return timed(feed(gr.top_block(), source, sweeps, *stock_chains(source.scene)[name], tuned=tuned))


def receiver_s(source: Capture, sweeps: int, method: str) -> float:
    flowgraph, located = risisac.Receiver(source.scene, method=method, calibration=source.calibration), []
    flowgraph.output.on_result(lambda result: located.append(bool(result.targets)))
    seconds = timed(feed(flowgraph, source, sweeps, flowgraph.combiner))
    if sum(located) < 0.9 * sweeps:
        raise SystemExit(f"only {sum(located)} of {sweeps} sweeps gave a position")
    return seconds


def latencies_s(source: Capture, sweeps: int, method: str) -> list[float]:
    """Return how long after its last sample was due each sweep's result came, with samples paced as from a radio."""
    frame, rate = source.scene.frame, source.scene.radio.sample_rate_hz
    flowgraph, times = risisac.Receiver(source.scene, method=method, calibration=source.calibration, live=True), []
    flowgraph.output.on_result(lambda result: times.append(time.perf_counter()))
    pacer = blocks.throttle(gr.sizeof_gr_complex, rate)
    pacer.set_max_noutput_items(RADIO_PACKET_SAMPLES)
    feed(flowgraph, source, sweeps, pacer, flowgraph.combiner).start()
    start = time.perf_counter() - pacer.nitems_written(0) / rate
    pacer.set_sample_rate(rate)  # This restarts its clock.
    flowgraph.wait()
    if flowgraph.combiner.shed_sweeps:
        return [sweeps * frame.duration_s]  # A shed sweep never comes.
    last_pilot_s = (frame.tail_slot - 1) * frame.slot_samples / rate
    return [seen - (start + sweep * frame.duration_s + last_pilot_s) for sweep, seen in enumerate(times)]
