"""Sorting sweeps by device, without loading a whole archive."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

import fitting
from station.analysis.given import Givens, given_for
from station.analysis.screening import COLDEST_C, DARK_BELOW, HOTTEST_C, objection, objection_to
from station.analysis.study import Identity, Study, curve_set, file_of
from station.archive import Archive
from station.files.options import ReadOptions
from station.selection import Selection
from station.sweep import Sweep

MOST_LOADED = 3000
_ROWS_AT_ONCE = 50_000
# Unnamed curves in different files are different devices if Isc or Voc differ by these ratios at
# STC, or Voc by the last as measured.
_OTHER_DEVICE = np.log([1.3, 1.15, 2.0])
_BRIGHT = 200.0


@dataclass
class _Pile:
    """One device's usable sweeps, in memory or as ids in archives, and a count of the others."""

    example: Sweep
    sweeps: list[Sweep] = field(default_factory=list)
    stored: list[tuple[Archive, NDArray[Any]]] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    files: list[str | None] = field(default_factory=list)

    @property
    def usable(self) -> int:
        return len(self.sweeps) + sum(len(ids) for _, ids in self.stored)

    def take_in(self, other: _Pile) -> None:
        self.sweeps += other.sweeps
        self.stored += other.stored
        self.left_out += other.left_out
        self.files += other.files

    def load(self, reading: ReadOptions) -> list[Sweep]:
        share = min(MOST_LOADED / max(self.usable, 1), 1)
        sweeps = [self.sweeps[row] for row in _evenly(len(self.sweeps), share)]
        for archive, ids in self.stored:
            if chosen := tuple(ids[_evenly(len(ids), share)].astype(str).tolist()):
                sweeps += map(reading.apply, archive.sweeps(Selection(ids=chosen)))
        return sweeps


# A row's device, cells, per_area and simulated.
_Device = tuple[Any, ...]
_Piles = dict[tuple[Identity, str | None], _Pile]


def study_devices(
    sources: Archive | Iterable[Sweep | Sequence[Sweep] | Archive],
    *,
    selection: Selection | None = None,
    reading: ReadOptions | None = None,
    given: Givens = None,
) -> list[Study]:
    """A `Study` of each device, in order of first appearance.

    `selection` and `reading` apply to archives. Devices differ in name, cells, unit of current or
    being simulated. Unnamed ones in different files also differ if their Isc or Voc plainly do.
    """
    reading = reading or ReadOptions()
    piles: _Piles = {}
    for source in [sources] if isinstance(sources, Archive) else sources:
        if isinstance(source, Archive):
            _add_archive(piles, source, selection, reading)
        else:
            for sweep in [source] if isinstance(source, Sweep) else source:
                _add_sweep(piles, sweep)
    studies = []
    for identity, pile in _merged(piles):
        sweeps = pile.load(reading)
        alike = [file for other, file in piles if other == identity]
        studies.append(
            Study(
                identity=identity,
                sweeps=sweeps,
                usable=pile.usable,
                left_out=dict(pile.left_out),
                given=given_for(sweeps[-1] if sweeps else pile.example, given),
                files=tuple(pile.files),
                foreign_files=frozenset(alike) - set(pile.files),
                overrides=given,
            )
        )
    return studies


def _pile(piles: _Piles, sweep: Sweep, file: str | None) -> _Pile:
    key = (Identity.of(sweep), None if sweep.device else file)
    if key not in piles:
        piles[key] = _Pile(sweep, files=[key[1]])
    return piles[key]


def _add_sweep(piles: _Piles, sweep: Sweep) -> None:
    pile = _pile(piles, sweep, file_of(sweep))
    if reason := objection_to(sweep, fitting.key_points(*sweep.valid_points())):
        pile.left_out[reason] += 1
    else:
        pile.sweeps.append(sweep)


def _add_archive(
    piles: _Piles, archive: Archive, selection: Selection | None, reading: ReadOptions
) -> None:
    known: dict[_Device, _Pile] = {}
    usable: dict[_Device, list[NDArray[Any]]] = defaultdict(list)
    for columns in map(archive.columns, _stretches(archive, selection or Selection())):
        ids = columns["id"].astype("S32")
        for device, (rows, reasons) in _sorted_rows(columns, reading).items():
            if device not in known:
                example = reading.apply(archive.get(ids[rows[0]].decode()))
                known[device] = _pile(piles, example, None)
            known[device].left_out.update(filter(None, reasons))
            usable[device].append(ids[rows][[reason is None for reason in reasons]])
    for device, pile in known.items():
        pile.stored.append((archive, np.concatenate(usable[device])))


