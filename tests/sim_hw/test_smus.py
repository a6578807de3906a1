import numpy as np
import pytest

from sim_hw import AcceleratedClock, Device, RealClock, Spec
from tests.sim_hw.clients import pvlib_current, until

VOLTS = np.linspace(0, 11, 12)
LIST = ",".join(map(str, VOLTS))
READY_2400 = ':SENS:FUNC "VOLT","CURR";:SENS:CURR:PROT 1;:FORM:ELEM VOLT,CURR'
SWEEP_2400 = ":SOUR:VOLT:MODE SWE;STAR 0;STOP 11;:SOUR:SWE:POIN 12;:TRIG:COUN 12;:OUTP ON"
READY_B2900 = ":SENS:CURR:PROT 1;:FORM:ELEM:SENS VOLT,CURR;:TRIG:SOUR AINT;COUN 12"
DATA_2450 = 'TRAC:DATA? 1,12,"defbuffer1",SOUR,READ'
SWEEPS = {
    "2400 staircase": ("keithley2400", [READY_2400, SWEEP_2400], ":READ?"),
    "2400 by step": (
        "keithley2400",
        [READY_2400, ":SOUR:VOLT:MODE SWE;CENT 5.5;SPAN 11;STEP 1;:TRIG:COUN 12;:OUTP ON"],
        ":READ?",
    ),
    "2400 list": (
        "keithley2400",
        [READY_2400, f":SOUR:VOLT:MODE LIST;:SOUR:LIST:VOLT {LIST};:TRIG:COUN 12;:OUTP ON;:INIT"],
        ":FETC?",
    ),
    "2450 staircase": (
        "keithley2450",
        ["SOUR:VOLT:ILIM 1", "SOUR:SWE:VOLT:LIN 0,11,12,0.01", "INIT", "*WAI"],
        DATA_2450,
    ),
    "2450 by step": (
        "keithley2450",
        ["SOUR:VOLT:ILIM 1", "SOUR:SWE:VOLT:LIN:STEP 0,11,1", "INIT", "*WAI"],
        DATA_2450,
    ),
    "2450 list": (
        "keithley2450",
        ["SOUR:VOLT:ILIM 1", f"SOUR:LIST:VOLT {LIST}", "SOUR:SWE:VOLT:LIST 1,0", "INIT;*WAI"],
        DATA_2450,
    ),
    "B2900 staircase": (
        "keysight_b2900",
        [READY_B2900, ":VOLT:MODE SWE;STAR 0;STOP 11;POIN 12", ":INIT (@1)"],
        ":FETC:ARR? (@1)",
    ),
    "B2900 list": (
        "keysight_b2900",
        [READY_B2900, f":SOUR:VOLT:MODE LIST;:SOUR:LIST:VOLT {LIST}"],
        ":READ:ARR?",
    ),
}


@pytest.mark.parametrize("clock", [None, RealClock()], ids=["instant", "real"])
@pytest.mark.parametrize("case", SWEEPS)
def test_a_hardware_sweep_follows_pvlib(source, case, clock):
    name, setup, query = SWEEPS[case]
    bench, smu = source(name, clock=clock)
    assert smu.error_after(":SENS:CURR:NPLC 0.01", *setup) == 0
    voltage, current = smu.numbers(query).reshape(-1, 2).T
    assert voltage == pytest.approx(VOLTS)
    assert -current == pytest.approx(pvlib_current(bench.devices[0], VOLTS), abs=3e-5)


@pytest.mark.parametrize(
    ("name", "drain", "relay"),
    [
        ("keithley2400", 0.005 * 1e-4, ":OUTP:SMOD HIMP"),
        ("keithley2450", 0.1 * 1e-4, ":OUTP:SMOD HIMP"),
        ("keysight_b2900", 1e-4, ":OUTP:OFF:MODE HIZ"),
    ],
)
def test_off_is_not_open_circuit_until_the_relay_is_chosen_and_a_reset_undoes_that(
    source, name, drain, relay
):
    bench, smu = source(name)
    assert bench.operating_point.current == pytest.approx(drain)
    smu.write(relay)
    assert bench.open_circuit
    assert bench.operating_point == pytest.approx((bench.truth().v_oc, 0))
    smu.write("*RST")
    assert not bench.open_circuit


