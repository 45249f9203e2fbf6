"""A channel of your own: on every link a line of sight and a reflection from the ground."""

import numpy as np
from gnuradio.risisac import simulate

import risisac
from risisac.channel import Link, Paths


class TwoRay:
    """A `ChannelModel`: any object that gives the paths of a link. The simulator adds arrays, targets and noise."""

    def __init__(self, coefficient: complex) -> None:
        self.coefficient = coefficient

    def paths(self, link: Link) -> Paths:
        return link.line_of_sight() + link.reflection((0, 0, 0), (0, 0, 1), self.coefficient)


for coefficient in (0, -0.8):
    results = simulate(risisac.Scene(), sweeps=20, seed=1, method="abp", channel=TwoRay(coefficient))
    errors = [np.linalg.norm(r.targets[0].position_m - r.truth_m[0]) if r.targets else np.inf for r in results]
    print(f"ground reflects {coefficient}: median error {np.median(errors):.3f} m")
