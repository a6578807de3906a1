"""Instrument drivers: sources, sensors and switches, and the links that reach them."""

from importlib import import_module
from typing import TYPE_CHECKING

from drivers.errors import InstrumentError, LinkError, NotSafeError, UnknownDriverError
from drivers.registry import driver_class, driver_names

if TYPE_CHECKING:
    from drivers.links import Links
    from drivers.links.settings import ModbusSettings, SerialSettings, VisaSettings
    from drivers.protocols import (
        Envelope,
        Instrument,
        Point,
        Quantity,
        Sensor,
        Settings,
        Setup,
        Source,
        Switch,
    )

__all__ = [
    "Envelope",
    "Instrument",
    "InstrumentError",
    "LinkError",
    "Links",
    "ModbusSettings",
    "NotSafeError",
    "Point",
    "Quantity",
    "Sensor",
    "SerialSettings",
    "Settings",
    "Setup",
    "Source",
    "Switch",
    "UnknownDriverError",
    "VisaSettings",
    "driver_class",
    "driver_names",
]

_HOMES = {
    "Links": "links",
    "ModbusSettings": "links.settings",
    "SerialSettings": "links.settings",
    "VisaSettings": "links.settings",
}


def __getattr__(name: str) -> object:
    # Importing on first use keeps pydantic out of commands that need no instrument.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'protocols')}"), name)
