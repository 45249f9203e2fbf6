"""Recordings of the echo stream: SigMF with the scene, calibration and events in its metadata, and plain captures."""

import io
import logging
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from risisac.array_types import ComplexArray
from risisac.calibration.record import Calibration
from risisac.errors import InputError
from risisac.files.json_text import parse_json, read_json
from risisac.files.text import decode_text
from risisac.formats._file_meta import Segment, read_segments
from risisac.formats._recording_writer import META, RecordingWriter, pair_of
from risisac.formats._samples import (
    DATATYPES,
    Span,
    SpanReader,
    archive_members,
    checked_datatype,
    sample_bytes,
    to_full_scale,
)
from risisac.formats._sigmf_meta import RECORDING_VERSION, Meta
from risisac.formats.calibration_file import calibration_from_mapping
from risisac.formats.scene_file import parse_scene
from risisac.model.scene import Scene
from risisac.receiver.events import Event, EventKind

__all__ = ["DATATYPES", "RECORDING_VERSION", "Recording", "RecordingWriter", "open_recording"]

_log = logging.getLogger("risisac")
_MAX_META_BYTES, _MAX_READ_BYTES = 256 * 2**20, 2**26
_ARCHIVES = (".sigmf", ".tar", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_TOLERANCE = 1e-4
"""How far a capture's frequency and rate may be from the scene's, relative to those."""


@dataclass(frozen=True, eq=False)
class Recording:
    """A capture that is ready to replay.

    Attributes:
        sweeps: How many sweeps the live run reported, if it ran to a set end; otherwise 0.
        spans: The offset and length of each run of samples in the file; None for all that follows `header_bytes`.
        channels, channel: How many channels are interleaved, and which of them is the echo, counted from 0.
    """

    data_path: Path
    datatype: str
    scene: Scene
    calibration: Calibration | None = None
    events: tuple[Event, ...] = ()
    sweeps: int = 0
    header_bytes: int = 0
    spans: tuple[Span, ...] | None = None
    channels: int = 1
    channel: int = 0

    def open(self) -> BinaryIO:
        """Open the samples for `read_into`."""
        if self.spans is not None:
            return io.BufferedReader(SpanReader(self.data_path, self.spans))
        file = self.data_path.open("rb")
        file.seek(self.header_bytes)
        return file

    def read_into(self, file: BinaryIO, samples: ComplexArray) -> int:
        """Fill complex64 samples, with integers scaled to a full scale of 1. Return how many whole ones there were."""
        dtype, size = np.dtype(DATATYPES[self.datatype]), sample_bytes(self.datatype) * self.channels
        if dtype == np.float32 and self.channels == 1:
            return int(file.readinto(samples.view(np.uint8)) // size)  # type: ignore[attr-defined]
        data = file.read(min(len(samples), _MAX_READ_BYTES // size) * size)
        count = len(data) // size
        stored = np.frombuffer(data, dtype, 2 * count * self.channels).reshape(count, self.channels, 2)
        to_full_scale(stored[:, self.channel], samples.view(np.float32).reshape(-1, 2)[:count])
        return count


def open_recording(
    path: str | Path,
    scene: Scene | None = None,
    datatype: str | None = None,
    channel: int | None = None,
    tuned_hz: float | None = None,
) -> Recording:
    """Open SigMF by either of its files, their common name or its archive; a File Meta Sink's file; or a raw capture.

    Args:
        scene: Takes the place of the scene in the metadata. A capture from another program needs one.
        datatype: The SigMF name of a raw capture's samples; by default `cf32_le`, as a File Sink writes.
        channel: The one that holds the echo, counted from 0, if there are several.
        tuned_hz: The frequency that the capture should state, if a converter lay between the radio and the carrier.
    """
    (meta_path, data_path), file = pair_of(path), Path(path)
    try:
        if file.is_file() and file.name.lower().endswith(_ARCHIVES):
            return _open_archive(file, scene, channel, tuned_hz)
        if meta_path.exists() or os.fspath(path).endswith(META):
            meta = Meta.checked(read_json(meta_path, _MAX_META_BYTES), meta_path)
            data_path = meta_path.with_name(Path(meta.about.dataset or "").name or data_path.name)
            if not data_path.is_file():
                raise InputError(f"{data_path}: the samples of {meta_path.name} are missing")
            return _open_sigmf(meta, meta_path, data_path, (0, data_path.stat().st_size), scene, channel, tuned_hz)
        if not file.is_file():
            raise InputError(f"{path}: no such recording")
        if scene is None:
            raise InputError(f"{path}: a capture without {meta_path.name} needs a scene; give one with --scene")
        _checked_channel(channel, 1, path)
        if segments := read_segments(file):
            return _open_file_meta(file, segments, scene, tuned_hz)
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be read: {error.strerror}") from None
    return Recording(file, checked_datatype(datatype or "cf32_le", path), scene)


def _open_archive(path: Path, scene: Scene | None, channel: int | None, tuned_hz: float | None) -> Recording:
    members = archive_members(path)
    names = [name for name in members if name.endswith(META)]
    if len(names) != 1:
        hint = "unpack the one to replay with tar" if names else "is it cut short?"
        raise InputError(f"{path}: holds {len(names)} files named *{META}, not one; {hint}")
    if members[names[0]][1] > _MAX_META_BYTES:
        raise InputError(f"{path}: its metadata is larger than the limit of {_MAX_META_BYTES // 2**20} MiB")
    with SpanReader(path, [members[names[0]]]) as file:
        meta = Meta.checked(parse_json(decode_text(file.readall(), path), path), path)
    usual = pair_of(names[0])[1]
    dataset = members.get(str(usual.parent / Path(meta.about.dataset or usual).name)) or members.get(str(usual))
    if dataset is None:
        raise InputError(f"{path}: the samples of {names[0]} are missing")
    return _open_sigmf(meta, path, path, dataset, scene, channel, tuned_hz)


def _open_sigmf(
    meta: Meta,
    source: Path,
    data_path: Path,
    dataset: Span,
    scene: Scene | None,
    channel: int | None,
    tuned_hz: float | None,
) -> Recording:
    about = meta.about
    channel = _checked_channel(channel, about.channels, source)
    recorded = None if about.scene is None else parse_scene(about.scene, f"{source}: risisac:scene")
    if (scene := scene or recorded) is None:
        raise InputError(f"{source}: holds no scene; give one with --scene")
    retunes = _retunes(meta.tunings(), scene, tuned_hz, f"{source}: core:frequency")
    if recorded is not None and recorded is not scene:
        _require_same_sweep(recorded, scene, source)
    _require_rate(about.sample_rate, scene, f"{source}: core:sample_rate")
    datatype, events = checked_datatype(about.datatype, source), meta.events(source)
    if not any(event.kind is EventKind.FREQUENCY for event in events):
        events += retunes
    size = sample_bytes(datatype) * about.channels
    spans = meta.spans(dataset, size)
    found = sum(length for _, length in spans) // size
    whole = not about.samples or found == about.samples
    if not whole:
        cause = "it was cut short" if found < about.samples else "check core:datatype"
        _log.warning("%s has %d samples, but %d were recorded; %s", data_path, found, about.samples, cause)
    stored = about.calibration
    calibration = None if stored is None else calibration_from_mapping(stored, f"{source}: risisac:calibration")
    first = spans[0][0] if spans else 0
    return Recording(
        data_path,
        datatype,
        scene,
        calibration,
        _in_order(events),
        about.sweeps * whole,
        first,
        spans,
        about.channels,
        channel,
    )


def _open_file_meta(path: Path, segments: list[Segment], scene: Scene, tuned_hz: float | None) -> Recording:
    segments = [segment for segment in segments if segment.span[1]] or segments[:1]
    datatype, position, events, tunings = segments[0].datatype, 0, [], []
    clock: tuple[int, int, float] | None = None
    for segment in segments:
        if segment.frequency_hz:
            tunings.append((position, float(segment.frequency_hz)))
        if segment.sample_rate_hz != 1:  # The sink's default, which says nothing.
            _require_rate(segment.sample_rate_hz, scene, f"{path}: rx_rate")
            seconds, fraction = segment.time
            # The sink counts the time on from header to header. Only a jump comes from the radio.
            late = (
                clock and ((seconds - clock[1]) + (fraction - clock[2])) * segment.sample_rate_hz - position + clock[0]
            )
            if (late is None or abs(late) > 0.5) and seconds < 2**63 and abs(fraction) < 1e9:
                events.append(Event(position, EventKind.TIME, segment.time))
            clock = position, seconds, fraction
        position += segment.span[1] // sample_bytes(datatype)
    events += _retunes(tunings, scene, tuned_hz, f"{path}: rx_freq")
    return Recording(path, datatype, scene, events=_in_order(events), spans=tuple(s.span for s in segments))


def _in_order(events: Iterable[Event]) -> tuple[Event, ...]:
    return tuple(sorted(events, key=lambda event: event.position))


def _checked_channel(channel: int | None, channels: int, source: str | Path) -> int:
    if channel is None and channels > 1:
        raise InputError(f"{source}: core:num_channels is {channels}; name the echo's with --channel, counted from 0")
    if channel not in (None, *range(channels)):
        raise InputError(f"{source}: has {channels} channel(s), counted from 0, and so no channel {channel}")
    return int(channel or 0)


def _require_rate(rate_hz: float | None, scene: Scene, key: str) -> None:
    if rate_hz is not None and not abs(rate_hz / scene.radio.sample_rate_hz - 1) <= _TOLERANCE:
        raise InputError(f"{key} is {rate_hz:g} S/s, but the scene's [radio] gives {scene.radio.sample_rate_hz:g}")


def _retunes(tunings: list[tuple[int, float]], scene: Scene, tuned_hz: float | None, key: str) -> list[Event]:
    """Return the changes among (sample, frequency) pairs as events. Refuse a capture that was never on the carrier."""
    wanted_hz = tuned_hz or scene.radio.carrier_hz
    right = [hertz for _, hertz in tunings if abs(hertz - wanted_hz) <= _TOLERANCE * wanted_hz]
    if tunings and not right:
        name = "--tuned-hz" if tuned_hz else "the scene's radio.carrier_hz"
        raise InputError(
            f"{key} is {tunings[0][1] / 1e9:.7g} GHz, but {name} is {wanted_hz / 1e9:.7g} GHz. Give the scene that "
            "was recorded, or --tuned-hz if a converter lay between the radio and the antennas"
        )
    if len({hertz for _, hertz in tunings}) < 2:
        return []
    # The receiver takes the first frequency that it is told for the right one.
    return [Event(position, EventKind.FREQUENCY, hertz) for position, hertz in [(0, right[0]), *tunings]]


def _require_same_sweep(recorded: Scene, given: Scene, source: Path) -> None:
    """A scene may be corrected after the fact, but not in what was sent."""
    then, now = (f"{scene.plan.dwells} dwells in {scene.frame.samples} samples" for scene in (recorded, given))
    if then != now:
        raise InputError(f"{source}: its sweeps have {then}, but those of the scene given have {now}")
    if not np.array_equal(recorded.radio.pilot_subcarriers, given.radio.pilot_subcarriers):
        raise InputError(f"{source}: its pilots lie on other subcarriers than those of the scene given")
    books = [[panel.codebook for panel in (scene.bs, *scene.surfaces)] for scene in (recorded, given)]
    if books[0] != books[1]:
        raise InputError(f"{source}: it was made with other surfaces or codebook files than the scene given has")
