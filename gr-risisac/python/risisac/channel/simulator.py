"""The sample-level channel. It obeys the commands that it gets, and knows nothing of the schedule."""

from dataclasses import dataclass, replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel._command_queue import CommandQueue, Stretch
from risisac.channel._delay_line import DelayLine
from risisac.channel._sweep_channel import SweepChannel, Transfer
from risisac.channel.draws import Stream, checked_seed
from risisac.channel.faulty_ris import as_obeyed
from risisac.channel.frontend import Frontend
from risisac.channel.paths import ChannelModel
from risisac.channel.propagation import Propagation
from risisac.compiled import compile_ahead, compiled
from risisac.errors import RunError
from risisac.model.commands import Commands
from risisac.model.plan import Beams
from risisac.model.scene import Scene
from risisac.model.waveform import pilot_amplitude

_BLOCK_SAMPLES = 2**18
_DRAW_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class Truth:
    """Where the (targets, 3) that were there and the (UEs, 3) were as a sweep began."""

    sweep: int
    targets_m: FloatArray
    ues_m: FloatArray


class Simulator:
    """Passes transmitted samples to the BS's receiver and to the first `ues` UEs, a block at a time.

    Blocks end where commands do, so the output does not depend on how a caller cuts up the stream. The links are drawn
    anew for each sweep number that the BS's commands carry, at the time of that sweep's first sample.

    Args:
        channel: The source of paths, in place of the one that the scene asks for.

    Attributes:
        position: Where the next block begins in the transmitted stream.
        frontends: The BS's receiver, then each UE's.
    """

    def __init__(
        self,
        scene: Scene,
        seed: int = 0,
        ues: int | None = None,
        position: int = 0,
        channel: ChannelModel | None = None,
    ) -> None:
        compile_ahead("risisac.channel")
        self._seed, self._model, radio = checked_seed(seed), channel, scene.radio
        self.position = self._filtered_to = position
        names = [f"RIS {number}" for number in range(len(scene.surfaces))] if scene.other_ris else ["RIS"]
        sizes = [panel.size for panel in (scene.bs_panel, *scene.surface_panels)]
        self._panels = [CommandQueue(*pair) for pair in zip(["BS", *names], sizes, strict=True)]
        receivers = [None, *range(len(scene.ue) if ues is None else ues)]
        self.frontends = [Frontend(scene, self._seed, ue) for ue in receivers]
        self._channel = SweepChannel(scene, len(receivers) - 1)
        self._lines = [DelayLine(self._channel.fit.margin) if self._channel.fit else None for _ in receivers]
        self._random = [np.random.default_rng([self._seed, Stream.RIS_NOISE, n]) for n in range(len(receivers))]
        self._thermal_rms = np.sqrt(radio.relative_noise_power * radio.fft_size / 2) * pilot_amplitude(radio)
        self._marker_leakage = 10 ** (scene.impairments.marker_leakage_db / 20)
        self._period = period = scene.frame.samples
        silences = (fault for fault in scene.impairments.fault if fault.kind == "silence")
        self._silences = (
            np.array([(f.sweep * period + f.offset, f.samples) for f in silences], int).reshape(-1, 2).cumsum(1)
        )
        self._rate, self._tx_power_dbm = radio.sample_rate_hz, radio.tx_power_dbm
        self._most_at_once = max(1, min(16, _DRAW_ENTRIES // (sizes[0] * sum(sizes[1:]))))
        self._wanted, self._sweep = scene, -1
        self._origin: int | None = None
        self._adopt_scene()

    def change_world(self, scene: Scene) -> None:
        """Take targets, UEs and transmit power from another scene of the same site, from the next sweep on."""
        self._wanted = scene

    def command_bs(self, commands: Commands) -> None:
        """Queue the BS's next span."""
        self._panels[0].add(commands)

    def command_ris(self, commands: Commands) -> None:
        """Queue the next span of the surface that the commands name."""
        surfaces = self._panels[1:]
        if not 0 <= commands.surface < len(surfaces):
            raise RunError(f"commands came for surface {commands.surface}, but the scene has 0 to {len(surfaces) - 1}")
        surfaces[commands.surface].add(as_obeyed(commands, self._wanted))

    def uncommanded(self) -> str | None:
        """Name a panel whose commands for the next block have not come."""
        return next((panel.name for panel in self._panels if not panel.at(self.position)), None)

    def block_samples(self) -> int:
        """Return the length of the next block, or 0 while commands for it are missing."""
        stretches = self._stretches()
        return min(_BLOCK_SAMPLES, *(stretch.end - self.position for stretch in stretches)) if stretches else 0

    def transmit(self, samples: ComplexArray) -> tuple[list[list[ComplexArray]], Truth | None]:
        """Take exactly `block_samples()` samples. Return each receiver's pieces, and the truth if a sweep began."""
        start, end, stretches = self.position, self.position + len(samples), self._stretches()
        if not stretches or end > min(stretch.end for stretch in stretches):
            raise ValueError("transmit takes at most block_samples() samples")
        commands = stretches[0].commands
        if not commands.samples:
            return self.idle(len(samples)), None
        truth = self._draw(commands) if commands.sweep != self._sweep else None
        for first, last in self._silences[(self._silences[:, 0] < end) & (self._silences[:, 1] > start)]:
            samples = samples.copy()
            samples[max(first - start, 0) : last - start] = 0
        return self._deliver(samples, self._transfers(stretches, start, end)), truth

    def idle(self, samples: int) -> list[list[ComplexArray]]:
        """Return each receiver's pieces while nothing is sent, which needs no commands."""
        nothing = np.array([self.position]), Transfer(np.zeros(1, complex))
        return self._deliver(np.zeros(samples, np.complex64), [nothing] * len(self.frontends))

    def _stretches(self) -> list[Stretch]:
        """Return what governs each panel now, or nothing while any commands are missing."""
        stretches = [stretch for panel in self._panels if (stretch := panel.at(self.position))]
        return stretches if len(stretches) == len(self._panels) else []

    def _adopt_scene(self) -> None:
        self._scene = scene = self._wanted
        self._propagation = Propagation(scene, self._seed, self._model)
        self._boost = 10 ** ((scene.radio.tx_power_dbm - self._tx_power_dbm) / 20)
        needs_paths = self._channel.fit or any(target.moves_during_sweep for target in scene.target)
        self._batch, self._drawn_from = 1 if needs_paths else self._most_at_once, -1

    def _draw(self, commands: Commands) -> Truth:
        if self._wanted is not self._scene:
            self._adopt_scene()
        sweep, start = commands.sweep, commands.start_sample - commands.frame_offset
        if self._origin is None:
            self._origin = start - sweep * self._period
        if self._propagation.steady or start - self._origin == sweep * self._period:
            first = sweep - sweep % self._batch
            if first != self._drawn_from:
                self._drawn_from, self._drawn = first, self._propagation.draw(first, self._batch)
            links = self._drawn.sweep(sweep - first)
        else:
            links = self._propagation.draw(sweep, 1, [max(start - self._origin, 0) / self._rate])
        self._sweep, targets = sweep, links.target_positions_m[0]
        self._channel.begin(links)
        return Truth(sweep, targets[~np.isnan(targets[:, 0])], links.ue_positions_m[0])

    def _transfers(self, stretches: list[Stretch], start: int, end: int) -> list[tuple[IntArray, Transfer]]:
        """Return for each receiver the positions at which its channel changes, and the channel from each on."""
        bs, changes = stretches[0], (part.changes(part.commands.timeline, start, end) for part in stretches)
        switches = np.unique(np.concatenate([[start], *changes]))
        settings = [part.settings(part.commands.timeline, switches) for part in stretches]
        (bs_table, bs_rows), (ris_table, ris_rows), *others = map(Stretch.weights, stretches, settings)
        beams = Beams(bs_table, ris_table, bs_rows, ris_rows, tuple(others))
        times_s = (np.append(switches[1:], end) - bs.commands.start_sample + bs.commands.frame_offset) / self._rate
        coupling = 0.0 if bs.commands.markers is None else self._marker_leakage * bs.commands.markers[settings[0]]
        transfers = [(switches, self._channel.echo(beams, times_s, coupling))]
        if len(self.frontends) > 1:
            timeline = bs.commands.ue_timeline
            edges = np.union1d(switches, bs.changes(timeline, start, end))
            codewords = 0 * edges if timeline is None else timeline.codewords[bs.settings(timeline, edges)]
            rows = np.searchsorted(switches, edges, side="right") - 1
            transfers += [(edges, transfer) for transfer in self._channel.downlinks(beams, rows, codewords)]
        return transfers

    def _deliver(self, samples: ComplexArray, transfers: list[tuple[IntArray, Transfer]]) -> list[list[ComplexArray]]:
        samples, outputs = np.ascontiguousarray(samples, np.complex64), []
        receivers = zip(self.frontends, self._lines, self._random, transfers, strict=True)
        for frontend, line, random, (positions, transfer) in receivers:
            edges, scale = np.append(positions - self.position, len(samples)), frontend.gain * self._boost
            gains, taps = (transfer.gains * scale).astype(np.complex64), transfer.taps
            signal, peak = _with_gains(samples, edges, gains), float(abs(gains).max())
            if transfer.noise is not None:
                rms = (np.sqrt(transfer.noise) * self._thermal_rms * abs(frontend.gain)).astype(np.complex64)
                noise = random.standard_normal(2 * len(samples), np.float32).view(np.complex64)
                signal += _with_gains(noise, edges, rms)
                peak += 4 * float(abs(rms).max())
            if line:
                if self.position != self._filtered_to:
                    line.forget()
                signal = line.filtered(samples, edges, signal, taps and replace(taps, values=taps.values * scale))
                peak = np.inf
            outputs.append(frontend.receive(signal, peak))
        self.position = self._filtered_to = self.position + len(samples)
        return outputs


@compiled("c8[::1], i8[::1], c8[::1]")
def _with_gains(samples: ComplexArray, edges: IntArray, gains: ComplexArray) -> ComplexArray:
    """Return the samples from each edge to the next, times that stretch's gain."""
    signal = np.empty_like(samples)
    for stretch, gain in enumerate(gains):
        given, scaled = samples[edges[stretch] : edges[stretch + 1]], signal[edges[stretch] : edges[stretch + 1]]
        for sample in range(len(given)):
            scaled[sample] = gain * given[sample]
    return signal
