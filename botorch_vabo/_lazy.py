"""Names that a package imports on first use, since what they need is slow to load."""

from collections.abc import Callable, Mapping, Sequence
from importlib import import_module
from typing import Any


def on_first_use(package: str, exports: Mapping[str, Sequence[str]]) -> Callable[[str], Any]:
    """The package's `__getattr__`, given the names that each module, relative to it, holds."""
    module_of = {name: module for module, names in exports.items() for name in names}

    def get(name: str) -> Any:
        if name not in module_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(module_of[name], package), name)

    return get
