import pytest

from sim_hw import AcceleratedClock, Device, Spec
from tests.sim_hw.clients import pvlib_current

LOADS = ["rigol_dl3000", "siglent_sdl1000x", "bk8600"]
LARGE = Device(photocurrent=8, saturation_current=5e-10, cells=72, resistance_series=0.1)
READ = "MEAS:VOLT?;CURR?"


@pytest.mark.parametrize("name", LOADS)
def test_every_mode_lies_on_pvlibs_curve(source, name):
    bench, load = source(name)
    assert load.numbers(READ) == pytest.approx([bench.truth().v_oc, 0], abs=1e-4)
    for mode, level in {"VOLT": 17, "CURR": 2, "RES": 6, "POW": 30}.items():
        load.write(f":SOUR:FUNC {mode};{mode}:LEV:IMM {level};:INP ON")
        volts, amps = load.numbers(READ)
        assert amps == pytest.approx(pvlib_current(bench.devices[0], volts), abs=2e-4)
        assert load.number(f"MEAS:{mode}?") == pytest.approx(level, rel=1e-3)
    assert bench.source.errors == []


def test_a_load_cannot_reach_zero_volts(source):
    bench, load = source(Spec("bk8600", model="8602"))
    load.write("FUNC VOLT;VOLT 0;INP 1")
    assert load.number("MEAS:VOLT?") == pytest.approx(0.2 * bench.truth().i_sc, rel=1e-2)
    assert int(load.ask("STAT:QUES:COND?")) == 1 << 10


@pytest.mark.parametrize("setting", ["CURR 3.9", "FUNC POW;POW 60"])
def test_asking_for_more_than_the_device_gives_collapses_its_voltage(source, setting):
    _, load = source("rigol_dl3000")
    assert load.number(f"{setting};INP ON;MEAS:VOLT?") < 0.2


@pytest.mark.parametrize(
    ("spec", "own", "foreign"),
    [
        ("rigol_dl3000", ":SOUR:SENS 1", "SYST:SENS ON"),
        ("siglent_sdl1000x", "SYST:SENS ON", "REM:SENS 1"),
        ("bk8600", "REM:SENS 1", ":SOUR:SENS 1"),
        (Spec("bk8600", model="IT8512+"), "SYST:SENS 1", "REM:SENS 1"),
    ],
)
def test_each_dialect_has_its_own_remote_sense(source, spec, own, foreign):
    bench, load = source(spec, lead_resistance=0.1)
    assert load.error_after("FUNC VOLT;VOLT 10;INP ON", foreign) == -113
    assert bench.operating_point.voltage == pytest.approx(10.346, abs=0.002)
    assert load.error_after(own) == 0
    assert bench.operating_point.voltage == pytest.approx(10)


def test_the_rigol_powers_on_set_to_short_the_device_on_its_low_range(source):
    _, load = source("rigol_dl3000", devices=LARGE)
    assert load.ask(":SOUR:FUNC?") == "CC"
    assert list(load.numbers(":VOLT?;:VOLT:ILIM?;VLIM?;:CURR:RANG?;:INP?")) == [0, 70, 155, 4, 0]
    assert load.number("FUNC VOLT;INP ON;MEAS:CURR?") == 4


def test_too_much_power_shuts_the_input_down(source):
    bench, load = source("rigol_dl3000", devices=LARGE)
    load.write("CURR:RANG 40;:FUNC VOLT;VOLT 20;INP ON")
    assert bench.source.output_on
    load.write("VOLT 36")
    assert bench.open_circuit
    assert int(load.ask("STAT:QUES:COND?")) == 1 << 3 | 1 << 13


def test_current_protection_trips_only_when_enabled(source):
    _, load = source("siglent_sdl1000x")
    assert load.ask("CURR:PROT:LEV 1;:FUNC VOLT;VOLT 5;INP ON;INP?;FUNC?") == "1;VOLTAGE"
    assert load.ask("CURR:PROT:STAT ON;:INP?") == "0"


def test_a_value_outside_the_range_is_void(source):
    _, load = source(Spec("siglent_sdl1000x", error_query=False))
    load.write("VOLT:VRANG 36;:VOLT 20", "VOLT 40", "SYST:ERR?")
    assert list(load.numbers("VOLT?;*ESR?")) == [20, 16 | 32]


def test_on_the_bk_any_error_ends_the_line_and_a_smaller_range_clamps(source):
    _, load = source("bk8600")
    assert load.error_after("CURR 10", "CURR 99;INP 1", "CURR:RANG 3") == -222
    assert list(load.numbers("INP?;CURR?")) == [0, 3]


def test_the_rigol_quirk_follows_a_reply_with_a_stray_byte(source):
    _, load = source(Spec("rigol_dl3000", stray_byte=True))
    assert [load.ask("FUNC?"), load.ask("FUNC?")] == ["CC", "0CC"]


def test_a_reading_is_stale_until_the_next_update(source):
    clock = AcceleratedClock()
    bench, load = source(Spec("rigol_dl3000", update_s=1000), clock=clock)
    load.write("FUNC VOLT;VOLT 10;INP ON")
    assert load.number("MEAS:VOLT?") == pytest.approx(bench.truth().v_oc, rel=1e-4)
    for volts in range(11, 20):
        load.write(f"VOLT {volts}")
        clock.sleep(1000)
        assert load.number("MEAS:VOLT?") == pytest.approx(volts)


def test_the_bk_measures_afresh_but_fetches_the_last_acquisition(source):
    _, load = source(Spec("bk8600", update_s=1000), clock=AcceleratedClock())
    assert load.number("FUNC VOLT;VOLT 10;INP 1;FETC:VOLT?") > 20
    assert load.number("MEAS:VOLT?") == pytest.approx(10)


@pytest.mark.parametrize("name", LOADS)
def test_noise_follows_from_the_seed_however_often_the_load_refreshes(source, name):
    def readings(seed, polls):
        clock = AcceleratedClock()
        _, load = source(name, clock=clock, noise=1, seed=seed)
        load.write("FUNC VOLT;VOLT 15;INP ON")
        values = []
        for query in ["MEAS:VOLT?", "MEAS:CURR?"] * 10:
            for _ in range(polls):
                clock.sleep(1)
                load.ask("INP?")
            values.append(load.number(query))
        return values

    assert readings(0, polls=1) == readings(0, polls=3) != readings(1, polls=1)
