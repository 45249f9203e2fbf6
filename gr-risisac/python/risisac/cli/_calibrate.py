"""The three jobs of `risisac calibrate`, and where their samples come from."""

import contextlib
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risisac._types import ComplexArray
from risisac.channel.frontend import Timestamp
from risisac.channel.playout import echo_stream
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.estimation.snr import ratio_db
from risisac.formats.recording import Recording, open_recording
from risisac.formats.scene_file import load_scene
from risisac.hardware.calibration import Calibration, calibrated_settings
from risisac.hardware.channel_probe import probe_channels
from risisac.hardware.reflector_check import check_reflector, checked_place
from risisac.hardware.survey import Stream, counted, survey_room, whole_sweeps
from risisac.model.scene import Scene
from risisac.receiver.combiner import Combiner
from risisac.receiver.events import Event, EventKind

_log = logging.getLogger("risisac")
_PIECE_SAMPLES = 2**17


@dataclass(frozen=True)
class Source:
    """Recordings, or with none a scene to simulate."""

    name: str
    scene: Scene
    recordings: tuple[Recording, ...]
    sweeps: int
    seed: int

    @property
    def calibration(self) -> Calibration | None:
        """The one that the recording was made with."""
        recorded = self.recordings[0].calibration if self.recordings else None
        if recorded is not None:
            recorded.require_settings_of(self.scene.site, f"the calibration in {self.name}")
        return recorded

    def stream(self, targets: list[dict[str, object]]) -> Stream:
        """Return the echo stream. A simulation has these targets in place of the scene's."""
        if self.recordings:
            return _recorded(self.recordings[0])
        return _simulated(self.scene.replace({"target": targets}), self.sweeps, self.seed)


def open_source(paths: list[Path], scene: Path | None, datatype: str, sweeps: int | None, seed: int) -> Source:
    if len(paths) <= 1 and not (paths and (scene or _is_recording(paths[0]))):
        path = paths[0] if paths else scene
        return Source(str(path or "the paper's scene"), load_scene(path), (), sweeps or 64, seed)
    given = None if scene is None else load_scene(scene)
    recordings = tuple(open_recording(path, given, datatype) for path in paths)
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    return Source(name, recordings[0].scene, recordings, sweeps or 256, seed)


def _is_recording(path: Path) -> bool:
    return path.suffix in (".sigmf-meta", ".sigmf-data", ".cf32", ".ci16", ".iq", ".raw", ".dat", ".bin") or (
        not path.exists() and Path(f"{path}.sigmf-meta").exists()
    )


def _pieces(recording: Recording) -> Iterator[ComplexArray]:
    with recording.open() as file:
        while count := recording.read_into(file, samples := np.empty(_PIECE_SAMPLES, np.complex64)):
            yield samples[:count]


def _recorded(recording: Recording) -> Stream:
    events, end = deque(recording.events), 0
    for piece in _pieces(recording):
        end += len(piece)
        while events and events[0].position < end:
            yield events.popleft()
        yield piece


def _simulated(scene: Scene, sweeps: int, seed: int) -> Stream:
    # One more than asked for, because a fractional delay holds the end of the last one back.
    for item in echo_stream(scene.replace({"impairments.timestamps": True}), sweeps + 1, seed):
        if isinstance(item, Timestamp):
            yield Event(item.position, EventKind.TIME, (item.seconds, item.fraction))
        else:
            yield item


def _line(label: str, text: str) -> None:
    print(f"{label:<12}{text}")


def survey(source: Source, known: Calibration | None) -> Calibration:
    """Measure and print the delay and the background, keeping the channel gains of a known calibration."""
    scene = source.scene
    found = survey_room(scene.site, source.stream([]), source.name, source.sweeps)
    if not source.recordings and scene.impairments.random_start:
        found = replace(found, delay_doubt="impairments.random_start keeps the two streams from starting together")
    background, offset = found.background, found.offset_samples
    _line("Sweeps", f"{background.sweeps} whole" + (f"; left out {counted(found.rejected)}" if found.rejected else ""))
    if found.delay_samples is not None:
        delay = round(found.delay_samples, 1) + 0.0
        _line("Delay", f"{delay:.1f} samples ({delay / scene.radio.sample_rate_hz * 1e6:.2f} us) from TX to RX")
    else:
        begins = "" if offset is None else f"sweep 0 begins at sample {round(offset, 1) + 0.0:.1f}, but "
        _line("Delay", f"not saved: {begins}{found.delay_doubt}")
    peak, noise = float(abs(background.echoes).max()), found.noise_power**0.5
    if peak <= 2 * noise:
        _line("Background", "none above the noise")
    else:
        over_noise = f", {ratio_db(peak, noise):.1f} dB above the noise" if noise > 1e-6 * peak else ""
        gain_db = ratio_db(peak, scene.plan.slots_per_dwell)
        _line("Background", f"{gain_db:.1f} dB from TX to RX in its strongest dwell{over_noise}")
    kept = known is not None and known.tx_gains is not None
    _line("Channels", "gains kept from the probe" if kept else "one stream has no phases; a digital BS needs a probe")
    for warning in found.warnings:
        _log.warning("warning: %s: %s", source.name, warning)
    settings = calibrated_settings(scene.site)
    return replace(
        known or Calibration(settings), settings=settings, delay_samples=found.delay_samples, background=background
    )


