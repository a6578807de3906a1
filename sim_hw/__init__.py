"""Simulated instruments that speak the real wire protocols."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sim_hw.bench import Bench, Truth
    from sim_hw.catalogue import PYRANOMETERS, SOURCES, SWITCHES, THERMOMETERS, Spec
    from sim_hw.clock import AcceleratedClock, RealClock
    from sim_hw.physics.device import Device
    from sim_hw.physics.weather import Weather
    from sim_hw.wire.faults import FAULTS
    from sim_hw.wire.instrument import Instrument
else:
    # pytest imports this package for the plug-in, in every project, so names load on first use.
    _HOMES = {
        "bench": ("Bench", "Truth"),
        "catalogue": ("PYRANOMETERS", "SOURCES", "SWITCHES", "THERMOMETERS", "Spec"),
        "clock": ("AcceleratedClock", "RealClock"),
        "physics.device": ("Device",),
        "physics.weather": ("Weather",),
        "wire.faults": ("FAULTS",),
        "wire.instrument": ("Instrument",),
    }

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


__all__ = [
    "FAULTS",
    "PYRANOMETERS",
    "SOURCES",
    "SWITCHES",
    "THERMOMETERS",
    "AcceleratedClock",
    "Bench",
    "Device",
    "Instrument",
    "RealClock",
    "Spec",
    "Truth",
    "Weather",
]
