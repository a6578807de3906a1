from dataclasses import replace

import numpy as np
import pytest
from pvlib import pvsystem

from fitting import FitError
from fitting.conditions.coefficients import Coefficients
from fitting.conditions.joint import fit_device
from tests.fitting.conditions import truth

THIN_FILM = {
    "alpha_sc": 0.0005,
    "a_ref": 4.6,
    "I_L_ref": 1.2,
    "I_o_ref": 4e-9,
    "R_sh_ref": 900.0,
    "R_s": 9.0,
    "EgRef": 0.9,
}
CELL = truth.MODULE | {
    "a_ref": 0.028,
    "I_L_ref": 0.035,
    "I_o_ref": 2e-12,
    "alpha_sc": 2e-5,
    "R_s": 0.8,
}


def fitted(curves, **options):
    conditions = {"irradiance": curves.irradiance, "temperature_c": curves.temperature_c}
    return fit_device(curves.voltages, curves.currents, **conditions, **options)


@pytest.mark.parametrize("desoto", [truth.MODULE, THIN_FILM, CELL], ids=["module", "film", "cell"])
def test_the_parameters_behind_exact_curves_are_recovered(desoto):
    fit = fitted(truth.curve_set(desoto=desoto))
    wanted = {"EgRef": 1.121, "dEgdT": -0.0002677} | desoto
    assert fit.model.to_desoto() == pytest.approx(wanted, rel=1e-4, abs=0)
    assert fit.p_mp_rms_percent < 0.02


def test_a_curve_with_wrong_conditions_is_left_out():
    curves = truth.curve_set()
    heat = curves.temperature_c + 30 * (np.arange(len(curves)) == 13)
    fit = fitted(replace(curves, temperature_c=heat))
    assert fit.outliers == (13,)
    assert fit.model.reference.resistance_series == pytest.approx(0.3, rel=1e-3)


def test_one_temperature_needs_stated_coefficients():
    curves = truth.curve_set([(light, 45) for light in (300, 600, 1000)])
    with pytest.raises(FitError, match="too narrow"):
        fitted(curves)
    stated = Coefficients(alpha_isc=0.004, beta_voc=truth.slope("v_oc"))
    model = fitted(curves, coefficients=stated).model
    assert model.reference.key_points().p_mp == pytest.approx(truth.STC["p_mp"], rel=1e-4)


def two_diode_curve(light, heat):
    """72 cells with idealities of 1.01 and 1.8, each diode carried by pvlib."""
    second = truth.MODULE | {"I_o_ref": 2e-6, "a_ref": 3.33, "EgRef": 1.121 * 1.868 / 3.33}
    photocurrent, i01, series, shunt, a1 = pvsystem.calcparams_desoto(light, heat, **truth.MODULE)
    _, i02, _, _, a2 = pvsystem.calcparams_desoto(light, heat, **second)
    junction = np.linspace(photocurrent * series, a1 * np.log(photocurrent / i01), 400)
    diodes = i01 * np.expm1(junction / a1) + i02 * np.expm1(junction / a2)
    current = photocurrent - diodes - junction / shunt
    return junction - current * series, current


@pytest.mark.parametrize("model", ["ddm", "tdm"])
def test_more_diodes_predict_a_two_diode_device_in_dim_light(model):
    voltages, currents = zip(*(two_diode_curve(*each) for each in truth.GRID), strict=True)
    light, heat = np.transpose(truth.GRID)
    wanted = np.prod(two_diode_curve(50, 25), axis=0).max()

    def error(name):
        conditions = {"irradiance": light, "temperature_c": heat}
        fit = fit_device(voltages, currents, **conditions, cells=72, model=name)
        return abs(fit.model.key_points(irradiance=50, temperature_c=25)["p_mp"] / wanted - 1)

    assert error(model) < 2e-4 < 0.01 < error("sdm")


def test_a_pyranometers_errors_do_not_bend_the_model():
    curves, rng = truth.curve_set(), np.random.default_rng(0)
    light = curves.irradiance * rng.normal(1, 0.05, len(curves))
    found = fitted(replace(curves, irradiance=light)).model.to_desoto()
    for name in ("R_s", "a_ref"):
        assert found[name] == pytest.approx(truth.MODULE[name], rel=0.01)


def test_a_thermometers_errors_do_not_bend_the_model():
    curves, found = truth.curve_set(), []
    for seed in range(8):
        heat = curves.temperature_c + np.random.default_rng(seed).normal(0, 2, len(curves))
        found.append(fitted(replace(curves, temperature_c=heat)).model.reference.resistance_series)
    # Counting the error at every point, as plain least squares does, gives 7.5 %.
    assert np.sqrt(np.mean((np.array(found) / 0.3 - 1) ** 2)) < 0.06


def test_curves_that_stop_short_of_maximum_power_still_count():
    curves = truth.curve_set()
    ends = [None if row % 3 else len(each) // 2 for row, each in enumerate(curves.voltages)]
    voltages = [each[:end] for each, end in zip(curves.voltages, ends, strict=True)]
    currents = [each[:end] for each, end in zip(curves.currents, ends, strict=True)]
    fit = fitted(replace(curves, voltages=voltages, currents=currents))
    assert fit.outliers == ()
    assert fit.model.reference.key_points().p_mp == pytest.approx(truth.STC["p_mp"], rel=1e-4)


@pytest.mark.parametrize("alpha", [None, 0.004])
def test_a_sensor_that_errs_with_the_temperature_cannot_make_power_rise_with_heat(alpha):
    curves = truth.curve_set()
    light = curves.irradiance * (1 - 0.006 * curves.warming)
    fit = fitted(replace(curves, irradiance=light), coefficients=Coefficients(alpha_isc=alpha))
    assert "no credible" in fit.assumed[0]
    assert truth.slope("p_mp", fit.model.to_desoto()) == pytest.approx(truth.slope("p_mp"), rel=0.2)


def test_power_is_matched_where_the_device_follows_other_laws():
    def curve(light, heat):
        parameters = pvsystem.calcparams_pvsyst(
            light, heat, 0.004, 1.05, -0.0004, 8, 2e-9, 300, 1200, 0.3, 60
        )
        voltage = np.linspace(0, pvsystem.v_from_i(0.0, *parameters), 100)
        return voltage, pvsystem.i_from_v(voltage, *parameters)

    voltages, currents = zip(*(curve(*each) for each in truth.GRID), strict=True)
    light, heat = np.transpose(truth.GRID)
    fit = fit_device(voltages, currents, irradiance=light, temperature_c=heat)
    assert fit.p_mp_rms_percent < 0.4


def test_noise_does_not_bias_the_power():
    curves, rng = truth.curve_set(truth.GRID * 8), np.random.default_rng(0)
    noisy = [current + rng.normal(0, 0.03, current.size) for current in curves.currents]
    model = fitted(replace(curves, currents=noisy)).model
    assert model.reference.key_points().p_mp == pytest.approx(truth.STC["p_mp"], rel=1e-3)
