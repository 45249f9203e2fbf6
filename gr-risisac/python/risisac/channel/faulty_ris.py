"""A simulated surface that does not do as it is told."""

from dataclasses import replace

import numpy as np

from risisac.model.commands import Commands
from risisac.model.scene import Scene


def as_obeyed(commands: Commands, scene: Scene) -> Commands:
    """Return what a surface makes of its commands, given the scene's `impairments.ris_commands`."""
    fault, weights = scene.impairments.ris_commands, commands.weights
    if fault == "obeyed" or commands.surface != scene.impairments.faulty_ris or weights is None:
        return commands
    if fault == "mirrored":
        rows = scene.surfaces[commands.surface].rows
        return replace(commands, weights=weights.reshape(len(weights), rows, -1)[..., ::-1].reshape(weights.shape))
    codewords, order = commands.timeline.codewords, np.random.default_rng(0).permutation(len(weights))
    if fault == "late":
        codewords = np.append(codewords[:1], codewords[:-1])
    else:
        codewords = np.where(codewords < 0, codewords, order[codewords if fault == "shuffled" else 0 * codewords])
    return replace(commands, timeline=replace(commands.timeline, codewords=codewords))
