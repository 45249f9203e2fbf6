"""Checks of the parameters that the radio blocks share."""

from typing import Any

import numpy as np

from risisac.errors import InputError


def checked_seconds(name: str, value: Any, lowest: float, highest: float) -> float:
    """Return a parameter that is a time."""
    if not isinstance(value, int | float | np.integer | np.floating) or not lowest <= value <= highest:
        raise InputError(f"{name}: must be from {lowest:g} to {highest:g} seconds, not {value!r}")
    return float(value)
