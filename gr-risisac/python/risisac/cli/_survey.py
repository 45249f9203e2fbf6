"""Where the sweeps of `risisac survey` come from, and what it prints."""

import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risisac.array_types import FloatArray
from risisac.calibration.empty_room import counted, sweeps_in, whole_sweeps
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.calibration.survey import SurveyReport
from risisac.cli._calibrate import Source, is_recording
from risisac.cli._measured import measured_sweeps
from risisac.errors import InputError
from risisac.estimation.records import Sweep
from risisac.formats.places import read_places
from risisac.formats.recording import open_recording
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner

_log = logging.getLogger("risisac")
_MOST_SWEEPS = 64
"""Of one place."""


@dataclass
class Reader:
    """Reads tables, analysers' folders and recordings, and takes the empty room out of them.

    Attributes:
        calibration: The one given, or else that of the first recording once it is read.
    """

    scene: Scene
    calibration: Calibration | None
    background: Path | None
    s_parameter: str | None
    steady_phase: bool
    datatype: str
    channel: int | None
    tuned_hz: float | None

    def __post_init__(self) -> None:
        self._given = self.calibration

    def at_places(self, sources: Sequence[Path], table: Path) -> tuple[list[Sweep], FloatArray]:
        """Return sweeps and their (sweeps, 3) places. Each sweep has the number of its row in the table."""
        numbers, places_m = read_places(table)
        if len(sources) == 1:
            found = {sweep.number: sweep for sweep in self._sweeps(sources[0], int(numbers.max()) + 1)}
            if missing := [number for number in numbers.tolist() if number not in found]:
                span = f"its sweeps are {min(found)} to {max(found)}" if found else "it has none"
                raise InputError(f"{table}: sweep {missing[0]} is not in {sources[0]}; {span}")
            return [found[number] for number in numbers.tolist()], places_m
        sources = _in_order(sources)
        if len(sources) != len(numbers):
            raise InputError(
                f"{table}: has {len(numbers)} places for {len(sources)} files; give one file for each, or one for all"
            )
        sweeps, rows = [], []
        for row, source in enumerate(sources):
            whole, rejected = whole_sweeps(self._sweeps(source, _MOST_SWEEPS), _MOST_SWEEPS)
            if not whole:
                cause = f"they are {counted(rejected)}" if rejected else "record for longer, with this scene's [radio]"
                _log.warning("warning: %s: has no whole sweep, so its place is not used; %s", source, cause)
            sweeps += [replace(sweep, number=int(numbers[row])) for sweep in whole]
            rows += [row] * len(whole)
        return sweeps, places_m[rows]

    def _sweeps(self, source: Path, most: int) -> list[Sweep]:
        scene = self.scene
        if source.is_dir() or not is_recording(source):
            options = self.background, self._given, self.s_parameter
            return measured_sweeps([source], scene.plan, *options, steady_phase=self.steady_phase)
        if self.background is not None:
            raise InputError("--background: is for tables; for recordings, give --calibration from risisac calibrate")
        recording = open_recording(source, scene, self.datatype, self.channel, self.tuned_hz)
        if (recorded := self._recorded_scene(source)) is not None:
            Calibration(calibrated_settings(recorded.site)).require_settings_of(scene.site, str(source))
        opened = Source(str(source), scene, (recording,), most, 0)
        own = self._given or opened.calibration
        self.calibration = self.calibration or own
        combiner = Combiner(scene.frame, own.background if own else None, recording.sweeps or None)
        return list(itertools.islice(sweeps_in(opened.stream([]), combiner), most))

    def _recorded_scene(self, path: Path) -> Scene | None:
        try:
            return open_recording(path, None, self.datatype, self.channel, self.tuned_hz).scene
        except InputError:  # Another program's recording holds no scene.
            return None


def _in_order(sources: Sequence[Path]) -> list[Path]:
    """Return one name for each recording. A shell lists place10 before place2, and that order is undone."""
    names = [path.with_suffix(".sigmf-meta") if path.suffix == ".sigmf-data" else path for path in sources]
    names = list(dict.fromkeys(names))
    texts = list(map(str, names))
    if len({re.sub(r"[0-9]+", "", text) for text in texts}) > 1:
        return names
    letters = [re.sub(r"[\W_]", "", text) for text in texts]  # Some shells sort without the punctuation.
    if texts != sorted(texts) and letters != sorted(letters):
        return names
    return sorted(names, key=lambda path: [int(digits) for digits in re.findall(r"[0-9]+", str(path))])


def print_report(report: SurveyReport) -> None:
    """Print the findings, and the error at each place while it was left out."""
    for found in report.panels:
        print("\n".join(f"The {found.name} {text}." for text in found.sentences()), end="\n\n")
    if report.hardware.delay_s:
        print(f"The instrument adds a delay of {report.hardware.delay_s * 1e9:.2f} ns.\n")
    print("Error of fit at each place, while that place is left out of the survey:")
    print(f"{'sweep':>6}{'x_m':>9}{'y_m':>9}{'z_m':>9}{'before_m':>10}{'after_m':>10}")
    for number, place_m, errors_m in zip(report.numbers, report.places_m, report.errors_m.T, strict=True):
        print(f"{number:6}{''.join(f'{value:9.3f}' for value in place_m)}{_cells(errors_m)}")
    print(f"{'median':<33}{_cells(np.median(report.errors_m, axis=1))}", flush=True)
    for number, cause in report.mistyped.items():
        _log.warning("warning: sweep %d %s. It is not used; is its place mistyped?", number, cause)
    for warning in report.warnings:
        _log.warning("warning: %s", warning)


def _cells(errors_m: FloatArray) -> str:
    return "".join(f"{error:10.3f}" if np.isfinite(error) else f"{'none':>10}" for error in errors_m)
