"""Waveshare Modbus RTU relay boards."""

from collections.abc import Sequence

from pydantic import Field

from drivers.links import Links
from drivers.links.modbus import ModbusLink
from drivers.links.settings import ModbusSettings
from drivers.switches.base import RelaySwitch, SettleTime

# Switched on, this coil would close every relay, so no channel may ever reach it.
_ALL_RELAYS = 0x00FF


class WaveshareSettings(ModbusSettings):
    relays: int = Field(
        default=8, ge=1, le=32, description="Relays on the board. Channels count from 1."
    )
    settle_s: SettleTime = 0.1


class Waveshare(RelaySwitch):
    title = "Waveshare relay board"
    settings_type = WaveshareSettings
    _link: ModbusLink

    def __init__(self, settings: WaveshareSettings, links: Links) -> None:
        super().__init__(range(1, settings.relays + 1), settings.settle_s, links.clock)
        self._link = links.modbus(settings, title=self.title)

    def connect(self) -> str:
        self.closed_channels()
        return f"Waveshare Modbus RTU relay, {len(self._channels)} channels"

    def closed_channels(self) -> frozenset[int]:
        coils = self._link.read_coils(0, count=len(self._channels))
        return frozenset(channel for channel, on in enumerate(coils, start=1) if on)

    def _break(self) -> None:
        self._link.write_coil(_ALL_RELAYS, on=False)

    def _make(self, channels: Sequence[int]) -> None:
        for channel in channels:
            self._link.write_coil(channel - 1, on=True)