def test_normal_off_on_a_large_range_short_circuits_the_device(source):
    bench, smu = source(Spec("keithley2450", model="2460"))
    smu.write("SOUR:VOLT:ILIM 7;:SENS:CURR:RANG 7")
    assert bench.operating_point == pytest.approx((0, bench.truth().i_sc), abs=1e-6)


@pytest.mark.parametrize(
    ("name", "limit", "query"),
    [
        ("keithley2400", ":FORM:ELEM VOLT;:SENS:VOLT:PROT 21", ":MEAS:VOLT?"),
        ("keithley2450", ":SOUR:CURR:VLIM 21", ":MEAS:VOLT?"),
        ("keysight_b2900", ":SENS:VOLT:PROT 21", ":MEAS:VOLT? (@1)"),
    ],
)
def test_sourcing_no_current_reads_the_open_circuit_voltage(source, name, limit, query):
    bench, smu = source(name)
    smu.write(f":SOUR:FUNC CURR;{limit};:OUTP ON")
    assert smu.number(query) == pytest.approx(bench.truth().v_oc, rel=1e-4)
    bench.change_device(reversed=True)
    assert smu.number(query) == pytest.approx(-bench.truth().v_oc, rel=1e-4)
    bench.change_device(unplugged=True)
    assert smu.number(query) == pytest.approx(0, abs=1e-6)


def test_lead_resistance_shows_only_with_two_wires(source):
    bench, smu = source(lead_resistance=2.0)
    smu.write(READY_2400, ":SOUR:VOLT 9;:OUTP ON")
    current = -smu.numbers(":READ?")[1]
    assert current == pytest.approx(pvlib_current(bench.devices[0], 9 + 2 * current), abs=3e-5)
    current = -smu.numbers(":SYST:RSEN ON;:OUTP ON;:READ?")[1]
    assert current == pytest.approx(pvlib_current(bench.devices[0], 9), abs=3e-5)


def test_capacitance_parts_the_two_directions(source):
    bench, smu = source(clock=AcceleratedClock())
    bench.change_device(capacitance=1e-3)
    smu.write(READY_2400, SWEEP_2400, ":SOUR:SWE:POIN 111;:TRIG:COUN 111;:FORM:ELEM CURR,TIME")
    up = smu.numbers(":READ?").reshape(-1, 2)
    down = smu.numbers(":SOUR:SWE:DIR DOWN;:READ?").reshape(-1, 2)[::-1]
    slope = 0.1 / (up[1, 1] - up[0, 1])
    assert (up - down)[1:-1, 0] == pytest.approx(2 * 1e-3 * slope, rel=1e-2)


def test_noise_is_seeded_and_falls_with_integration_time(source):
    def readings(nplc, seed):
        _, smu = source(noise=1, seed=seed)
        smu.write(READY_2400, f":SENS:CURR:NPLC {nplc};:TRIG:COUN 400;:OUTP ON")
        return smu.numbers(":READ?")[1::2]

    assert list(readings(1, 7)) == list(readings(1, 7)) != list(readings(1, 8))
    assert readings(0.01, 0).std() / readings(1, 1).std() == pytest.approx(10, rel=0.2)


