import numpy as np
import pvlib
import pytest

from fitting import FLAGS, KeyPointsBatch, fit, fit_many, key_points, key_points_many
from fitting.flags import mask_of, names_of
from tests.fitting.devices import (
    MODULE,
    module_curve,
    random_device,
    read_curve,
    read_curves,
    read_table,
    shaded_curve,
)

VOLTS, AMPS = module_curve()
NOISE = np.random.default_rng(0).standard_normal(100)


def test_noise_free_key_points_are_within_a_twentieth_of_a_percent():
    rng = np.random.default_rng(0)
    for _ in range(100):
        device = {name: np.ravel(x)[0] for name, x in random_device(rng, 1)[0].items()}
        truth = pvlib.pvsystem.singlediode(**device, method="brentq")
        points = key_points(*module_curve(**device))
        assert points.flags == ()
        for name in ("i_sc", "v_oc", "p_mp"):
            assert getattr(points, name) == pytest.approx(truth[name], rel=5e-4, abs=0)


def test_noise_does_not_inflate_the_maximum_power():
    currents = AMPS + np.random.default_rng(0).normal(0, 0.04, (300, 100))
    batch = key_points_many([VOLTS] * 300, currents)
    assert batch.p_mp.mean() == pytest.approx(284.80, rel=5e-4)
    assert {points.flags for points in batch} <= {(), ("noisy",)}


def test_a_far_end_is_withheld_and_the_power_still_given():
    points = key_points(VOLTS[:90], AMPS[:90])
    assert (points.v_oc, points.fill_factor, points.flags) == (None, None, ("truncated",))
    assert points.p_mp == pytest.approx(284.80, rel=5e-4)
    assert key_points(VOLTS[50:], AMPS[50:]).i_sc is None
    assert key_points(VOLTS[:70], AMPS[:70]).p_mp is None


def test_near_ends_are_extrapolated_and_flagged():
    points = key_points(VOLTS[6:-1], AMPS[6:-1])
    assert points.flags == ("isc_extrapolated", "voc_extrapolated")
    assert points.i_sc == pytest.approx(AMPS[0], rel=1e-5)
    assert points.v_oc == pytest.approx(43.887, rel=1e-4)


def test_repeated_readings_at_both_ends_of_a_loads_range_raise_no_alarm():
    rng = np.random.default_rng(0)
    true = np.clip(np.linspace(-3, 47, 120), 1.2, VOLTS[-1])
    for _ in range(50):
        current = pvlib.pvsystem.i_from_v(true, **MODULE) + rng.normal(0, 0.003, 120)
        points = key_points((true + rng.normal(0, 0.005, 120)).round(3), current.round(3))
        assert points.flags == ("isc_extrapolated",)
        assert (points.i_sc, points.v_oc) == pytest.approx((8, 43.887), rel=1e-3)


def test_order_is_irrelevant_and_few_points_still_serve():
    assert key_points(VOLTS[::-1], AMPS[::-1]) == key_points(VOLTS, AMPS)
    sparse = key_points(VOLTS[::11], AMPS[::11])
    assert sparse.flags == ()
    assert sparse.p_mp == pytest.approx(284.80, rel=0.01)


@pytest.mark.parametrize("points", [15, 25])
def test_repeated_readings_do_not_spoil_the_key_points_of_a_sparse_sweep(points):
    rng, voltage = np.random.default_rng(0), np.linspace(0, 46, points)
    current = pvlib.pvsystem.i_from_v(voltage, **MODULE)
    repeats = (np.repeat(x, 3) + rng.normal(0, 1e-3, (50, 3 * points)) for x in (voltage, current))
    batch = key_points_many(*repeats)
    assert batch.v_oc == pytest.approx(43.887, rel=1e-3)
    assert batch.p_mp == pytest.approx(284.80, rel=3e-3)


@pytest.mark.parametrize("top", [1.02, 1.3])
def test_voc_is_found_and_flagged_when_one_step_leaps_a_sharp_knee(top):
    cell = MODULE | {"saturation_current": 1e-17, "nNsVth": 0.027, "resistance_series": 1e-3}
    v_oc = pvlib.pvsystem.v_from_i(0.0, **cell)
    voltage = np.linspace(0, top * v_oc, 12)
    points = key_points(voltage, pvlib.pvsystem.i_from_v(voltage, **cell))
    assert points.flags == ("voc_extrapolated",)
    assert points.v_oc == pytest.approx(v_oc, rel=0.01)


def test_a_stepped_curve_gets_its_global_maximum():
    points = key_points(*shaded_curve())
    assert points.flags == ("stepped",)
    assert (points.p_mp, points.v_mp) == pytest.approx((186, 24.6), rel=0.005)


@pytest.mark.parametrize("irradiance", [1.3e-17, 0, -2])
@pytest.mark.parametrize("to_own_voc", [False, True])
def test_no_light_is_dark_and_has_no_key_points(irradiance, to_own_voc):
    device = MODULE | {"photocurrent": 8 * irradiance / 1000}
    voltage = np.linspace(0, device["photocurrent"] * 3000, 100) if to_own_voc else VOLTS
    day, night = key_points_many(
        [VOLTS, voltage], [AMPS, pvlib.pvsystem.i_from_v(voltage, **device)]
    )
    assert night.flags == ("dark",)
    assert set(night.to_dict().values()) == {None}
    assert day == key_points(VOLTS, AMPS)


