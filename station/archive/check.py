"""Verifying every byte of an archive."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from station.archive.damage import GoneError, UnreadableError
from station.archive.scan import Query
from station.archive.store import Store
from station.archive.table import SCHEMAS, SWEEPS


@dataclass(frozen=True, kw_only=True)
class CheckResult:
    """How many files are sound and how many sweeps they hold; what is wrong with each other."""

    files: int
    sweeps: int
    damaged: dict[Path, str]


def check(store: Store, progress: Callable[[int, int], None] | None) -> CheckResult:
    store.require()
    tables = [store.table(schema) for schema in SCHEMAS]
    sound: set[Path] = set()
    merged_meanwhile = True
    while merged_meanwhile:
        merged_meanwhile = False
        files = [(table, file) for table in tables for file in table.files(store.damage)]
        for done, (table, file) in enumerate(files, start=1):
            try:
                if file.path not in sound and file.path not in store.damage.files:
                    table.load(file)
                    sound.add(file.path)
            except GoneError:
                merged_meanwhile = True
            except UnreadableError as error:
                store.damage.add(error.path, error.reason)
            if progress:
                progress(done, len(files))
    sweeps = sum(store.scan(SWEEPS, Query(), len))
    store.require_not_gone()
    return CheckResult(
        files=sum(file.path in sound for _, file in files),
        sweeps=sweeps,
        damaged=dict(store.damage.files),
    )
