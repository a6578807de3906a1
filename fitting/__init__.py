"""Diode models, fits and key points: arrays in, numbers out.

Units are SI, generated current is positive, and names are pvlib's. Each name is imported when it
is first used, and numba only when something is computed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitting.batch import FitBatch
    from fitting.compiling import on_compile
    from fitting.conditions.coefficients import Coefficients
    from fitting.conditions.datasheet import Datasheet, fit_datasheet
    from fitting.conditions.joint import fit_device
    from fitting.conditions.laws import DeviceModel
    from fitting.conditions.translation import translate
    from fitting.errors import FitError, OptionError
    from fitting.fits import fit, fit_many, fit_pooled
    from fitting.flags import FLAGS
    from fitting.metrics import KeyPoints, KeyPointsBatch, key_points, key_points_many
    from fitting.options import MODELS, OBJECTIVES, FitOptions, Noise
    from fitting.papers import (
        METHODS,
        PRESETS,
        Comparison,
        Objective,
        Statistics,
        compare,
        fit_statistics,
        rmse_spread,
    )
    from fitting.parameters import Parameters, thermal_voltage
    from fitting.result import FitResult

__all__ = [
    "FLAGS",
    "METHODS",
    "MODELS",
    "OBJECTIVES",
    "PRESETS",
    "Coefficients",
    "Comparison",
    "Datasheet",
    "DeviceModel",
    "FitBatch",
    "FitError",
    "FitOptions",
    "FitResult",
    "KeyPoints",
    "KeyPointsBatch",
    "Noise",
    "Objective",
    "OptionError",
    "Parameters",
    "Statistics",
    "compare",
    "fit",
    "fit_datasheet",
    "fit_device",
    "fit_many",
    "fit_pooled",
    "fit_statistics",
    "key_points",
    "key_points_many",
    "on_compile",
    "rmse_spread",
    "thermal_voltage",
    "translate",
]

_HOMES = {
    "batch": ("FitBatch",),
    "compiling": ("on_compile",),
    "conditions.coefficients": ("Coefficients",),
    "conditions.datasheet": ("Datasheet", "fit_datasheet"),
    "conditions.joint": ("fit_device",),
    "conditions.laws": ("DeviceModel",),
    "conditions.translation": ("translate",),
    "errors": ("FitError", "OptionError"),
    "fits": ("fit", "fit_many", "fit_pooled"),
    "flags": ("FLAGS",),
    "metrics": ("KeyPoints", "KeyPointsBatch", "key_points", "key_points_many"),
    "options": ("MODELS", "OBJECTIVES", "FitOptions", "Noise"),
    "papers": (
        "METHODS",
        "PRESETS",
        "Comparison",
        "Objective",
        "Statistics",
        "compare",
        "fit_statistics",
        "rmse_spread",
    ),
    "parameters": ("Parameters", "thermal_voltage"),
    "result": ("FitResult",),
}

# Hidden from type checkers, so that they still catch a misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
