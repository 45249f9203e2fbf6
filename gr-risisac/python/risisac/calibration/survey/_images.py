"""The mirror images of a point in the stated walls, and how strong each is expected to be."""

import itertools

import numpy as np

from risisac.array_types import FloatArray, IntArray
from risisac.model.panel import Panel
from risisac.model.room import Planes

_PERMITTIVITY = 3.5
"""Between plaster and concrete. No material is known, so this only says that grazing reflections are stronger."""
_WEAKEST, _MOST_IMAGES = 0.015, 14


class Images:
    """Every way over at most two walls. Way 0 is the line of sight.

    The image of a point x is `mirrors @ x + shifts @ offsets`, for the walls' offsets along their normals.

    Attributes:
        mirrors: (ways, 3, 3).
        shifts: (ways, 3, walls).
    """

    def __init__(self, walls: Planes) -> None:
        normals, numbers = walls.normals, range(len(walls))
        # Walls at a right angle give the same image in either order.
        pairs = [(a, b) for a, b in itertools.permutations(numbers, 2) if a < b or abs(normals[a] @ normals[b]) > 1e-3]
        ways: list[tuple[int, ...]] = [(), *((wall,) for wall in numbers), *pairs]
        self.mirrors, self.shifts = np.tile(np.eye(3), (len(ways), 1, 1)), np.zeros((len(ways), 3, len(walls)))
        self._normals = np.zeros((len(ways), 2, 3))
        for way, met in enumerate(ways):
            for turn, wall in enumerate(met):
                self._normals[way, turn] = normal = self.mirrors[way] @ normals[wall]
                self.shifts[way, :, wall] += 2 * normal
                self.mirrors[way] -= 2 * np.outer(normal, normals[wall])

    def of(self, point_m: FloatArray, offsets_m: FloatArray, ways: IntArray | slice = slice(None)) -> FloatArray:
        """Return the (ways, 3) images of a point."""
        return np.asarray(self.mirrors[ways] @ point_m + self.shifts[ways] @ offsets_m, float)

    def strongest(self, panel: Panel, end: Panel | FloatArray, offsets_m: FloatArray) -> tuple[IntArray, FloatArray]:
        """Return the reflections that matter from a panel to a point or another panel, and their expected amplitudes.

        An amplitude is relative to the line of sight's: the ratio of the lengths and of the element patterns, times
        Fresnel's coefficient at each wall.
        """
        rays = self.of(end.position_m if isinstance(end, Panel) else end, offsets_m) - panel.position_m
        lengths_m = np.linalg.norm(rays, axis=1) + 1e-9
        headings = rays / lengths_m[:, None]
        patterns = panel.element_pattern(headings)
        if isinstance(end, Panel):
            patterns = patterns * end.element_pattern(-np.einsum("wij,wi->wj", self.mirrors, headings))
        cosines = abs(np.einsum("wti,wi->wt", self._normals, headings))  # 0 where no wall is met, which reflects all.
        roots = np.sqrt(_PERMITTIVITY - 1 + cosines**2)
        amplitudes = ((roots - cosines) / (roots + cosines)).prod(axis=1) * patterns / lengths_m
        amplitudes = np.minimum(amplitudes * lengths_m[0] / max(patterns[0], 0.05), 2.0)
        ways = 1 + np.argsort(-amplitudes[1:], kind="stable")[:_MOST_IMAGES]
        ways = ways[amplitudes[ways] > _WEAKEST]
        return ways, amplitudes[ways]