class TestKeithley2400:
    def test_reading_with_the_output_off_gets_no_reply(self, source):
        _, smu = source()
        assert smu.error_after(":READ?") == 803
        assert smu.error_after(":FETC?") == -230

    def test_the_power_on_limit_holds_the_device_near_open_circuit(self, source):
        bench, smu = source()
        volts, amps, ohms, _, status = smu.numbers(":OUTP ON;:READ?")
        assert (volts, amps, ohms) == (0, pytest.approx(-105e-6), 9.91e37)
        assert int(status) & 1 << 3
        assert smu.ask(":SENS:CURR:PROT:TRIP?;:STAT:MEAS:COND?") == f"1;{1 << 14}"
        measured = smu.numbers(':SENS:FUNC "VOLT";:READ?')[0]
        assert measured == pytest.approx(bench.truth().v_oc, rel=1e-3)

    def test_the_limit_caps_the_range_and_a_fixed_range_clamps(self, source):
        _, smu = source()
        assert smu.error_after(":SENS:CURR:RANG 1") == 824
        smu.write(":SENS:CURR:PROT 1;RANG 0.1;:FORM:ELEM STAT,CURR;:OUTP ON")
        amps, status = smu.numbers(":READ?")
        assert amps == pytest.approx(-0.105)
        assert int(status) & (1 << 16 | 1 << 3) == 1 << 16

    @pytest.mark.parametrize(
        ("model", "line", "code"),
        [
            ("2400", ":SENS:CURR:PROT 1.1", -222),
            ("2400", ":SENS:CURR:PROT 1;:SOUR:VOLT:RANG 30", 826),
            ("2400", ":SOUR:VOLT 30;:SENS:CURR:PROT 1", 826),
            ("2400", ":SOUR:VOLT:RANG 2;LEV 3", -222),
            ("2401", ":SOUR:VOLT 30", -222),
            ("2420", ":SENS:CURR:PROT 3.15;:SOUR:VOLT 21", 0),
            ("2420", ":SENS:CURR:PROT 3;:SOUR:VOLT 22", 826),
            ("2440", ":SOUR:VOLT:RANG 10;:SENS:CURR:PROT 5", 0),
            ("2400", ":SOUR:LIST:VOLT " + ",".join("1" * 101), -223),
            ("2400", ":ARM:COUN 2;:TRIG:COUN 2000", -221),
            ("2400", ":FORM:DATA REAL,32", 701),
        ],
    )
    def test_a_model_keeps_to_its_limits(self, source, model, line, code):
        _, smu = source(Spec("keithley2400", model=model))
        assert smu.error_after(line) == code

    def test_a_sweep_takes_its_time_on_the_shared_clock(self, source):
        clock = AcceleratedClock()
        bench, smu = source(clock=clock, mains_hz=60)
        smu.ask(":SENS:CURR:NPLC 10;:TRIG:COUN 200;:OUTP ON;:READ?")
        assert bench.source.busy_s == pytest.approx(200 * 10 / 60, rel=0.02)
        assert clock.monotonic() >= bench.source.busy_s

    def test_a_sweep_takes_its_time_on_the_real_clock(self, source):
        clock = RealClock()
        _, smu = source(clock=clock)
        began = clock.monotonic()
        smu.ask(":TRIG:COUN 5;:OUTP ON;:READ?")
        assert clock.monotonic() - began >= 5 / 50

    @pytest.mark.parametrize("stop", [b":ABOR\n", b":READ?\n\x03"])
    def test_aborting_leaves_the_output_on(self, source, stop):
        bench, smu = source(clock=RealClock())
        smu.write(":SENS:CURR:NPLC 10;:TRIG:COUN 2500;:OUTP ON;:INIT")
        smu.send(stop)
        assert smu.ask(":OUTP?") == "1"
        assert bench.source.output_on

    def test_a_bus_trigger_starts_an_armed_reading(self, source):
        _, smu = source()
        assert smu.error_after("*TRG") == -211
        smu.write(":ARM:SOUR BUS;:SOUR:CLE:AUTO ON;:INIT", "*TRG")
        assert len(smu.numbers(":FETC?")) == 5
        assert smu.ask(":OUTP?") == "0"


