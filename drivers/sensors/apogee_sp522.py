"""Apogee SP-522 pyranometers. Nothing is ever written: one write can erase the calibration."""

import math
import struct
from collections.abc import Mapping

from drivers.protocols import Quantity
from drivers.sensors.base import IRRADIANCE, ModbusSensor, PyranometerSettings

_IRRADIANCE, _ADDRESS = 0, 16


class ApogeeSp522(ModbusSensor):
    title = "Apogee SP-522"
    settings_type = PyranometerSettings
    quantities = IRRADIANCE

    def _identify(self) -> str:
        if self._float(_ADDRESS) != self._address:
            raise self._link.error("what answers there is no SP-522. Check driver and address")
        return self.title

    def _float(self, register: int) -> float:
        data = self._link.read_registers(register, count=2, function=3)
        return float(struct.unpack(">f", data)[0])

    def _measure(self) -> Mapping[Quantity, float]:
        irradiance = self._float(_IRRADIANCE)
        if not math.isfinite(irradiance):
            raise self._link.error("it has no valid reading. If that lasts, restart it")
        return {"irradiance": irradiance}
