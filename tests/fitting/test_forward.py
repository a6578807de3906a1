import json
import math

import mpmath
import numpy as np
import pvlib
import pytest

from fitting import FitError, Parameters, thermal_voltage
from tests.fitting.devices import MODULE, THERMAL_VOLTAGE_25C, random_device


def single(*values):
    return Parameters(**dict(zip(MODULE, values, strict=True)))


def error_in_current(p, voltage, current):
    """How far a point is from the curve, in A: one Newton step at 50 digits."""
    with mpmath.workdps(50):
        x = mpmath.mpf(voltage) + mpmath.mpf(current) * p.resistance_series
        diodes = list(zip(p.saturation_current, p.nNsVth, strict=True))
        balance = p.photocurrent - x / p.resistance_shunt - current
        balance -= sum(i0 * mpmath.expm1(x / a) for i0, a in diodes)
        slope = 1 / p.resistance_shunt + sum(i0 / a * mpmath.exp(x / a) for i0, a in diodes)
        return float(abs(balance) / (1 + p.resistance_series * slope))


@pytest.mark.parametrize("diodes", [1, 2, 3])
def test_current_and_voltage_are_exact_to_a_trillionth_of_isc(diodes):
    rng = np.random.default_rng(diodes)
    for _ in range(40):
        device, _, v_oc = random_device(rng, diodes)
        p = Parameters(**device)
        voltage, current = rng.uniform(-0.5, 1.15, 8) * v_oc, rng.uniform(-1, 1, 8) * p.photocurrent
        points = [
            *((v, p.current(v)) for v in voltage),
            *zip(voltage, p.current(voltage), strict=True),
            *zip(p.voltage(current), current, strict=True),
        ]
        assert max(error_in_current(p, *point) for point in points) < 1e-12 * p.current(0.0)


def test_one_diode_agrees_with_pvlib_given_its_own_keywords():
    p, voltage = Parameters(**MODULE), np.linspace(-5, 46, 1001)
    assert p.current(voltage) == pytest.approx(
        pvlib.pvsystem.i_from_v(voltage, **p.to_pvlib()), abs=1e-11
    )
    theirs = pvlib.pvsystem.singlediode(**p.to_pvlib(), method="brentq")
    for name in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp"):
        assert getattr(p.key_points(), name) == pytest.approx(theirs[name], rel=1e-9)


def test_voc_of_an_ordinary_module_does_not_overflow():
    assert single(5.1367, 1.874e-9, 1.065, 381.68, 2.6815).voltage(0.0) == pytest.approx(
        58.1925, abs=1e-4
    )


def test_a_cell_driven_to_a_modules_voltage_gives_a_finite_current():
    assert single(9, 1e-10, 0.005, 50, 0.0283).current(25.0) == pytest.approx(-4821.66, abs=0.01)
    assert -math.inf < single(9, 1e-10, 0, 50, 0.0283).current(1500.0) < -1e200


def test_an_ideal_device_has_key_points_and_survives_json():
    ideal = single(2.136, 2.109e-5, 0, math.inf, 9.913)
    assert ideal.key_points().v_oc == pytest.approx(114.254, abs=1e-3)
    assert ideal.key_points().p_mp == pytest.approx(175.768, abs=1e-3)
    assert ideal.voltage(2.136) == pytest.approx(0, abs=1e-9)
    assert ideal.voltage(3.0) == -math.inf
    assert Parameters.from_dict(json.loads(json.dumps(ideal.to_dict(), allow_nan=False))) == ideal


@pytest.mark.parametrize("light", range(11))
def test_every_point_of_an_array_converges_like_a_single_one(light):
    p, voltage = single(light, 1.943e-9, 0.094, 16, 0.473), np.linspace(0, 12, 300)
    assert p.current(voltage) == pytest.approx([p.current(v) for v in voltage], abs=1e-11)
    assert p.current(voltage) == pytest.approx(
        pvlib.pvsystem.i_from_v(voltage, **p.to_pvlib()), abs=1e-11
    )


def test_arrays_keep_their_shape_and_their_gaps_and_stay_writable():
    voltage = np.array([[0, np.nan, 20], [30, 40, 44]])
    current = Parameters(**MODULE).current(voltage.T)
    assert np.array_equal(np.isnan(current), np.isnan(voltage.T))
    Parameters(**MODULE).current(voltage)
    assert voltage.flags.writeable


def test_a_dark_model_has_no_key_points():
    points = Parameters(**MODULE | {"photocurrent": 0}).key_points()
    assert (points.p_mp, points.flags) == (None, ("dark",))


def test_a_cell_of_an_array_carries_its_share_of_current_and_voltage():
    array = Parameters(**MODULE)
    cell = array.per_cell(cells=72, strings=4)
    assert 4 * cell.current(40 / 72) == pytest.approx(array.current(40.0))


def test_thermal_voltage_uses_the_si_constants():
    assert thermal_voltage(25) == pytest.approx(THERMAL_VOLTAGE_25C, rel=1e-15)


@pytest.mark.parametrize(
    "change",
    [{"nNsVth": 0}, {"nNsVth": (1, 2)}, {"resistance_series": -1}, {"photocurrent": math.nan}],
)
def test_impossible_parameters_are_refused_by_name(change):
    with pytest.raises(FitError, match=next(iter(change))):
        Parameters(**MODULE | change)


def test_pvlib_is_not_handed_two_diodes():
    with pytest.raises(FitError, match="one diode"):
        Parameters(**MODULE | {"saturation_current": (1e-9, 1e-6), "nNsVth": (2, 4)}).to_pvlib()
