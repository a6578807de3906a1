"""Which columns of a table are curves, and which describe them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from station.files.errors import FileFault, quoted
from station.files.headings import Headings
from station.files.labels import CURRENTS, Label, parse_label
from station.files.shape import is_counter, is_diode_like, is_multiple, is_swept
from station.files.trace import FEWEST_POINTS, is_reading
from station.files.units import Floats

ROLES = ("voltage", "current", "curve", "time", "device", "irradiance", "temperature", "area")
HOW_TO_NAME = "Name them with --columns, as in voltage=1,current=2."

Choices = Mapping[str, list[str]]
Columns = Mapping[int, Floats]


@dataclass
class Roles:
    # Voltage and current column of each curve.
    pairs: list[tuple[int, int]]
    assumed: list[str] = field(default_factory=list)


def parse_choices(text: str | None) -> dict[str, list[str]]:
    """The value of --columns: for each role, headings or numbers in lower case."""
    choices: dict[str, list[str]] = {}
    for part in re.split(r",(?=\s*\w+\s*=)", text) if text else ():
        role, _, column = (side.strip().casefold() for side in part.partition("="))
        if role not in ROLES or not column:
            raise FileFault(
                f"--columns has {quoted(part)}. Give ROLE=COLUMN, as in voltage=1,current=2; "
                f"the roles are {', '.join(ROLES)}."
            )
        choices.setdefault(role, []).extend([] if column == "none" else [column])
    return choices


def apply_choices(headings: Headings, choices: Choices) -> list[str]:
    """Relabel the columns as the user says. Returns the names that match no column."""
    labels, original, unmatched = headings.labels, list(headings.labels), []
    for role, names in choices.items():
        quantities = CURRENTS if role == "current" else (role,)
        for k, label in enumerate(labels):
            if label.quantity in quantities and label is original[k]:
                labels[k] = replace(label, quantity="other")
        for name in names:
            columns = _matching(original, name)
            unmatched += [] if columns else [name]
            for k in columns:
                unit = original[k].unit
                unit = unit if unit and unit.quantity in quantities else None
                quantity = unit.quantity if unit else original[k].quantity
                quantity = quantity if quantity in quantities else role
                labels[k] = replace(original[k], quantity=quantity, unit=unit, named=True, rank=0)
    return unmatched


def _matching(labels: list[Label], name: str) -> list[int]:
    if name.isascii() and name.isdigit() and len(name) < 9 and 1 <= int(name) <= len(labels):
        return [int(name) - 1]
    exact = [k for k, label in enumerate(labels) if label.text.casefold() == name]
    words = parse_label(name).words
    return exact or [k for k, label in enumerate(labels) if words and label.words == words]


def may_hold_curves(headings: Headings) -> bool:
    return bool(headings.of("voltage") and (headings.of(*CURRENTS) or _unnamed(headings)))


def _unnamed(headings: Headings) -> list[int]:
    """Columns that may be currents under the name of a pixel, a sample or a light level."""
    return [
        k
        for k in headings.numeric
        if headings.labels[k].quantity in (None, "device", "curve", "direction")
        or headings.labels[k].text.casefold() == "intensity"
    ]


def find_roles(headings: Headings, columns: Columns, choices: Choices) -> Roles | None:
    """None if, for all its headings, the table holds no curve."""
    labels = headings.labels
    if not choices.get("current") and _lists_key_points(headings, columns):
        return None
    roles = Roles([])
    voltages = [k for k in headings.of("voltage") if is_swept(_readings(columns[k]))]
    currents = [k for k in headings.of(*CURRENTS) if len(_readings(columns[k])) >= FEWEST_POINTS]
    currents = [k for k in currents if not is_counter(columns[k])] or currents
    if not voltages:
        return None
    voltages = _best(voltages, {k: (labels[k].rank, not labels[k].named) for k in voltages})
    if choices.get("current"):
        currents = headings.of(*CURRENTS)
    elif currents:
        currents = _best_currents(labels, columns, currents, voltages)
    else:
        currents = _unnamed_currents(headings, columns, voltages)
        if currents:
            names = listed(labels, currents)
            roles.assumed.append(
                f"{names} held no name of a quantity: read as current (--columns)."
            )
    if not currents:
        return None
    roles.pairs = _pair(labels, columns, voltages, currents)
    used = {k for pair in roles.pairs for k in pair}
    units = {k: unit.quantity for k in headings.numeric if (unit := labels[k].unit)}
    others = [k for k in headings.of("other") if units.get(k) in CURRENTS]
    if unused := [k for k in headings.of("voltage", *CURRENTS) + others if k not in used]:
        roles.assumed.append(f"Not read as a curve: {listed(labels, unused)} (--columns).")
    return roles


def listed(labels: list[Label], columns: list[int]) -> str:
    names = dict.fromkeys(
        quoted(labels[k].text) if labels[k].text else f"column {k + 1}" for k in columns
    )
    more = f" and {len(names) - 4} more" if len(names) > 4 else ""
    return ", ".join(list(names)[:4]) + more


def _readings(values: Floats) -> Floats:
    return values[is_reading(values)]


def _lists_key_points(headings: Headings, columns: Columns) -> bool:
    """A row for each curve gives itself away by an Isc or Voc that changes from row to row."""
    for k in headings.of("i_sc", "v_oc"):
        values = _readings(columns[k])
        if (
            len(values) > 0.9 * len(columns[k])
            and np.count_nonzero(np.diff(values)) > len(values) / 2
        ):
            return True
    return False


def _best(columns: list[int], rank: Mapping[int, tuple[int, ...]]) -> list[int]:
    lowest = min(rank.values())
    return [k for k in columns if rank[k] == lowest]


def _best_currents(
    labels: list[Label], columns: Columns, currents: list[int], voltages: list[int]
) -> list[int]:
    rank = {
        k: (labels[k].rank, not labels[k].unit, labels[k].quantity != "current") for k in currents
    }
    best = _best(currents, rank)
    if len(best) < len(voltages) == len(currents):
        return currents
    # A lesser column goes only if the table could hold it as another form of one that stays.
    peers = [k for k in currents if labels[k].rank == labels[best[0]].rank and k not in best]
    if len(voltages) == 1 and len(peers) != len(best):
        best += [
            k for k in peers if not any(is_multiple(columns[k], columns[b]) for b in best[:50])
        ]
    first_in_unit: dict[object, int] = {}
    kept = []
    for k in sorted(best):
        twins = [other for unit, other in first_in_unit.items() if unit != labels[k].unit]
        if not any(is_multiple(columns[k], columns[other]) for other in twins):
            first_in_unit.setdefault(labels[k].unit, k)
            kept.append(k)
    return kept


def _unnamed_currents(headings: Headings, columns: Columns, voltages: list[int]) -> list[int]:
    found, resembles = [], False
    for k in _unnamed(headings):
        voltage = columns[max((v for v in voltages if v < k), default=voltages[0])]
        good = is_reading(voltage) & is_reading(columns[k])
        like = is_diode_like(voltage[good], columns[k][good])
        resembles |= like
        values = columns[k][good]
        # Beside a true curve, a dead or shunted pixel counts too.
        if like or (k > voltages[0] and len(np.unique(values)) > len(values) / 2):
            found += [] if is_counter(values) or headings.labels[k].rank else [k]
    return found if resembles else []


def _pair(
    labels: list[Label], columns: Columns, voltages: list[int], currents: list[int]
) -> list[tuple[int, int]]:
    if len(voltages) == len(currents):
        return list(zip(voltages, currents, strict=True))
    first = voltages[0]
    if len(voltages) == 1 or all(_agree(columns[k], columns[first]) for k in voltages[1:]):
        return [(first, k) for k in currents]
    pairs = [(max((v for v in voltages if v < k), default=-1), k) for k in currents]
    if {voltage for voltage, _ in pairs} != set(voltages):
        raise FileFault(
            f"it is not clear which of {listed(labels, voltages)} goes with "
            f"{listed(labels, currents)}. {HOW_TO_NAME}"
        )
    return pairs


def _agree(values: Floats, other: Floats) -> bool:
    return is_multiple(values, other) and bool((np.isnan(values) == np.isnan(other)).all())
