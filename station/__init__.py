"""The station: a rig, its sweeps, and the archive that keeps them."""

from typing import TYPE_CHECKING

from station.errors import InputError, StationError
from station.lazy import load_on_first_use

if TYPE_CHECKING:
    from station.acquisition import Station
    from station.analysis import Given, expected, expected_curve, study_devices
    from station.archive import Archive, DamagedFileError
    from station.files import ReadOptions, export, read_curves
    from station.report import write_report
    from station.rig import load_rig
    from station.selection import Selection
    from station.sweep import Sweep
else:
    __getattr__ = load_on_first_use(
        __name__,
        Archive="archive",
        DamagedFileError="archive",
        Given="analysis",
        ReadOptions="files",
        Selection="selection",
        Station="acquisition",
        Sweep="sweep",
        expected="analysis",
        expected_curve="analysis",
        export="files",
        load_rig="rig",
        read_curves="files",
        study_devices="analysis",
        write_report="report",
    )

    def __dir__():
        return __all__


__all__ = [
    "Archive",
    "DamagedFileError",
    "Given",
    "InputError",
    "ReadOptions",
    "Selection",
    "Station",
    "StationError",
    "Sweep",
    "expected",
    "expected_curve",
    "export",
    "load_rig",
    "read_curves",
    "study_devices",
    "write_report",
]
