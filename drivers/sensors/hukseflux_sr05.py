"""Hukseflux SR05 pyranometers. One request may cover at most five registers."""

from collections.abc import Mapping
from contextlib import suppress

from drivers.links.modbus import RefusedError
from drivers.protocols import Quantity
from drivers.sensors.base import IRRADIANCE, ModbusSensor, PyranometerSettings

# The -PV model comes first, because at 0 it imitates a reference cell and could pass by chance.
_MAPS = {0x1000: "SR05-PV", 0: "SR05"}
_ADDRESS, _IRRADIANCE, _SCALE, _SERIAL_NUMBER = 0, 2, 8, 40
_BEYOND_ANY_SUN = 4000


class HuksefluxSr05(ModbusSensor):
    title = "Hukseflux SR05"
    settings_type = PyranometerSettings
    quantities = IRRADIANCE
    _offset = 0
    _scale = 100

    def _identify(self) -> str:
        for offset, model in _MAPS.items():
            self._offset = offset
            with suppress(RefusedError):
                if self._register(_ADDRESS) == self._address:
                    self._scale = self._register(_SCALE) or 1
                    return f"Hukseflux {model}, serial number {self._register(_SERIAL_NUMBER)}"
        raise self._link.error("what answers there is no SR05. Check driver and address")

    def _register(self, register: int) -> int:
        data = self._link.read_registers(self._offset + register, count=1, function=3)
        return int.from_bytes(data)

    def _measure(self) -> Mapping[Quantity, float]:
        data = self._link.read_registers(self._offset + _IRRADIANCE, count=2, function=3)
        irradiance = int.from_bytes(data, signed=True) / self._scale
        if abs(irradiance) > _BEYOND_ANY_SUN:
            raise self._link.error(f"{irradiance:g} W/m² is no reading. If that lasts, restart it")
        return {"irradiance": irradiance}
