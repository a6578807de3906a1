"""The record: what commands print about one curve, as strict JSON data."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import fitting

if TYPE_CHECKING:
    from station.archive import Entry
    from station.sweep import Sweep

Record = dict[str, Any]
# A program may keep anything in `details`, even under these names, so the types are checked.
_DETAILS_SHOWN = {"origin": dict, "assumed": list, "hysteresis": float, "translation": dict}


def record(
    sweep: Sweep,
    key_points: fitting.KeyPoints | None = None,
    fit: fitting.FitResult | None = None,
    error: str | None = None,
) -> Record:
    """The record of a sweep. Its key points are computed unless given."""
    if key_points is None:
        key_points = fitting.key_points(*sweep.valid_points())
    details = sweep.details
    notes = {
        key: details[key]
        for key, kind in _DETAILS_SHOWN.items()
        if isinstance(details.get(key), kind)
    }
    if isinstance(details.get("device"), dict) and "datasheet" in details["device"]:
        from station.analysis.expectation import expected

        notes["expected"] = expected(sweep, key_points=key_points)
    return _record(sweep, sweep.voltage.size, key_points, fit, error) | {
        key: value for key, value in notes.items() if value is not None
    }


def entry_record(entry: Entry) -> Record:
    """The record of a stored sweep, with its stored fit."""
    return _record(entry, entry.points, entry.key_points, entry.fit, entry.fit_error)


def _record(
    curve: Sweep | Entry,
    points: int,
    key_points: fitting.KeyPoints,
    fit: fitting.FitResult | None,
    error: str | None,
) -> Record:
    return {
        "id": curve.id,
        "time": None if curve.time is None else iso_time(curve.time),
        "device": curve.device,
        "points": points,
        "irradiance": curve.irradiance,
        "temperature_c": curve.temperature_c,
        "simulated": curve.simulated,
        "current_unit": "A/cm2" if curve.per_area else "A",
        "flags": list(dict.fromkeys((*curve.flags, *key_points.flags))),
        "error": error,
        "metrics": key_points.to_dict(),
        "fit": None if fit is None else fit.to_dict(),
    }


def iso_time(time: datetime) -> str:
    return time.astimezone(UTC).isoformat().replace("+00:00", "Z")


def strict_json(data: object) -> str:
    """One line of JSON. NaN and infinity, which JSON lacks, become null."""
    try:
        return json.dumps(data, allow_nan=False)
    except ValueError:
        return json.dumps(_finite(data), allow_nan=False)


def _finite(data: object) -> object:
    if isinstance(data, float):
        return data if math.isfinite(data) else None
    if isinstance(data, Mapping):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return data
