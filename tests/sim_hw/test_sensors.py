import math

import minimalmodbus
import pytest

from sim_hw import AcceleratedClock, Spec, Weather
from tests.sim_hw.clients import with_crc

WEATHER = Weather(irradiance=812.3, temperature_c=41.7)


@pytest.fixture
def pyranometer(start):
    return lambda name, weather=WEATHER, **options: (
        start(pyranometer=Spec(name, **options), weather=weather, noise=0).pyranometer
    )


@pytest.fixture
def thermometer(start):
    return lambda name, weather=WEATHER, **options: (
        start(thermometer=Spec(name, **options), weather=weather, noise=0).thermometer
    )


def test_the_smp_gives_the_reply_in_its_manual(pyranometer, wire):
    smp = wire(pyranometer("kipp_smp", Weather(irradiance=997, air_temperature_c=24.8)))
    reply = "01 04 10 00 01 00 00 00 00 03 E5 03 E5 00 00 00 F8 00 EA 66 12"
    assert smp.frame("01 04 00 02 00 08 50 0C", 21) == reply


def test_the_sr05_gives_the_reply_in_its_manual(pyranometer, wire):
    sensor = pyranometer(
        "hukseflux_sr05", Weather(irradiance=973.59), model="SR05-D1A3-PV", unit=64
    )
    reply = "40 03 08 00 40 00 05 00 01 7C 4F 79 DA"
    assert wire(sensor).frame("40 03 10 00 00 04 4F D8", 13) == reply


@pytest.mark.parametrize(
    ("name", "options", "read", "expected"),
    [
        ("kipp_smp", {}, lambda m: m.read_register(5, signed=True), 812),
        ("kipp_smp", {"model": "SMP12"}, lambda m: m.read_register(5, 1, 4), 812.3),
        ("kipp_smp", {"scale": -1}, lambda m: m.read_register(5) * 10, 810),
        ("hukseflux_sr05", {}, lambda m: m.read_long(2, signed=True) / 100, 812.3),
        ("hukseflux_sr05", {"model": "SR05-D1A3-PV"}, lambda m: m.read_register(0, 1, 4), 812.3),
        ("imt_si_rs485", {}, lambda m: m.read_register(0, 1, 4), 812.3),
        ("apogee_sp522", {}, lambda m: m.read_float(0), 812.3),
        ("apogee_sp522", {"gain": 2, "offset": 1}, lambda m: m.read_float(0), 1625.6),
        ("modbus", {"register": 9, "unit": 7}, lambda m: m.read_register(9, 1, 4), 812.3),
        (
            "modbus",
            {"function": 3, "kind": "float32", "scale": 1, "word_order": "little"},
            lambda m: m.read_float(0, byteorder=minimalmodbus.BYTEORDER_LITTLE_SWAP),
            812.3,
        ),
    ],
)
def test_minimalmodbus_reads_the_irradiance(pyranometer, modbus, name, options, read, expected):
    sensor = pyranometer(name, **options)
    assert read(modbus(sensor)) == pytest.approx(expected)
    assert sensor.sent == [pytest.approx(expected)]


@pytest.mark.parametrize(
    ("name", "frame", "refusal"),
    [
        ("hukseflux_sr05", "01 03 00 00 00 06", "01 83 03"),
        ("imt_si_rs485", "01 03 00 00 00 01", "01 83 01"),
        ("kipp_smp", "01 04 00 09 00 02", "01 84 02"),
        ("kipp_smp", "01 11", "01 91 01"),
        ("apogee_sp522", "01 06 00 BE 00 01", "01 86 01"),
    ],
)
def test_an_illegal_request_gets_a_modbus_exception(pyranometer, wire, name, frame, refusal):
    assert wire(pyranometer(name)).frame(with_crc(frame), 5) == with_crc(refusal)


@pytest.mark.parametrize("frame", ["01 04 00 05 00 01 00 00", with_crc("02 04 00 05 00 01")])
def test_a_bad_crc_or_another_address_gets_silence(pyranometer, wire, frame):
    sensor = pyranometer("kipp_smp")
    smp = wire(sensor)
    smp.send(bytes.fromhex(frame))
    assert sensor.sent == []
    assert smp.frame(with_crc("01 04 00 00 00 01"), 7) == with_crc("01 04 02 02 69")


def test_the_smp_clears_errors_and_changes_scale_by_coil(pyranometer, modbus):
    smp = modbus(pyranometer("kipp_smp", power_up_error=True))
    assert smp.read_registers(3, 3) == [8, 0, 812]
    smp.write_bit(10, 1)
    smp.write_bit(21, 1)
    assert smp.read_registers(3, 3) == [0, 1, 8123]


def test_one_reference_cell_serves_both_roles(start, modbus):
    bench = start(pyranometer="imt_si_rs485", thermometer="imt_si_rs485", weather=WEATHER, noise=0)
    assert bench.thermometer is bench.pyranometer
    registers = modbus(bench.thermometer).read_registers(0, 9, 4)
    assert [registers[index] for index in (0, 1, 7, 8)] == [8123, 667, 417, 0]
    assert bench.thermometer.sent_temperatures == [41.7]


