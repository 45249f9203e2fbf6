"""`peak`, `abp` and `fit` as plain estimators, `(Plan, Sweep) -> Result`, to call or wrap in one's own."""

from functools import lru_cache

from risisac.estimation.locator import Locator
from risisac.estimation.records import Result, Sweep
from risisac.model.plan import Plan

__all__ = ["abp", "fit", "peak"]

_locator = lru_cache(maxsize=4)(Locator)  # Preparing for a plan takes far longer than a sweep does.


def peak(plan: Plan, sweep: Sweep, targets: int = 1) -> Result:
    """Cross the strongest beam of each panel."""
    return _locator(plan, "peak", targets).locate(sweep)


def abp(plan: Plan, sweep: Sweep, targets: int = 1) -> Result:
    """Cross the directions that auxiliary beam pairs give, as the paper does."""
    return _locator(plan, "abp", targets).locate(sweep)


def fit(plan: Plan, sweep: Sweep, targets: int | str = 1) -> Result:
    """Fit the echo model to all dwells. `targets` may be `auto`."""
    return _locator(plan, "fit", targets).locate(sweep)
