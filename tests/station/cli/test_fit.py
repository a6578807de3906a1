"""`fit` on files and archives."""

import subprocess
import sys

import numpy as np
import pytest
from pvlib.pvsystem import i_from_v

from tests.station.support import ESP160

ESP = (ESP160, "--cells", 36, "--temperature", 45)


def write_curve(path, voltage, current):
    np.savetxt(path, np.c_[voltage, current], delimiter=",", header="V,I", comments="")


def test_the_example_curve_reaches_the_best_known_fits(pvstation):
    fits = {
        model: pvstation("fit", *ESP, "--model", model, "--json").records[0]["fit"]
        for model in ("sdm", "ddm", "tdm")
    }
    assert fits["sdm"]["rmse"] == pytest.approx(0.054061, abs=5e-7)
    assert fits["ddm"]["rmse"] <= 0.05386
    assert fits["tdm"]["rmse"] <= 0.05386
    assert [len(fit["parameters"]["ideality"]) for fit in fits.values()] == [1, 2, 3]


def test_pvlib_gets_the_same_rmse_from_the_printed_parameters(pvstation, public_data):
    path = public_data / "literature" / "rtc_france.csv"
    fit = pvstation("fit", path, "--cells", 1, "--temperature", 33, "--json").records[0]["fit"]
    keys = {key: np.squeeze(value) for key, value in fit["parameters"].items() if key != "ideality"}
    voltage, current = np.loadtxt(path, delimiter=",", skiprows=1).T
    rmse = np.sqrt(np.mean((i_from_v(voltage, **keys) - current) ** 2))
    assert rmse == pytest.approx(fit["rmse"], rel=1e-9)
    assert rmse == pytest.approx(7.7301e-4, abs=5e-9)


def test_a_papers_method_reports_its_seed_history_and_statistics(pvstation):
    options = ("--method", "de", "--seed", 3, "--preset", "rezk-esp160", "--iterations", 40)
    (record,) = pvstation("fit", *ESP, *options, "--statistics", "--history", "--json").records
    assert record["history"][-1] == pytest.approx(record["fit"]["rmse"])
    assert record["statistics"]["rmse"] == pytest.approx(record["fit"]["rmse"])
    text = pvstation("fit", *ESP, *options, "--statistics").out
    assert all(word in text for word in ("de, seed 3", "MAE"))


def test_bounds_and_fixed_values_hold(pvstation):
    bounds = ("--bound", "ideality=1.4:2", "--bound", "resistance_shunt=100")
    fit = pvstation("fit", *ESP, *bounds, "--json").records[0]["fit"]
    assert fit["parameters"]["ideality"] == [pytest.approx(1.4)]
    assert fit["parameters"]["resistance_shunt"] == pytest.approx(100)
    assert "(at a bound)" in pvstation("fit", *ESP, *bounds).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "No such file or folder: absent.csv"),
        (["notes.txt"], "notes.txt"),
        (["empty"], "holds no curve files"),
        ([ESP160, "--bound", "ideality"], "NAME=LO:HI"),
        ([ESP160, "--bound", "rs=0:1"], "resistance_series"),
        ([ESP160, "--bound", "ideality=2:1"], "ideality"),
        ([ESP160, "--method", "magic"], "magic"),
        ([ESP160, "--cells", 0], "cells"),
        ([ESP160, "--since", "yesterday"], "2026-06-01"),
        ([ESP160, "--flag", "steped"], "stepped"),
        ([ESP160, "--device", "a", "--device", "b"], "No curve matches"),
    ],
)
def test_unusable_input_is_one_message_and_exits_with_2(pvstation, tmp_path, arguments, message):
    (tmp_path / "notes.txt").write_text("Nothing was measured today.\n")
    (tmp_path / "empty").mkdir()
    result = pvstation("fit", *arguments, "--json")
    assert (result.status, result.out) == (2, "")
    (line,) = result.err.splitlines()
    assert message in line


def test_a_bad_input_does_not_stop_the_others(pvstation, tmp_path):
    (tmp_path / "notes.txt").write_text("Nothing was measured today.\n")
    write_curve(tmp_path / "flat.csv", np.arange(10), np.zeros(10))
    result = pvstation("fit", "notes.txt", "flat.csv", ESP160, "--json")
    assert result.status == 1
    assert "notes.txt" in result.err
    assert result.records[-1]["fit"]["rmse"] == pytest.approx(0.054061, abs=5e-7)


def test_a_folder_is_read_in_order_and_its_other_files_are_skipped(pvstation, tmp_path):
    voltage = np.linspace(0, 21, 50)
    for amps in (10, 2, 1):
        write_curve(tmp_path / f"{amps}.csv", voltage, i_from_v(voltage, amps, 1e-9, 0.1, 300, 1))
    (tmp_path / "notes.txt").write_text("Three curves.\n")
    result = pvstation("fit", tmp_path, "--json")
    assert result.status == 0
    found = [record["fit"]["parameters"]["photocurrent"] for record in result.records]
    assert found == pytest.approx([1, 2, 10])


def test_the_parameters_of_a_stepped_curve_are_withheld(pvstation, public_data):
    assert "withheld" in pvstation("fit", public_data / "outdoor" / "sdle_step2.csv").out


def test_an_archive_is_fitted_once_and_its_fits_are_stored(pvstation):
    pvstation("sweep", "--sim", "--archive", "a", "--count", 2)
    first, again = (pvstation("fit", "a", "--model", "ddm", "--json") for _ in range(2))
    assert "2 fitted, 0 failed, 0 fitted before" in first.err
    assert "0 fitted, 0 failed, 2 fitted before" in again.err
    assert first.records == again.records == pvstation("list", "a", "--json").records
    assert [record["fit"]["model"] for record in first.records] == ["ddm", "ddm"]


def test_pooling_repeats_narrows_the_errors(pvstation):
    pvstation("sweep", "--sim", "--archive", "a", "--count", 9)
    single = pvstation("fit", "a", "--json").records[0]
    (pooled,) = pvstation("fit", "a", "--pool", "--json").records
    errors = [each["fit"]["std_errors"]["resistance_series"] for each in (single, pooled)]
    assert errors[1] == pytest.approx(errors[0] / 3, rel=0.3)
    assert len(pooled["pooled"]) == 9


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "station", "fit", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "numpy", "h5py", "pvlib", "textual", "pyvisa"}
