"""Calibrations as JSON."""

import base64
import json
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from risisac.array_types import ComplexArray
from risisac.calibration.record import Calibration
from risisac.errors import InputError
from risisac.files.json_text import read_json
from risisac.files.output import write_new
from risisac.formats._stored_survey import StoredSurvey, survey_mapping
from risisac.model.fields import Integer, Number, Section, explain
from risisac.model.site import Site
from risisac.receiver.background import Background

__all__ = [
    "CALIBRATION_VERSION",
    "calibration_from_mapping",
    "calibration_mapping",
    "load_calibration",
    "save_calibration",
]

CALIBRATION_VERSION = 1

_MAX_BYTES = 128 * 2**20
_Level = Annotated[Number, Field(ge=-1e30, le=1e30)]
_Pairs = list[tuple[_Level, _Level]]


class _StoredBackground(Section):
    echoes: _Pairs
    variance: list[Annotated[_Level, Field(ge=0)]]
    sweeps: Annotated[Integer, Field(ge=1, le=2**31)]
    responses_base64: str | None = None
    delay_s: Annotated[Number, Field(ge=-1, le=1)] = 0.0


class _Stored(Section):
    format: Literal["risisac calibration"]
    version: Integer
    settings: dict[str, Any]
    delay_samples: Number | None = None
    background: _StoredBackground | None = None
    tx_gains: _Pairs | None = None
    rx_gains: _Pairs | None = None
    coupling: list[_Pairs] | None = None
    coupling_error: Annotated[Number, Field(ge=0, le=1)] = 0.0
    survey: StoredSurvey | None = None


def _pairs(values: ComplexArray | None) -> list[list[float]] | None:
    return None if values is None else np.column_stack([values.real, values.imag]).tolist()


def _complex(pairs: list[tuple[float, float]]) -> ComplexArray:
    return np.array([complex(*pair) for pair in pairs], complex)


def _every_pilot(background: Background) -> dict[str, Any]:
    if background.responses is None:
        return {}
    encoded = base64.b64encode(background.responses.astype("<c8").tobytes()).decode()
    return {"responses_base64": encoded, "delay_s": background.delay_s}


def _responses(encoded: str | None, dwells: int, source: str) -> ComplexArray | None:
    if encoded is None:
        return None
    try:
        responses = np.frombuffer(base64.b64decode(encoded, validate=True), "<c8").reshape(dwells, -1)
    except ValueError:
        raise InputError(f"{source}: background.responses_base64: is not Base64 of {dwells} rows of numbers") from None
    if not responses.size or not np.isfinite(responses).all():
        raise InputError(f"{source}: background.responses_base64: is empty, or holds a number that is not finite")
    return responses.astype(complex)


def calibration_mapping(calibration: Calibration) -> dict[str, Any]:
    """Return a calibration as plain values, with complex numbers as [real, imaginary]."""
    background = calibration.background
    return {
        "format": "risisac calibration",
        "version": CALIBRATION_VERSION,
        "settings": dict(calibration.settings),
        "delay_samples": calibration.delay_samples,
        "tx_gains": _pairs(calibration.tx_gains),
        "rx_gains": _pairs(calibration.rx_gains),
        "coupling": None if calibration.coupling is None else [_pairs(row) for row in calibration.coupling],
        "coupling_error": calibration.coupling_error,
        "background": background
        and {
            "echoes": _pairs(background.echoes),
            "variance": background.variance.tolist(),
            "sweeps": background.sweeps,
            **_every_pilot(background),
        },
        **({} if calibration.survey is None else {"survey": survey_mapping(calibration.survey)}),
    }


def calibration_from_mapping(mapping: object, source: str) -> Calibration:
    """Invert `calibration_mapping`. Errors name `source`."""
    if not isinstance(mapping, dict) or mapping.get("format") != "risisac calibration":
        raise InputError(f"{source}: not a calibration; risisac calibrate writes one")
    if mapping.get("version") != CALIBRATION_VERSION:
        version = repr(mapping.get("version"))[:20]
        raise InputError(f"{source}: version is {version}, but this release reads version {CALIBRATION_VERSION}")
    try:
        stored = _Stored.model_validate(mapping)
    except ValidationError as error:
        raise InputError(f"{source}: {explain(_Stored, error)}") from None
    background = None
    if stored.background is not None:
        echoes, variance = _complex(stored.background.echoes), np.array(stored.background.variance)
        if echoes.shape != variance.shape:
            raise InputError(f"{source}: background: {len(echoes)} echoes, but {len(variance)} variances")
        responses = _responses(stored.background.responses_base64, len(echoes), source)
        background = Background(echoes, variance, stored.background.sweeps, responses, stored.background.delay_s)
    tx_gains, rx_gains = (None if gains is None else _complex(gains) for gains in (stored.tx_gains, stored.rx_gains))
    coupling = None
    if stored.coupling is not None:
        if any(len(row) != len(stored.coupling) for row in stored.coupling):
            raise InputError(f"{source}: coupling: must have as many columns as rows")
        coupling = np.array([_complex(row) for row in stored.coupling])
    survey = None if stored.survey is None else stored.survey.hardware(source)
    return Calibration(
        stored.settings, stored.delay_samples, background, tx_gains, rx_gains, coupling, stored.coupling_error, survey
    )


def load_calibration(path: str | Path, site: Site | None = None) -> Calibration:
    """Read a calibration, and refuse it if it was measured with other settings than a given site's."""
    calibration = calibration_from_mapping(read_json(path, _MAX_BYTES), str(path))
    if site is not None:
        calibration.require_settings_of(site, str(path))
    return calibration


def save_calibration(path: str | Path, calibration: Calibration, overwrite: bool = False) -> None:
    """Write a calibration whole or not at all."""
    write_new(path, json.dumps(calibration_mapping(calibration), allow_nan=False) + "\n", overwrite)
