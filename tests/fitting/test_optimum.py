import numpy as np
import pvlib
import pytest
from scipy.optimize import least_squares, linprog

from fitting import MODELS, Noise, fit, fit_many, fit_pooled
from tests.fitting.devices import (
    KNOWN,
    MODULE,
    THERMAL_VOLTAGE_25C,
    current_of,
    module_curve,
    random_device,
    read_curve,
    read_curves,
    read_table,
    shaded_curve,
)

IVCURVES_NAMES = ("photocurrent", "saturation_current", "resistance_series", "resistance_shunt")


def ivcurves_errors(result, truth):
    fitted = result.parameters.to_pvlib() | {"n": result.parameters.ideality[0]}
    return [abs(fitted[name] / float(truth[name]) - 1) for name in (*IVCURVES_NAMES, "n")]


def test_every_best_known_optimum_is_reached(public_data):
    rows = read_table(public_data / "literature/optima.csv")
    assert len(rows) == 36
    for row in rows:
        result = fit(
            *read_curve(public_data / f"literature/{row['curve']}.csv"),
            model=row["model"],
            objective=row["objective"],
            cells=int(row["cells"]),
            temperature_c=float(row["temperature_C"]),
        )
        reached = result.rmse if row["objective"] == "current" else result.rmse_implicit
        assert reached == pytest.approx(float(row["best_known_rmse_A"]), rel=1e-5), row


@pytest.mark.parametrize("case", ["1", "2"])
def test_exact_benchmark_curves_give_back_their_parameters(public_data, case):
    truths = read_table(public_data / f"ivcurves/case{case}_truth.csv")
    curves = read_curves(public_data / f"ivcurves/case{case}.csv")
    batch = fit_many(*curves, cells=int(truths[0]["cells_in_series"]), temperature_c=25)
    for result, truth in zip(batch, truths, strict=True):
        assert max(ivcurves_errors(result, truth)) < 1e-6


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize(("case", "best"), [("a", 4.26), ("b", 0.057), ("c", 0.341), ("d", 0.597)])
def test_pooled_weighted_fits_beat_the_ivcurves_leaderboard(public_data, case, best, robust):
    (truth,) = read_table(public_data / f"ivcurves/case3{case}_truth.csv")
    result = fit_pooled(
        *read_curves(public_data / f"ivcurves/case3{case}.csv"),
        cells=int(truth["cells_in_series"]),
        temperature_c=25,
        noise=Noise(current_fraction=1e-3, voltage_fraction=5e-4 / 3**0.5),
        robust=robust,
    )
    assert sum(ivcurves_errors(result, truth)) < best


@pytest.mark.parametrize("diodes", [1, 2, 3])
def test_no_random_curve_is_fitted_worse_than_by_its_true_parameters(diodes):
    rng = np.random.default_rng(diodes)
    voltages, currents, counts, true_rmse = [], [], [], []
    for _ in range(1000):
        device, cells, v_oc = random_device(rng, diodes)
        voltage = np.linspace(0, v_oc, rng.choice([15, 40, 100]))
        noise = rng.normal(0, device["photocurrent"] * 10 ** rng.uniform(-6, -2), len(voltage))
        voltages.append(voltage)
        currents.append(current_of(device, voltage) + noise)
        counts.append(cells)
        true_rmse.append(np.sqrt(np.mean(noise**2)))
    batch = fit_many(voltages, currents, model=MODELS[diodes - 1], cells=counts, temperature_c=25)
    assert np.flatnonzero(~(batch.rmse <= true_rmse)).tolist() == []
    assert batch.valid.all()


@pytest.mark.parametrize("objective", ["current", "implicit"])
def test_more_diodes_never_fit_worse(public_data, objective):
    curves = read_curves(public_data / "outdoor/sdle_rooftop.csv")
    fits = [fit_many(*curves, model=model, objective=objective, cells=60) for model in MODELS[:3]]
    one, two, three = (b.rmse if objective == "current" else b.rmse_implicit for b in fits)
    # Without fused multiply-add, the same fit with a diode switched off rounds differently.
    assert (two <= one * (1 + 1e-12)).all()
    assert (three <= two * (1 + 1e-12)).all()
    assert (np.diff(fits[2].ideality) >= 0).all()


def test_scipy_over_pvlib_confirms_the_rmse_and_cannot_improve_it(public_data):
    voltages, currents = read_curves(public_data / "outdoor/sandia_mitsubishi.csv")
    for v, i in zip(voltages[::60], currents[::60], strict=True):
        result = fit(v, i)
        start = np.log(list(result.parameters.to_pvlib().values()))

        def residuals(x, v=v, i=i):
            return pvlib.pvsystem.i_from_v(v, *np.exp(x)) - i

        assert np.sqrt(np.mean(residuals(start) ** 2)) == pytest.approx(result.rmse, rel=1e-9)
        highest = start + 1
        highest[3] = min(highest[3], np.log(1e8 * v.max() / i.max()))
        theirs = least_squares(residuals, start - 0.02, bounds=(start - 1, highest))
        assert result.rmse <= np.sqrt(np.mean(theirs.fun**2)) * (1 + 1e-8)


