import gc
import os
import socket
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import minimalmodbus
import pytest
import serial

import sim_hw
from sim_hw import AcceleratedClock, Bench, Device, RealClock, Spec, Weather
from tests.sim_hw.clients import PATIENCE_S, Scpi

posix = pytest.mark.skipif(os.name != "posix", reason="needs pseudo-terminals")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"source": "keithley"}, "no simulated source 'keithley'. Choose from keithley2400"),
        ({"pyranometer": "optris_ct"}, "no simulated pyranometer"),
        ({"source": Spec("bk8600", model="9")}, "no model '9'. Choose from 8600"),
        ({"thermometer": Spec("adam", port=1)}, "no option 'port'. It has model, channels"),
        ({"devices": 2}, "need a switch"),
        ({"devices": 9, "switch": "waveshare"}, "relays 1 to 8"),
        ({"source": Spec("bk8600", bus="a")}, "cannot be on a bus"),
        (
            {"pyranometer": Spec("kipp_smp", bus="a"), "switch": Spec("waveshare", bus="a")},
            "both unit 1",
        ),
        (
            {"pyranometer": Spec("kipp_smp", bus="a"), "thermometer": Spec("adam", bus="a")},
            "cannot share bus",
        ),
    ],
)
def test_a_bench_that_cannot_be_built_says_why(arguments, message):
    with pytest.raises(ValueError, match=message):
        Bench(**arguments)


@pytest.mark.parametrize("fields", [{"irradiance": -1}, {"clouds": 2}, {"temperature_c": 300}])
def test_impossible_weather_is_refused(fields):
    with pytest.raises(ValueError, match="not"):
        Weather(**fields)


@pytest.mark.parametrize("fields", [{"ideality": (1, 2)}, {"shade": (2,)}, {"cells": 0}])
def test_an_impossible_device_is_refused(fields):
    with pytest.raises(ValueError, match=next(iter(fields))):
        Device(photocurrent=1, saturation_current=1e-9, **fields)


def test_a_command_is_obeyed_though_its_client_has_left(start):
    bench = start()
    with Scpi(bench.source.address) as smu:
        smu.write(":OUTP ON")
    assert bench.source.output_on
    assert bench.source.log == [":OUTP ON"]


def test_a_client_that_has_stopped_sending_still_gets_its_reply(source):
    _, smu = source(clock=RealClock())
    smu.write(":OUTP ON;:READ?")
    smu.socket.shutdown(socket.SHUT_WR)
    assert smu.line().count(b",") == 4


@posix
def test_a_pty_can_be_reopened_and_replugged(start):
    bench = start(ports="pty", noise=0)

    def irradiance():
        with serial.Serial(bench.pyranometer.address, 19200, timeout=PATIENCE_S) as port:
            return minimalmodbus.Instrument(port, 1).read_register(5)

    assert [irradiance() for _ in range(3)] == [1000] * 3
    with serial.Serial(bench.pyranometer.address, timeout=PATIENCE_S) as port:
        bench.pyranometer.inject("unplug")
        with pytest.raises(serial.SerialException):
            port.read()
    with pytest.raises(serial.SerialException):
        irradiance()
    bench.clear_faults()
    assert irradiance() == 1000


@posix
def test_a_pty_can_be_reopened_with_a_sensors_factory_parity(start):
    address = start(ports="pty", noise=0).pyranometer.address
    for _ in range(3):
        with serial.Serial(address, 19200, parity="E", timeout=PATIENCE_S) as port:
            assert minimalmodbus.Instrument(port, 1).read_register(5) == 1000


@posix
@pytest.mark.parametrize("ports", ["socket", "pty"])
def test_closing_leaves_no_thread_descriptor_or_file(ports):
    def held():
        gc.collect()
        return threading.active_count(), len(list(Path("/dev/fd").iterdir()))

    Bench().truth()
    before = held()
    with Bench(ports=ports, switch="waveshare") as bench, Scpi(bench.source.address) as smu:
        smu.ask("*IDN?")
        bench.switch.inject("unplug")
    assert held() <= before
    assert not Path(bench.pyranometer.address).exists()


def test_memory_stays_flat_through_days_of_use(source):
    clock = AcceleratedClock()
    weather = Weather(site=(0, 0), clouds=0.5, temperature_c=None)
    bench, smu = source(clock=clock, weather=weather)
    smu.write(*["*OPC"] * 1000, ":SENS:CURR:PROT 1;:OUTP ON")

    def use():
        for _ in range(100):
            smu.ask(":READ?")
            clock.sleep(3600)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    use()
    tracemalloc.start()
    try:
        first, second = use(), use()
    finally:
        tracemalloc.stop()
    assert second - first < 200_000
    assert len(bench.source.log) == 1000 < bench.source.exchanges


def test_the_accelerated_clock_jumps_and_steps():
    clock, wake = AcceleratedClock(start=1e9), threading.Event()
    clock.sleep(1e6, wake)
    wake.set()
    clock.sleep(1e6, wake)
    clock.step(-5e5)
    assert (clock.monotonic(), clock.time()) == pytest.approx((1e6, 1e9 + 5e5), abs=PATIENCE_S)


def test_every_public_name_exists():
    assert all(hasattr(sim_hw, name) for name in sim_hw.__all__)


def test_the_fixture_gives_a_rig_and_is_light_to_load(tmp_path):
    (tmp_path / "test_mine.py").write_text(
        "import sys, pytest\n"
        "LIGHT = 'numpy' not in sys.modules\n"
        "@pytest.mark.pv_bench(source='bk8600')\n"
        "def test_rig(pv_bench):\n"
        "    assert LIGHT and pv_bench.source.model == '8600' and pv_bench.source.address\n"
    )
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "--strict-markers", "-p", "sim_hw.pytest_plugin"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        capture_output=True,
        text=True,
    )
    assert "1 passed" in result.stdout, result.stdout


def test_a_simulator_that_fails_hangs_up_on_its_clients_and_says_why():
    light = [1000.0]
    bench = Bench(source="rigol_dl3000", weather=Weather(irradiance=lambda time: light[0]))
    bench.start()
    with Scpi(bench.source.address) as load:
        light.clear()
        assert load.ask("MEAS:VOLT?") == ""
    with pytest.raises(RuntimeError, match="stopped on an error") as raised:
        bench.close()
    assert isinstance(raised.value.__cause__, IndexError)
