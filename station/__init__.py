"""The station: a rig, its sweeps, and the archive that keeps them."""

from typing import TYPE_CHECKING

from station.errors import InputError, StationError
from station.lazy import load_on_first_use

if TYPE_CHECKING:
    from station.acquisition import Station
    from station.archive import Archive
    from station.files import ReadOptions, export, read_curves
    from station.rig import load_rig
    from station.selection import Selection
    from station.sweep import Sweep
else:
    __getattr__ = load_on_first_use(
        __name__,
        Archive="archive",
        ReadOptions="files",
        Selection="selection",
        Station="acquisition",
        Sweep="sweep",
        export="files",
        load_rig="rig",
        read_curves="files",
    )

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
