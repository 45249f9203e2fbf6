"""Writes the echo stream as SigMF."""

import os
from pathlib import Path
from typing import IO, Any

import numpy as np

from risisac.array_types import ComplexArray
from risisac.calibration.record import Calibration
from risisac.errors import RunError
from risisac.files.output import refuse_existing, write_new
from risisac.formats._sigmf_meta import RECORDING_VERSION
from risisac.formats.calibration_file import calibration_mapping
from risisac.formats.scene_file import format_scene
from risisac.model.scene import Scene
from risisac.receiver.events import Event

META, DATA = ".sigmf-meta", ".sigmf-data"


def pair_of(name: str | Path) -> tuple[Path, Path]:
    """Return the paths of a recording's metadata and samples, from either or from their common name."""
    stem = os.fspath(name).removesuffix(META).removesuffix(DATA)
    return Path(stem + META), Path(stem + DATA)


class RecordingWriter:
    """Writes `NAME.sigmf-data` and `NAME.sigmf-meta`.

    The metadata is on disk before the samples that it describes, so a recording that is cut short still replays.
    """

    def __init__(
        self, name: str | Path, scene: Scene, calibration: Calibration | None = None, overwrite: bool = False
    ) -> None:
        self._meta_path, self._data_path = pair_of(name)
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
