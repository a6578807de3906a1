"""How often the 95 % intervals of a single-diode fit cover the truth, on simulated noise.

python -m tests.benchmarks.bench_coverage
"""

import itertools

import numpy as np
import pvlib

import fitting
from tests.fitting.devices import MODULE

COPIES = 2000
POINTS = (15, 25, 35, 50, 100, 200)
# In the order of `MODULE`.
DEVICES = {
    "silicon cell": (0.76, 3.2e-7, 0.036, 54, 0.039),
    "silicon module": (8, 5e-10, 0.3, 300, 1.868),
    "1500 V string": (11, 2e-10, 9, 12_000, 60),
    "perovskite cell": (0.0022, 1e-14, 40, 2e4, 0.043),
    "thin-film module": (1.8, 2e-8, 4, 1500, 4.8),
}
# Standard deviations: in shares of Isc, of Voc, of each current and of each voltage.
NOISES = {
    "Even, in the current": [(1e-3, 0, 0, 0)],
    "In proportion to the current": [(0, 0, 2e-3, 0)],
    "In the voltage too": [(1e-3, 2.5e-4, 0, 0), (3e-4, 1e-3, 0, 0), (0, 0, 1e-3, 1e-3)],
}


def coverages(values, noise, points, rng):
    """The percentage covered of each parameter that most of the copies determine."""
    device = dict(zip(MODULE, values, strict=True))
    voltage = np.linspace(0, pvlib.pvsystem.v_from_i(0.0, **device), points)
    current = pvlib.pvsystem.i_from_v(voltage, **device)
    volts = np.hypot(noise[1] * voltage[-1], noise[3] * voltage)
    amps = np.hypot(noise[0] * current[0], noise[2] * current)
    shape = COPIES, points
    batch = fitting.fit_many(rng.normal(voltage, volts, shape), rng.normal(current, amps, shape))
    hits = {name: [] for name in device}
    for result in batch:
        intervals, doubted = result.intervals, " ".join(result.undetermined + result.at_bound)
        for name, truth in device.items():
            if name.replace("nNsVth", "ideality") not in doubted:
                low, high = np.ravel(intervals[name])
                hits[name].append(low <= truth <= high)
    return [100 * np.mean(each) for each in hits.values() if len(each) > 0.8 * COPIES]


def main():
    rng = np.random.default_rng(0)
    print("| Noise |", *(f"{points} points |" for points in POINTS))
    print("|---" * (1 + len(POINTS)) + "|")
    for label, noises in NOISES.items():
        cells = []
        for points in POINTS:
            cases = itertools.product(DEVICES.values(), noises)
            found = [share for case in cases for share in coverages(*case, points, rng)]
            cells.append(f"{min(found):.0f} to {max(found):.0f} |")
        print(f"| {label} |", *cells, flush=True)


if __name__ == "__main__":
    main()
