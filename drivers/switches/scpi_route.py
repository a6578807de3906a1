"""Switch units that take SCPI ROUTe commands."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal

from pydantic import Field

from drivers.errors import LinkError
from drivers.links import Links
from drivers.links.settings import VisaSettings
from drivers.links.visa import VisaLink
from drivers.switches.base import RelaySwitch, SettleTime

# Open, close, and ask which are closed.
_DIALECTS = {
    "keysight": (":ROUT:OPEN", ":ROUT:CLOS", ":ROUT:CLOS?"),
    "keithley2700": (":ROUT:MULT:OPEN", ":ROUT:MULT:CLOS", ":ROUT:MULT:STAT?"),
}


class RouteSettings(VisaSettings):
    channels: tuple[Annotated[int, Field(ge=0, le=99999)], ...] = Field(
        min_length=1,
        description="Every channel that is wired to the source. No other is ever touched.",
        examples=[[101, 102, 103]],
    )
    dialect: Literal["keysight", "keithley2700"] = Field(
        default="keysight",
        description='"keysight" for ROUT:CLOS, as on the 34970A; "keithley2700" for '
        "ROUT:MULT:CLOS.",
    )
    settle_s: SettleTime = 0.1


def _channel_list(channels: Iterable[int]) -> str:
    return f"(@{','.join(map(str, channels))})"


class ScpiRoute(RelaySwitch):
    title = "SCPI switch"
    settings_type = RouteSettings
    _link: VisaLink

    def __init__(self, settings: RouteSettings, links: Links) -> None:
        super().__init__(sorted(set(settings.channels)), settings.settle_s, links.clock)
        self._link = links.visa(settings, title=self.title)
        self._open, self._close, self._ask = _DIALECTS[settings.dialect]

    def connect(self) -> str:
        identity = self._link.identify()
        try:
            self.closed_channels()
        except LinkError:
            # A channel that it lacks gets no reply, only an entry in the error queue.
            self._link.check_errors("reading the channels back; check channels and dialect")
            raise
        return identity

    def closed_channels(self) -> frozenset[int]:
        command = f"{self._ask} {_channel_list(self._channels)}"
        states = self._link.numbers(command, count=len(self._channels))
        if not set(states) <= {0, 1}:
            raise self._link.garbled(command, str(states))
        return frozenset(c for c, closed in zip(self._channels, states, strict=True) if closed)

    def _break(self) -> None:
        self._link.write_urgently(f"{self._open} {_channel_list(self._channels)}")

    def _make(self, channels: Sequence[int]) -> None:
        self._link.write("*CLS", f"{self._close} {_channel_list(channels)}")
        self._link.check_errors("closing a channel")
