"""The scene's channel, under whatever the beamformer and the boards happen to hold at each tick."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from risisac.array_types import ComplexArray, IntArray
from risisac.channel.frontend import Frontend
from risisac.channel.simulator import Simulator, Truth
from risisac.hardware.gpio import Wiring, number_on
from risisac.model.commands import Commands
from risisac.model.frame import Timeline
from risisac.model.plan import RIS_OFF
from risisac.model.scene import Scene

Levels = Sequence[tuple[int, int]]
"""The (tick, word) of the GPIO pins, from the first tick of a block on."""
Latched = Sequence[tuple[int, IntArray]]
"""The (tick, states) of one board, from the first tick of a block on."""
Received = tuple[list[list[ComplexArray]], Truth | None]
"""Each channel's received pieces, and the truth if a sweep began."""


class Air:
    """One radio channel behind an analog beamformer, or behind one antenna."""

    def __init__(self, scene: Scene, wiring: Wiring, seed: int) -> None:
        self._simulator, self._plan, self._wiring = Simulator(scene, seed, ues=0), scene.plan, wiring
        self._element_states = [np.array(surface.element_states or ()) for surface in scene.surfaces]
        self._sweep = self._sweep_tick = 0

    def begin_sweep(self, sweep: int, tick: int) -> None:
        """Have the targets drawn anew, and move them on."""
        self._sweep, self._sweep_tick = sweep, tick

    def echo(self, start: int, samples: ComplexArray, levels: Levels, boards: Sequence[Latched]) -> Received:
        """Return what is received while at most 2^18 samples are sent. Without boards, the RIS is on the pins."""
        plan, wiring, simulator = self._plan, self._wiring, self._simulator
        simulator.position = start
        if not samples.any():
            return simulator.idle(len(samples)), None
        span = self._sweep, start, len(samples), max(start - self._sweep_tick, 0)
        ticks, words = np.array([tick - start for tick, _ in levels]), [word for _, word in levels]
        beams = np.array([number_on(wiring.bs, word) % len(plan.bs) for word in words])
        coupled = np.array([not wiring.marker or bool(number_on(wiring.marker, word)) for word in words])
        simulator.command_bs(Commands(*span, Timeline(ticks, ticks, beams), plan.bs.weights, markers=coupled))
        for surface, (timeline, weights) in enumerate(self._surfaces(start, levels, boards)):
            simulator.command_ris(Commands(*span, timeline, weights, surface=surface))
        return simulator.transmit(samples)

    def _surfaces(self, start: int, levels: Levels, boards: Sequence[Latched]) -> list[tuple[Timeline, ComplexArray]]:
        """Return each surface's settings from `start` on, and the weights that they index."""
        if not boards:
            ticks = np.array([tick - start for tick, _ in levels])
            codewords = np.array([number_on(self._wiring.ris, word) for _, word in levels])
            codewords[codewords >= len(self._plan.ris)] = RIS_OFF
            return [(Timeline(ticks, ticks, codewords), self._plan.ris.weights)]
        surfaces = []
        for latched, element_states in zip(boards, self._element_states, strict=True):
            ticks = np.array([tick - start for tick, _ in latched])
            weights = element_states[np.array([states.ravel() for _, states in latched])]
            surfaces.append((Timeline(ticks, ticks, np.arange(len(latched))), weights))
        return surfaces


class ArrayAir(Air):
    """A radio channel for each BS element, all with the same gain and phase, for one pilot.

    The echo under weights w is q(w) = w^T H w. The simulator gives q, so the symmetric matrix from the transmitting to
    the receiving elements follows as H[r, t] = (q(e_r + e_t) - q(e_r - e_t)) / 4. The leakage that shows the markers
    is that of element 0 into itself.
    """

    def __init__(self, scene: Scene, wiring: Wiring, seed: int) -> None:
        impairments, elements = scene.impairments, scene.bs_panel.size
        room = impairments.model_dump(include={"clutter_db", "ris_echo", "room_seed"}, exclude_none=True)
        super().__init__(scene.replace({"channel.noise": False, "impairments": room}), wiring, seed)
        self._frontends = [Frontend(scene, (seed + channel) % 2**31) for channel in range(elements)]
        self._leakage = elements * 10 ** (impairments.marker_leakage_db / 20)
        unit = np.eye(elements, dtype=complex)
        self._probes = np.stack([unit[:, None] + unit, unit[:, None] - unit]).reshape(-1, elements)

    def echo(self, start: int, samples: ComplexArray, levels: Levels, boards: Sequence[Latched]) -> Received:
        """Return what each element receives while the (ticks, elements) samples are sent."""
        received, truth = np.zeros(samples.shape[::-1], np.complex64), None
        surfaces = self._surfaces(start, levels, boards) if samples.any() else []
        edges = sorted({len(samples), *(tick for timeline, _ in surfaces for tick in timeline.offsets.tolist())})
        for first, end in pairwise(edges):
            coupling, began = self._coupling(surfaces, start, first)
            received[:, first:end], truth = coupling @ samples[first:end].T, truth or began
        pairs = zip(self._frontends, received, strict=True)
        return [frontend.receive(row * np.complex64(frontend.gain), 1) for frontend, row in pairs], truth

    def _coupling(
        self, surfaces: list[tuple[Timeline, ComplexArray]], start: int, tick: int
    ) -> tuple[ComplexArray, Truth | None]:
        """Send the simulator one sample through each probe, under the patterns of a tick counted from `start`."""
        simulator, (count, elements) = self._simulator, self._probes.shape
        simulator.position, steps = start + tick, np.arange(count)
        span = self._sweep, start + tick, count, max(start + tick - self._sweep_tick, 0)
        simulator.command_bs(Commands(*span, Timeline(steps, steps, steps), self._probes))
        for surface, (timeline, weights) in enumerate(surfaces):
            held = timeline.codewords[np.searchsorted(timeline.offsets, [tick], side="right") - 1]
            simulator.command_ris(Commands(*span, Timeline(steps[:1], steps[:1], held), weights, surface=surface))
        (pieces, *_), truth = simulator.transmit(np.ones(count, np.complex64))
        sums, differences = np.concatenate(pieces).reshape(2, elements, elements)
        coupling = (sums - differences) / 4
        coupling[0, 0] += self._leakage
        return coupling, truth
