"""The time that the software adds to a sweep, against simulated instruments in real time.

A sweep's time is the whole of `Station.sweep` with 100 points: probing, sensors, every check, the
confirmed open circuit and the synced commit, while the sweep before it is being fitted. An SMU's
own time is what it spent settling and integrating, so the waits for its output relay count against
the software. A load's own time is one refresh for each reading that is used. The simulator shares
this process and obeys commands at once; a real instrument's time to parse them is not counted.
"""

import statistics
import tempfile
import time

from sim_hw import SOURCES
from station import Station
from station.clock import SystemClock
from station.simulation import Simulation

TARGET = 1.05
LOAD_READING_S = 0.1
# Voc, and Isc on the widest range, on the chosen range and after the sweep.
LOAD_PROBES = 4


def ratios(source):
    """Over the instrument's own time: the whole call, probing and storing included."""
    is_load = not source.startswith(("keithley", "keysight"))
    keys = {"source": {"reading_s": LOAD_READING_S}} if is_load else {}
    with (
        tempfile.TemporaryDirectory() as archive,
        Simulation(source=source, clock=SystemClock(), rig_keys=keys) as simulation,
        Station(simulation.rig, archive=archive) as station,
    ):
        station.start_sweep(points=10).result().records[0].result()
        for _ in range(5):
            busy, began = simulation.bench.source.busy_s, time.perf_counter()
            (sweep,) = station.sweep()
            took = time.perf_counter() - began
            own = simulation.bench.source.busy_s - busy
            if is_load:
                own = max(own, (sweep.voltage.size + LOAD_PROBES) * LOAD_READING_S)
            yield took / own


def main():
    print("| Measure | Ratio | Target | |\n|---|---|---|---|")
    for source in SOURCES:
        ratio = statistics.median(ratios(source))
        verdict = "met" if ratio <= TARGET else "missed"
        print(f"| {source}: a sweep / its own time | {ratio:.3f} | at most {TARGET} | {verdict} |")


if __name__ == "__main__":
    main()
