"""The three jobs of `risisac calibrate`, and where their samples come from."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from risisac.array_types import ComplexArray
from risisac.calibration.channel_probe import probe_channels
from risisac.calibration.empty_room import Delay, Steadiness, Stream, counted, survey_room, sweeps_in, whole_sweeps
from risisac.calibration.record import Calibration, calibrated_settings
from risisac.calibration.reflector_check import check_reflector, checked_place, surface_name
from risisac.channel.frontend import Timestamp
from risisac.channel.playout import echo_stream
from risisac.errors import InputError
from risisac.estimation.records import Status
from risisac.estimation.snr import ratio_db
from risisac.formats.recording import Recording, open_recording
from risisac.formats.scene_file import load_scene
from risisac.model.scene import Scene
from risisac.model.waveform import range_warnings
from risisac.receiver.combiner import Combiner
from risisac.receiver.events import Event, EventKind

_log = logging.getLogger("risisac")
_PIECE_SAMPLES = 2**17
_RECORDING_SUFFIXES = {".sigmf", ".tar", ".sigmf-meta", ".sigmf-data", ".cf32", ".ci16", ".iq", ".raw", ".dat", ".bin"}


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
            return _with_events(_pieces(self.recordings[0]), self.recordings[0].events)
        # A simulated surface goes wrong only after its calibration.
        obeying = {} if targets else {"impairments.ris_commands": "obeyed"}
        return _simulated(self.scene.replace({"target": targets, **obeying}), self.sweeps, self.seed)


def open_source(
    paths: list[Path],
    scene: Path | None,
    sweeps: int | None,
    seed: int,
    checking: bool,
    datatype: str | None,
    channel: int | None,
    tuned_hz: float | None,
) -> Source:
    if len(paths) <= 1 and not (paths and (scene or is_recording(paths[0]))):
        path = paths[0] if paths else scene
        return Source(str(path or "the paper's scene"), load_scene(path), (), sweeps or 64, seed)
    given = None if scene is None else load_scene(scene)
    recordings = tuple(open_recording(path, given, datatype, channel, tuned_hz) for path in paths)
    name = str(paths[0]) if len(paths) == 1 else f"{paths[0]} to {paths[-1]}"
    return Source(name, recordings[0].scene, recordings, sweeps or (8 if checking else 256), seed)


def is_recording(path: Path) -> bool:
    return not _RECORDING_SUFFIXES.isdisjoint(path.suffixes[-2:]) or (
        not path.exists() and Path(f"{path}.sigmf-meta").exists()
    )


def _pieces(recording: Recording) -> Iterator[ComplexArray]:
    with recording.open() as file:
        while count := recording.read_into(file, samples := np.empty(_PIECE_SAMPLES, np.complex64)):
            yield samples[:count]


def _with_events(pieces: Iterable[ComplexArray], all_events: Iterable[Event]) -> Stream:
    events, end = deque(sorted(all_events, key=lambda event: event.position)), 0
    for piece in pieces:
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


def _report_delay(scene: Scene, delay: Delay, known: float | None = None) -> float | None:
    """Print the delay and return it, or a known one if this stream does not show it."""
    samples = known if delay.samples is None else delay.samples
    if samples is None:
        offset = delay.offset_samples
        begins = "" if offset is None else f"sweep 0 begins at sample {round(offset, 1) + 0.0:.1f}, but "
        _line("Delay", f"not saved: {begins}{delay.doubt}")
    else:
        shown, kept = round(samples, 1) + 0.0, ", as measured before" if delay.samples is None else ""
        _line("Delay", f"{shown:.1f} samples ({shown / scene.radio.sample_rate_hz * 1e6:.2f} us) from TX to RX{kept}")
    return samples


def _steadiness(found: Steadiness) -> str:
    if not found.drifting:
        return f"no drift within a sweep, to {found.resolution_deg:.2g} deg"
    drift = f"{found.drift_deg:.2g} deg and {found.drift_db:.2g} dB of drift a sweep"
    return f"{drift}, of which {found.wander_deg:.2g} deg is random wander"


def survey(source: Source, known: Calibration | None) -> Calibration:
    """Measure and print the delay and the background, keeping the channel gains of a known calibration."""
    scene = source.scene
    found = survey_room(scene.site, source.stream([]), source.name, source.sweeps)
    background, delay = found.background, found.delay
    if not source.recordings and scene.impairments.random_start:
        delay = replace(delay, doubt="impairments.random_start keeps the two streams from starting together")
    _line("Sweeps", f"{found.sweeps} whole" + (f"; left out {counted(found.rejected)}" if found.rejected else ""))
    delay_samples = _report_delay(scene, delay, known.delay_samples if known else None)
    peak, noise = float(abs(background.echoes).max()), found.noise_power**0.5
    if peak <= 2 * noise:
        _line("Background", "none above the noise")
    else:
        over_noise = f", {ratio_db(peak, noise):.1f} dB above the noise" if noise > 1e-6 * peak else ""
        gain_db = ratio_db(peak, scene.plan.slots_per_dwell)
        _line("Background", f"{gain_db:.1f} dB from TX to RX in its strongest dwell{over_noise}")
    _line("Radio", _steadiness(found.steadiness))
    if found.ranging:
        _line("Range", found.ranging)
    kept = known is not None and known.tx_gains is not None
    _line("Channels", "gains kept from the probe" if kept else "one stream has no phases; a digital BS needs a probe")
    for warning in (*found.warnings, *range_warnings(scene.site)):
        _log.warning("warning: %s: %s", source.name, warning)
    settings = calibrated_settings(scene.site)
    return replace(
        known or Calibration(settings), settings=settings, delay_samples=delay_samples, background=background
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
    together = (
        np.stack([piece[: min(map(len, pieces))] for piece in pieces], axis=1)
        for pieces in zip(*map(_pieces, recordings), strict=False)
    )
    # A driver tags only the channel that it sits in.
    events = dict.fromkeys(event for recording in recordings for event in recording.events)
    found = probe_channels(scene.frame, _with_events(together, events), source.name)
    _line("Sweeps", f"{found.sweeps} whole")
    delay_samples = _report_delay(scene, found.delay)
    _line("Channels", f"relative to element 0, in this run; noise moves each phase by {found.error_deg:.2g} deg")
    _line("", "element   TX dB  TX deg   RX dB  RX deg")
    for element, gains in enumerate(zip(found.tx_gains, found.rx_gains, strict=True)):
        cells = "".join(
            f"{round(ratio_db(abs(gain), 1), 2) + 0.0:8.2f}{round(np.angle(gain, deg=True), 1) + 0.0:8.1f}"
            for gain in gains
        )
        _line("", f"{element:7}{cells}")
    _line("Background", "not in a probe; record the empty room with this file, and calibrate from that")
    return Calibration(
        settings, delay_samples, None, found.tx_gains, found.rx_gains, found.coupling, found.coupling_error
    )


def check(source: Source, known: Calibration | None, position_m: Sequence[float]) -> bool:
    """Print what a reflector at a known place shows, and return whether all is well."""
    scene = source.scene
    if len(source.recordings) > 1:
        raise InputError(f"{source.name}: --check takes one recording")
    checked_place(scene.plan, position_m)
    rcs_db = scene.target[0].rcs_db if scene.target else 0.0
    stream = source.stream([{"position_m": list(position_m), "rcs_db": rcs_db, "swerling": False}])
    background = known.background if known else None
    combiner = Combiner(scene.frame, background, raw=background is None and not scene.sensing.suppress_ris_echo)
    # The last ones, because a digital BS must start in an empty room, and somebody then brings the reflector.
    last = deque(sweeps_in(stream, combiner), maxlen=source.sweeps)
    sweeps, rejected = whole_sweeps(last, len(last))
    stale = rejected.get(Status.STALE_CALIBRATION, 0)
    if rejected.get(Status.RIS_MISMATCH, 0) > len(sweeps):
        _line("Sweeps", f"{len(sweeps)} whole; left out {counted(rejected)}")
        _line("RIS", "FAULT: its own echo is not as at calibration. Calibrate again as it is now, and check with that")
        _line("Check", "failed")
        return False
    if not sweeps and not stale:
        advice = f"they are {counted(rejected)}" if rejected else "record for longer, with this scene's [radio]"
        raise InputError(f"{source.name}: has no whole sweep among its last {source.sweeps}; {advice}")
    found = check_reflector(scene.plan, position_m, sweeps, stale, known is not None and known.coupling is not None)
    _line("Sweeps", f"{len(sweeps)} whole" + (f"; left out {counted(rejected)}" if rejected else ""))
    surfaces = [(surface_name(scene.plan, number), one) for number, one in enumerate((found.ris, *found.other_ris))]
    for label, finding in (*surfaces, ("BS", found.bs), ("Background", found.background)):
        verdict = {True: "ok", False: "FAULT", None: "unknown"}[finding.passed]
        _line(label, f"{verdict}: {finding.text}")
    if found.background.passed is False and not (known and known.background):
        _log.warning("no background was subtracted; give one with --calibration")
    _line("Check", "passed" if found.passed else "failed")
    return found.passed
