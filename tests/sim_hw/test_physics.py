from datetime import UTC, datetime
from functools import partial
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy.optimize import brentq

from sim_hw import Bench, Device, Weather
from tests.sim_hw.clients import pvlib_current, pvlib_parameters

VTH = 8.617333262e-5 * 298.15
MODULE = Device(
    photocurrent=8,
    saturation_current=5e-10,
    ideality=1.868 / (72 * VTH),
    resistance_series=0.1,
    resistance_shunt=3000,
    cells=72,
)
MIDNIGHT = datetime(2026, 6, 21, tzinfo=UTC).timestamp()


def truth(device, **weather):
    return Bench(devices=device, weather=Weather(**weather)).truth()


def history(step_s, steps, seed=0, **weather):
    clock = SimpleNamespace(time=lambda: MIDNIGHT, monotonic=lambda: 0.0)
    bench = Bench(clock=clock, seed=seed, weather=Weather(**weather))
    rows = []
    for step in range(steps):
        clock.time = partial(float, MIDNIGHT + step * step_s)
        now = bench.truth()
        rows.append((now.irradiance, now.temperature_c))
    return np.array(rows).T


def test_a_cec_module_matches_pvlib_in_any_weather():
    name = "Canadian_Solar_Inc__CS5P_220M"
    device, row = Device.from_cec(name), pvlib.pvsystem.retrieve_sam("CECMod")[name]
    keys = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
    assert device.cells == 96
    for irradiance, temperature in [(1000, 25), (1200, -20), (200, 70), (2, 10)]:
        parameters = pvlib.pvsystem.calcparams_cec(irradiance, temperature, *row[keys])
        expected = pvlib.pvsystem.singlediode(*parameters)
        found = truth(device, irradiance=irradiance, temperature_c=temperature)
        for key in ("i_sc", "v_oc", "p_mp"):
            assert getattr(found, key) == pytest.approx(expected[key], rel=3e-5)


def test_a_misspelt_cec_name_gets_suggestions():
    with pytest.raises(ValueError, match=r"Try 'Canadian Solar Inc\. CS5P-220M'"):
        Device.from_cec("cs5p-220m")


def test_an_ideal_device_has_its_known_figures():
    found = truth(Device(photocurrent=2.136, saturation_current=2.109e-5, ideality=9.913 / VTH))
    assert (found.v_oc, found.p_mp) == pytest.approx((114.254, 175.768), rel=3e-5)


@pytest.mark.parametrize("irradiance", [1000, 0])
def test_three_diodes_satisfy_their_equation_lit_and_dark(source, irradiance):
    saturation, ideality = np.array([1e-11, 2e-7, 1e-5]), np.array([1, 2, 3.5])
    cell = Device(
        photocurrent=0.5,
        saturation_current=saturation,
        ideality=ideality,
        resistance_series=0.04,
        resistance_shunt=60,
    )
    _, smu = source(devices=cell, weather=Weather(irradiance=irradiance))
    smu.write(":SENS:CURR:PROT 1;:FORM:ELEM CURR;:OUTP ON")

    def excess(amps, volts):
        junction = volts + 0.04 * amps
        diodes = saturation @ np.expm1(junction / (ideality * VTH))
        return irradiance / 2000 - diodes - junction / 60 - amps

    for volts in np.linspace(-1, 0.65, 34):
        expected = brentq(excess, -5, 5, args=(volts,))
        assert -smu.number(f":SOUR:VOLT {volts};:READ?") == pytest.approx(
            expected, rel=1e-3, abs=1e-6
        )


def test_a_shaded_substring_is_bypassed():
    bench = Bench(devices=MODULE)
    bench.change_device(shade=(0, 0, 0.5))
    current = np.linspace(7, 7.99, 5000)
    voltage = pvlib.pvsystem.v_from_i(current, *pvlib_parameters(MODULE)) * 2 / 3 - 0.5
    assert bench.truth().p_mp == pytest.approx(max(voltage * current), rel=1e-4)
    assert (bench.truth().p_mp, bench.truth().v_mp) == pytest.approx((186, 24.6), rel=0.01)


def test_degradation_changes_the_parameters_that_it_names():
    bench = Bench(devices=MODULE)
    bench.change_device(current_factor=0.9, extra_resistance=0.4)
    expected = pvlib.pvsystem.singlediode(7.2, 5e-10, 0.5, 3000, 1.868)
    assert bench.truth().p_mp == pytest.approx(expected["p_mp"], rel=3e-5)


@pytest.mark.parametrize("irradiance", [0, 1.3e-17])
def test_a_dark_device_gives_nothing(irradiance):
    assert truth(MODULE, irradiance=irradiance).p_mp == 0


@pytest.mark.parametrize(("first", "last"), [(0, 43.8), (12, 43), (0, 39.5), (-2, 45), (0, 25)])
def test_a_measured_curve_keeps_its_maximum_power(first, last):
    dice = np.random.default_rng(0)
    voltage = dice.permutation(np.repeat(np.linspace(first, last, 100), 2))
    current = pvlib_current(MODULE, voltage) + dice.normal(0, 0.02, 200)
    device = Device.from_curve([*voltage, np.nan, 5], [*current, 1, 9.9e37])
    found = truth(device, irradiance=300)
    assert found.p_mp == pytest.approx(max(voltage * current), rel=1e-3)
    assert found.i_sc == pytest.approx(8, rel=0.01)
    if last > 40:
        assert found.v_oc == pytest.approx(43.887, rel=0.01)


def test_published_curves_keep_their_maximum_power(public_data):
    for name in ("esp160", "rtc_france", "photowatt_pwp201", "stm6_40_36", "stp6_120_36"):
        path = public_data / "literature" / f"{name}.csv"
        voltage, current = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        found = truth(Device.from_curve(voltage, current))
        assert found.p_mp == pytest.approx(max(voltage * current), rel=3e-3)


@pytest.mark.parametrize(
    ("voltage", "current"), [([1, 2], [1]), ([1, 1, 2], [3, 2, 1]), ([0, 1, 2], [-1, -1, 0.1])]
)
def test_what_is_not_a_lit_curve_is_refused(voltage, current):
    with pytest.raises(ValueError, match="measured curve"):
        Device.from_curve(voltage, current)


def test_the_sun_is_up_when_pvlib_says_and_heats_the_module():
    light, heat = history(600, 144, site=(-33.9, 18.4), temperature_c=None, air_temperature_c=12)
    times = pd.date_range("2026-06-21", periods=144, freq="10min", tz="UTC")
    elevation = pvlib.solarposition.get_solarposition(times, -33.9, 18.4)["elevation"].to_numpy()
    assert np.all(light[elevation < -1] == 0)
    assert np.all(light[elevation > 1] > 0)
    assert 750 < light.max() < 1000
    assert (heat[0], heat.max()) == pytest.approx(
        (12, pvlib.temperature.faiman(light.max(), 12)), abs=0.2
    )


def test_clouds_are_seeded_and_cover_their_share_of_the_time():
    light = history(300, 300, clouds=0.4)[0]
    assert np.mean(light < 900) == pytest.approx(0.4, abs=0.1)
    assert history(300, 30, clouds=0.4)[0] == pytest.approx(light[:30])
    assert history(300, 30, seed=1, clouds=0.4)[0] != pytest.approx(light[:30], abs=20)


def test_irradiance_can_be_a_function_of_time():
    light = history(100, 3, irradiance=lambda time: 500 + time - MIDNIGHT)[0]
    assert light == pytest.approx([500, 600, 700])
