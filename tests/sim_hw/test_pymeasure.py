"""Another project's drivers, unmodified, as a check on the simulated instruments."""

import numpy as np
import pytest
from pymeasure.instruments.keithley import Keithley2400, Keithley2450

from tests.sim_hw.clients import PATIENCE_S, pvlib_current

VOLTS = np.linspace(0, 11, 12)
# PyMeasure warns of its own deprecations.
pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")


@pytest.fixture
def connect(start, stack):
    def connect(driver):
        bench = start(source=driver.__name__.lower())
        smu = driver(
            bench.source.address,
            visa_library="@py",
            read_termination="\n",
            timeout=1000 * PATIENCE_S,
        )
        stack.callback(smu.adapter.connection.close)
        smu.reset()
        return bench, smu

    return connect


@pytest.mark.parametrize("driver", [Keithley2400, Keithley2450])
def test_it_traces_a_curve(connect, driver):
    bench, smu = connect(driver)
    smu.apply_voltage(voltage_range=20, compliance_current=1)
    smu.measure_current(nplc=1)
    smu.enable_source()
    currents = []
    for volts in VOLTS:
        smu.source_voltage = volts
        currents.append(-smu.current)
    assert currents == pytest.approx(pvlib_current(bench.devices[0], VOLTS), abs=1e-4)
    smu.shutdown()
    assert not bench.source.output_on
    assert bench.source.errors == []


@pytest.mark.parametrize("driver", [Keithley2400, Keithley2450])
def test_it_measures_the_open_circuit_voltage(connect, driver):
    bench, smu = connect(driver)
    smu.apply_current(compliance_voltage=20)
    smu.measure_voltage()
    smu.enable_source()
    assert smu.voltage == pytest.approx(bench.truth().v_oc, rel=1e-4)
    assert bench.source.errors == []


def test_it_fills_the_2400s_buffer(connect):
    bench, smu = connect(Keithley2400)
    smu.compliance_current = 1
    smu.enable_source()
    smu.config_buffer(points=20)
    smu.start_buffer()
    smu.wait_for_buffer()
    assert smu.buffer_data[1::5] == pytest.approx([-bench.truth().i_sc] * 20, abs=1e-4)
    assert smu.mean_current == pytest.approx(-bench.truth().i_sc, abs=1e-4)
    assert bench.source.errors == []


@pytest.mark.parametrize("driver", [Keithley2400, Keithley2450])
def test_it_can_read_every_setting(connect, driver):
    bench, smu = connect(driver)
    smu.enable_source()
    names = [
        name
        for name, member in vars(driver).items()
        if isinstance(member, property) and (member.__doc__ or "").lstrip().startswith("Control")
    ]
    assert len(names) > 20
    assert all(getattr(smu, name) is not None for name in names)
    assert bench.source.errors == []
