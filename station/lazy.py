"""A package's names, imported on first use so that a command pays only for what it needs."""

from collections.abc import Callable
from importlib import import_module


def load_on_first_use(package: str, /, **modules: str) -> Callable[[str], object]:
    """A `__getattr__` for `package`. Each keyword is a name, and its value the module with it."""

    def load(name: str) -> object:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return load
