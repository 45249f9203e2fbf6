"""The panels and walls as a scene's `[flaws]` really make them."""

from dataclasses import replace

import numpy as np

from risisac.array_types import ComplexArray, FloatArray, IntArray
from risisac.channel.draws import Stream, gaussian_from, uniforms
from risisac.model.flaws import Flaws
from risisac.model.hardware import Hardware, PanelHardware
from risisac.model.panel import Panel
from risisac.model.plan import RIS_OFF, Beams
from risisac.model.room import Planes
from risisac.model.scene import Scene

__all__ = ["true_hardware", "true_walls"]

_WALL_BRANCH = 256
_FLIPPED_AXES = {None: (), "rows": (0,), "columns": (1,), "both": (0, 1)}


def true_hardware(scene: Scene) -> Hardware:
    """Return the poses, element gains and fixed reflections that the simulator uses: what a survey should find.

    Mirrored wiring is not among them. It reorders a panel's weights before the element gains apply.
    """
    panels = enumerate((scene.bs_panel, *scene.surface_panels))
    bs, *surfaces = (_flawed(panel, number, scene.flaws) for number, panel in panels)
    return Hardware(bs, tuple(surfaces))


def true_walls(scene: Scene) -> Planes:
    """Return the walls where the simulator puts them."""
    walls = scene.walls
    errors_m = scene.flaws.wall_error_m * _normals(scene.flaws, _WALL_BRANCH, len(walls))
    return replace(walls, offsets_m=walls.offsets_m + errors_m)


class ElementFlaws:
    """Turns the weights that panels are told into those that their elements apply."""

    def __init__(self, scene: Scene, hardware: Hardware) -> None:
        self._panels = hardware.bs, *hardware.surfaces
        self._wiring = [_wiring(part.panel, number, scene.flaws) for number, part in enumerate(self._panels)]

    def __call__(self, beams: Beams) -> Beams:
        """Return the settings as applied. A RIS that is off keeps its fixed reflection."""
        surfaces = []
        for number, part in enumerate(beams.surfaces, 1):
            table = self._applied(number, np.vstack([part.ris_table, np.zeros(part.ris_table.shape[1])]))
            surfaces.append((table, np.where(part.ris_codewords == RIS_OFF, len(table) - 1, part.ris_codewords)))
        (table, codewords), *others = surfaces
        return Beams(self._applied(0, beams.bs_table), table, beams.bs_codewords, codewords, tuple(others))

    def _applied(self, number: int, table: ComplexArray) -> ComplexArray:
        return self._panels[number].applied(table[:, self._wiring[number]])


def _normals(flaws: Flaws, branch: int, count: int) -> FloatArray:
    return np.sqrt(2) * gaussian_from(uniforms(flaws.seed, Stream.FLAWS, 0, 1, (count, 2), branch)[0]).real


def _flawed(panel: Panel, number: int, flaws: Flaws) -> PanelHardware:
    if flaws == Flaws():
        return PanelHardware(panel, np.zeros((6, 6)))
    shift, turn, fixed, levels, phases = np.split(
        _normals(flaws, number, 8 + 2 * panel.size), [3, 6, 8, 8 + panel.size]
    )
    shift, turn = shift * flaws.position_error_m, turn * flaws.facing_error_deg
    gains = 10 ** (levels * flaws.gain_error_db / 20) * np.exp(1j * np.radians(phases * flaws.phase_error_deg))
    for stated in flaws.panel:
        if stated.number == number:
            shift, turn = shift + stated.shift_m, turn + stated.turn_deg
            gains[list(stated.dead)] = 0
            gains[list(stated.reversed)] *= -1
    panel = replace(panel, position_m=panel.position_m + shift, axes=panel.axes @ _rotation(np.radians(turn)).T)
    reflection = flaws.fixed_reflection * np.exp(1j * np.arctan2(*fixed)) if number else 0.0
    return PanelHardware(panel, np.zeros((6, 6)), gains, reflection)


def _rotation(vector_rad: FloatArray) -> FloatArray:
    """Return the matrix of a rotation vector, by Rodrigues' formula."""
    angle, cross = np.linalg.norm(vector_rad), np.cross(np.eye(3), vector_rad)
    return np.eye(3) + np.sinc(angle / np.pi) * cross + np.sinc(angle / (2 * np.pi)) ** 2 / 2 * cross @ cross


def _wiring(panel: Panel, number: int, flaws: Flaws) -> IntArray:
    """Return the number of the weight that each element gets."""
    order = np.arange(panel.size).reshape(panel.rows, panel.columns)
    for stated in flaws.panel:
        if stated.number == number:
            order = np.flip(order, _FLIPPED_AXES[stated.mirrored])
    return order.ravel()
