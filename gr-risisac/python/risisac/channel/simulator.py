"""The sample-level channel. It obeys the commands that it gets, and knows nothing of the schedule."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel._command_queue import CommandQueue, Stretch
from risisac.channel._static_echoes import StaticEchoes
from risisac.channel.draws import checked_seed
from risisac.channel.frontend import Frontend
from risisac.channel.propagation import Propagation
from risisac.compiled import compile_ahead, compiled
from risisac.model.codebook import ue_codebook
from risisac.model.commands import Commands
from risisac.model.plan import Beams
from risisac.model.scene import Scene

_BLOCK_SAMPLES = 2**18
_DRAW_ENTRIES = 2**16


@dataclass(frozen=True, eq=False)
class Truth:
    """Where the (targets, 3) and the (UEs, 3) were during a sweep."""

    sweep: int
    targets_m: FloatArray
    ues_m: FloatArray


class Simulator:
    """Passes transmitted samples to the BS's receiver and to the first `ues` UEs, a block at a time.

    Blocks end where commands do, so the output does not depend on how a caller cuts up the stream. The links are drawn
    anew for each sweep number that the BS's commands carry.

    Attributes:
        position: Where the next block begins in the transmitted stream.
        frontends: The BS's receiver, then each UE's.
    """

    def __init__(self, scene: Scene, seed: int = 0, ues: int | None = None, position: int = 0) -> None:
        compile_ahead("risisac.channel")
        self._seed, self.position = checked_seed(seed), position
        self._bs, self._ris = CommandQueue("BS", scene.bs_panel.size), CommandQueue("RIS", scene.ris_panel.size)
        receivers = [None, *range(len(scene.ue) if ues is None else ues)]
        self.frontends = [Frontend(scene, self._seed, ue) for ue in receivers]
        self._ue_codebook = np.vstack([ue_codebook(scene.sweep.ue_antennas), np.eye(1, scene.sweep.ue_antennas)])
        self._marker_leakage = 10 ** (scene.impairments.marker_leakage_db / 20)
        silences, period = (fault for fault in scene.impairments.fault if fault.kind == "silence"), scene.frame.samples
        self._silences = (
            np.array([(f.sweep * period + f.offset, f.samples) for f in silences], int).reshape(-1, 2).cumsum(1)
        )
        self._rate, self._tx_power_dbm = scene.radio.sample_rate_hz, scene.radio.tx_power_dbm
        self._batch = max(1, min(16, _DRAW_ENTRIES // (scene.bs_panel.size * scene.ris_panel.size)))
        self._wanted = scene
        self._sweep = self._drawn_from = -1
        self._adopt_scene()

    def change_world(self, scene: Scene) -> None:
        """Take targets, UEs and transmit power from another scene of the same site, from the next sweep on."""
        self._wanted = scene

    def command_bs(self, commands: Commands) -> None:
        """Queue the BS's next span."""
        self._bs.add(commands)

    def command_ris(self, commands: Commands) -> None:
        """Queue the RIS's next span."""
        self._ris.add(commands)

    def uncommanded(self) -> str | None:
        """Name a panel whose commands for the next block have not come."""
        return next(
            (name for name, panel in (("BS", self._bs), ("RIS", self._ris)) if not panel.at(self.position)), None
        )

    def block_samples(self) -> int:
        """Return the length of the next block, or 0 while commands for it are missing."""
        bs, ris = self._bs.at(self.position), self._ris.at(self.position)
        return min(bs.end - self.position, ris.end - self.position, _BLOCK_SAMPLES) if bs and ris else 0

    def transmit(self, samples: ComplexArray) -> tuple[list[list[ComplexArray]], Truth | None]:
        """Take exactly `block_samples()` samples. Return each receiver's pieces, and the truth if a sweep began."""
        start, end = self.position, self.position + len(samples)
        bs, ris = self._bs.at(start), self._ris.at(start)
        if bs is None or ris is None or end > min(bs.end, ris.end):
            raise ValueError("transmit takes at most block_samples() samples")
        truth = self._draw(bs.commands.sweep) if bs.commands.sweep != self._sweep and bs.commands.samples else None
        edges, gains = self._gains(bs, ris, start, end)
        for first, last in self._silences[(self._silences[:, 0] < end) & (self._silences[:, 1] > start)]:
            samples = samples.copy()
            samples[max(first - start, 0) : last - start] = 0
        samples, edges, outputs = np.ascontiguousarray(samples, np.complex64), np.append(edges, end) - start, []
        for frontend, gain in zip(self.frontends, gains, strict=True):
            gain = (gain * (frontend.gain * self._boost)).astype(np.complex64)
            outputs.append(frontend.receive(_with_gains(samples, edges, gain), float(abs(gain).max())))
        self.position = end
        return outputs, truth

    def _adopt_scene(self) -> None:
        self._scene = scene = self._wanted
        self._propagation, self._room = Propagation(scene, self._seed), StaticEchoes(scene)
        self._boost = 10 ** ((scene.radio.tx_power_dbm - self._tx_power_dbm) / 20)
        self._drawn_from = -1

    def _draw(self, sweep: int) -> Truth:
        if self._wanted is not self._scene:
            self._adopt_scene()
        first = sweep - sweep % self._batch
        if first != self._drawn_from:
            self._drawn_from, self._drawn = first, self._propagation.draw(first, self._batch)
        self._sweep = sweep
        self._links = self._drawn.sweep(sweep - first)
        return Truth(sweep, self._links.target_positions_m[0], self._links.ue_positions_m[0])

    def _gains(self, bs: Stretch, ris: Stretch, start: int, end: int) -> tuple[IntArray, list[ComplexArray]]:
        """Return the positions at which any setting changes, and each receiver's gain from each of them on."""
        if not bs.commands.samples:
            return np.array([start]), [np.zeros(1, complex)] * len(self.frontends)
        changes = bs.changes(bs.commands.timeline, start, end), ris.changes(ris.commands.timeline, start, end)
        switches = np.unique(np.concatenate([[start], *changes]))
        bs_settings = bs.settings(bs.commands.timeline, switches)
        bs_table, bs_rows = bs.weights(bs_settings)
        ris_table, ris_rows = ris.weights(ris.settings(ris.commands.timeline, switches))
        beams = Beams(bs_table, ris_table, bs_rows, ris_rows)
        times_s = (np.append(switches[1:], end) - bs.commands.start_sample + bs.commands.frame_offset) / self._rate
        echo = (self._links.echoes(beams, times_s) + self._room.echoes(self._links, beams))[0]
        if bs.commands.markers is not None:
            echo = echo + self._marker_leakage * bs.commands.markers[bs_settings]
        if len(self.frontends) == 1:
            return switches, [echo]
        ue_timeline = bs.commands.ue_timeline
        edges = np.union1d(switches, bs.changes(ue_timeline, start, end))
        setting = np.searchsorted(switches, edges, side="right") - 1
        ue_codewords = 0 if ue_timeline is None else ue_timeline.codewords[bs.settings(ue_timeline, edges)]
        downlink = self._links.downlink(beams)[0, : len(self.frontends) - 1] @ self._ue_codebook.T
        return edges, [echo[setting], *downlink[:, setting, ue_codewords % len(self._ue_codebook)]]


@compiled("c8[::1], i8[::1], c8[::1]")
def _with_gains(samples: ComplexArray, edges: IntArray, gains: ComplexArray) -> ComplexArray:
    """Return the samples from each edge to the next, times that stretch's gain."""
    signal = np.empty_like(samples)
    for stretch, gain in enumerate(gains):
        given, scaled = samples[edges[stretch] : edges[stretch + 1]], signal[edges[stretch] : edges[stretch + 1]]
        for sample in range(len(given)):
            scaled[sample] = gain * given[sample]
    return signal
