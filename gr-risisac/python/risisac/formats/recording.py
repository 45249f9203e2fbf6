"""The echo stream as SigMF, with the scene, the calibration and the stream's events in its metadata."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Annotated, Any, BinaryIO

import numpy as np
from pydantic import BaseModel, Field, ValidationError

from risisac.array_types import ComplexArray
from risisac.calibration.record import Calibration
from risisac.errors import InputError, RunError
from risisac.files.json_text import read_json
from risisac.files.output import refuse_existing, write_new
from risisac.formats.calibration_file import calibration_from_mapping, calibration_mapping
from risisac.formats.scene_file import format_scene, parse_scene
from risisac.model.fields import Integer, Number, explain
from risisac.model.scene import Scene
from risisac.receiver.events import Event, EventKind

__all__ = ["DATATYPES", "RECORDING_VERSION", "Recording", "RecordingWriter", "open_recording"]

RECORDING_VERSION = 1
DATATYPES = {"cf32_le": "<f4", "cf32_be": ">f4", "ci16_le": "<i2", "ci16_be": ">i2", "ci8": "i1", "cf64_le": "<f8"}
"""The NumPy type of the two parts of a sample, for each SigMF datatype that can be replayed."""

_log = logging.getLogger("risisac")
_META, _DATA = ".sigmf-meta", ".sigmf-data"
_MAX_META_BYTES = 256 * 2**20


def _pair_of(name: str | Path) -> tuple[Path, Path]:
    stem = os.fspath(name).removesuffix(_META).removesuffix(_DATA)
    return Path(stem + _META), Path(stem + _DATA)


@dataclass(frozen=True, eq=False)
class Recording:
    """A capture that is ready to replay.

    Attributes:
        sweeps: How many sweeps the live run reported, if it ran to a set end; otherwise 0.
    """

    data_path: Path
    datatype: str
    scene: Scene
    calibration: Calibration | None = None
    events: tuple[Event, ...] = ()
    sweeps: int = 0
    header_bytes: int = 0

    def open(self) -> BinaryIO:
        """Open the samples for `read_into`."""
        file = self.data_path.open("rb")
        file.seek(self.header_bytes)
        return file

    def read_into(self, file: BinaryIO, samples: ComplexArray) -> int:
        """Fill complex64 samples, with integers scaled to a full scale of 1. Return how many whole ones there were."""
        dtype, parts = np.dtype(DATATYPES[self.datatype]), samples.view(np.float32)
        stored = parts if dtype == parts.dtype else np.empty(len(parts), dtype)
        count = file.readinto(stored.view(np.uint8)) // (2 * dtype.itemsize)  # type: ignore[attr-defined]
        if stored is not parts:
            with np.errstate(over="ignore", invalid="ignore"):
                parts[: 2 * count] = stored[: 2 * count]
            parts[: 2 * count] /= np.iinfo(dtype).max if dtype.kind == "i" else 1
        return count


class RecordingWriter:
    """Writes `NAME.sigmf-data` and `NAME.sigmf-meta`.

    The metadata is on disk before the samples that it describes, so a recording that is cut short still replays.
    """

    def __init__(
        self, name: str | Path, scene: Scene, calibration: Calibration | None = None, overwrite: bool = False
    ) -> None:
        self._meta_path, self._data_path = _pair_of(name)
        for path in (self._meta_path, self._data_path):
            refuse_existing(path, overwrite)
        self._mode = "wb" if overwrite else "xb"
        self._file: IO[Any] | None = None
        self._global: dict[str, Any] = {
            "core:datatype": "cf32_le",
            "core:sample_rate": scene.radio.sample_rate_hz,
            "core:recorder": "gr-risisac",
            "core:extensions": [{"name": "risisac", "version": f"{RECORDING_VERSION}.0.0", "optional": True}],
            "risisac:version": RECORDING_VERSION,
            "risisac:scene": format_scene(scene),
        }
        if calibration is not None:
            self._global["risisac:calibration"] = calibration_mapping(calibration)
        self._captures = [{"core:sample_start": 0, "core:frequency": scene.radio.carrier_hz}]
        self._annotations: list[dict[str, Any]] = []
        self.samples = 0

    def open(self) -> None:
        """Create the files, or go on at their end if this writer has been open before."""
        self._file = self._data_path.open(self._mode, buffering=0)
        self._mode = "ab"
        self._global.pop("risisac:sweeps", None)
        self._write_meta()

    def write(self, samples: ComplexArray, events: list[Event]) -> None:
        """Append complex64 samples and the events that fall on them."""
        assert self._file is not None
        if events:
            self._annotations += [
                {
                    "core:sample_start": e.position,
                    "core:sample_count": 1,
                    "core:label": e.kind.value,
                    "risisac:value": e.value,
                }
                for e in events
            ]
            self._write_meta()
        data = samples.view(np.uint8)
        try:
            while len(data):
                data = data[self._file.write(data) :]
        except OSError as error:
            self._file.truncate(self._file.tell() // 8 * 8)
            raise RunError(f"{self._data_path}: {error.strerror}; what was written so far can be replayed") from None
        self.samples += len(samples)

    def close(self, sweeps: int = 0) -> None:
        """Close the files, noting the number of sweeps of a run that reached its set end."""
        file, self._file = self._file, None
        if file is not None:
            file.close()
            if sweeps:
                self._global.update({"risisac:sweeps": sweeps, "risisac:samples": self.samples})
                self._write_meta()

    def _write_meta(self) -> None:
        from sigmf import SigMFFile  # Slow to import.

        metadata = {"global": self._global, "captures": self._captures, "annotations": self._annotations}
        write_new(self._meta_path, SigMFFile(metadata).dumps() + "\n", overwrite=True)


_Count = Annotated[Integer, Field(ge=0, lt=2**62)]


class _Global(BaseModel):
    datatype: str = Field(alias="core:datatype")
    sample_rate: Number | None = Field(None, alias="core:sample_rate")
    channels: Integer = Field(1, alias="core:num_channels")
    dataset: str | None = Field(None, alias="core:dataset")
    version: Integer = Field(RECORDING_VERSION, alias="risisac:version")
    scene: str | None = Field(None, alias="risisac:scene")
    calibration: Any = Field(None, alias="risisac:calibration")
    sweeps: Annotated[Integer, Field(ge=0, le=2**31)] = Field(0, alias="risisac:sweeps")
    samples: _Count = Field(0, alias="risisac:samples")


class _Segment(BaseModel):
    start: _Count = Field(0, alias="core:sample_start")
    header_bytes: _Count = Field(0, alias="core:header_bytes")
    label: str | None = Field(None, alias="core:label")
    value: Any = Field(None, alias="risisac:value")


class _Meta(BaseModel):
    about: _Global = Field(alias="global")
    captures: list[_Segment] = []
    annotations: list[_Segment] = []


def open_recording(path: str | Path, scene: Scene | None = None, datatype: str | None = None) -> Recording:
    """Open a SigMF recording by either of its files or their common name, or a raw capture.

    Args:
        scene: Takes the place of the scene in the metadata. A raw capture needs one.
        datatype: The SigMF name of a raw capture's samples; by default `cf32_le`, as a File Sink writes.
    """
    meta_path, data_path = _pair_of(path)
    if meta_path.exists() or os.fspath(path).endswith(_META):
        return _open_sigmf(meta_path, data_path, scene)
    if not Path(path).is_file():
        raise InputError(f"{path}: no such recording")
    if scene is None:
        raise InputError(f"{path}: a capture without {meta_path.name} needs a scene; give one with --scene")
    return Recording(Path(path), _checked_datatype(datatype or "cf32_le", path), scene)


def _checked_datatype(datatype: str, path: str | Path) -> str:
    name = datatype.lower() if datatype.lower() in DATATYPES else f"{datatype.lower()}_le"
    if name not in DATATYPES:
        raise InputError(f"{path}: cannot replay samples of type {datatype[:40]!r}, only {', '.join(DATATYPES)}")
    return name


def _open_sigmf(meta_path: Path, data_path: Path, scene: Scene | None) -> Recording:
    try:
        meta = _Meta.model_validate(read_json(meta_path, _MAX_META_BYTES))
        kinds = {kind.value: kind for kind in EventKind}
        notes = (note for note in meta.annotations if note.label in kinds and note.value is not None)
        events = [Event.checked(note.start, kinds[note.label or ""], note.value) for note in notes]
    except ValidationError as error:
        raise InputError(f"{meta_path}: {explain(_Meta, error)}") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{meta_path}: annotations: {error}") from None
    about = meta.about
    if about.version != RECORDING_VERSION:
        raise InputError(
            f"{meta_path}: risisac:version is {about.version}, but this release reads version {RECORDING_VERSION}"
        )
    if about.channels != 1:
        raise InputError(f"{meta_path}: core:num_channels is {about.channels}, but the echo stream is one channel")
    if scene is None:
        if about.scene is None:
            raise InputError(f"{meta_path}: holds no scene; give one with --scene")
        scene = parse_scene(about.scene, f"{meta_path}: risisac:scene")
    elif about.scene is not None:
        _require_same_timing(parse_scene(about.scene, f"{meta_path}: risisac:scene"), scene, meta_path)
    if about.sample_rate is not None and abs(about.sample_rate / scene.radio.sample_rate_hz - 1) > 1e-4:
        rates = f"{about.sample_rate:g} S/s, but the scene's [radio] gives {scene.radio.sample_rate_hz:g}"
        raise InputError(f"{meta_path}: core:sample_rate is {rates}")
    data_path = meta_path.with_name(Path(about.dataset).name or data_path.name) if about.dataset else data_path
    if not data_path.is_file():
        raise InputError(f"{data_path}: the samples of {meta_path.name} are missing")
    datatype = _checked_datatype(about.datatype, meta_path)
    found = data_path.stat().st_size // (2 * np.dtype(DATATYPES[datatype]).itemsize)
    whole = not about.samples or found == about.samples
    if not whole:
        cause = "it was cut short" if found < about.samples else "check core:datatype"
        _log.warning("%s has %d samples, but %d were recorded; %s", data_path, found, about.samples, cause)
    return Recording(
        data_path,
        datatype,
        scene,
        None
        if about.calibration is None
        else calibration_from_mapping(about.calibration, f"{meta_path}: risisac:calibration"),
        tuple(sorted(events, key=lambda event: event.position)),
        about.sweeps * whole,
        meta.captures[0].header_bytes if meta.captures else 0,
    )


def _require_same_timing(recorded: Scene, given: Scene, meta_path: Path) -> None:
    if (recorded.plan.dwells, recorded.frame.samples) != (given.plan.dwells, given.frame.samples):
        then, now = (f"{scene.plan.dwells} dwells in {scene.frame.samples} samples" for scene in (recorded, given))
        raise InputError(f"{meta_path}: its sweeps have {then}, but those of the scene given have {now}")
