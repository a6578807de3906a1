"""Phrases that several sections share."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any

from station import analysis
from station.analysis.describe import NAMES
from station.describe import shown
from station.flags import flag_meaning
from station.report.blocks import Table
from station.text import UNKNOWN, fixed, number

Data = dict[str, Any]

LABELS = NAMES | {"fill_factor": "Fill factor"}
KEY_POINTS = {"p_mp": "W", "i_sc": "A", "v_oc": "V", "i_mp": "A", "v_mp": "V", "fill_factor": ""}
_COEFFICIENTS = {
    "alpha_isc": "α, temperature coefficient of Isc",
    "beta_voc": "β, temperature coefficient of Voc",
    "gamma_pmp": "γ, temperature coefficient of Pmp",
    "resistance_series": "Rs, series resistance",
    "kappa": "κ, curve correction factor",
    "b1": "B1, linear irradiance factor",
    "b2": "B2, quadratic irradiance factor",
}


def meaning(flag: str) -> str:
    return analysis.FLAGS.get(flag) or flag_meaning(flag)


def counted(count: int, noun: str = "curve") -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def signed(percent: float | None, decimals: int = 1) -> str:
    # Adding zero turns -0.0 into 0.0.
    return UNKNOWN if percent is None else f"{round(percent, decimals) + 0.0:+.{decimals}f} %"


def moment(time: datetime | None) -> str:
    return UNKNOWN if time is None else f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S}"


def key_point(result: Data, metrics: Mapping[str, Any], key: str) -> str:
    """`result` is a record or an analysis, and tells the unit of current."""
    value, unit = metrics.get(key), KEY_POINTS[key]
    return shown(result, value, unit) if unit else fixed(value, "", 3)


def conditions(irradiance: float | None, temperature_c: float | None) -> str:
    light = "unknown irradiance" if irradiance is None else fixed(irradiance, "W/m²", 0)
    heat = "unknown temperature" if temperature_c is None else fixed(temperature_c, "°C")
    return f"{light} and {heat}"


def coefficient_table(caption: str, coefficients: Data) -> Table:
    rows = []
    for name, each in coefficients.items():
        label = _COEFFICIENTS.get(name, name)
        if each is None:
            rows.append([label, UNKNOWN, UNKNOWN, "", "not determined"])
            continue
        unit = "" if each["unit"] == "1" else f" {each['unit']}"
        doubt = UNKNOWN if each["uncertainty"] is None else f"± {number(each['uncertainty'], 2)}"
        relative = f"{each['percent_per_k']:+.3f} %/K" if "percent_per_k" in each else ""
        rows.append([label, number(each["value"]) + unit, doubt, relative, each["source"]])
    return Table(caption, "tnnnt", ["Coefficient", "Value", "95 %", "Relative", "Source"], rows)
