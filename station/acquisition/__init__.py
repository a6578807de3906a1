"""Driving a rig: the station object, its events, and the threads behind it."""

from station.acquisition.station import Outcome, Station

__all__ = ["Outcome", "Station"]
