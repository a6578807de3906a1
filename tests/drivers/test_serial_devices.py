"""Sensors and switches on simulated ports, with faults."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import drivers
from sim_hw import Spec
from tests.drivers.rigs import QUANTITY, SENSORS, SHORT_S, SWITCHES

needs_pty = pytest.mark.skipif(sys.platform == "win32", reason="there are no ptys there")
# One of each protocol.
PROTOCOLS = [
    ("irradiance", "kipp_smp"),
    ("irradiance", "ascii"),
    ("temperature", "adam"),
    ("temperature", "optris_ct"),
]


def change_weather(lab):
    lab.bench.change_weather(irradiance=600.0, temperature_c=40.0)
    lab.clock.sleep(600)
    return {"irradiance": 600.0, "temperature_c": 40.0}


@pytest.mark.parametrize(("kind", "name"), PROTOCOLS)
@pytest.mark.parametrize("fault", ["late", "partial", "garbled", "drop"])
def test_a_fault_gives_an_error_and_the_next_reading_is_fresh(lab, kind, name, fault):
    sensor, simulated = lab.sensor(kind, name, timeout_s=SHORT_S)
    sensor.connect()
    is_delay = fault in ("late", "partial")

    def read_until_it_fails():
        # A delayed reply is in time after all if the computer happens to pause meanwhile.
        for _ in range(10 if is_delay else 1):
            simulated.inject(fault, seconds=1.5 * SHORT_S if is_delay else None)
            truth = getattr(lab.bench.truth(), QUANTITY[kind])
            assert sensor.read()[QUANTITY[kind]] == pytest.approx(truth, rel=2e-3)

    with pytest.raises(drivers.InstrumentError, match=simulated.address):
        read_until_it_fails()
    expected = change_weather(lab)[QUANTITY[kind]]
    assert eventually(sensor.read)[QUANTITY[kind]] == pytest.approx(expected, rel=2e-3)


def eventually(read, attempts=5):
    for _ in range(attempts - 1):
        try:
            return read()
        except drivers.LinkError:
            continue
    return read()


@pytest.mark.parametrize(("kind", "name"), PROTOCOLS)
def test_endless_bytes_end_in_an_error(lab, kind, name):
    sensor, simulated = lab.sensor(kind, name, timeout_s=SHORT_S)
    sensor.connect()
    simulated.inject("endless")
    with pytest.raises(drivers.InstrumentError):
        sensor.read()


@pytest.mark.parametrize(("kind", "name"), [s for s in SENSORS if s[1] not in ("modbus", "ascii")])
def test_a_sensor_s_own_fault_code_is_no_reading(lab, kind, name):
    sensor, simulated = lab.sensor(kind, name)
    sensor.connect()
    simulated.inject("overflow", count=None)
    with pytest.raises(drivers.InstrumentError):
        sensor.read()


@pytest.mark.parametrize("ports", ["socket", pytest.param("pty", marks=needs_pty)])
def test_an_unplugged_sensor_has_no_reading_until_it_is_back(lab, ports):
    sensor, simulated = lab.sensor("irradiance", "kipp_smp", bench={"ports": ports}, parity="none")
    assert sensor.read() == {"irradiance": 1000}
    simulated.inject("unplug")
    for _ in range(2):
        with pytest.raises(drivers.LinkError, match="Kipp & Zonen SMP on"):
            sensor.read()
    simulated.clear_faults()
    change_weather(lab)
    assert sensor.read() == {"irradiance": 600}


@needs_pty
def test_a_port_is_opened_exclusively(lab):
    sensor, _ = lab.sensor("temperature", "optris_ct", bench={"ports": "pty"})
    sensor.connect()
    with drivers.Links(lab.clock) as others:
        rival = type(sensor)(sensor.settings_type(port=lab.bench.thermometer.address), others)
        with pytest.raises(drivers.LinkError, match="Another program has the port open"):
            rival.connect()
        sensor.close()
        assert rival.read() == {"temperature_c": 25}


def test_a_missing_port_is_named(lab):
    with pytest.raises(drivers.LinkError, match=r"Optris CT on no-such-port.*no such port"):
        lab.driver("temperature", "optris_ct", "no-such-port").connect()


def test_devices_on_one_port_can_be_read_from_several_threads(lab):
    bench = lab.start(
        pyranometer=Spec("kipp_smp", unit=1, bus="roof"),
        thermometer=Spec("modbus", unit=2, bus="roof"),
    )
    port, line = bench.pyranometer.address, {"baud": 19200, "parity": "even"}
    sun = lab.driver("irradiance", "kipp_smp", port)
    cell = lab.driver("temperature", "modbus", port, address=2, **line)
    with ThreadPoolExecutor(2) as pool:
        readings = list(pool.map(lambda sensor: sensor.read(), [sun, cell] * 25))
    assert readings == [{"irradiance": 1000}, {"temperature_c": 25}] * 25

    absent = lab.driver("temperature", "modbus", port, address=3, timeout_s=0.05, **line)
    with pytest.raises(drivers.LinkError, match="address 3: no reply"):
        absent.read()
    cell.close()
    assert sun.read() == {"irradiance": 1000}


def test_two_channels_of_one_module_are_told_apart(lab):
    wired, simulated = lab.sensor("temperature", "adam", {"channels": (2,)}, channel=2)
    assert wired.read() == {"temperature_c": pytest.approx(25)}
    with pytest.raises(drivers.InstrumentError, match="channel 0 is above its range"):
        lab.driver("temperature", "adam", simulated.address).read()


@pytest.mark.parametrize(
    ("kind", "name", "spec", "keys"),
    [
        ("irradiance", "kipp_smp", {"model": "SMP12"}, {}),
        ("irradiance", "hukseflux_sr05", {"model": "SR05-D1A3-PV", "unit": 64}, {"address": 64}),
        ("irradiance", "adam", {"range_code": "0A", "checksum": True}, {"checksum": True}),
        ("irradiance", "ascii", {"query": None, "interval_s": 0.03}, {"query": ""}),
        ("temperature", "adam", {"model": "4018"}, {}),
        ("temperature", "optris_ct", {"model": "CS"}, {"baud": 9600}),
    ],
)
def test_other_models_follow_the_weather(lab, kind, name, spec, keys):
    sensor, _ = lab.sensor(kind, name, spec, **keys)
    sensor.read()
    expected = change_weather(lab)[QUANTITY[kind]]
    assert sensor.read()[QUANTITY[kind]] == pytest.approx(expected, rel=2e-3)


def test_an_optris_in_burst_mode_gives_no_wrong_reading(lab):
    sensor, _ = lab.sensor("temperature", "optris_ct", {"burst": True}, timeout_s=0.05)
    readings = set()
    for _ in range(5):
        with suppress(drivers.InstrumentError):
            readings.add(sensor.read()["temperature_c"])
    assert readings <= {25.0}


@pytest.mark.parametrize("named", ["kipp_smp", "hukseflux_sr05", "apogee_sp522"])
def test_another_maker_s_pyranometer_is_not_misread(lab, named):
    actual = "hukseflux_sr05" if named == "kipp_smp" else "kipp_smp"
    port = lab.start(pyranometer=actual).pyranometer.address
    with pytest.raises(drivers.InstrumentError, match="driver"):
        lab.driver("irradiance", named, port).read()


@pytest.mark.parametrize("name", SWITCHES)
def test_a_channel_that_is_not_there_moves_no_relay(lab, name):
    with pytest.raises(drivers.InstrumentError, match="no channel 256"):
        lab.switch(name).select([256])
    assert lab.bench.switch.exchanges == 0


@pytest.mark.parametrize(("name", "first"), [("waveshare", 1), ("scpi_route", 101)])
@pytest.mark.parametrize("after", range(4))
def test_a_dropped_link_never_joins_two_devices(lab, name, first, after):
    # After the drop, a serial line has to stay quiet for this long.
    switch = lab.switch(name, timeout_s=SHORT_S)
    switch.select([first])
    lab.bench.switch.inject("drop", after=after)
    try:
        switch.select([first + 1])
    except drivers.LinkError:
        assert not lab.bench.switch.closed
    else:
        assert lab.bench.switch.closed == {first + 1}
    assert lab.bench.switch.paralleled == 0


def test_the_keithley_2700_has_its_own_commands(lab):
    switch = lab.switch("scpi_route", {"model": "2700"}, dialect="keithley2700")
    switch.select([102])
    assert lab.bench.switch.closed == {102}
    assert not lab.bench.switch.errors


def test_a_switch_waits_after_the_break_and_after_the_make(lab):
    switch = lab.switch("waveshare", settle_s=60)
    began = lab.clock.monotonic()
    switch.select([1])
    assert (lab.clock.monotonic() - began) // 60 == 2
