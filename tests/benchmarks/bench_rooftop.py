"""Thirty days of four simulated modules, with clouds and random faults, sped up."""

import argparse
import logging
import os
import statistics
import tempfile
import time
from pathlib import Path

from tests.station.schedule.runs import epoch
from tests.station.schedule.soak import DAY_S, Soak

MISHAPS_A_DAY = 8


def growth(nightly, name):
    """The last fifth of the nights against the second fifth, when all has been loaded."""
    values = [getattr(usage, name) for usage in nightly]
    fifth = max(len(values) // 5, 1)
    early, late = statistics.median(values[fifth : 2 * fifth]), statistics.median(values[-fifth:])
    return late / early


def rows(found):
    accounted = 1 - len(found.unaccounted) / found.slots
    yield "Slots in the log exactly once", accounted, "1", not found.unaccounted
    logged = 1 - found.unlogged_sweeps / found.sweeps
    yield "Stored sweeps that the log names", logged, "1", not found.unlogged_sweeps
    for label, name, most in (
        ("Resident memory", "resident_mb", 1.05),
        ("Python's allocated blocks", "objects", 1.05),
        ("Threads", "threads", 1),
        ("Open descriptors", "descriptors", 1),
    ):
        if getattr(found.before, name):
            ratio = growth(found.nightly, name)
            yield (
                f"{label}, last nights against early ones",
                ratio,
                f"at most {most}",
                ratio <= most,
            )
    for label, name in (("Threads", "threads"), ("Open descriptors", "descriptors")):
        if before := getattr(found.before, name):
            ratio = getattr(found.after, name) / before
            yield f"{label}, after the run against before", ratio, "at most 1", ratio <= 1


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", help="Not used: this benchmark needs no public data.")
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--interval", type=int, default=1800, help="Seconds; it must divide a day.")
    parser.add_argument("--points", type=int, default=25)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.days < 4:
        parser.error("growth cannot be judged in under 4 days")
    # The alarms that the faults raise are meant, and are in the event log.
    logging.getLogger("station").addHandler(logging.NullHandler())
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["PVSTATION_RUNTIME_DIR"] = folder
        found = Soak(
            Path(folder) / "archive",
            start=epoch("2025-10-15T00:00:00Z"),
            seconds=options.days * DAY_S,
            interval=options.interval,
            points=options.points,
            mishaps=MISHAPS_A_DAY * options.days,
            seed=options.seed,
        ).run()
    print("| Measure | Ratio | Target | Result |\n|---|---|---|---|")
    for measure, ratio, target, is_met in rows(found):
        print(f"| {measure} | {ratio:.3f} | {target} | {'met' if is_met else 'missed'} |")
    outcomes = ", ".join(f"{count} {name}" for name, count in found.outcomes.most_common())
    memory = [f"{usage.resident_mb:.0f}" for usage in found.nightly]
    print(
        f"\n{options.days} simulated days in {time.monotonic() - began:.0f} s, with "
        f"{found.mishaps} mishaps. {found.slots} slots: {outcomes}. {found.sweeps} sweeps in an "
        f"archive of {found.files} files. Unsafe moments (a load on at midnight or at the end, a "
        f"relay moved under load, two devices joined): {found.unsafe_moments}. "
        f"Resident MB each night: {' '.join(memory)}."
    )


if __name__ == "__main__":
    main()
