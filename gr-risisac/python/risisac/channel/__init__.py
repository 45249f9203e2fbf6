"""The simulated world: propagation, targets and the faults of real radios.

A `ChannelModel` supplies `Paths`. `Propagation` turns them into `Links`, over which `simulate_trials` sends whole
dwells and `Simulator` sends samples.
"""

from typing import TYPE_CHECKING, Any

from risisac.channel.band import Band
from risisac.channel.flaws import true_hardware, true_walls
from risisac.channel.links import Links
from risisac.channel.paths import ChannelModel, Link, Paths
from risisac.channel.propagation import Propagation, scene_channel
from risisac.channel.rician import RicianChannel
from risisac.channel.room import RoomChannel
from risisac.channel.traced import TracedChannel
from risisac.channel.trials import Trials, simulate_trials

if TYPE_CHECKING:
    from risisac.channel.simulator import Simulator

__all__ = [
    "Band",
    "ChannelModel",
    "Link",
    "Links",
    "Paths",
    "Propagation",
    "RicianChannel",
    "RoomChannel",
    "Simulator",
    "TracedChannel",
    "Trials",
    "scene_channel",
    "simulate_trials",
    "true_hardware",
    "true_walls",
]


def __getattr__(name: str) -> Any:
    if name != "Simulator":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from risisac.channel.simulator import Simulator  # It loads Numba, which is slow.

    return Simulator
