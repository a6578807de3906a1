"""Kipp & Zonen SMP pyranometers."""

import struct
from collections.abc import Mapping

from drivers.protocols import Quantity
from drivers.sensors.base import IRRADIANCE, ModbusSensor, PyranometerSettings

_MODELS = {
    **dict.fromkeys((601, 602), "SMP3"),
    **dict.fromkeys((619, 620), "SMP6"),
    **dict.fromkeys((617, 618), "SMP10"),
    **dict.fromkeys((603, 604), "SMP11"),
    **dict.fromkeys((605, 606), "SMP21"),
    **dict.fromkeys((607, 608), "SMP22"),
    633: "SMP12",
}
_NORMAL_MODE = 1
# Bit 3, the general error, is left out: it is reported to be set after every power-up.
# Bit 5 concerns only the analog output.
_FAULTS = {
    0: "void data",
    1: "overflow",
    2: "underflow",
    4: "an ADC error",
    6: "a calibration error",
    7: "an EEPROM error",
}


class KippSmp(ModbusSensor):
    title = "Kipp & Zonen SMP"
    settings_type = PyranometerSettings
    quantities = IRRADIANCE

    def _identify(self) -> str:
        code = int.from_bytes(self._link.read_registers(0, count=1, function=4))
        if code not in _MODELS:
            raise self._link.error(
                f"device type {code} is no known SMP pyranometer. Check driver and address, "
                'or use the "modbus" driver'
            )
        return f"Kipp & Zonen {_MODELS[code]}"

    def _measure(self) -> Mapping[Quantity, float]:
        # Auto-ranging can change the scale at any time, so it is read with the value.
        data = self._link.read_registers(2, count=8, function=4)
        mode, status, exponent, value = struct.unpack_from(">HHhh", data)
        faults = [fault for bit, fault in _FAULTS.items() if status >> bit & 1]
        if mode != _NORMAL_MODE:
            faults.append(f"mode {mode} instead of normal operation")
        if not -1 <= exponent <= 2:
            faults.append(f"an impossible scale factor of {exponent}")
        if faults:
            raise self._link.error(
                f"it reports {' and '.join(faults)}. If that lasts, check its supply and restart it"
            )
        return {"irradiance": value / 10.0**exponent}
