import time

import minimalmodbus
import pytest

from sim_hw import AcceleratedClock, Spec
from tests.sim_hw.clients import until

SWEEP_2450 = "SOUR:VOLT:ILIM 1;:SOUR:SWE:VOLT:LIN 0,9,10;:INIT"


@pytest.mark.parametrize(("kind", "obeyed"), [("silence", "0"), ("lost_reply", "1")])
def test_a_missing_reply_may_or_may_not_mean_a_missed_command(source, kind, obeyed):
    bench, smu = source()
    fault = bench.source.inject(kind)
    smu.write(":OUTP ON;*IDN?")
    assert (smu.ask(":OUTP?"), fault.fired) == (obeyed, 1)


def test_a_fault_counts_only_the_exchanges_that_match(source):
    bench, smu = source()
    bench.source.inject("reject", match=r"sour:volt \d", after=1, count=2)
    levels = [smu.ask(f"*CLS;:SOUR:VOLT {level};VOLT?") + smu.ask("*OPC?") for level in range(1, 5)]
    assert [level[1] for level in levels] == list("1114")
    assert len(bench.source.errors) == 2


def test_a_lasting_fault_strikes_until_cleared(source):
    bench, smu = source()
    fault = bench.source.inject("silence", count=None)
    smu.write(*["*IDN?"] * 5)
    bench.clear_faults()
    assert (smu.ask("*OPC?"), fault.fired) == ("1", 5)


def test_a_late_reply_comes_ahead_of_the_next(source):
    bench, smu = source()
    bench.source.inject("late", seconds=0.1)
    began = time.perf_counter()
    smu.write("*CLS", "*IDN?")
    assert "KEITHLEY" in smu.ask("*OPC?")
    assert time.perf_counter() - began >= 0.1


def test_a_partial_reply_runs_into_the_next(source):
    bench, smu = source()
    bench.source.inject("partial")
    smu.write(":SOUR:VOLT?")
    assert smu.ask("*OPC?") == "+0.0001"


def test_a_stalled_line_is_finished_later(start, wire):
    bench = start(pyranometer="ascii", noise=0)
    bench.change_weather(irradiance=987.5)
    bench.pyranometer.inject("partial", seconds=0.3)
    sensor = wire(bench.pyranometer)
    began = time.perf_counter()
    sensor.send(b"READ?\n")
    assert sensor.line() == b"987.5\r\n"
    assert time.perf_counter() - began >= 0.3


def test_garbling_can_be_noticed_in_every_protocol(source, modbus, wire):
    bench, smu = source()
    for instrument in bench.instruments.values():
        instrument.inject("garbled")
    with pytest.raises(ValueError, match="convert"):
        smu.number(":SOUR:VOLT?")
    with pytest.raises(minimalmodbus.InvalidResponseError, match="Checksum"):
        modbus(bench.pyranometer).read_register(5)
    assert wire(bench.thermometer).frame("01", 3).endswith("04 E2")


def test_endless_bytes_have_no_terminator(source):
    bench, smu = source()
    bench.source.inject("endless")
    smu.write("*IDN?")
    assert smu.read(1000) == b"9" * 1000
    bench.clear_faults()
    assert smu.ask("*OPC?").lstrip("9") == "1"


def test_the_output_stays_on_through_a_dropped_link(source, scpi):
    bench, smu = source()
    bench.source.inject("drop", after=1)
    smu.write(":OUTP ON", ":OUTP OFF")
    assert smu.read(1) == b""
    assert scpi(bench.source).ask(":OUTP?") == "1"


def test_an_unplugged_port_returns_at_the_same_address(start, scpi):
    clock = AcceleratedClock()
    bench = start(clock=clock)
    smu = scpi(bench.source)
    smu.ask("*OPC?")
    bench.source.inject("unplug", seconds=300)
    assert smu.read(1) == b""
    with pytest.raises(OSError):  # noqa: PT011 - refused or timed out, by platform
        scpi(bench.source)
    clock.sleep(300)
    assert scpi(bench.source).ask("*OPC?") == "1"


@pytest.mark.parametrize(("value", "marker"), [(None, 9.9e37), (-1, -9.9e37), (9.91e37, 9.91e37)])
def test_overflow_spoils_one_reading(source, value, marker):
    bench, smu = source("keithley2450")
    bench.source.inject("overflow", value=value)
    smu.write(SWEEP_2450)
    currents = smu.numbers("TRAC:DATA? 1,10")
    assert list(currents[abs(currents) > 1]) == [currents[5]] == [marker]
    bench, load = source("rigol_dl3000")
    bench.source.inject("overflow", value=value)
    assert list(load.numbers("MEAS:CURR?;CURR?")) == [marker, 0]


def test_an_overflowing_sensor_gives_its_own_code(start, modbus, wire):
    bench = start(thermometer="adam")
    bench.pyranometer.inject("overflow")
    bench.thermometer.inject("overflow", value=-1)
    assert modbus(bench.pyranometer).read_registers(3, 3) == [2, 0, 32767]
    module = wire(bench.thermometer)
    module.send(b"#010\r")
    assert module.line(b"\r") == b">-0000\r"
    assert bench.pyranometer.last_sent is bench.thermometer.last_sent is None


def test_a_stuck_sweep_ends_only_when_aborted(source, scpi):
    bench, smu = source("keithley2450")
    bench.source.inject("stuck")
    smu.write(SWEEP_2450, "*OPC?")
    other = scpi(bench.source)
    until(lambda: other.ask("TRIG:STAT?").startswith("RUNNING"))
    assert other.number("TRAC:ACT?") == 5
    other.write("ABOR")
    assert smu.line() == b"1\n"


def test_a_gain_error_spares_the_open_circuit_reading(source):
    bench, load = source(Spec("bk8600"))
    bench.source.inject("gain", value=1.02, count=None)
    assert load.number("MEAS:VOLT?") == pytest.approx(bench.truth().v_oc, rel=1e-4)
    assert load.number("FUNC VOLT;VOLT 10;INP 1;MEAS:VOLT?") == pytest.approx(10.2)
    bench, smu = source("keithley2450")
    bench.source.inject("gain", value=1.02)
    smu.write(SWEEP_2450)
    assert smu.number('TRAC:DATA? 10,10,"defbuffer1",SOUR') == pytest.approx(9.18)


@pytest.mark.parametrize(
    ("kind", "options"), [("gremlin", {}), ("late", {"after": -1}), ("late", {"match": "*IDN"})]
)
def test_a_fault_that_makes_no_sense_is_refused(start, kind, options):
    with pytest.raises(ValueError, match=r"fault|regular expression"):
        start().source.inject(kind, **options)
