"""Codeword numbers on a USRP's GPIO pins."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from risisac.array_types import IntArray
from risisac.errors import InputError
from risisac.hardware.device_loading import rate_that_works
from risisac.model.commands import Commands
from risisac.model.frame import Timeline
from risisac.model.scene import Scene
from risisac.model.sequence import Sequence as CommandSequence

LEAD_S = 0.2
LOOK_AHEAD = 16
"""By default, commands go out `LEAD_S` ahead of the radio's clock, and at most this many wait in the radio."""

_PINS = 32
_PIPELINE_SAMPLES = 256
"""Pins switch this far into a guard, or halfway through a shorter one, so that the dwell before has left the radio."""


@dataclass(frozen=True)
class Wiring:
    """The pins that carry each panel's codeword number, least significant first, and one that is high for markers."""

    bs: tuple[int, ...]
    ris: tuple[int, ...]
    marker: tuple[int, ...]

    @classmethod
    def checked(cls, scene: Scene, bs: Sequence[int], ris: Sequence[int], marker: int | None) -> "Wiring":
        """Return a wiring from a block's parameters, refusing one that cannot carry the scene's codewords."""
        no_marker = marker is None or marker == -1
        wiring = cls(_pins("bs_pins", bs), _pins("ris_pins", ris), _pins("marker_pin", [] if no_marker else [marker]))
        if wiring.mask.bit_count() < len(wiring.bs + wiring.ris + wiring.marker):
            raise InputError("bs_pins, ris_pins and marker_pin: a pin is given twice")
        if wiring.marker and not wiring.bs:
            raise InputError("marker_pin: needs bs_pins")
        for name, pins, codewords in (("bs", wiring.bs, len(scene.plan.bs)), ("ris", wiring.ris, len(scene.plan.ris))):
            off = name == "ris" and scene.ris.stage1 == "off"
            if pins and (needed := (codewords + off - 1).bit_length()) > len(pins):
                raise InputError(
                    f"{name}_pins: the scene's {codewords} {name.upper()} codewords{' and off' * off} need {needed} "
                    f"pins, not {len(pins)}; add pins or narrow {name}.azimuth_sector_deg"
                )
        return wiring

    @property
    def mask(self) -> int:
        return sum(1 << pin for pin in {*self.bs, *self.ris, *self.marker})

    def words(self, bs: Commands | None, ris: Commands | None) -> tuple[IntArray, IntArray]:
        """Return the offsets in one span at which the pins change, and their values. A RIS that is off is all ones."""
        fields: list[tuple[Timeline, IntArray]] = []
        if bs is not None and self.bs:
            markers = np.zeros_like(bs.timeline.codewords) if bs.markers is None else bs.markers.astype(int)
            fields.append((bs.timeline, _spread(bs.timeline.codewords, self.bs) | _spread(markers, self.marker)))
        if ris is not None and self.ris:
            fields.append((ris.timeline, _spread(ris.timeline.codewords, self.ris)))
        starts = [t.offsets + np.minimum((t.deadlines - t.offsets) // 2, _PIPELINE_SAMPLES) for t, _ in fields]
        offsets = np.unique(np.concatenate(starts))
        words = np.zeros(len(offsets), np.int64)
        for at, (_, values) in zip(starts, fields, strict=True):
            words |= values[np.maximum(np.searchsorted(at, offsets, side="right") - 1, 0)]
        changed = np.diff(words, prepend=-1) != 0
        return offsets[changed], words[changed]

    def slower_guards(self, scene: Scene, lead_s: float, look_ahead: int) -> dict[str, float]:
        """Return the longer guards that the pins need, and that `look_ahead` commands need to span `lead_s`."""
        panels = [name for name, pins in (("bs", self.bs), ("ris", self.ris)) if pins]
        settle_s, workable = 2 * _PIPELINE_SAMPLES / scene.radio.sample_rate_hz, scene
        changes: dict[str, float] = {}
        while panels:
            short = [name for name in panels if getattr(scene, name).settle_s < settle_s]
            changes = {f"{name}.settle_s": math.ceil(settle_s * 1e4) / 1e4 for name in short}
            workable = scene.replace(changes) if changes else scene
            if self._shortest_s(workable, look_ahead) >= lead_s:
                break
            if settle_s > 2 * lead_s:
                cure = "; set marker_pin = -1" if self.marker else ""
                raise InputError(f"look_ahead: {look_ahead} commands are too few for sweeps this short{cure}")
            settle_s = max(1.05 * settle_s, lead_s / look_ahead)
        return changes

    def require_pace(self, scene: Scene, lead_s: float, look_ahead: int) -> None:
        """Refuse a scene that needs `slower_guards`."""
        if not (changes := self.slower_guards(scene, lead_s, look_ahead)):
            return
        settings = " and ".join(f"{key} = {value:g}" for key, value in changes.items())
        raise InputError(
            f"{', '.join(changes)}: the codewords change too fast for timed GPIO, which needs guards of "
            f"{2 * _PIPELINE_SAMPLES} samples and may queue {look_ahead} commands {lead_s:g} s ahead. "
            f"Set {settings} or above, which gives {rate_that_works(scene.replace(changes))}"
        )

    def _shortest_s(self, scene: Scene, commands: int) -> float:
        """Return the shortest time that a number of commands in a row can span."""
        frame = scene.frame
        offsets = self.words(*CommandSequence(frame).training(0, 0)[:2])[0][1:]
        if frame.slots > frame.training_slots:
            service = frame.service_timelines(0, 0)[0].offsets + frame.training_slots * frame.slot_samples
            offsets = np.concatenate([offsets, service])
        if not len(offsets):
            return math.inf
        periods, later = np.divmod(np.arange(len(offsets)) + commands, len(offsets))
        return float((offsets[later] + periods * frame.samples - offsets).min()) / scene.radio.sample_rate_hz


def number_on(pins: tuple[int, ...], word: int) -> int:
    """Return the number that some pins of a word carry."""
    return sum((word >> pin & 1) << bit for bit, pin in enumerate(pins))


def _spread(numbers: IntArray, pins: tuple[int, ...]) -> IntArray:
    words = np.zeros(len(numbers), np.int64)
    for bit, pin in enumerate(pins):
        words |= (numbers >> bit & 1) << pin
    return words


def _pins(name: str, pins: Sequence[int | None]) -> tuple[int, ...]:
    if not isinstance(pins, list | tuple | range | np.ndarray) or len(pins) > _PINS:
        raise InputError(f"{name}: must be a list of at most {_PINS} pins, such as [0, 1, 2, 3]")
    if not all(pin in range(_PINS) for pin in pins):
        raise InputError(f"{name}: pins are numbered 0 to {_PINS - 1}, not {list(pins)}")
    return tuple(map(int, pins))  # type: ignore[arg-type]