@pytest.mark.parametrize(
    ("voltage", "current", "flags"),
    [
        (VOLTS, -AMPS, ("reversed_polarity",)),
        (-VOLTS, AMPS, ("reversed_polarity",)),
        (-VOLTS, -AMPS, ("reversed_polarity",)),
        (VOLTS, 1e-3 * NOISE, ("dark",)),
        (VOLTS, AMPS + 0.2 * NOISE, ("noisy",)),
        (VOLTS, np.minimum(AMPS, 1), ("clipped",)),
        (VOLTS, np.minimum(AMPS, 7.8), ("clipped",)),
        (VOLTS, np.minimum(AMPS + 0.01 * NOISE, 6), ("clipped",)),
        (VOLTS, AMPS + (np.arange(100) == 40), ("non_monotonic",)),
        (VOLTS, np.where(np.arange(100) == 40, 9.91e37, AMPS), ("invalid_points",)),
        (VOLTS[:3], AMPS[:3], ("too_few_points",)),
        ([], [], ("too_few_points",)),
        (VOLTS.round(1), AMPS.round(1), ()),
        (VOLTS.round(2), AMPS.round(2), ()),
        (*module_curve(resistance_shunt=np.inf), ()),
    ],
)
def test_each_fault_gets_its_own_flag_and_no_other(voltage, current, flags):
    points = key_points(voltage, current)
    assert points.flags == flags
    assert points.p_mp is None or points.p_mp == pytest.approx(284.8, rel=0.02)


def test_a_current_limit_is_neither_isc_nor_part_of_the_fit():
    assert key_points(VOLTS, np.minimum(AMPS, 7.5)).i_sc is None
    result = fit(VOLTS, np.minimum(AMPS, 7.5))
    assert result.points == (AMPS < 7.5).sum()
    assert result.parameters.photocurrent == pytest.approx(8)


def test_zeros_recorded_beyond_open_circuit_do_not_move_voc():
    voltage = np.linspace(0, 48, 100)
    current = np.maximum(pvlib.pvsystem.i_from_v(voltage, **MODULE), 0)
    assert key_points(voltage, current).v_oc == pytest.approx(43.887, rel=1e-4)
    assert fit(voltage, current).parameters.to_pvlib() == pytest.approx(MODULE, rel=1e-6, abs=0)


def test_outdoor_curves_match_the_tracers_own_key_points(public_data):
    curves = read_curves(public_data / "outdoor/sandia_mitsubishi.csv")
    theirs = read_table(public_data / "outdoor/sandia_mitsubishi_key_points.csv")
    for ours, row in zip(key_points_many(*curves), theirs, strict=True):
        assert set(ours.flags) <= {"isc_extrapolated"}
        assert ours.i_sc == pytest.approx(float(row["isc_A"]), rel=0.003)
        assert ours.v_oc == pytest.approx(float(row["voc_V"]), rel=0.005)
        assert ours.p_mp == pytest.approx(float(row["imp_A"]) * float(row["vmp_V"]), rel=0.001)
    assert fit_many(*curves, cells=36).valid.all()


def test_uncleaned_rooftop_curves_get_the_flags_that_their_plots_show(public_data):
    # Model-labelled, from plots of all 104 curves.
    batch = key_points_many(*read_curves(public_data / "outdoor/sdle_rooftop.csv"))
    found = {flag: np.flatnonzero(batch.flagged(flag)).tolist() for flag in FLAGS}
    assert {flag: curves for flag, curves in found.items() if curves} == {
        "stepped": [9, 22, 55, 56, 70, 98],
        "noisy": [0, 41, 56, 79, 87, 89],
        "non_monotonic": [98],
    }


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("outdoor/sdle_step1", ()),
        ("outdoor/sdle_step2", ("stepped",)),
        ("literature/esp160", ()),
        ("literature/rtc_france", ()),
        ("literature/photowatt_pwp201", ()),
        ("literature/stm6_40_36", ()),
        ("literature/stp6_120_36", ()),
        ("literature/stp6_120_36_22pt", ("truncated",)),
        ("conditions/kc200gt_1000Wm2_25C", ("truncated",)),
        ("conditions/kc200gt_200Wm2_25C", ("truncated",)),
        ("conditions/kc200gt_1000Wm2_75C", ("voc_extrapolated",)),
    ],
)
def test_published_curves_are_flagged_for_what_they_are(public_data, name, flags):
    voltage, current = read_curve(public_data / f"{name}.csv")
    points = key_points(voltage, current)
    assert points.flags == flags
    assert points.p_mp == pytest.approx((voltage * current).max(), rel=0.003)


def test_a_batch_survives_its_columns():
    singles = [key_points(VOLTS, AMPS), key_points(VOLTS[:90], AMPS[:90]), key_points([], [])]
    columns = KeyPointsBatch.from_results(singles).to_columns()
    assert columns.keys() == KeyPointsBatch.UNITS.keys()
    assert list(KeyPointsBatch.from_columns(columns)) == singles


def test_stored_flag_bits_keep_their_meaning():
    assert mask_of(["too_few_points", "stepped", "outliers"]) == 1 + 8 + 2**17
    assert names_of(mask_of(FLAGS)) == tuple(FLAGS)
