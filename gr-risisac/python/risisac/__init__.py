"""RIS-aided beam training and target localization. Nothing here needs GNU Radio; the blocks are `gnuradio.risisac`."""

import importlib
from typing import Any

# Each name is imported on first use, so that `risisac --help` does not wait for NumPy.
_MODULES = {
    "InputError": "errors",
    "Locator": "estimation.locator",
    "Result": "estimation.records",
    "RunError": "errors",
    "Scene": "model.scene",
    "Status": "estimation.records",
    "Sweep": "estimation.records",
    "Tracker": "estimation.tracking",
    "cramer_rao_bound": "estimation.bounds",
    "load_scene": "formats.scene_file",
    "read_results": "formats.results",
    "read_sweeps": "formats.sweep_table",
    "simulate_trials": "channel.trials",
}

__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
