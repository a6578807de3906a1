"""Any other SCPI load, from commands given in the rig file."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from drivers.links import Links
from drivers.links.settings import WireText
from drivers.protocols import Envelope
from drivers.sources.load import VOLTAGE_FIELD, Commands, Load, SteppedSettings


def _command(text: str) -> str:
    if "?" in text or not text.strip():
        raise ValueError("must be a command, not empty and with no '?': its reply would go unread")
    return text


def _query(text: str) -> str:
    if text and (text.count("?") != 1 or ";" in text):
        raise ValueError("must be a single query, with one '?' and no ';'")
    return text


Command = Annotated[WireText, AfterValidator(_command)]
OptionalQuery = Annotated[WireText, AfterValidator(_query)]
Query = Annotated[OptionalQuery, Field(min_length=1)]


class ScpiLoadSettings(SteppedSettings):
    max_voltage: float = Field(gt=0, description="Rated volts.", examples=[120])
    max_current: float = Field(gt=0, description="Rated amps.", examples=[30])
    max_power: float = Field(gt=0, description="Rated watts.", examples=[150])
    setup: tuple[Command, ...] = Field(
        default=("FUNC VOLT",),
        min_length=1,
        description="Commands that choose constant voltage, ranges and sensing. They are sent "
        "with the input off.",
    )
    set_voltage: Command = Field(
        default="VOLT {voltage}", description="Command that sets the voltage to {voltage}."
    )
    voltage_query: OptionalQuery = Field(
        default="VOLT?", description='Query for the voltage set point, or "" if there is none.'
    )
    input_on: Command = Field(default="INP ON", description="Command that turns the input on.")
    input_off: Command = Field(default="INP OFF", description="Command that turns the input off.")
    input_query: Query = Field(
        default="INP?", description="Query for the input, answered by 0, 1, OFF or ON."
    )
    measure_voltage: Query = Field(default="MEAS:VOLT?", description="Query for the volts.")
    measure_current: Query = Field(
        default="MEAS:CURR?", description="Query for the amps, positive when sinking."
    )
    error_query: OptionalQuery = Field(
        default="", description='Query for the error queue, such as SYST:ERR?; "" uses *ESR?.'
    )

    @model_validator(mode="after")
    def _has_a_place_for_the_voltage(self) -> Self:
        if VOLTAGE_FIELD not in self.set_voltage:
            raise ValueError(f"set_voltage must contain {VOLTAGE_FIELD}")
        return self


class ScpiLoad(Load):
    title = "SCPI load"
    settings_type = ScpiLoadSettings

    def __init__(self, settings: ScpiLoadSettings, links: Links) -> None:
        super().__init__(settings, links)
        self._settings = settings
        self._commands = Commands(
            set_voltage=settings.set_voltage,
            voltage_query=settings.voltage_query or None,
            input_on=settings.input_on,
            input_off=settings.input_off,
            input_query=settings.input_query,
            measure_voltage=settings.measure_voltage,
            measure_current=settings.measure_current,
        )

    def _recognise(self, maker: str, model: str) -> Envelope | None:
        return None

    def _configure(self, volts: float, amps: float) -> float:
        self._link.write(*self._settings.setup)
        return self._settings.max_voltage

    def _check_errors(self, doing: str) -> None:
        if self._settings.error_query:
            self._link.check_errors(doing, command=self._settings.error_query)
        else:
            super()._check_errors(doing)
