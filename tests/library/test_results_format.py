import io
import json

import numpy as np
import pytest

from risisac.errors import InputError
from risisac.estimation.records import LinkReport, Result, Sighting, Status, Track
from risisac.formats.console import ResultPrinter
from risisac.formats.results import read_results, result_line


def target(*position):
    return Sighting(np.array([1.0, 2]), np.array([3.0, 4]), 30.0, 0.5, np.array(position, float), np.eye(3))


def test_results_survive_a_file(tmp_path):
    links = (LinkReport(4, 1, 2, 3, 80.0, 26.0), LinkReport(4, 5, 6, 0, 70.0, 23.0, ue=1))
    tracks = (Track(7, np.ones(3), np.zeros(3), np.eye(3), 2),)
    line = result_line(Result(4, Status.OK, (target(1, 2, 3),), links, np.zeros((1, 3)), tracks, 0.5))
    assert json.loads(line)["link"]["bs_codeword"] == 1
    (tmp_path / "r.jsonl").write_text(f"{line}\n\n")
    assert [result_line(result) for result in read_results(tmp_path / "r.jsonl")] == [line]
    (tmp_path / "r.jsonl").write_text(f"{line}\n{line[:40]}")
    with pytest.raises(InputError, match=r"r\.jsonl, line 2"):
        list(read_results(tmp_path / "r.jsonl"))


def test_the_summary_pairs_targets_with_the_truth_and_counts_misses():
    text, truth = io.StringIO(), np.array([[0.0, 0, 0], [10, 0, 0]])
    printer = ResultPrinter(text)
    printer.write(Result(0, Status.OK, (target(10, 0, 1), target(0, 2, 0)), truth_m=truth))
    printer.write(Result(1, Status.OK, (target(10, 3, 0),), truth_m=truth))
    printer.finish()
    assert "median 2 m, 90th percentile inf m (1 of 4 missed" in text.getvalue()
