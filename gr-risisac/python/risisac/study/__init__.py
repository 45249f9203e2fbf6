"""Monte Carlo studies: the paper's evaluation, coverage maps and users' own, on local cores or a Dask cluster."""

from risisac.study._coverage import coverage_study
from risisac.study._definition import Study
from risisac.study._methods.music import MusicGrid, simulate_snapshots
from risisac.study._paper import paper_study
from risisac.study._run import StudyResults, run_study
from risisac.study._study_file import load_study
from risisac.study.report import write_report

__all__ = [
    "MusicGrid",
    "Study",
    "StudyResults",
    "coverage_study",
    "load_study",
    "paper_study",
    "run_study",
    "simulate_snapshots",
    "write_report",
]
