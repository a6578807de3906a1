"""Rigol DL3000 electronic loads."""

from pydantic import Field

from drivers.links import Links
from drivers.links.settings import Resource
from drivers.protocols import Envelope
from drivers.sources.base import number
from drivers.sources.load import SOURCE_TREE, Load, LoadSettings, covering, load_envelope

_MODELS = {"DL3021": load_envelope(150, 40, 200), "DL3031": load_envelope(150, 60, 350)}


class RigolSettings(LoadSettings):
    resource: Resource = Field(examples=["TCPIP::192.0.2.10::5555::SOCKET"])


class RigolDl3000(Load):
    title = "Rigol DL3000"
    settings_type = RigolSettings
    serial_termination = "\r\n"
    _commands = SOURCE_TREE

    def __init__(self, settings: LoadSettings, links: Links) -> None:
        super().__init__(settings, links)
        self._four_wire = settings.four_wire
        self._known: Envelope | None = None

    def _recognise(self, maker: str, model: str) -> Envelope | None:
        self._require("RIGOL" in maker and model.startswith("DL3"), maker, model)
        self._known = _MODELS.get(model.removesuffix("A"))
        return self._known

    def _configure(self, volts: float, amps: float) -> float:
        # Each low range is a tenth of the rating, however far the rig file lowers that.
        rated_volts, rated_amps = (self._known or self.envelope).corners[0]
        top = covering(volts, rated_volts / 10, rated_volts)
        self._link.write(
            ":SOUR:FUNC:MODE FIX",
            ":SOUR:FUNC VOLT",
            f":SOUR:SENS {self._four_wire:d}",
            f":SOUR:VOLT:RANG {number(top)}",
            f":SOUR:CURR:RANG {number(covering(amps, rated_amps / 10, rated_amps))}",
            f":SOUR:VOLT:VLIM {number(rated_volts)}",
            f":SOUR:VOLT:ILIM {number(min(amps, rated_amps))}",
        )
        self._confirm_constant_voltage(":SOUR:FUNC?")
        self._check_errors("being set up")
        self._link.confirm_flag(":SOUR:SENS?", wanted=self._four_wire, what="four-wire sensing")
        self._link.confirm(
            ":SOUR:VOLT:ILIM?", min(amps, rated_amps), what="the current limit", within=1e-3
        )
        return top

    def _check_errors(self, doing: str) -> None:
        self._link.check_errors(doing)
