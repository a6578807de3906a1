"""IMT Si-RS485TC silicon reference cells, with their cell temperature."""

from collections.abc import Mapping

from drivers.links.modbus import RefusedError
from drivers.links.settings import Claim, ModbusSettings
from drivers.protocols import Quantity
from drivers.sensors.base import IRRADIANCE, TEMPERATURE, ModbusSensor

_IRRADIANCE, _OLD_TEMPERATURE, _TEMPERATURE = 0, 1, 7
_OLD_TEMPERATURE_END = 1000


class ImtSettings(ModbusSettings):
    def claim(self) -> Claim:
        # One cell may be listed as both the irradiance sensor and a thermometer.
        return Claim(protocol="Modbus", address=self.address, module="IMT")


class ImtSiRs485(ModbusSensor):
    title = "IMT Si-RS485TC"
    settings_type = ImtSettings
    quantities = IRRADIANCE | TEMPERATURE
    _is_old = False

    def _identify(self) -> str:
        self._register(_IRRADIANCE)
        try:
            self._register(_TEMPERATURE)
        except RefusedError:
            self._is_old = True
            return f"{self.title}, firmware before 1.53"
        self._is_old = False
        return self.title

    def _register(self, register: int) -> int:
        data = self._link.read_registers(register, count=1, function=4)
        return int.from_bytes(data, signed=register == _TEMPERATURE)

    def _measure(self) -> Mapping[Quantity, float]:
        irradiance = self._register(_IRRADIANCE) / 10
        if irradiance >= (1400 if self._is_old else 1500):
            raise self._link.error(
                f"{irradiance:g} W/m² is at the end of its range, so the true value is unknown. "
                "If the light is not that strong, check driver and address"
            )
        if not self._is_old:
            return {"irradiance": irradiance, "temperature_c": self._register(_TEMPERATURE) / 10}
        tenths = self._register(_OLD_TEMPERATURE)
        if not 0 < tenths < _OLD_TEMPERATURE_END:
            raise self._link.error(
                "its temperature is outside the -25 to 75 °C that its firmware can report. "
                'Update it, or read its irradiance alone with the "modbus" driver'
            )
        return {"irradiance": irradiance, "temperature_c": (tenths - 250) / 10}
