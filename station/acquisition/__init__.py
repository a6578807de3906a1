"""Driving a rig: the station object, its events, and the threads behind it."""

from typing import TYPE_CHECKING

from station.lazy import load_on_first_use

if TYPE_CHECKING:
    from station.acquisition.station import Outcome, Station
else:
    __getattr__ = load_on_first_use(__name__, Outcome="station", Station="station")

__all__ = ["Outcome", "Station"]
