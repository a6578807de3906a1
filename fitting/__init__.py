"""Diode models, fits and key points: arrays in, numbers out.

Units are SI, generated current is positive, and names are pvlib's. Each name is imported when it
is first used, and numba only when something is computed.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitting.batch import FitBatch
    from fitting.compiling import on_compile
    from fitting.errors import FitError, OptionError
    from fitting.fits import fit, fit_many, fit_pooled
    from fitting.flags import FLAGS
    from fitting.metrics import KeyPoints, KeyPointsBatch, key_points, key_points_many
    from fitting.options import MODELS, OBJECTIVES, FitOptions, Noise
    from fitting.parameters import Parameters, thermal_voltage
    from fitting.result import FitResult

__all__ = [
    "FLAGS",
    "MODELS",
    "OBJECTIVES",
    "FitBatch",
    "FitError",
    "FitOptions",
    "FitResult",
    "KeyPoints",
    "KeyPointsBatch",
    "Noise",
    "OptionError",
    "Parameters",
    "fit",
    "fit_many",
    "fit_pooled",
    "key_points",
    "key_points_many",
    "on_compile",
    "thermal_voltage",
]

_HOMES = {
    "batch": ("FitBatch",),
    "compiling": ("on_compile",),
    "errors": ("FitError", "OptionError"),
    "fits": ("fit", "fit_many", "fit_pooled"),
    "flags": ("FLAGS",),
    "metrics": ("KeyPoints", "KeyPointsBatch", "key_points", "key_points_many"),
    "options": ("MODELS", "OBJECTIVES", "FitOptions", "Noise"),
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
