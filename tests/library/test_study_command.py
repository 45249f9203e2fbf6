"""`risisac study` from the command line to its figures, tables and report."""

import csv
import re
import subprocess
import sys

import pytest


def study(*arguments, cwd, without=None):
    hidden = f"import sys, runpy; sys.modules[{without!r}] = None; runpy.run_module('risisac', run_name='__main__')"
    start = ["-c", hidden] if without else ["-m", "risisac"]
    command = [sys.executable, *start, "study", *arguments]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=200, check=False)


def table(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    done = study("paper", "--trials", "12", "--workers", "1", "--out", "out", cwd=folder)
    assert (done.returncode, done.stdout) == (0, "out/report.html\n"), done.stderr
    assert "Warning" not in done.stderr
    return folder / "out"


def test_the_paper_study_draws_every_figure_and_checks_the_claims(paper):
    names = ["rate-power", "rate-bs", "rate-ris", "error-bs", "error-ris", "two-targets"]
    for name in [*names, "training-slots", "error-distribution"]:
        assert (paper / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (paper / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert {row["target"] for row in table(paper / "two-targets.csv")} == {"0", "1"}

    slots = {
        row["method"]: int(row["slots"]) for row in table(paper / "training-slots.csv") if row["setting"] == "4 x 8"
    }
    assert list(slots.values()) == [27 * 69 * 4, (27 + 69) * 4, 27 * 4, 69 * 4]

    rates = [float(row["rate_bps_hz"]) for row in table(paper / "rate-power.csv") if row["method"] == "rate-perfect"]
    assert rates[-1] - rates[0] == pytest.approx(40 / 3.0103, abs=0.01)

    claims = table(paper / "claims.csv")
    assert {row["verdict"] for row in claims if row["claim"].startswith("Partial search about")} == {"holds"}
    medians = {(row["setting"], row["method"]): float(row["median_m"]) for row in table(paper / "error-bs.csv")}
    (lead,) = (r for r in claims if r["comparison"] == "abp over peak, BS antennas 4 x 4" and "median" in r["measure"])
    assert 10 ** (float(lead["value"]) / 20) == pytest.approx(medians["4 x 4", "peak"] / medians["4 x 4", "abp"], 1e-4)

    page = (paper / "report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="([^,"]*)', page) == ["data:image/png;base64"] * 8
    assert page.rindex("<img") < page.index('id="claims"') < page.index('id="method"')
    assert page.count('class="verdict') == len({row["claim"] for row in claims}) == 13
    losses = [float(row["value"]) for row in claims if row["claim"].startswith("Perfect CSI")]
    assert f"The best codewords lose {min(losses):.1f} to {max(losses):.1f}% of the rate" in page


def test_users_text_stays_text_and_sweeps_with_no_position_are_counted(tmp_path):
    (tmp_path / "=own.py").write_text("def locate(plan, sweep):\n    return None\n")
    (tmp_path / "own.toml").write_text(
        'title = "<script>alert(1)</script>"\nmethods = ["=own.py:locate", "abp"]\ntrials = 5\n'
        "[[vary]]\nkey = 'radio.tx_power_dbm'\nvalues = [-10, 20]\nlabel = '<b> $\\broken{ $'\n"
    )
    done = study("own.toml", "--workers", "1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "study-own" / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;" in page
    assert not re.search("<script|<b>", page)
    row = table(tmp_path / "study-own" / "error-radio-tx_power_dbm.csv")[0]
    columns = ("setting", "method", "no_position", "median_m", "nmse_db")
    assert [row[column] for column in columns] == ["-10", "'=own.py:locate", "5", "inf", "nan"]


def test_a_coverage_map_has_the_error_of_each_cell_that_both_panels_see(tmp_path):
    (tmp_path / "own.py").write_text("def locate(plan, sweep):\n    return [2, 14, 12]\n")
    floor = ["--area", "-4", "12", "8", "20", "--height", "12", "--cells", "3", "--method", "own.py:locate"]
    done = study("coverage", *floor, "--trials", "200", "--workers", "1", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    rows = table(tmp_path / "study-coverage" / "coverage.csv")
    errors = {(float(row["x_m"]), float(row["y_m"])): float(row["median_m"]) for row in rows}
    # Half of a 4 m square lies within sqrt(8 / pi) of its centre.
    assert errors == pytest.approx({(2, 14): (8 / 3.1416) ** 0.5, (6, 14): 4.2, (2, 18): 4.2, (6, 18): 5.8}, abs=0.4)


@pytest.mark.parametrize(
    ("arguments", "without", "message"),
    [
        (["paper"], "matplotlib", "gr-risisac[plot]"),
        (["paper", "--scheduler", "tcp://127.0.0.1:8786"], "distributed", "gr-risisac[cluster]"),
        (["paper", "--trials", "0"], None, "trials: must be a whole number from 1"),
        (["paper", "--cells", "4"], None, "go with coverage"),
        (["papre"], None, "must be paper, extensions, coverage or a study file"),
    ],
)
def test_a_study_that_cannot_run_is_refused_before_any_work(tmp_path, arguments, without, message):
    done = study(*arguments, cwd=tmp_path, without=without)
    assert (done.returncode, done.stdout, list(tmp_path.iterdir())) == (2, "", [])
    assert message in done.stderr
