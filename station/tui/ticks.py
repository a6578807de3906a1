"""Where an axis has its ticks, and what each says."""

import math
from datetime import UTC, datetime

from station.tui.widgets import clock_time

_DAY_S = 86_400
_MONTH_S = 30.44 * _DAY_S
_TIME_STEPS = (1, 5, 15, 30, 60, 120, 300, 900, 1800, 3600, 7200, 10_800, 21_600)
_DAY_STEPS = (1, 2, 7, 14)
_MONTH_STEPS = (1, 2, 3, 6)
_TIME_LABEL = len("2026-06-01  ")


def of_numbers(low: float, high: float, most: int) -> dict[float, str]:
    least = (high - low) / most
    decade = 10.0 ** math.floor(math.log10(least))
    step = next(decade * each for each in (1, 2, 5, 10) if decade * each >= least * 0.999)
    decimals = max(0, -math.floor(math.log10(step)))
    return {tick: f"{tick:.{decimals}f}" for tick in _multiples(low, high, step)}


def of_times(low: float, high: float, columns: int) -> dict[float, str]:
    """In seconds since the epoch. A label that the right edge would cut short is left out."""
    per_column = (high - low) / max(columns, 3 * _TIME_LABEL)
    least = per_column * _TIME_LABEL
    steps = (*_TIME_STEPS, *(days * _DAY_S for days in _DAY_STEPS))
    if step := next((each for each in steps if each >= least), None):
        pattern = "%H:%M:%S" if step < 60 else "%H:%M" if step < _DAY_S else "%Y-%m-%d"
        labels = {tick: clock_time(tick, pattern) for tick in _multiples(low, high, step)}
    else:
        labels = _of_months(low, high, least / _MONTH_S)
    return {at: text for at, text in labels.items() if at + per_column * len(text) / 2 <= high}


def _of_months(low: float, high: float, least: float) -> dict[float, str]:
    step = next((each for each in _MONTH_STEPS if each >= least), 12 * math.ceil(least / 12))
    first, last = (datetime.fromtimestamp(end, UTC) for end in (low, high))
    months = _multiples(12 * first.year + first.month, 12 * last.year + last.month - 1, step)
    starts = (datetime(int(each // 12), int(each % 12) + 1, 1, tzinfo=UTC) for each in months)
    return {start.timestamp(): f"{start:%Y-%m}" for start in starts}


def _multiples(low: float, high: float, step: float) -> list[float]:
    return [count * step for count in range(math.ceil(low / step), math.floor(high / step) + 1)]
