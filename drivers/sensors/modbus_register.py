"""Any Modbus RTU sensor, from a register described in the rig file."""

import struct
from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.links import Links
from drivers.links.settings import Claim, ModbusSettings
from drivers.sensors.base import IRRADIANCE, TEMPERATURE, ModbusSensor
from drivers.sensors.generic import GenericSensor, ScaledSettings

_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class RegisterSettings(ScaledSettings, ModbusSettings):
    first_register: int = Field(
        ge=0,
        le=0xFFFF,
        description="The value's register, counted from 0: a manual's 30001 or 40001 is 0.",
        examples=[0],
    )
    function: Literal[3, 4] = Field(
        default=3, description="3 for a holding register, 4 for an input register."
    )
    format: Literal["int16", "uint16", "int32", "uint32", "float32"] = Field(
        default="int16", description="How the value is stored."
    )
    word_order: Literal["high_first", "low_first"] = Field(
        default="high_first", description="Which register of a 32-bit value comes first."
    )

    @property
    def words(self) -> int:
        return struct.calcsize(_FORMATS[self.format]) // 2

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.first_register + self.words > 0x10000:
            raise ValueError("first_register must be at most 65534 for a 32-bit value")
        return self

    def claim(self) -> Claim:
        channel = f"register {self.first_register} (function {self.function})"
        return Claim(protocol="Modbus", address=self.address, module="generic", channel=channel)


class _Register(GenericSensor, ModbusSensor):
    settings_type = RegisterSettings

    def __init__(self, settings: RegisterSettings, links: Links) -> None:
        super().__init__(settings, links)
        self._settings = self._scaling = settings

    def _identify(self) -> str:
        self._number()
        return f"Modbus device {self._address}, register {self._settings.first_register}"

    def _number(self) -> float:
        settings = self._settings
        data = self._link.read_registers(
            settings.first_register, count=settings.words, function=settings.function
        )
        if settings.word_order == "low_first":
            data = data[2:] + data[:2]
        return float(struct.unpack(_FORMATS[settings.format], data)[0])


class ModbusIrradiance(_Register):
    title = "Modbus irradiance sensor"
    quantities = IRRADIANCE


class ModbusTemperature(_Register):
    title = "Modbus thermometer"
    quantities = TEMPERATURE
