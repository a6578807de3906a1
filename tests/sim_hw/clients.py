"""Bare clients, and pvlib's answers, to judge the simulator by."""

import re
import socket
import time

import minimalmodbus
import numpy as np
import pvlib
import serial

PATIENCE_S = 30.0


def port_number(address):
    return int(re.search(r"127\.0\.0\.1:+(\d+)", address)[1])


class Wire:
    def __init__(self, address):
        self.socket = socket.create_connection(("127.0.0.1", port_number(address)), PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self._file.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def read(self, length):
        return self._file.read(length)

    def line(self, ending=b"\n"):
        data = b""
        while not data.endswith(ending) and (byte := self.read(1)):
            data += byte
        return data

    def frame(self, request, length):
        self.send(bytes.fromhex(request))
        return self.read(length).hex(" ").upper()


class Scpi(Wire):
    def write(self, *lines):
        self.send("".join(f"{line}\n" for line in lines).encode())

    def ask(self, line):
        self.write(line)
        return self._file.readline().decode("latin-1").rstrip("\n")

    def numbers(self, line):
        return np.array(re.split("[,;]", self.ask(line)), dtype=float)

    def number(self, line):
        return float(self.ask(line))

    def error_after(self, *lines):
        """The first error code, which also shows that none of the lines was answered."""
        self.write(*lines)
        return int(self.ask("SYST:ERR?").split(",")[0])


def open_modbus(instrument, stack):
    port = serial.serial_for_url(instrument.address, timeout=PATIENCE_S)
    # pyserial's own close sleeps for 0.3 s.
    stack.callback(setattr, port, "is_open", False)
    stack.callback(port._socket.close)
    return minimalmodbus.Instrument(port, instrument.unit)


def with_crc(text):
    body = bytes.fromhex(text)
    return (body + minimalmodbus._calculate_crc(body)).hex(" ").upper()


def until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def pvlib_parameters(device):
    """A single-diode device's five parameters at 1000 W/m² and 25 °C."""
    thermal = device.ideality * device.cells * 8.617333262e-5 * 298.15
    resistances = device.resistance_series, device.resistance_shunt
    return device.photocurrent, device.saturation_current, *resistances, thermal


def pvlib_current(device, voltage):
    return pvlib.pvsystem.i_from_v(voltage, *pvlib_parameters(device))
