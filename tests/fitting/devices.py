"""Devices and curves for the tests, worked out without the code under test."""

import csv
from collections import defaultdict

import numpy as np
import pvlib
from scipy import constants

THERMAL_VOLTAGE_25C = constants.k * 298.15 / constants.e

# 72 cells at 25 °C: Voc 43.887 V, Pmp 284.80 W.
MODULE = {
    "photocurrent": 8.0,
    "saturation_current": 5e-10,
    "resistance_series": 0.1,
    "resistance_shunt": 3000.0,
    "nNsVth": 1.868,
}
KNOWN = {"cells": 72, "temperature_c": 25.0}


def current_of(device, voltage):
    """The current of any number of diodes: bisection of the junction voltage, then Newton."""
    series, shunt = device["resistance_series"], device["resistance_shunt"]
    saturation, nNsVth = np.ravel(device["saturation_current"]), np.ravel(device["nNsVth"])

    def at_junction(x):
        return device["photocurrent"] - np.expm1(x[:, None] / nNsVth) @ saturation - x / shunt

    low = np.minimum(voltage, 0.0)
    x = np.maximum(voltage, 0.0) + series * device["photocurrent"]
    for _ in range(14):
        middle = (low + x) / 2
        below = middle - series * at_junction(middle) < voltage
        low, x = np.where(below, middle, low), np.where(below, x, middle)
    for _ in range(5):
        slope = np.exp(x[:, None] / nNsVth) @ (saturation / nNsVth) + 1 / shunt
        x = x - (x - series * at_junction(x) - voltage) / (1 + series * slope)
    return at_junction(x)


def module_curve(points=100, **changes):
    """Even points from 0 V to Voc, from pvlib."""
    device = MODULE | changes
    voltage = np.linspace(0, pvlib.pvsystem.v_from_i(0.0, **device), points)
    return voltage, pvlib.pvsystem.i_from_v(voltage, **device)


def shaded_curve(photocurrents=(8.0, 8.0, 4.0), points=100):
    """The module as three substrings with 0.5 V bypass diodes, in unequal light."""
    third = {name: MODULE[name] / 3 for name in ("resistance_series", "resistance_shunt", "nNsVth")}
    current = np.linspace(7.9999, 0, 20_001)
    voltage = sum(
        np.maximum(pvlib.pvsystem.v_from_i(current, **MODULE | third | {"photocurrent": il}), -0.5)
        for il in photocurrents
    )
    even = np.linspace(0, voltage[-1], points)
    return even, np.interp(even, voltage, current)


def random_device(rng, diodes):
    """From nanoamp cells to kilovolt strings. Returns the device, its cells and about its Voc."""
    cells = int(rng.choice([1, 36, 72, 2200]))
    light, v_oc = 10 ** rng.uniform(-9, 1.5), cells * rng.uniform(0.45, 0.75)
    nNsVth = np.sort(rng.uniform(1, 2, diodes)) * cells * THERMAL_VOLTAGE_25C
    device = {
        "photocurrent": light,
        "saturation_current": light * rng.dirichlet(np.ones(diodes)) * np.exp(-v_oc / nNsVth),
        "nNsVth": nNsVth,
        "resistance_series": v_oc / light * 10 ** rng.uniform(-3, -0.7),
        "resistance_shunt": v_oc / light * 10 ** rng.uniform(0.7, 4),
    }
    return device, cells, v_oc


def read_curve(path):
    return np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)


def read_table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def read_curves(path):
    """Voltages and currents of a file whose first column names the curve."""
    points = defaultdict(list)
    for row in read_table(path):
        points[next(iter(row.values()))].append((row["voltage_V"], row["current_A"]))
    curves = [np.array(pairs, dtype=float).T.copy() for pairs in points.values()]
    return [curve[0] for curve in curves], [curve[1] for curve in curves]
