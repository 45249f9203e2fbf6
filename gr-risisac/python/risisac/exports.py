"""Lets a package export names that it imports only on first use, so that `risisac --help` does not wait for NumPy."""

import importlib
from collections.abc import Callable, Mapping
from typing import Any


def lazy_exports(package: str, names: Mapping[str, str]) -> tuple[list[str], Callable[[str], Any], Callable[[], Any]]:
    """Return a package's `__all__`, `__getattr__` and `__dir__`.

    Args:
        names: For each module within the package, the names that it gives, with spaces between them.
    """
    modules = {name: module for module, listed in names.items() for name in listed.split()}

    def attribute(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{package}.{modules[name]}"), name)

    return sorted(modules), attribute, lambda: sorted(modules)