class TestKeithley2450:
    def test_the_2400_commands_are_not_understood(self, source):
        _, smu = source("keithley2450")
        assert smu.error_after(":SENS:CURR:PROT 1") == -113
        assert smu.ask("SYST:ERR?") == '0,"No error;0;0 0"'

    def test_in_another_language_only_common_commands_work(self, source):
        bench, smu = source(Spec("keithley2450", language="TSP"))
        smu.write("OUTP ON", "*LANG SCPI", "OUTP ON")
        assert "2450" in smu.ask("*IDN?")
        assert not bench.source.ever_on

    @pytest.mark.parametrize(("abort", "points"), [("", 1), (",0,1,BEST,OFF", 12)])
    def test_a_sweep_stops_in_compliance_unless_told_not_to(self, source, abort, points):
        _, smu = source("keithley2450")
        smu.write("SOUR:VOLT:ILIM 0.3", f"SOUR:SWE:VOLT:LIN 0,11,12{abort}", "INIT")
        assert smu.number("TRAC:ACT?") == points
        assert int(smu.ask('TRAC:DATA? 1,1,"defbuffer1",SOURSTAT')) & (32 | 128) == 32 | 128
        assert smu.error_after(f"TRAC:DATA? 1,{points + 1}") == -222

    def test_source_settings_after_the_sweep_command_come_too_late(self, source):
        _, smu = source("keithley2450")
        smu.write("SOUR:SWE:VOLT:LIN 0,11,12", "SOUR:VOLT:ILIM 1", "INIT")
        assert smu.number("TRAC:DATA? 1,1") == pytest.approx(-105e-6)

    def test_without_read_back_the_source_value_is_the_set_point(self, source):
        _, smu = source("keithley2450")
        assert smu.number('OUTP ON;:READ? "defbuffer1",SOUR') > 11
        assert smu.number('SOUR:VOLT:READ:BACK OFF;:READ? "defbuffer1",SOUR') == 0

    def test_a_fixed_range_overflows(self, source):
        _, smu = source("keithley2450")
        assert smu.number("SOUR:VOLT:ILIM 1;:SENS:CURR:RANG 0.1;:OUTP ON;:READ?") == 9.9e37

    def test_readings_pile_up_until_the_function_changes(self, source):
        _, smu = source("keithley2450")
        assert smu.numbers("READ?;READ?;TRAC:ACT?")[-1] == 2
        assert smu.number('SENS:FUNC "VOLT";:TRAC:ACT?') == 0

    def test_buffer_memory_runs_out(self, source):
        _, smu = source(Spec("keithley2450", buffer_memory=250))
        assert [smu.error_after(f'TRAC:MAKE "{name}",100') for name in "abc"] == [0, 0, -225]
        assert smu.error_after('TRAC:DEL "a"', 'TRAC:MAKE "c",100') == 0

    def test_a_running_sweep_can_be_watched_and_aborted(self, source):
        bench, smu = source("keithley2450", clock=RealClock())
        smu.write("SOUR:VOLT:ILIM 1", "SOUR:SWE:VOLT:LIN 0,11,2000", "INIT")
        until(lambda: smu.number("TRAC:ACT?") >= 2)
        assert smu.ask("TRIG:STAT?").startswith("RUNNING")
        assert smu.ask("ABOR;:TRIG:STAT?").startswith("ABORTED")
        assert bench.source.output_on


class TestKeysightB2900:
    def test_measuring_turns_the_output_on(self, source):
        bench, smu = source("keysight_b2900")
        assert smu.ask("SYST:ERR?") == '+0,"No error"'
        assert smu.error_after(":OUTP:ON:AUTO OFF;:INIT") == -221
        smu.ask(":OUTP:ON:AUTO ON;:MEAS?")
        assert bench.source.output_on

    def test_protection_drops_the_output_at_compliance(self, source):
        _, smu = source("keysight_b2900")
        assert smu.ask(":OUTP:PROT ON;:OUTP ON;:OUTP?") == "0"

    def test_the_current_limit_falls_with_voltage(self, source):
        device = Device(photocurrent=2.5, saturation_current=1e-10, cells=18)
        _, smu = source("keysight_b2900", devices=device)
        assert smu.number(":SENS:CURR:PROT 3;:VOLT 5;:MEAS:CURR?") == pytest.approx(-2.5, rel=1e-3)
        assert smu.number(":VOLT 7;:MEAS:CURR?") == pytest.approx(-1.515)

    def test_only_the_wired_channel_sees_the_device(self, source):
        bench, smu = source(Spec("keysight_b2900", model="B2912A", channel=2))
        smu.write(":SENS1:CURR:PROT 1;:SENS2:CURR:PROT 1")
        assert smu.numbers(":MEAS:CURR? (@1,2)") == pytest.approx(
            [0, -bench.truth().i_sc], abs=1e-5
        )
        assert smu.ask(":OUTP1 OFF;:OUTP2?") == "1"

    def test_the_operation_condition_shows_a_sweep(self, source):
        _, smu = source("keysight_b2900", clock=RealClock())
        assert smu.ask(":SENS:CURR:NPLC 100;:TRIG:COUN 99;:INIT;:STAT:OPER:COND?") == "0"
        assert smu.ask(":ABOR:ACQ;:STAT:OPER:COND?") == "18"
