"""Monte Carlo studies: the paper's evaluation and its extensions, coverage maps and users' own."""

from risisac.study._coverage import coverage_study
from risisac.study._definition import Study
from risisac.study._extensions import extensions_study
from risisac.study._methods.music import MusicGrid, simulate_snapshots
from risisac.study._paper import paper_study
from risisac.study._run import StudyResults, open_results, run_study
from risisac.study._study_file import load_study
from risisac.study.report import write_report

__all__ = [
    "MusicGrid",
    "Study",
    "StudyResults",
    "coverage_study",
    "extensions_study",
    "load_study",
    "open_results",
    "paper_study",
    "run_study",
    "simulate_snapshots",
    "write_report",
]
