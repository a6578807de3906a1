"""The rig file: what is connected, its limits, and how to sweep it."""

from station.rig.loading import load_rig, parse_rig
from station.rig.schema import Datasheet, Device, Rig, SweepSettings
from station.rig.writing import rig_text, write_rig

__all__ = [
    "Datasheet",
    "Device",
    "Rig",
    "SweepSettings",
    "load_rig",
    "parse_rig",
    "rig_text",
    "write_rig",
]
