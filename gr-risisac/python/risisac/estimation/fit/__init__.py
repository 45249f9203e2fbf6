"""The `fit` method: both paths of every target, fitted to all dwells at once. docs/fit.md describes it."""

from risisac.estimation.fit._estimator import FitEstimator

__all__ = ["FitEstimator"]