def test_modbus_devices_share_a_port(start, modbus):
    bench = start(
        pyranometer=Spec("kipp_smp", bus="roof"),
        thermometer=Spec("modbus", model="MB8ART", channels=(0, 2), bus="roof", unit=2),
        weather=WEATHER,
        noise=0,
    )
    assert bench.pyranometer.address == bench.thermometer.address
    client = modbus(bench.pyranometer)
    assert client.read_register(5) == 812
    client.address = 2
    assert client.read_registers(0, 3, 4) == [417, 30000, 417]
    assert client.read_bits(0, 3) == [1, 0, 1]
    client.write_register(76, 1)
    assert client.read_register(0, 2, 4) == 41.7
    assert (bench.pyranometer.exchanges, bench.thermometer.exchanges) == (1, 4)


def test_a_thermopile_lags_by_its_response_time(start, modbus):
    clock = AcceleratedClock()
    bench = start(pyranometer=Spec("kipp_smp", response_s=3000), clock=clock, noise=0)
    smp = modbus(bench.pyranometer)
    bench.change_weather(irradiance=0)
    clock.sleep(1000)
    assert smp.read_register(5) == pytest.approx(1000 / math.e, abs=5)
    clock.sleep(2000)
    assert smp.read_register(5) == pytest.approx(50, abs=2)


def test_without_a_clock_a_sensor_does_not_lag(start, modbus):
    bench = start(pyranometer="hukseflux_sr05", noise=0)
    bench.change_weather(irradiance=200)
    assert modbus(bench.pyranometer).read_long(2) == 20000


class TestOptris:
    def test_it_gives_the_replies_in_its_manual(self, thermometer, wire):
        sensor = wire(thermometer("optris_ct", Weather(temperature_c=23.5)))
        assert sensor.frame("01", 2) == sensor.frame("B5 01", 2) == "04 D3"
        assert sensor.frame("84 03 B6 31", 2) == "03 B6"

    def test_a_setting_with_a_wrong_checksum_is_ignored(self, thermometer, wire):
        assert wire(thermometer("optris_ct")).frame("84 03 20 00 04", 2) == "03 B6"

    def test_too_low_an_emissivity_reads_too_warm(self, thermometer, wire):
        sensor = thermometer("optris_ct", model="CS")
        assert wire(sensor).frame("84 03 20 03", 4).startswith("03 20")
        assert 44 < sensor.last_sent < 46

    def test_on_a_bus_it_answers_only_its_address(self, thermometer, wire):
        assert wire(thermometer("optris_ct", bus="a", unit=5)).frame("01 B4 01 B5 04", 2) == "03 B6"

    def test_burst_mode_streams_until_stopped(self, thermometer, wire):
        sensor = wire(thermometer("optris_ct", burst=True))
        assert sensor.read(8).hex() == "aaaa0589" * 2
        sensor.send(b"\x52\x00\x0e")
        assert sensor.line(b"SIM").replace(b"\xaa\xaa\x05\x89", b"") == b"SIM"


class TestAdam:
    @pytest.mark.parametrize(
        ("options", "command", "reply"),
        [
            ({}, b"#010", b">+162.46"),
            ({}, b"#011", b">+000.00"),
            ({}, b"$012", b"!010B0600"),
            ({}, b"$01M", b"!014017"),
            ({}, b"#018", b"?01"),
            ({}, b"#020\r#01x\r$01M", b"!014017"),
            ({}, b"%01020A0600", b"!02"),
            ({"range_code": "0C"}, b"#010", b">+150.00"),
            ({"range_code": "0A", "unit": 0x12}, b"#120", b">+0.1625"),
            ({"checksum": True}, b"#010\r#010B4", b">+162.469A"),
        ],
    )
    def test_a_voltage_module(self, pyranometer, wire, options, command, reply):
        module = wire(pyranometer("adam", **options))
        module.send(command + b"\r")
        assert module.line(b"\r") == reply + b"\r"

    @pytest.mark.parametrize(
        ("options", "command", "reply"),
        [
            ({}, b"#010", b">-005.50"),
            ({}, b"#011", b">+9999"),
            ({}, b"#016", b"?01"),
            ({"model": "4018"}, b"#010", b">-005.50"),
            ({"model": "4018", "range_code": "0F"}, b"#010", b">-0000"),
        ],
    )
    def test_a_temperature_module_in_a_frost(self, thermometer, wire, options, command, reply):
        module = wire(thermometer("adam", Weather(temperature_c=-5.5), **options))
        module.send(command + b"\r")
        assert module.line(b"\r") == reply + b"\r"


def test_a_line_sensor_answers_its_query_alone(thermometer, wire):
    sensor = thermometer("ascii", query="T", template="T={:.2f} C")
    client = wire(sensor)
    client.send(b"X\nT\r\n")
    assert client.line() == b"T=41.70 C\r\n"
    assert sensor.sent == [41.7]


def test_a_line_sensor_without_a_query_streams(pyranometer, wire):
    client = wire(pyranometer("ascii", query=None, interval_s=0.01))
    assert [client.line() for _ in range(3)] == [b"812.3\r\n"] * 3
