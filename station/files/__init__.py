"""Curve files: one reader for other programs' files and our own, and the export formats."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from station.files.errors import NoCurveError
from station.files.folder import curve_files
from station.files.options import ReadOptions

if TYPE_CHECKING:
    from station.files.reader import read_curves
    from station.files.writer import export

__all__ = ["NoCurveError", "ReadOptions", "curve_files", "export", "read_curves"]

# These import NumPy, which `--help` should not wait for.
_LAZY = {"read_curves": "reader", "export": "writer"}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)
