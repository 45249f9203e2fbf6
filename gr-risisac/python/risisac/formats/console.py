"""Results for people and pipes: a table with a closing summary, or JSON lines."""

import itertools
from collections import Counter
from typing import TextIO

import numpy as np

from risisac.array_types import FloatArray
from risisac.estimation.records import LinkReport, Result, Sighting, Status
from risisac.estimation.scoring import match_to_truth
from risisac.formats.results import result_line

_WIDTHS = {
    "sweep": 5,
    "status": 12,
    "dwells": 6,
    "truth x y z, m": 23,
    "estimate x y z, m": 23,
    "error, m": 8,
    "sigma, m": 8,
    "range, m": 8,
    "SNR, dB": 7,
    "link BS/RIS/UE": 14,
}


def _point(point: FloatArray | None) -> str:
    return "" if point is None else " ".join(f"{value:7.3f}" for value in point)


def _link(link: LinkReport, name_surface: bool) -> str:
    if link.status is not Status.OK:
        return link.status.value
    codewords = f"{link.bs_codeword}/{link.ris_codeword}/{link.ue_codeword}"
    surface = f"  surface {link.surface}" if name_surface or link.surface else ""
    return f"{codewords:<9} {link.snr_db:5.1f} dB {link.rate_bps_hz:5.1f} bit/s/Hz{surface}"


def _target(target: Sighting) -> dict[str, str]:
    cells = {"estimate x y z, m": _point(target.position_m)}
    if not np.isnan(target.snr_db):
        cells["SNR, dB"] = f"{target.snr_db:7.1f}"
    if target.covariance_m2 is not None:
        cells["sigma, m"] = f"{np.sqrt(np.trace(target.covariance_m2)):8.3f}"
    if target.range_m is not None:
        cells["range, m"] = f"{target.range_m:8.3f}"
    return cells


class ResultPrinter:
    """Writes each result as it comes, in constant memory.

    Args:
        surfaces: How many the scene has. With several, each link names the one that serves it.
    """

    def __init__(self, stream: TextIO, as_json: bool = False, surfaces: int = 1) -> None:
        self._stream, self._as_json, self._surfaces = stream, as_json, surfaces
        self._statuses: Counter[Status] = Counter()
        self._errors_m: Counter[float] = Counter()
        self._rate_sum, self._links = 0.0, 0
        self._dwell_sum = self._counted = 0
        self._columns: dict[str, int] = {}

    def write(self, result: Result) -> None:
        """Print one sweep."""
        lines = [result_line(result)] if self._as_json else self._table_lines(result)
        self._stream.write("\n".join(lines) + "\n")
        self._stream.flush()

    def finish(self) -> None:
        """Close a table with its summary."""
        if not self._statuses:
            return
        counts = ", ".join(f"{count} {status.value}" for status, count in self._statuses.most_common())
        total = self._statuses.total()
        lines = ["", f"{total} sweep{'s' * (total != 1)}: {counts}"]
        if self._errors_m:
            missed = self._errors_m[np.inf]
            note = f" ({missed} of {self._errors_m.total()} missed, counted as infinite)" if missed else ""
            lines.append(f"position error: median {self._error(0.5)}, 90th percentile {self._error(0.9)}{note}")
        if self._counted:
            lines.append(f"dwells a sweep: mean {self._dwell_sum / self._counted:.1f}")
        if self._links:
            lines.append(f"link rate: mean {self._rate_sum / self._links:.1f} bit/s/Hz")
        self._stream.write("\n".join(lines) + "\n")
        self._stream.flush()

    def _error(self, share: float) -> str:
        errors = sorted(self._errors_m)
        reached = np.cumsum([self._errors_m[error] for error in errors])
        return f"{errors[int(np.searchsorted(reached, share * reached[-1]))]:.3g} m"

    def _table_lines(self, result: Result) -> list[str]:
        self._statuses[result.status] += 1
        rates = [link.rate_bps_hz for link in result.links if link.status is Status.OK]
        self._rate_sum, self._links = self._rate_sum + sum(rates), self._links + len(rates)
        rows = self._target_rows(result) or [{}]
        rows += [{} for _ in result.links[len(rows) :]]
        rows[0].update(sweep=f"{result.sweep:5d}", status=result.status.value)
        if result.dwells is not None:
            rows[0]["dwells"] = f"{result.dwells:6d}"
            self._dwell_sum, self._counted = self._dwell_sum + result.dwells, self._counted + 1
        for row, link in zip(rows, result.links, strict=False):
            row["link BS/RIS/UE"] = _link(link, self._surfaces > 1)
        lines = []
        if not self._columns or any(name not in self._columns for row in rows for name in row):
            self._columns = _columns(result, {*self._columns, *(name for row in rows for name in row)})
            lines.append(self._line({name: name for name in self._columns}))
        lines += map(self._line, rows)
        for track in result.tracks or ():
            state = f"track {track.id}" + ("?" if track.coasting else "")
            line = self._line({"status": state, "estimate x y z, m": _point(track.position_m)})
            lines.append(f"{line}  moving at {_point(track.velocity_m_s)} m/s")
        return lines

    def _target_rows(self, result: Result) -> list[dict[str, str]]:
        rows = [_target(target) for target in result.targets]
        if result.truth_m is None:
            return rows
        partners, errors = match_to_truth(result.truth_m, np.array([t.position_m for t in result.targets], float))
        self._errors_m.update(float(f"{error:.3g}") for error in errors)
        matched = [
            {
                "truth x y z, m": _point(truth),
                **({**rows[partner], "error, m": f"{error:8.3f}"} if partner >= 0 else {}),
            }
            for truth, partner, error in zip(result.truth_m, partners, errors, strict=True)
        ]
        return matched + list(itertools.compress(rows, (row not in partners for row in range(len(rows)))))

    def _line(self, cells: dict[str, str]) -> str:
        return "  ".join(cells.get(name, "").ljust(width) for name, width in self._columns.items()).rstrip()


def _columns(result: Result, filled: set[str]) -> dict[str, int]:
    """Return the widths of the columns that have had a value, or that sweeps like this one are likely to fill."""
    wanted = filled | {"sweep", "status", "estimate x y z, m", "SNR, dB"}
    if result.truth_m is not None:
        wanted |= {"truth x y z, m", "error, m"}
    if not result.targets:
        wanted.add("sigma, m")
    return {name: width for name, width in _WIDTHS.items() if name in wanted}
