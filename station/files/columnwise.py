"""Curves from a table whose points run down its columns."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from station.files.conditions import state_condition, state_from_headings
from station.files.dates import AmbiguousDate, Calendar, has_clock, has_date
from station.files.errors import MAX_CURVES, MAX_POINTS, FileFault, check_limit
from station.files.grid import EMPTY, NUMBER, TEXT, spread
from station.files.labels import parse_label
from station.files.numbers import is_marker
from station.files.roles import Choices, Columns, Roles, condition_columns
from station.files.settings import state_time
from station.files.shape import is_evenly_stepped, overlap, scan_starts
from station.files.tables import Table, not_a_number
from station.files.trace import Trace, is_reading
from station.files.units import Floats

Indices = NDArray[np.intp]
_PLACEHOLDERS = (-999.0, -9999.0, -99999.0, 9999.0, 99999.0, -999.9, -999.99, -9999.9, -9999.99)


@dataclass
class _Key:
    """A column that may tell curves apart."""

    texts: list[str]
    codes: Indices


def column_traces(
    table: Table, columns: Columns, roles: Roles, choices: Choices, calendar: Calendar
) -> list[Trace]:
    used = {k for pair in roles.pairs for k in pair}
    _check_widths(table)
    for k in used:
        _check_numbers(table, k, columns[k])
    check_limit(len(table.rows) * len(roles.pairs), MAX_POINTS, "points")
    describer = _Describer(table, columns, used, calendar)
    whole = choices.get("curve") == []
    keys = [] if whole else describer.keys(columns[roles.pairs[0][0]])
    found: list[tuple[int, int, Trace, Indices, str]] = []
    for order, (v, i) in enumerate(roles.pairs):
        voltage, current = _without_placeholders(columns[v]), _without_placeholders(columns[i])
        title = _title(table, v, i) if len(roles.pairs) > 1 else ""
        for group in _groups(keys, len(table.rows)):
            name = [key.texts[group[0]] for key in keys] + [title]
            for rows, part, assumed in _scans(voltage, current, group, whole=whole):
                trace = Trace(
                    voltage=voltage[rows],
                    current=current[rows],
                    voltage_label=table.headings.labels[v],
                    current_label=table.headings.labels[i],
                    where=table.grid.where(table.rows[0]),
                    name=" ".join(filter(None, [*name, part])) or None,
                    shares_voltage=len(used) <= 2 * len(roles.pairs) - 1,
                    assumed=[*table.assumed, *roles.assumed, *assumed],
                )
                first = int((rows if len(roles.pairs) == 1 else group)[0])
                found.append((first, order, trace, rows, title))
            check_limit(len(found), MAX_CURVES, "curves")
    found.sort(key=lambda entry: entry[:2])
    for _, _, trace, rows, title in found:
        describer.describe(trace, rows, title)
    return [entry[2] for entry in found]


def _check_widths(table: Table) -> None:
    """A comma inside a number shifts the cells after it, and that must not go unseen."""
    grid, width = table.grid, table.headings.width
    if grid.delimiter != "," or not width:
        return
    long = {kind for kind in grid.kinds_of(table.rows) if NUMBER in kind[width:]}
    for row in itertools.islice((r for r in table.rows if grid.kinds[r] in long), 50 * bool(long)):
        cells = grid.cells(row)
        pairs = [f"{a},{b}" for a, b in itertools.pairwise(cells)]
        grouped = any(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}(\.\d+)?", pair) for pair in pairs)
        decimal = any(re.fullmatch(r"[-+]?\d+,\d+([eE].*)?", pair) for pair in pairs)
        if grouped or (decimal and "." not in grid.lines[row]):
            raise FileFault(
                f"there are {len(cells)} values under {width} headings, so commas seem to part "
                "both columns and digits. Save it with semicolons or tabs between the columns.",
                grid.where(row),
            )


def _check_numbers(table: Table, column: int, values: Floats) -> None:
    grid = table.grid
    for index in np.flatnonzero(np.isnan(values)).tolist():
        row = table.rows[index]
        if grid.kinds[row][column : column + 1] not in ("", EMPTY, "M"):
            cell = grid.cell(row, column)
            if not is_marker(cell):
                raise not_a_number(grid, row, cell)


def _without_placeholders(values: Floats) -> Floats:
    """Loggers write -9999 and the like for no reading."""
    marked = np.isin(values, _PLACEHOLDERS)
    if marked.any() and np.abs(values[~marked & is_reading(values)]).max(initial=0) < 900:
        return np.where(marked, np.nan, values)
    return values


def _title(table: Table, voltage: int, current: int) -> str:
    headings = table.headings
    own = headings.labels[current].text
    repeated = sum(label.text == own for label in headings.labels[: current + 50][-100:]) > 1
    if own and not repeated:
        return own
    above = [headings.titles[k] for k in (current, voltage) if k < len(headings.titles)]
    return next(filter(None, above), f"column {current + 1}")


def _groups(keys: list[_Key], count: int) -> list[Indices]:
    if not keys:
        return [np.arange(count)]
    return _gather(_combined([key.codes for key in keys]))


def _combined(codes: list[Indices]) -> Indices:
    combined = codes[0]
    for other in codes[1:]:
        combined = np.unique(combined * (other.max() + 1) + other, return_inverse=True)[1]
    return combined


def _gather(codes: Indices) -> list[Indices]:
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _scans(
    voltage: Floats, current: Floats, group: Indices, *, whole: bool
) -> Iterator[tuple[Indices, str, list[str]]]:
    """The rows of each scan in a group, its name, and what was assumed."""
    present = np.flatnonzero(~np.isnan(voltage[group] + np.sign(current[group])))
    if not len(present):
        return
    assumed = []
    if gaps := present[-1] + 1 - len(present):
        assumed.append(f"Points without a value were left out: {gaps}.")
    rows = group[present]
    # A fixed-size buffer is padded with zeros.
    filled = np.flatnonzero((voltage[rows] != 0) | (current[rows] != 0))
    if len(filled) and filled[-1] < len(rows) - 2:
        rows = rows[: filled[-1] + 1]
        assumed.append("Rows of zeros after the last point were left out.")
    readings = np.flatnonzero(is_reading(voltage[rows]))
    starts = [0] if whole else scan_starts(voltage[rows[readings]])
    if len(starts) == 1:
        yield rows, "", assumed
        return
    assumed.append("Split where the voltage turns or starts again (--columns curve=none).")
    for number, scan in enumerate(np.split(rows, readings[starts[1:]]), start=1):
        yield scan, f"scan {number}", assumed


class _Describer:
    """Reads the columns that name, date and describe the curves of one table."""

    def __init__(self, table: Table, columns: Columns, used: set[int], calendar: Calendar) -> None:
        self._table, self._columns, self._used, self._calendar = table, columns, used, calendar
        self._labels = list(table.headings.labels)
        self._seconds = self._elapsed()
        self._conditions = {
            k: float(columns[k].max(initial=0.0, where=np.abs(columns[k]) < 9000))
            for k in condition_columns(table.headings, used)
            if self._labels[k].quantity != "time"
        }
        self._devices = next((self._filled_down(k) for k in self._of("device")), None)
        self._stamps = self._read_stamps()
        self._stamps_are_keys = False

    def _of(self, *quantities: str | None) -> list[int]:
        labels = enumerate(self._labels)
        return [k for k, label in labels if label.quantity in quantities and k not in self._used]

    def _filled_down(self, column: int) -> list[str]:
        """A name may stand only on the first row of its curve."""
        texts = self._table.grid.texts(self._table.rows, column)
        for k in range(1, len(texts)) if "" in texts else ():
            texts[k] = texts[k] or texts[k - 1]
        return texts

    def _elapsed(self) -> Floats | None:
        for k in self._table.headings.of("time", "temperature"):
            label, values = self._labels[k], self._columns[k]
            if label.quantity == "temperature":
                # A bare T that climbs steadily from the first row is a clock.
                if label.text != "T" or len(values) < 4 or not is_evenly_stepped(values):
                    continue
                if np.ptp(values) > 0.5 * values[-1] > 0:
                    self._labels[k] = replace(label, quantity="time")
            elif label.unit and not values[0] > 6e8:
                return label.unit.convert(values)
        return None

    def _read_stamps(self) -> list[str] | None:
        grid, rows = self._table.grid, self._table.rows
        unnamed = [k for k in self._of(None, "curve") if grid.kinds[rows[0]][k : k + 1] == "D"]
        first = {k: grid.cell(rows[0], k) for k in self._of("time") + unnamed}
        dates = [k for k, cell in first.items() if has_date(cell) or self._counts_time(k, cell)]
        if not dates:
            return None
        stamps = self._filled_down(dates[0])
        clocks = [k for k, cell in first.items() if has_clock(cell) and not has_date(cell)]
        if clocks and not has_clock(stamps[0]):
            stamps = list(map(" ".join, zip(stamps, self._filled_down(clocks[0]), strict=True)))
        self._calendar.learn(dict.fromkeys(stamps), self._labels[dates[0]].text)
        return stamps

    def _counts_time(self, column: int, cell: str) -> bool:
        """Unix time, or a spreadsheet's day count under a heading that says date."""
        if column not in self._columns:
            return False
        says_date = re.search(r"dat|fecha|stamp", self._labels[column].words)
        is_count = self._columns[column][0] > 6e8 or (says_date and not self._labels[column].unit)
        return bool(is_count and self._calendar.parse(cell))

    def keys(self, voltage: Floats) -> list[_Key]:
        """The columns that part the rows into whole scans."""
        kinds = self._table.grid.kinds_of(spread(self._table.rows, 20))
        worded = [k for k in self._of(None) if all(kind[k : k + 1] == TEXT for kind in kinds)]
        candidates = [(self._filled_down(k), True) for k in self._of("curve", "device")]
        candidates += [(self._stamps, False)] if self._stamps else []
        others = self._of("direction") + worded[:5] + ([] if self._stamps else self._of("time"))
        candidates += [(self._filled_down(k), False) for k in others if not self._is_clock(k)]
        if not candidates:
            steady = [k for k in self._conditions if self._is_stepped_condition(k)]
            candidates = [(self._filled_down(k), False) for k in steady]
        keys: list[_Key] = []
        for texts, is_id in candidates:
            numbers = {text: n for n, text in enumerate(dict.fromkeys(texts))}
            if not 1 < len(numbers) <= len(texts) / 3:
                continue
            codes = np.fromiter(map(numbers.__getitem__, texts), np.intp, len(texts))
            parts = _combined([*(key.codes for key in keys), codes])
            if is_id or _parts_scans(voltage, parts):
                keys.append(_Key(texts, codes))
                self._stamps_are_keys |= texts is self._stamps
        return keys

    def _is_clock(self, column: int) -> bool:
        values = self._columns.get(column)
        return values is not None and int(np.count_nonzero(np.diff(values))) > len(values) / 3

    def _is_stepped_condition(self, column: int) -> bool:
        counts = np.unique(self._columns[column], return_counts=True)[1]
        return len(counts) > 1 and counts.min() == counts.max()

    def describe(self, trace: Trace, rows: Indices, title: str) -> None:
        for k, largest in self._conditions.items():
            values = self._columns[k][rows]
            if not (values == values[0]).all():
                values = np.sort(values[is_reading(values) & (values > -900)])
            if len(values):
                state_condition(trace, self._labels[k], float(values[len(values) // 2]), largest)
        state_from_headings(trace, [trace.current_label, parse_label(title)])
        if self._devices:
            trace.state("device", self._devices[rows[0]] or None)
        if self._seconds is not None:
            trace.point_time_s = self._seconds[rows] - self._seconds[rows[0]]
        if self._stamps:
            self._date(trace, [self._stamps[row] for row in rows.tolist()])
        elif has_date(title):
            state_time(trace, title, self._calendar)

    def _date(self, trace: Trace, stamps: list[str]) -> None:
        try:
            moments = {text: self._calendar.parse(text) for text in dict.fromkeys(stamps)}
        except AmbiguousDate as fault:
            # One curve can do without its date. A series of them would be in the wrong order.
            if self._stamps_are_keys:
                raise FileFault(str(fault), trace.where) from None
            state_time(trace, stamps[0], self._calendar)
            return
        start = min(filter(None, moments.values()), default=None)
        trace.state("time", start)
        if start and len(moments) > 1 and trace.point_time_s is None:
            trace.point_time_s = np.array([_after(start, moments[text]) for text in stamps])


def _after(start: datetime, moment: datetime | None) -> float:
    return (moment - start).total_seconds() if moment else np.nan


def _parts_scans(voltage: Floats, codes: Indices) -> bool:
    """False for a clock that ticks during a scan, and for a status that comes and goes."""
    groups = _gather(codes)
    contiguous = np.count_nonzero(np.diff(codes)) < 2 * len(groups) - 2
    sizes = [len(group) for group in groups]
    spans = [voltage[group][is_reading(voltage[group])] for group in groups[:200]]
    if not contiguous and not _same_steps(*spans[:2]):
        return False
    shared = [overlap(a, b) for a, b in itertools.pairwise(spans) if len(a) and len(b)]
    return bool(shared) and float(np.median(shared)) > 0.7 and float(np.median(sizes)) >= 4


def _same_steps(first: Floats, second: Floats) -> bool:
    """Curves that take turns row by row are measured at the same voltages."""
    if len(first) != len(second) or len(first) < 2:
        return False
    apart = np.abs(np.sort(first) - np.sort(second))
    return bool(np.median(apart) < 0.1 * np.ptp(first) / len(first))
