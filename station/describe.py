"""A record in words and units, for the command line and the terminal UI."""

from collections.abc import Iterator
from typing import Any

from station.flags import flag_meaning
from station.records import Record
from station.text import UNKNOWN, fixed, number, printable, quantity

Rows = list[tuple[str, str]]

MODEL_NAMES = {"sdm": "single diode", "ddm": "double diode", "tdm": "triple diode"}
PARAMETER_NAMES = {
    "photocurrent": "Photocurrent",
    "saturation_current": "Saturation current",
    "ideality": "Ideality",
    "resistance_series": "Series resistance",
    "resistance_shunt": "Shunt resistance",
}
_METRICS = (
    ("i_sc", "Isc", "A"),
    ("v_oc", "Voc", "V"),
    ("i_mp", "Imp", "A"),
    ("v_mp", "Vmp", "V"),
    ("p_mp", "Pmp", "W"),
)
PARAMETER_UNITS = {
    "photocurrent": "A",
    "saturation_current": "A",
    "ideality": "",
    "resistance_series": "Ω",
    "resistance_shunt": "Ω",
}
_PER_AREA_UNITS = {"A": "A/cm²", "W": "W/cm²", "Ω": "Ω·cm²"}


def describe(record: Record) -> Rows:
    """Everything in a record, as labels and plain text."""
    from station.analysis.describe import describe_expected, describe_translation

    parts = (
        describe_conditions,
        describe_metrics,
        describe_expected,
        describe_translation,
        describe_fit,
        describe_statistics,
        describe_doubts,
    )
    return [row for part in parts for row in part(record)]


def curve_name(record: Record) -> str:
    """What a person would call this curve."""
    origin = record.get("origin") or {}
    parts = [record["device"] or origin.get("file"), origin.get("curve")]
    return printable(" ".join(str(part) for part in parts if part) or record["id"][:8])


def shown_time(record: Record) -> str:
    time: str | None = record["time"]
    return UNKNOWN if time is None else time[:19].replace("T", " ")


def shown(record: Record, value: float | None, unit: str, digits: int = 4) -> str:
    """A value with its unit, which is per cm² for a curve of current density."""
    if record["current_unit"] != "A":
        unit = _PER_AREA_UNITS.get(unit, unit)
    return quantity(value, unit, digits) if unit else number(value, digits)


def describe_conditions(record: Record) -> Rows:
    label = " (simulated)" if record["simulated"] else ""
    rows = [("Curve", f"{curve_name(record)}{label}, {record['points']} points")]
    rows.append(("Id", record["id"]))
    if record["time"] is not None:
        rows.append(("Time", f"{shown_time(record)} UTC"))
    if record["irradiance"] is not None:
        rows.append(("Irradiance", fixed(record["irradiance"], "W/m²")))
    if record["temperature_c"] is not None:
        rows.append(("Temperature", fixed(record["temperature_c"], "°C")))
    return rows


def describe_metrics(record: Record) -> Rows:
    metrics = record["metrics"]
    rows = [(label, shown(record, metrics[key], unit)) for key, label, unit in _METRICS]
    rows.append(("Fill factor", fixed(metrics["fill_factor"], "", 3)))
    if record.get("hysteresis") is not None:
        rows.append(("Hysteresis", fixed(100 * record["hysteresis"], "%", 2)))
    return rows


def describe_fit(record: Record) -> Rows:
    fit = record["fit"]
    if fit is None:
        return []
    cells = f"{fit['cells']} cell{'' if fit['cells'] == 1 else 's'}"
    rows = [
        ("Model", f"{MODEL_NAMES[fit['model']]}, {cells} at {fixed(fit['temperature_c'], '°C')}"),
        ("Method", _method(fit)),
        ("RMSE", shown(record, fit["rmse"], "A", 5)),
    ]
    if fit["objective"] != "current":
        rows.append(("Implicit RMSE", shown(record, fit["rmse_implicit"], "A", 5)))
    if fit.get("model_reason"):
        rows.append(("Choice", fit["model_reason"]))
    if not fit["valid"]:
        return [*rows, ("Parameters", "withheld: a diode model does not describe this curve")]
    return rows + list(_parameters(record))


def _method(fit: dict[str, Any]) -> str:
    if fit["method"] == "least-squares":
        return "least squares"
    ending = ", then polished" * fit["polished"]
    return f"{fit['method']}, seed {fit['seed']}, {fit['evaluations']:,} evaluations{ending}"


def describe_statistics(record: Record) -> Rows:
    if (figures := record.get("statistics")) is None:
        return []
    verdict = {True: "white", False: "correlated", None: "untested"}[figures["white"]]
    return [
        ("Largest error", shown(record, figures["max_ae"], "A")),
        ("MAE", shown(record, figures["mae"], "A")),
        ("MBE", shown(record, figures["mbe"], "A")),
        ("R²", fixed(figures["r_squared"], "", 8)),
        ("TS", number(figures["ts"])),
        ("Residuals", f"{verdict} (p = {number(figures['whiteness_p'], 2)})"),
    ]


def describe_doubts(record: Record) -> Rows:
    fit_flags = record["fit"]["flags"] if record["fit"] else []
    rows = [("Note", flag_meaning(flag)) for flag in dict.fromkeys(record["flags"] + fit_flags)]
    rows += [("Assumed", printable(text)) for text in record.get("assumed") or []]
    if record["error"]:
        rows.append(("Error", printable(record["error"])))
    return rows


def _parameters(record: Record) -> Iterator[tuple[str, str]]:
    parameters = record["fit"]["parameters"]
    intervals = record["fit"].get("intervals") or {}
    for key, label in PARAMETER_NAMES.items():
        values, ranges = parameters[key], intervals.get(key)
        if not isinstance(values, list):
            yield label, _parameter(record, key, key, values, ranges)
            continue
        for diode, value in enumerate(values):
            text = _parameter(record, key, f"{key}[{diode}]", value, ranges and ranges[diode])
            yield (f"{label} {diode + 1}" if len(values) > 1 else label), text


def _parameter(record: Record, key: str, name: str, value: float, interval: Any) -> str:
    unit = PARAMETER_UNITS[key]
    text = shown(record, value, unit)
    if name in record["fit"]["at_bound"]:
        return f"{text}  (at a bound)"
    if name in record["fit"]["undetermined"]:
        return f"{text}  (undetermined)"
    if not interval:
        return text
    low, high = (shown(record, float("inf") if end is None else end, unit) for end in interval)
    return f"{text}  (95 %: {low} to {high})"