def probe(source: Source) -> Calibration:
    """Measure and print the channel gains."""
    scene, recordings = source.scene, source.recordings
    if len(recordings) != scene.bs_panel.size:
        raise InputError(
            f"{source.name}: a probe has one recording for each of the BS's {scene.bs_panel.size} elements, "
            f"not {len(recordings)}"
        )
    if len({recording.data_path.resolve() for recording in recordings}) < len(recordings):
        raise InputError(f"{source.name}: a recording is given twice; name only the .sigmf-meta files")
    settings = calibrated_settings(scene.site)
    stamps = [[event for event in one.events if event.kind is EventKind.TIME][:1] for one in recordings]
    for recording, stamp in zip(recordings, stamps, strict=True):
        Calibration(calibrated_settings(recording.scene.site)).require_settings_of(scene.site, str(recording.data_path))
        if stamp and stamps[0] and stamp != stamps[0]:
            raise InputError(f"{recording.data_path}: is from another run than {recordings[0].data_path}")
    with contextlib.ExitStack() as files:
        readers = [files.enter_context(contextlib.closing(_pieces(recording))) for recording in recordings]  # type: ignore[type-var]
        together = (
            np.stack([piece[: min(map(len, pieces))] for piece in pieces], axis=1)
            for pieces in zip(*readers, strict=False)
        )
        found = probe_channels(scene.frame, together, source.name)
    _line("Sweeps", f"{found.sweeps} whole")
    _line("Channels", f"relative to element 0, in this run; noise moves each phase by {found.error_deg:.2g} deg")
    _line("", "element   TX dB  TX deg   RX dB  RX deg")
    for element, gains in enumerate(zip(found.tx_gains, found.rx_gains, strict=True)):
        cells = "".join(f"{20 * np.log10(abs(gain)):8.2f}{np.angle(gain, deg=True):8.1f}" for gain in gains)
        _line("", f"{element:7}{cells}")
    _line("Background", "not in a probe; record the empty room with this file, and calibrate from that")
    return Calibration(settings, None, None, found.tx_gains, found.rx_gains, found.coupling, found.coupling_error)


def check(source: Source, known: Calibration | None, position_m: Sequence[float]) -> bool:
    """Print what a reflector at a known place shows, and return whether all is well."""
    scene = source.scene
    if len(source.recordings) > 1:
        raise InputError(f"{source.name}: --check takes one recording")
    checked_place(scene.plan, position_m)
    rcs_db = scene.target[0].rcs_db if scene.target else 0.0
    stream = source.stream([{"position_m": list(position_m), "rcs_db": rcs_db, "swerling": False}])
    combiner = Combiner(scene.frame, known.background if known else None)
    sweeps, rejected = whole_sweeps(combiner, stream, source.sweeps)
    stale = rejected.get(Status.STALE_CALIBRATION, 0)
    if not sweeps and not stale:
        advice = f"they are {counted(rejected)}" if rejected else "record for longer, with this scene's [radio]"
        raise InputError(f"{source.name}: has no whole sweep; {advice}")
    found = check_reflector(scene.plan, position_m, sweeps, stale, known is not None and known.coupling is not None)
    _line("Sweeps", f"{len(sweeps)} whole" + (f"; left out {counted(rejected)}" if rejected else ""))
    for label, finding in (("RIS", found.ris), ("BS", found.bs), ("Background", found.background)):
        verdict = {True: "ok", False: "FAULT", None: "unknown"}[finding.passed]
        _line(label, f"{verdict}: {finding.text}")
    if found.background.passed is False and not (known and known.background):
        _log.warning("no background was subtracted; give one with --calibration")
    _line("Check", "passed" if found.passed else "failed")
    return found.passed
