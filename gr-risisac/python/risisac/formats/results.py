"""Results as JSON lines, one object per sweep."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from risisac.errors import InputError
from risisac.estimation.records import LinkReport, Result, Sighting, Status, Track
from risisac.files.text import read_text

__all__ = ["RESULTS_VERSION", "read_results", "result_from_mapping", "result_line", "result_mapping"]

RESULTS_VERSION = 1
_OPTIONAL = ("time_s", "dwells", "duration_s")


def _plain(record: Sighting | LinkReport | Track, without: tuple[str, ...] = ()) -> dict[str, Any]:
    values = ((field.name, getattr(record, field.name)) for field in fields(record) if field.name not in without)
    known = ((name, v) for name, v in values if v is not None and not (isinstance(v, float) and math.isnan(v)))
    return {name: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for name, v in known}


def link_mapping(link: LinkReport) -> dict[str, Any]:
    """Return a link report as plain values. One that failed has no codewords or figures."""
    known = _plain(link) if link.status is Status.OK else {"sweep": link.sweep, "ue": link.ue}
    return {**known, "status": link.status.value}


def result_mapping(result: Result) -> dict[str, Any]:
    """Return a result as plain dictionaries, lists and numbers."""
    mapping: dict[str, Any] = {"sweep": result.sweep, "status": result.status.value}
    mapping["targets"] = [_plain(target, without=("bs_weight",)) for target in result.targets]
    links = [link_mapping(link) for link in result.links]
    trained = [link for link in links if link["status"] == "ok"]
    if trained:
        mapping["link"] = trained[0]
    if len(links) > 1 or len(links) > len(trained):
        mapping["links"] = links
    if result.truth_m is not None:
        mapping["truth_m"] = result.truth_m.tolist()
    if result.tracks is not None:
        mapping["tracks"] = [_plain(track) for track in result.tracks]
    mapping.update({key: value for key in _OPTIONAL if (value := getattr(result, key)) is not None})
    return {**mapping, "version": RESULTS_VERSION}


def result_line(result: Result) -> str:
    """Return a result as one line of JSON, without the line end."""
    return json.dumps(result_mapping(result), allow_nan=False)


def _with_arrays(mapping: Mapping[str, Any]) -> dict[str, Any]:
    return {key: np.array(value, float) if isinstance(value, list) else value for key, value in mapping.items()}


def result_from_mapping(mapping: Mapping[str, Any]) -> Result:
    """Invert `result_mapping`."""
    if mapping.get("version", RESULTS_VERSION) != RESULTS_VERSION:
        raise ValueError(f"version is {mapping['version']}, but this release reads version {RESULTS_VERSION}")
    links = mapping.get("links", [mapping["link"]] if "link" in mapping else [])
    return Result(
        sweep=mapping["sweep"],
        status=Status(mapping["status"]),
        targets=tuple(Sighting(**_with_arrays({"snr_db": math.nan, **target})) for target in mapping["targets"]),
        links=tuple(
            LinkReport(**{"sweep": mapping["sweep"], **link, "status": Status(link.get("status", "ok"))})
            for link in links
        ),
        truth_m=np.array(mapping["truth_m"], float).reshape(-1, 3) if "truth_m" in mapping else None,
        tracks=tuple(Track(**_with_arrays(track)) for track in mapping["tracks"]) if "tracks" in mapping else None,
        **{key: mapping.get(key) for key in _OPTIONAL},
    )


def read_results(path: str | Path) -> Iterator[Result]:
    """Yield the results that `--json` or a Localizer Sink wrote to a file."""
    for number, line in enumerate(read_text(path, max_bytes=2**30).split("\n"), 1):
        if not line.strip():
            continue
        try:
            result = result_from_mapping(json.loads(line))
        except (AttributeError, KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}, line {number}: not a result ({cause})") from None
        yield result
