"""GNU Radio blocks for RIS-aided beam training and target localization."""

import importlib
import pkgutil

__all__ = []
for _module in pkgutil.iter_modules(__path__):
    if not _module.name.startswith("_"):
        _loaded = importlib.import_module(f"{__name__}.{_module.name}")
        for _name in _loaded.__all__:
            globals()[_name] = getattr(_loaded, _name)
            __all__.append(_name)
