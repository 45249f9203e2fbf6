"""What a survey found of each panel, in the terms of someone who stands behind it and looks where it faces."""

from dataclasses import dataclass

import numpy as np

from risisac.array_types import BoolArray, ComplexArray, FloatArray, IntArray
from risisac.calibration.survey._solver import Solution
from risisac.calibration.survey.places import panel_names
from risisac.model.panel import Panel

__all__ = ["PanelFindings"]

_SURE = 3.0
"""Standard deviations by which a gain must lie below that of a sound element."""
_COARSE = 0.1
"""With gains less certain than this, the prior can hide a dead element."""
_MOST_LISTED = 12


@dataclass(frozen=True, eq=False)
class PanelFindings:
    """How one panel differs from the scene's.

    Attributes:
        shift_m, shift_rms_m: (3,) to its left, up and forward, and the standard deviations of those.
        turn_deg, turn_rms_deg: (3,) of its facing to the left and up, and its roll with the left edge rising.
        gains, gain_rms: (elements,) complex gains, and the rms error of each.
        fixed_reflection, fixed_reflection_rms: Its amplitude and rms error; None for the BS.
        static_db: Each reflection between it and the BS that stands out, relative to the line of sight.
    """

    name: str
    panel: Panel
    shift_m: FloatArray
    shift_rms_m: FloatArray
    turn_deg: FloatArray
    turn_rms_deg: FloatArray
    gains: ComplexArray
    gain_rms: FloatArray
    fixed_reflection: float | None = None
    fixed_reflection_rms: float = 0.0
    static_db: tuple[float, ...] = ()

    @property
    def dead(self) -> IntArray:
        """The elements that ignore their weights, counted row by row from 0."""
        return np.flatnonzero(self._faulty & (abs(self.gains) < 0.4))

    @property
    def reversed(self) -> IntArray:
        """The elements that apply the negative of their weights."""
        return np.flatnonzero(self._faulty & (abs(self.gains) >= 0.4) & (self.gains.real < -abs(self.gains.imag)))

    @property
    def _faulty(self) -> BoolArray:
        return abs(self.gains - 1) > _SURE * self.gain_rms

    def sentences(self) -> list[str]:
        """Return the findings in words."""
        moves = zip(
            100 * self.shift_m,
            100 * self.shift_rms_m,
            ("left", "up", "forward"),
            ("right", "down", "back"),
            strict=True,
        )
        found = [f"stands {', '.join(_signed(*move, 'cm') for move in moves)} from the scene's place"]
        if self.panel.size == 1:
            return found
        left, up, roll = zip(self.turn_deg, self.turn_rms_deg, strict=True)
        turns = _signed(*left, "left", "right", "degrees"), _signed(*up, "up", "down", "degrees")
        found.append(f"faces {' and '.join(turns)} of the scene's facing")
        found.append(f"is rolled {_signed(*roll, 'clockwise', 'anticlockwise', 'degrees')}")
        sound = np.delete(self.gains, [*self.dead, *self.reversed])
        if len(sound) > 1:
            # The fit pulls each gain toward 1 by as much as it is unsure of it, so that variance belongs to the spread.
            level, phase = (
                np.sqrt(np.var(part) + np.mean(self.gain_rms**2) / 2) for part in (abs(sound), np.angle(sound))
            )
            found.append(f"has elements that differ by {8.686 * level:.1f} dB and {np.degrees(phase):.0f} degrees rms")
        found += [self._listed(kind, at) for kind, at in (("dead", self.dead), ("reversed", self.reversed)) if len(at)]
        if np.median(self.gain_rms) > _COARSE:
            found.append(
                "may have dead elements that do not show; more sweeps at each place, or more places, would tell"
            )
        if self.fixed_reflection is not None:
            size = f"{self.fixed_reflection:.2f} (+-{self.fixed_reflection_rms:.2f})"
            found.append(f"reflects {size} in amplitude whatever the codeword")
        if self.static_db:
            found.append(f"is also lit over walls, at {', '.join(f'{db:.0f}' for db in self.static_db)} dB")
        return found

    def _listed(self, kind: str, elements: IntArray) -> str:
        shown = [
            f"{at} (row {at // self.panel.columns}, column {at % self.panel.columns})" for at in elements[:_MOST_LISTED]
        ]
        more = f" and {len(elements) - _MOST_LISTED} more" * (len(elements) > _MOST_LISTED)
        return f"has {len(elements)} {kind} element{'s' * (len(elements) > 1)}: {', '.join(shown)}{more}"


def findings_of(solution: Solution) -> tuple[PanelFindings, ...]:
    """Return the findings of the BS and of each surface."""
    testbed, unknowns, rms = solution.testbed, solution.testbed.unknowns, np.sqrt(solution.variances)
    assert solution.covariance is not None
    found = []
    for number, (name, stated) in enumerate(zip(panel_names(unknowns.plan.site), unknowns.stated, strict=True)):
        (left, up, forward), at = stated.axes, unknowns.poses[number]
        to_own = np.zeros((6, 6))
        to_own[:3, :3], to_own[3:, 3:] = stated.axes, np.degrees([up, -left, forward])
        pose, errors = (
            to_own @ testbed.values[at].real,
            np.sqrt(np.diag(to_own @ solution.covariance[at, at] @ to_own.T)),
        )
        static: tuple[float | None, float, tuple[float, ...]] = None, 0.0, ()
        if number:
            sizes, noise = abs(testbed.values[unknowns.static[number - 1]]), rms[unknowns.static[number - 1]]
            levels_db = 20 * np.log10(np.sort(sizes[1:][sizes[1:] > 2 * noise[1:]])[::-1])
            static = float(sizes[0]), float(noise[0]), tuple(levels_db.tolist())
        gains, gain_rms = testbed.gains[number], rms[unknowns.gains[number]][unknowns.tiles[number]]
        found.append(
            PanelFindings(
                name, testbed.panels[number], pose[:3], errors[:3], pose[3:], errors[3:], gains, gain_rms, *static
            )
        )
    return tuple(found)


def _signed(value: float, rms: float, positive: str, negative: str, unit: str) -> str:
    return f"{abs(value):.1f} (+-{rms:.1f}) {unit} {positive if value >= 0 else negative}"
