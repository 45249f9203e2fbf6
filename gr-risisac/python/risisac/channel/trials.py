"""Whole sweeps simulated dwell by dwell, in batches, for studies and tests that need no samples."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import ComplexArray, FloatArray
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.links import Links
from risisac.channel.propagation import Propagation
from risisac.model.scene import Scene

__all__ = ["Trials", "simulate_trials"]


@dataclass(frozen=True, eq=False)
class Trials:
    """What an ideal receiver measures in a batch of sweeps, beside the truth.

    Attributes:
        echoes: (sweeps, dwells) coherent sums over the slots of each dwell, for a pilot of unit amplitude.
        noise_power: The variance of each sum's noise; 0 if the scene has none.
    """

    echoes: ComplexArray
    noise_power: float
    links: Links

    @property
    def truth_m(self) -> FloatArray:
        """(sweeps, targets, 3) where the targets were."""
        return self.links.target_positions_m


def simulate_trials(scene: Scene, sweeps: int, seed: int = 0, first: int = 0) -> Trials:
    """Simulate sweeps `first` to `first + sweeps - 1`, without the scene's `[impairments]`.

    The links are those that the Simulated Channel block draws for the same seed; the noise is another draw.
    """
    plan, frame = scene.plan, scene.frame
    links = Propagation(scene, seed).draw(first, sweeps)
    times_s = (frame.dwell_starts + plan.slots_per_dwell) * scene.radio.slot_s
    echoes = plan.slots_per_dwell * links.echoes(plan.beams, times_s)
    noise_power = plan.slots_per_dwell * scene.radio.relative_noise_power * scene.channel.noise
    echoes += np.sqrt(noise_power) * complex_normals(seed, Stream.ECHO_NOISE, first, sweeps, (plan.dwells,))
    return Trials(echoes, noise_power, links)
