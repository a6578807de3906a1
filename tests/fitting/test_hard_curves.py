"""Sparse, resistive and odd curves: what is reported must still be true."""

import numpy as np
import pvlib
import pytest

from fitting import Noise, fit, fit_many, key_points
from tests.fitting.devices import (
    KNOWN,
    MODULE,
    THERMAL_VOLTAGE_25C,
    current_of,
    module_curve,
    random_device,
    read_curves,
    shaded_curve,
)


@pytest.mark.parametrize("points", range(8, 21))
def test_the_bend_between_sparse_points_is_not_taken_for_noise(points):
    assert key_points(*module_curve(points, resistance_series=3.5)).flags == ()


@pytest.mark.parametrize("points", [15, 20, 25])
@pytest.mark.parametrize("photocurrents", [(8, 4, 1.6), (8, 5.6, 3.2), (8, 2.4, 2.4)])
def test_steps_between_sparse_points_are_not_taken_for_noise(photocurrents, points):
    dense = shaded_curve(photocurrents, 2000)
    # Closer towards open circuit, as a tracer spaces them.
    voltage = dense[0][-1] * (1 - np.linspace(1, 0, points) ** 2)
    current = np.interp(voltage, *dense)
    found = key_points(voltage, current)
    assert "stepped" in found.flags
    assert found.p_mp == pytest.approx(max(dense[0] * dense[1]), rel=0.1)


def test_a_sparse_dark_curve_with_additive_noise_is_a_valid_fit():
    voltage = np.linspace(0, 46, 15)
    current = current_of(MODULE | {"photocurrent": 0.0}, voltage)
    currents = current + np.random.default_rng(0).normal(0, 0.005, (200, 15))
    assert fit_many([voltage] * 200, currents, **KNOWN).valid.mean() >= 0.98


@pytest.mark.parametrize("model", ["sdm", "ddm"])
def test_a_right_cell_count_is_not_doubted_for_want_of_data(model):
    voltage = np.linspace(20, 43.8, 10)
    current = current_of(MODULE | {"resistance_series": 3.5}, voltage)
    currents = current + np.random.default_rng(0).normal(0, 0.02, (200, 10))
    batch = fit_many([voltage] * 200, currents, model=model, **KNOWN)
    assert batch.flagged("cells_suspect").mean() <= 0.05


def test_pvlib_takes_the_parameters_of_every_uncleaned_rooftop_curve(public_data):
    voltages, currents = read_curves(public_data / "outdoor/sdle_rooftop.csv")
    for voltage, current in zip(voltages, currents, strict=True):
        result = fit(voltage, current)
        misses = pvlib.pvsystem.i_from_v(voltage, **result.parameters.to_pvlib()) - current
        assert np.sqrt(np.mean(misses**2)) == pytest.approx(result.rmse, rel=1e-6)


def test_diodes_rise_in_ideality_whichever_the_bounds_name_first():
    nNsVth = [n * 72 * THERMAL_VOLTAGE_25C for n in (1.1, 2.0)]
    voltage = np.linspace(0, 44, 100)
    current = current_of(MODULE | {"saturation_current": [1e-9, 2e-5], "nNsVth": nNsVth}, voltage)
    current += np.random.default_rng(0).normal(0, 1e-5, 100)
    swapped, rising = (
        fit(voltage, current, model="ddm", bounds={f"ideality[{d}]": (2, 2)}, **KNOWN)
        for d in (0, 1)
    )
    assert swapped.parameters.ideality == pytest.approx((1.1, 2.0), rel=1e-3)
    assert swapped.fixed == rising.fixed == ("ideality[1]",)
    for name, errors in rising.std_errors.items():
        np.testing.assert_allclose(*np.array([swapped.std_errors[name], errors], float), rtol=1e-3)
    for label, row in rising.correlations.items():
        assert swapped.correlations[label] == pytest.approx(row, abs=1e-3)


@pytest.mark.parametrize(
    "options",
    [{"objective": "soliman"}, {"bounds": {"ideality": (1.2, 1.6), "resistance_series": (0, 0)}}],
    ids=["soliman", "bounded"],
)
def test_more_diodes_never_fit_worse_by_what_is_minimised(options):
    def loss(result):
        if result.objective == "current":
            return result.rmse
        found = result.parameters.to_dict()
        junction = voltage + current * found["resistance_series"]
        f = abs(current_of(found | {"resistance_series": 0.0}, junction) - current)
        return np.sum(f + f**2 + f**4)

    rng = np.random.default_rng(0)
    for _ in range(20):
        device, cells, v_oc = random_device(rng, 1)
        voltage = np.linspace(0, v_oc, 100)
        current = current_of(device, voltage) + device["photocurrent"] * rng.normal(0, 1e-5, 100)
        one, two, three = (
            loss(fit(voltage, current, model=model, cells=cells, temperature_c=25, **options))
            for model in ("sdm", "ddm", "tdm")
        )
        assert three <= two * (1 + 1e-6)
        assert two <= one * (1 + 1e-6)


@pytest.mark.parametrize("photocurrent", [8.0, 0.0], ids=["lit", "dark"])
def test_more_diodes_never_raise_the_weighted_error(photocurrent):
    voltage = np.linspace(5, 43, 50)
    exact = current_of(MODULE | {"photocurrent": photocurrent}, voltage)
    currents = exact * np.random.default_rng(0).normal(1, 0.002, (20, 50))
    noise = Noise(current_fraction=0.002)
    errors = []
    for model in ("sdm", "ddm", "tdm"):
        batch = fit_many([voltage] * 20, currents, model=model, noise=noise, **KNOWN)
        fitted = np.array([result.parameters.current(voltage) for result in batch])
        errors.append(np.linalg.norm(currents / fitted - 1, axis=1))
    assert (np.diff(errors, axis=0) <= 1e-6 * errors[0]).all()
    assert (errors[1] < 0.999 * errors[0]).any()


def test_a_diode_that_adds_nothing_leaves_a_robust_fit_as_it_was():
    voltage, current = module_curve(30)
    currents = current + np.random.default_rng(0).normal(0, 0.004, (20, 30))
    currents[:, 10] += 1
    one, two = (
        fit_many([voltage] * 20, currents, model=model, robust=True, **KNOWN)
        for model in ("sdm", "ddm")
    )
    off = (two.saturation_current == 0).any(axis=1)
    assert off.any()
    assert two.rmse[off] == pytest.approx(one.rmse[off], rel=1e-12)
