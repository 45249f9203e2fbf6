"""`fit`: one noise model, one search and one refinement. docs/fit.md has the equations.

A sweep passes through `_observation`, `_selection` with `_counting`, and `_report`. To place each target, `_placement`
has `_search` propose starts and `_refinement` improve them under the model of `_noise`.
"""

from risisac.estimation.fit._estimator import FitEstimator

__all__ = ["FitEstimator"]