@pytest.mark.parametrize(("volts", "amps"), [(1 / 72, 1e-10), (34, 40)])
def test_the_answer_scales_from_nanoamps_to_kilovolt_strings(volts, amps):
    voltage, current = module_curve()
    p = fit(voltage * volts, current * amps).parameters
    assert p.saturation_current[0] == pytest.approx(5e-10 * amps, rel=1e-8, abs=0)
    assert p.resistance_series == pytest.approx(0.1 * volts / amps, rel=1e-8)
    assert p.resistance_shunt == pytest.approx(3000 * volts / amps, rel=1e-8)


def test_parallel_strings_change_only_the_view_of_one_cell():
    voltage, current = module_curve()
    result = fit(voltage, 3 * current, strings=3, **KNOWN)
    assert result.parameters.photocurrent == pytest.approx(24)
    assert result.cell_parameters.photocurrent == pytest.approx(8)
    assert result.cell_parameters.resistance_series == pytest.approx(0.1 / 72)


@pytest.mark.parametrize("lowest", [-0.5, 0.0, 0.05])
def test_a_dark_curve_is_fitted_in_every_decade(lowest):
    device = {
        "photocurrent": 0.0,
        "saturation_current": [1e-12, 1e-8],
        "nNsVth": np.array([1.05, 1.9]) * THERMAL_VOLTAGE_25C,
        "resistance_series": 0.5,
        "resistance_shunt": 1e7,
    }
    voltage = np.linspace(lowest, 0.9, 120)
    current = current_of(device, voltage) * np.random.default_rng(0).normal(1, 0.003, 120)
    result = fit(voltage, current, model="ddm", cells=1, temperature_c=25)
    assert (result.flags, result.valid) == (("dark",), True)
    assert result.parameters.photocurrent == 0
    assert result.parameters.ideality == pytest.approx((1.05, 1.9), rel=0.01)
    assert result.parameters.resistance_shunt == pytest.approx(1e7, rel=0.05)
    assert result.parameters.resistance_series == pytest.approx(0.5, rel=0.01)


def test_the_robust_loss_ignores_spikes():
    voltage, current = module_curve()
    current = current + np.random.default_rng(0).normal(0, 0.002, 100)
    current[[0, 10, 50, 93]] += [20, 3, -4, 1]
    plain, robust = (fit(voltage, current, robust=robust, **KNOWN) for robust in (False, True))
    assert not plain.valid
    assert robust.valid
    assert "outliers" in robust.flags
    assert robust.parameters.nNsVth[0] == pytest.approx(MODULE["nNsVth"], rel=0.005)


def test_solimans_objective_is_minimised():
    voltage, current = module_curve(40)
    current = current + np.random.default_rng(0).normal(0, 1e-3, 40)
    x = np.log(list(fit(voltage, current, objective="soliman").parameters.to_pvlib().values()))

    def balance(x):
        il, i0, rs, rsh, a = np.exp(x)
        junction = voltage + current * rs
        return il - i0 * np.expm1(junction / a) - junction / rsh - current

    # With residuals this small it is all but their absolute sum: locally, a linear programme.
    f, one = balance(x), np.eye(40)
    jacobian = np.transpose([(balance(x + h) - balance(x - h)) / 2e-6 for h in 1e-6 * np.eye(5)])
    least = linprog(
        [0] * 5 + [1] * 80,
        A_eq=np.hstack([jacobian, one, -one]),
        b_eq=-f,
        bounds=[(None, None)] * 5 + [(0, None)] * 80,
    )
    assert abs(f).sum() == pytest.approx(least.fun, rel=2e-4)


@pytest.mark.parametrize("bounds", [None, {"saturation_current": (0, 1e-10)}])
def test_the_reported_rmse_is_real_even_where_the_model_cannot_follow(bounds):
    voltage, current = module_curve()
    clouds = 1 + 0.4 * np.sin(np.random.default_rng(0).uniform(0, 0.4, (40, 1)) * voltage)
    curves = [shaded_curve(), *((voltage, current * cloud) for cloud in clouds)]
    for v, i in curves:
        result = fit(v, i, bounds=bounds)
        actual = np.sqrt(np.mean((result.parameters.current(v) - i) ** 2))
        assert result.rmse == pytest.approx(actual, rel=1e-6)
