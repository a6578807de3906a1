"""The station: a rig, its sweeps, and the archive that keeps them."""

from importlib import import_module
from typing import TYPE_CHECKING

from station.errors import InputError, StationError

if TYPE_CHECKING:
    from station.acquisition import Station
    from station.archive import Archive
    from station.files import ReadOptions, export, read_curves
    from station.rig import load_rig
    from station.selection import Selection
    from station.sweep import Sweep

__all__ = [
    "Archive",
    "InputError",
    "ReadOptions",
    "Selection",
    "Station",
    "StationError",
    "Sweep",
    "export",
    "load_rig",
    "read_curves",
]

_HOMES = {
    "Archive": "archive",
    "ReadOptions": "files",
    "Selection": "selection",
    "Station": "acquisition",
    "Sweep": "sweep",
    "export": "files",
    "load_rig": "rig",
    "read_curves": "files",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        # Each name loads on first use, so that a command pays only for what it needs.
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