def _stretches(archive: Archive, selection: Selection) -> list[Selection]:
    """The selection in stretches of time, so that even its columns are never all in memory."""
    count = archive.count(selection)
    if count <= _ROWS_AT_ONCE or selection.latest is not None:
        return [selection]
    offsets = range(0, count, _ROWS_AT_ONCE)
    times = [
        each.time for row in offsets for each in archive.entries(selection, offset=row, limit=1)
    ]
    starts = sorted({time for time in times if time is not None})
    if None in times:
        # No range of times holds an undated sweep.
        return [selection]
    ends = [*starts[1:], selection.until]
    return [replace(selection, since=a, until=b) for a, b in zip(starts, ends, strict=True)]


def _sorted_rows(
    columns: Mapping[str, NDArray[Any]], reading: ReadOptions
) -> dict[_Device, tuple[list[int], list[str | None]]]:
    """For each device, its rows and the reason to leave each out."""
    light, heat = (
        columns[name] if stated is None else np.full(len(columns[name]), stated)
        for name, stated in (
            ("irradiance", reading.irradiance),
            ("temperature_c", reading.temperature),
        )
    )
    facts = {
        "is_complete": columns["completed"],
        "has_irradiance": np.isfinite(light),
        "has_temperature": np.isfinite(heat),
        "is_dark": light < DARK_BELOW,
        "is_plausible": ~((heat < COLDEST_C) | (heat > HOTTEST_C)),
        "has_i_sc": np.isfinite(columns["i_sc"]),
    }
    cases = zip(columns["flags"].tolist(), *(each.tolist() for each in facts.values()), strict=True)
    names = ("device", "cells", "per_area", "simulated")
    devices = zip(*(np.nan_to_num(columns[name]).tolist() for name in names), strict=True)
    verdicts: dict[tuple[Any, ...], str | None] = {}
    found: dict[_Device, tuple[list[int], list[str | None]]] = defaultdict(lambda: ([], []))
    for row, (device, case) in enumerate(zip(devices, cases, strict=True)):
        if case not in verdicts:
            verdicts[case] = objection(case[0].split(), **dict(zip(facts, case[1:], strict=True)))
        found[device][0].append(row)
        found[device][1].append(verdicts[case])
    return found


def _merged(piles: _Piles) -> Iterator[tuple[Identity, _Pile]]:
    """Unnamed files together, unless they plainly hold different devices."""
    families: list[tuple[Identity, NDArray[np.float64], _Pile]] = []
    for (identity, _), pile in piles.items():
        size = np.full(3, np.nan) if identity.device else _size(pile)
        for other, other_size, family in families:
            if other == identity and not (np.abs(size - other_size) > _OTHER_DEVICE).any():
                family.take_in(pile)
                np.copyto(other_size, size, where=np.isnan(other_size))
                break
        else:
            families.append((identity, size, pile))
    return ((identity, pile) for identity, _, pile in families)


def _size(pile: _Pile) -> NDArray[np.float64]:
    """The logarithms of what `_OTHER_DEVICE` compares, or NaN where the curves do not tell."""
    bright = [sweep for sweep in pile.sweeps if (sweep.irradiance or 0) >= _BRIGHT][:50]
    if not bright:
        light, ends = pile.example.irradiance, fitting.key_points(*pile.example.valid_points())
        measured = ends.v_oc if light is None or light >= _BRIGHT else None
        return np.asarray(np.log([np.nan, np.nan, measured or np.nan]))
    curves = curve_set(bright)
    i_sc, v_oc = curves.rough_stc()
    return np.log([i_sc, np.nan if np.isnan(curves.metrics["v_oc"]).all() else v_oc, v_oc])


def _evenly(count: int, share: float) -> NDArray[np.intp]:
    """One row from each equal stretch, at a varying place so as not to beat with the day."""
    wanted = int(count * share + 1e-6)
    edges = np.arange(wanted + 1) * count // max(wanted, 1)
    places = np.arange(wanted) * 0.6180339887 % 1
    return np.asarray(edges[:-1] + places * np.diff(edges), np.intp)
