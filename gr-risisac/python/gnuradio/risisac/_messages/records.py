"""The receiver's records as PMT messages. Decoders raise one of `MALFORMED` for anything that they cannot use."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pmt
from gnuradio.risisac._messages.pmt_values import Pmt, entries, from_pmt, to_pmt

from risisac.array_types import FloatArray
from risisac.channel.simulator import Truth
from risisac.estimation.records import Bearings, LinkReport, Result, Sighting, Status, Sweep, Track
from risisac.formats.results import link_mapping, result_mapping

MALFORMED = (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError)

_Fields = Mapping[str, Any]


def _fields(message: Pmt) -> _Fields:
    return {key: from_pmt(value) for key, value in entries(message).items()}


def whole(fields: _Fields, key: str, default: int | None = None, lowest: int = 0) -> int:
    """Return a field that must be a whole number."""
    value = fields[key] if default is None else fields.get(key, default)
    if type(value) is not int or not lowest <= value < 2**62:
        raise ValueError(f"{key} must be a whole number from {lowest}")
    return value


def _number(fields: _Fields, key: str) -> float:
    if type(fields[key]) not in (int, float) or not math.isfinite(fields[key]):
        raise ValueError(f"{key} must be a finite number")
    return float(fields[key])


def _array(fields: _Fields, key: str, *shape: int) -> FloatArray:
    values = np.asarray(fields[key]).astype(float, casting="same_kind").reshape(shape)
    if not (abs(values) < 1e100).all():
        raise ValueError(f"{key} must be finite")
    return values


def _timing(fields: _Fields) -> dict[str, Any]:
    return {
        "time_s": _number(fields, "time_s") if "time_s" in fields else None,
        "tx_number": whole(fields, "tx_sweep", lowest=-(2**62)) if "tx_sweep" in fields else None,
    }


def _extent(fields: _Fields) -> dict[str, Any]:
    return {
        "dwells": whole(fields, "dwells", lowest=1) if "dwells" in fields else None,
        "duration_s": abs(_number(fields, "duration_s")) if "duration_s" in fields else None,
    }


def _sent(fields: _Fields, dwells: int) -> dict[str, Any]:
    """Return which dwells a sweep says that it held, and when."""
    if "dwells" not in fields:
        return {}
    sent = _array(fields, "dwells", -1)
    if not len(sent) or (sent % 1).any() or (np.diff(sent, prepend=-1) <= 0).any() or sent[-1] >= dwells:
        raise ValueError(f"dwells must be rising whole numbers below {dwells}")
    times_s = _array(fields, "dwell_times_s", len(sent)) if "dwell_times_s" in fields else None
    return {"dwells": sent.astype(int), "dwell_times_s": times_s}


def encode_sweep(sweep: Sweep) -> Pmt:
    meta: dict[str, Any] = {"sweep": sweep.number, "status": sweep.status.value, "noise_power": sweep.noise_power}
    meta.update(time_s=sweep.time_s, tx_sweep=sweep.tx_number, coherent=None if sweep.coherent else False)
    meta["responses"] = None if sweep.responses is None else sweep.responses.astype(complex, copy=False)
    meta.update(dwells=sweep.dwells, dwell_times_s=sweep.dwell_times_s)
    return pmt.cons(to_pmt(meta), to_pmt(sweep.echoes.astype(complex, copy=False)))


def decode_sweep(message: Pmt, dwells: int, pilots: int | None = None) -> Sweep:
    if not (pmt.is_pair(message) and pmt.is_uniform_vector(pmt.cdr(message))):
        raise ValueError("it is not a PDU")
    fields, echoes = _fields(pmt.car(message)), from_pmt(pmt.cdr(message)).astype(complex)
    status = Status(fields.get("status", "ok"))
    if status is Status.OK and len(echoes) != dwells:
        raise ValueError(f"it has {len(echoes)} dwells, but the plan has {dwells}")
    noise_power = _number(fields, "noise_power") if "noise_power" in fields else None
    if noise_power is not None and noise_power < 0:
        raise ValueError("noise_power must not be negative")
    responses = np.asarray(fields["responses"], complex).reshape(dwells, -1) if "responses" in fields else None
    if responses is not None and pilots not in (None, responses.shape[1]):
        raise ValueError(f"it has {responses.shape[1]} pilots, but the plan has {pilots}")
    number, coherent = whole(fields, "sweep"), bool(fields.get("coherent", True))
    return Sweep(
        number, echoes, noise_power, coherent, status, **_timing(fields), responses=responses, **_sent(fields, dwells)
    )


def _sighting(fields: _Fields) -> Sighting:
    """Return a target that has both directions, a position, or all three. What it lacks is NaN."""
    bs, ris = (
        np.full(2, np.nan) if "position_m" in fields and key not in fields else _array(fields, key, 2)
        for key in ("bs_angles_deg", "ris_angles_deg")
    )
    return Sighting(
        bs,
        ris,
        _number(fields, "snr_db") if "snr_db" in fields else math.nan,
        min(max(_number(fields, "bs_weight"), 0.0), 1.0) if "bs_weight" in fields else 0.5,
        _array(fields, "position_m", 3) if "position_m" in fields else None,
        _covariance(fields) if "covariance_m2" in fields else None,
        _number(fields, "range_m") if "range_m" in fields else None,
    )


def _covariance(fields: _Fields) -> FloatArray:
    covariance = _array(fields, "covariance_m2", 3, 3)
    variances = np.linalg.eigvalsh(covariance)
    if variances[0] < -1e-9 * variances[-1] or abs(covariance - covariance.T).max() > 1e-6 * variances[-1]:
        raise ValueError("covariance_m2 is not a covariance")
    return covariance


def encode_bearings(bearings: Bearings) -> Pmt:
    fields = {"sweep": bearings.sweep, "status": bearings.status.value, "time_s": bearings.time_s}
    targets = [
        {**vars(seen), "snr_db": None if math.isnan(seen.snr_db) else seen.snr_db} for seen in bearings.sightings
    ]
    extent = {"dwells": bearings.dwells, "duration_s": bearings.duration_s}
    return to_pmt({**fields, **extent, "tx_sweep": bearings.tx_number, "targets": targets})


def _status_and_targets(fields: _Fields) -> tuple[Status, tuple[Sighting, ...]]:
    sightings = tuple(map(_sighting, fields["targets"]))
    status = Status(fields.get("status", Status.OK if sightings else Status.NO_TARGET))
    if bool(sightings) != (status is Status.OK):
        raise ValueError("there must be targets if the status is ok, and none otherwise")
    return status, sightings


def decode_bearings(message: Pmt) -> Bearings:
    fields = _fields(message)
    status, sightings = _status_and_targets(fields)
    return Bearings(whole(fields, "sweep"), status, sightings, **_timing(fields), **_extent(fields))


def encode_link(report: LinkReport) -> Pmt:
    return to_pmt(link_mapping(report))


def _link(fields: _Fields) -> LinkReport:
    report = LinkReport(
        whole(fields, "sweep", lowest=-(2**62)), ue=whole(fields, "ue", 0), status=Status(fields.get("status", "ok"))
    )
    if report.status is not Status.OK:
        return report
    keys = "spare_surface", "spare_codeword", "spare_ue_codeword"
    spare: dict[str, Any] = {key: whole(fields, key) for key in keys if key in fields}
    return replace(
        report,
        bs_codeword=whole(fields, "bs_codeword"),
        ris_codeword=whole(fields, "ris_codeword", lowest=-1),
        ue_codeword=whole(fields, "ue_codeword"),
        snr_db=_number(fields, "snr_db"),
        rate_bps_hz=_number(fields, "rate_bps_hz"),
        surface=whole(fields, "surface", 0),
        **spare,
    )


def decode_link(message: Pmt) -> LinkReport:
    return _link(_fields(message))


def encode_truth(truth: Truth) -> Pmt:
    return to_pmt(vars(truth))


def decode_truth(message: Pmt) -> Truth:
    fields = _fields(message)
    return Truth(whole(fields, "sweep"), _array(fields, "targets_m", -1, 3), _array(fields, "ues_m", -1, 3))


def encode_result(result: Result) -> Pmt:
    return to_pmt(result_mapping(result))


def _track(fields: _Fields) -> Track:
    position, velocity = _array(fields, "position_m", 3), _array(fields, "velocity_m_s", 3)
    return Track(whole(fields, "id"), position, velocity, _covariance(fields), whole(fields, "coasting", 0))


def decode_result(message: Pmt) -> Result:
    fields = _fields(message)
    status, targets = _status_and_targets(fields)
    if any(target.position_m is None for target in targets):
        raise ValueError("a target has no position_m")
    return Result(
        whole(fields, "sweep"),
        status,
        targets,
        tuple(map(_link, fields.get("links", [fields["link"]] if "link" in fields else []))),
        _array(fields, "truth_m", -1, 3) if "truth_m" in fields else None,
        tuple(map(_track, fields["tracks"])) if "tracks" in fields else None,
        _timing(fields)["time_s"],
        **_extent(fields),
    )
