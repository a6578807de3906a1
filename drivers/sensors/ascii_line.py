"""Any sensor that sends a line of text, when asked or of its own accord."""

import re
from contextlib import suppress

from pydantic import Field, field_validator

from drivers.errors import LinkError
from drivers.links import Links
from drivers.links.serial_bus import SerialLink, Wire
from drivers.links.settings import (
    TERMINATIONS,
    Claim,
    SerialSettings,
    Termination,
    Text,
    Timeout,
    WireText,
)
from drivers.links.text import parse_number, quoted
from drivers.sensors.base import IRRADIANCE, TEMPERATURE
from drivers.sensors.generic import GenericSensor, ScaledSettings

# Printable ASCII, and the signs that units need, in Latin-1 or UTF-8.
_CLEAN_LINE = re.compile(rb"(?:[\t -~]|\xc2?[\xb0\xb2\xb5])*")


class AsciiSettings(ScaledSettings, SerialSettings):
    timeout_s: Timeout = 3.0
    query: WireText = Field(
        default="", description='What to send to get a reading, or "" if it streams readings.'
    )
    termination: Termination = Field(default="crlf", description="What ends a line, both ways.")
    pattern: Text = Field(
        default=r"^\s*(\S+)\s*$",
        description="Regular expression whose one group is the number. The default takes a line "
        "that holds nothing else.",
    )

    @field_validator("pattern")
    @classmethod
    def _has_one_group(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"is not a regular expression ({error})") from None
        if groups != 1:
            raise ValueError("must have exactly one group, around the number, as in 'T=(\\S+)'")
        return pattern

    def claim(self) -> Claim:
        # One board may send several values.
        channel = f"the value that matches {self.pattern!r} after {self.query!r}"
        return Claim(protocol="ASCII", module="ASCII", channel=channel)


class _AsciiLine(GenericSensor):
    settings_type = AsciiSettings
    _link: SerialLink

    def __init__(self, settings: AsciiSettings, links: Links) -> None:
        self._link = links.serial(settings, title=self.title)
        self._settings = self._scaling = settings
        self._ending = TERMINATIONS[settings.termination].encode()

    def _identify(self) -> str:
        self._number()
        return self.title

    def _exchange(self, wire: Wire) -> bytes:
        wire.write(self._settings.query.encode() + self._ending)
        return wire.read_line(self._ending)

    def _number(self) -> float:
        asks = bool(self._settings.query)
        line = self._link.ask(self._exchange) if asks else self._link.listen(self._ending)
        line = line.strip(b"\r\n")
        match = re.search(self._settings.pattern, line.replace(b"\xc2", b"").decode("latin-1"))
        if match and _CLEAN_LINE.fullmatch(line):
            with suppress(ValueError):
                return parse_number(match[1] or "")
        raise LinkError(
            f"{self._link.name}: there is no number in the line {quoted(line)}. "
            "Check pattern, termination and baud."
        )


class AsciiIrradiance(_AsciiLine):
    title = "ASCII irradiance sensor"
    quantities = IRRADIANCE


class AsciiTemperature(_AsciiLine):
    title = "ASCII thermometer"
    quantities = TEMPERATURE
