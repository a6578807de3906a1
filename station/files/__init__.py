"""Curve files: one reader for other programs' files and our own, and the export formats."""

from typing import TYPE_CHECKING

from station.files.errors import NoCurveError
from station.files.folder import curve_files
from station.files.options import ReadOptions
from station.lazy import load_on_first_use

if TYPE_CHECKING:
    from station.files.reader import read_curves
    from station.files.writer import export
else:
    __getattr__ = load_on_first_use(__name__, read_curves="reader", export="writer")

__all__ = ["NoCurveError", "ReadOptions", "curve_files", "export", "read_curves"]
