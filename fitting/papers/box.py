"""The box that an optimiser searches: the bounds that were given, and the curve's for the rest."""

import math
from dataclasses import dataclass

from fitting.layout import Floats
from fitting.metrics import key_points
from fitting.options import Bounds

# No cell's Voc is more than this many times its nNsVth.
_STEEPEST = 100.0


@dataclass(frozen=True)
class Range:
    """One parameter's bounds. `label` is its key in a mapping of bounds."""

    label: str
    low: float
    high: float
    logarithmic: bool = False

    @property
    def fixed(self) -> bool:
        return self.low == self.high

    def coordinate(self, value: float) -> float:
        """Where `value`, or the bound that it is beyond, lies along the search's axis."""
        value = min(max(value, self.low), self.high)
        return math.log(value) if self.logarithmic else value


@dataclass(frozen=True)
class Outline:
    """A curve's key points, measured or roughly guessed, and its cells' thermal voltage."""

    i_sc: float
    v_oc: float
    i_mp: float
    v_mp: float
    thermal_voltage: float
    dark: bool = False


def outline_of(
    voltage: Floats, current: Floats, v_oc: float, i_sc: float, thermal_voltage: float
) -> Outline:
    """The outline of a curve whose Voc and Isc are about those given."""
    found = key_points(voltage, current)
    i_mp, v_mp = found.i_mp or 0.0, found.v_mp or 0.0
    if not (0 < i_mp < i_sc and 0 < v_mp < v_oc):
        i_mp, v_mp = 0.9 * i_sc, 0.75 * v_oc
    return Outline(i_sc, v_oc, i_mp, v_mp, thermal_voltage, "dark" in found.flags)


def ranges(curve: Outline, diodes: int, bounds: Bounds) -> list[Range]:
    """A range for each slot of `fitting.layout`."""
    resistance = curve.v_oc / curve.i_sc
    # The curve is concave, so no tangent at open circuit is flatter than this chord.
    most_series = resistance if curve.dark else 1.2 * (curve.v_oc - curve.v_mp) / curve.i_mp
    least_light = 0.0 if curve.dark else 0.8 * curve.i_sc
    found = [
        _overridden(Range("photocurrent", least_light, 1.3 * curve.i_sc), bounds),
        _overridden(Range("resistance_series", 0.0, most_series), bounds),
        _overridden(Range("resistance_shunt", 0.5 * resistance, 1e6 * resistance, True), bounds),
    ]
    for d in range(diodes):
        exponent, unit = _exponent(curve, diodes, d, bounds)
        # From a diode that is as good as absent, to one that alone would hold the voltage down.
        steepest, gentlest = (
            math.exp(-min(curve.v_oc / max(end * unit, 1e-300), _STEEPEST))
            for end in (exponent.low, exponent.high)
        )
        least, most = 0.01 * curve.i_sc * steepest, 10.0 * curve.i_sc * gentlest
        found += [_overridden(Range(f"saturation_current[{d}]", least, most, True), bounds)]
        found += [exponent]
    return found


def as_bounds(found: list[Range]) -> dict[str, tuple[float, float]]:
    """Diodes are named one by one only if they differ, for a fit then leaves them unsorted."""
    own = {each.label: (each.low, each.high) for each in found}
    shared = {label.partition("[")[0]: pair for label, pair in own.items()}
    alike = all(shared[label.partition("[")[0]] == pair for label, pair in own.items())
    return shared if alike else own


def _exponent(curve: Outline, diodes: int, d: int, bounds: Bounds) -> tuple[Range, float]:
    """The range of diode d's ideality, or of its nNsVth if that is bounded, and its unit in V."""
    low, high = 1.0, 2.0
    if diodes == 1:
        # The knee that a diode would need if the resistances played no part.
        knee = (curve.v_oc - curve.v_mp) / -math.log1p(-curve.i_mp / curve.i_sc)
        bluntest = knee / curve.thermal_voltage
        least = curve.v_oc / _STEEPEST / curve.thermal_voltage
        low, high = max(min(low, 0.5 * bluntest), least), max(high, 1.2 * bluntest, 2 * least)
    if any(key.startswith("nNsVth") for key in bounds):
        volts = curve.thermal_voltage
        return _overridden(Range(f"nNsVth[{d}]", low * volts, high * volts), bounds), 1.0
    return _overridden(Range(f"ideality[{d}]", low, high), bounds), curve.thermal_voltage


def _overridden(default: Range, bounds: Bounds) -> Range:
    """A closed bound is searched as the papers would, on a linear axis. An open one is closed."""
    given = bounds.get(default.label) or bounds.get(default.label.partition("[")[0])
    if given is None:
        return default
    low, high = given
    if high < math.inf or low == high:
        return Range(default.label, low, high)
    low = max(low, default.low)
    return Range(default.label, low, max(default.high, 2.0 * low), default.logarithmic)
