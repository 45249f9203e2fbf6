"""Whole sweeps simulated dwell by dwell, in batches, for studies and tests that need no samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel.band import Band
from risisac.channel.draws import Stream, complex_normals
from risisac.channel.links import Links
from risisac.channel.paths import ChannelModel
from risisac.channel.propagation import Propagation
from risisac.model.frame import make_frame
from risisac.model.plan import Plan
from risisac.model.scene import Scene

__all__ = ["Trials", "simulate_trials"]


@dataclass(frozen=True, eq=False)
class Trials:
    """What an ideal receiver measures in a batch of sweeps, beside the truth.

    Attributes:
        echoes: (sweeps, dwells) coherent sums over the slots of each dwell, for a main pilot of unit amplitude.
        noise_power: The variance of each sum's noise; 0 if the scene has none. The noise of an active RIS differs from
            dwell to dwell (see `Links.ris_noise`), and this is then the mean.
        all_pilots: `responses`, or None if there is one pilot.
    """

    echoes: ComplexArray
    noise_power: float
    links: Links
    all_pilots: ComplexArray | None = None

    @property
    def responses(self) -> ComplexArray:
        """(sweeps, dwells, pilots) the sums on every pilot."""
        return self.echoes[..., None] if self.all_pilots is None else self.all_pilots

    @property
    def truth_m(self) -> FloatArray:
        """(sweeps, targets, 3) where the targets were as each sweep began; NaN for one that was not there."""
        return self.links.target_positions_m


def simulate_trials(
    scene: Scene,
    sweeps: int,
    seed: int = 0,
    first: int = 0,
    channel: ChannelModel | None = None,
    start_times_s: ArrayLike | None = None,
    plan: Plan | None = None,
    dwells: IntArray | None = None,
) -> Trials:
    """Simulate sweeps `first` to `first + sweeps - 1`, with the scene's `[flaws]` but without its `[impairments]`.

    The links are those that the Simulated Channel block draws for the same seed; the noise is another draw.

    Args:
        channel: The source of paths, in place of the one that the scene asks for.
        start_times_s: (sweeps,) when each starts. By default that is its number times the scene's period.
        plan: The dwells to send, in place of the scene's.
        dwells: Only these of the plan's, in rising order, as in a short sweep.
    """
    frame = make_frame(plan or scene.plan, dwells)
    plan, radio = frame.plan, scene.radio
    links = Propagation(scene, seed, channel).draw(first, sweeps, start_times_s)
    times_s = (frame.dwell_starts + plan.slots_per_dwell) * radio.slot_s
    if radio.subcarriers == 1:
        responses = links.echoes(plan.beams, times_s)[..., None]
    else:
        responses = Band(links, radio.pilot_offsets_hz).echoes(plan.beams, times_s)
    responses *= plan.slots_per_dwell
    noise_powers = np.array(plan.slots_per_dwell * radio.relative_noise_power * scene.channel.noise)
    if links.amplifier_noise:
        noise_powers = noise_powers * (1 + links.ris_noise(plan.beams)[..., None])
    responses += np.sqrt(noise_powers) * complex_normals(seed, Stream.ECHO_NOISE, first, sweeps, responses.shape[1:])
    echoes = np.ascontiguousarray(responses[..., radio.main_pilot])
    return Trials(echoes, float(noise_powers.mean()), links, responses if radio.subcarriers > 1 else None)
