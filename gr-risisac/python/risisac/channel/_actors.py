"""Where a scene's targets and UEs are in each sweep, and how strongly the targets reflect."""

from collections.abc import Sequence

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.channel.draws import Stream, complex_normals, uniforms
from risisac.model.scene import Scene
from risisac.model.world import Target, Ue


class Actors:
    """The targets and UEs of a scene. Each method takes consecutive sweep numbers, or the times at which they start.

    Attributes:
        owners: (scatterers,) the target that each belongs to.
        velocities_m_s: (scatterers, 3).
    """

    def __init__(self, scene: Scene, seed: int) -> None:
        self._targets, self._ues, self._seed = scene.target, scene.ue, seed
        counts = np.array([target.scatterers for target in scene.target], int)
        self.owners = np.arange(len(counts)).repeat(counts)
        self.velocities_m_s = _vectors([target.velocity_m_s for target in scene.target])[self.owners]
        self._sizes_m = _vectors([target.size_m for target in scene.target])[self.owners]
        self._amplitudes = (np.array([10 ** (t.rcs_db / 20) for t in scene.target]) / np.sqrt(counts))[self.owners]
        self._swerling = self.each_scatterer("swerling")
        self._enters_s = np.array([target.enters_s for target in scene.target])
        self._leaves_s = np.array([target.leaves_s or np.inf for target in scene.target])

    @property
    def steady(self) -> bool:
        """Whether a sweep is the same at whatever time it starts."""
        moving = any(any(thing.velocity_m_s) for thing in (*self._targets, *self._ues))
        timed = any(t.enters_s or t.leaves_s for t in self._targets) or any(ue.blocked_s for ue in self._ues)
        return not moving and not timed

    def each_scatterer(self, flag: str) -> BoolArray:
        """Return one of the targets' flags for each scatterer."""
        return np.array([getattr(target, flag) for target in self._targets], bool)[self.owners]

    def target_positions_m(self, sweeps: IntArray, times_s: FloatArray) -> FloatArray:
        """Return (sweeps, targets, 3) centres."""
        return self._positions(self._targets, Stream.TARGET_PLACES, sweeps, times_s[:, None] - self._enters_s)

    def ue_positions_m(self, sweeps: IntArray, times_s: FloatArray) -> FloatArray:
        """Return (sweeps, UEs, 3) centres."""
        return self._positions(self._ues, Stream.UE_PLACES, sweeps, times_s[:, None])

    def scatterers_m(self, sweeps: IntArray, centres_m: FloatArray) -> FloatArray:
        """Return the (sweeps, scatterers, 3) points that make up the targets."""
        if not self._sizes_m.any():
            return centres_m
        fractions = uniforms(self._seed, Stream.SCATTERER_PLACES, sweeps[0], len(sweeps), self._sizes_m.shape)
        return centres_m[:, self.owners] + (fractions - 0.5) * self._sizes_m

    def reflectivity(self, sweeps: IntArray) -> ComplexArray:
        """Return (sweeps, scatterers) amplitudes: Swerling I, or of constant magnitude and random phase."""
        fading = complex_normals(self._seed, Stream.REFLECTIVITY, sweeps[0], len(sweeps), self.owners.shape)
        return np.where(self._swerling, fading, fading / abs(fading)) * self._amplitudes

    def present(self, times_s: FloatArray) -> BoolArray:
        """Return (sweeps, targets) whether each is there."""
        return (times_s[:, None] >= self._enters_s) & (times_s[:, None] < self._leaves_s)

    def blocked_ues(self, times_s: FloatArray) -> BoolArray:
        """Return (sweeps, UEs) whether each has lost its link with the BS."""
        blocked = np.zeros((len(times_s), len(self._ues)), bool)
        for number, ue in enumerate(self._ues):
            blocked[:, number] = ue.blocked
            for start_s, end_s in ue.blocked_s:
                blocked[:, number] |= (times_s >= start_s) & (times_s < end_s)
        return blocked

    def _positions(
        self, things: Sequence[Target | Ue], stream: Stream, sweeps: IntArray, elapsed_s: FloatArray
    ) -> FloatArray:
        low, high = np.array([thing.bounds_m for thing in things]).reshape(-1, 2, 3).swapaxes(0, 1)
        positions = low + uniforms(self._seed, stream, sweeps[0], len(sweeps), low.shape) * (high - low)
        velocities = _vectors([thing.velocity_m_s for thing in things])
        if not velocities.any():
            return positions
        starts = low + uniforms(self._seed, stream, 0, 1, low.shape) * (high - low)
        return np.where(velocities.any(axis=1)[:, None], starts + elapsed_s[..., None] * velocities, positions)


def _vectors(rows: list[tuple[float, float, float]]) -> FloatArray:
    return np.array(rows, float).reshape(-1, 3)
