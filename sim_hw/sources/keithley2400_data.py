"""What a Keithley 2400 does with readings: their format, its buffer and its status registers."""

from collections.abc import Mapping, Sequence
from functools import partial

from sim_hw.physics.world import World
from sim_hw.sources.runs import MOST_POINTS, Reading, summarise
from sim_hw.sources.smu import OTHER
from sim_hw.sources.source import NO_VALUE
from sim_hw.sources.staircase import StaircaseSmu
from sim_hw.wire.syntax import Choice, Integer, Parsed, ScpiError

FUNCTIONS = {"VOLT": '"VOLT:DC"', "CURR": '"CURR:DC"', "RES": '"RES"'}
_ELEMENTS = ("VOLT", "CURR", "RES", "TIME", "STAT")
_MEASUREMENT_ENABLE = "STATus:MEASurement:ENABle"
_BUFFER_FULL = 1 << 9


class Keithley2400Data(StaircaseSmu):
    def __init__(self, world: World, *, model: str | None = None) -> None:
        super().__init__(world, model=model)
        self._sample: list[dict[str, float]] = []
        self._trace: list[dict[str, float]] = []
        self._trace_points = 100
        self._feeding = False
        self._measurement_events = 0

    def _define(self) -> None:
        super()._define()
        self._define_format()
        self._define_trace()
        self._define_status()

    def _define_format(self) -> None:
        on, setting = self._on, self._setting
        self._defaults["elements"] = _ELEMENTS
        element = Choice("VOLTage", "CURRent", "RESistance", "TIME", "STATus")
        on("FORMat:ELEMents[:SENSe#]", self._set_elements, element, repeated=element)
        on("FORMat:ELEMents[:SENSe#]?", lambda: self._state["elements"])
        on("FORMat[:DATA]", lambda _: None, Parsed(_ascii_only), optional=[Integer(32, 32)])
        on("FORMat[:DATA]?", lambda: "ASC")
        setting("FORMat:BORDer", Choice("NORMal", "SWAPped"))
        setting("FORMat:SREGister", Choice("ASCii"))

    def _define_trace(self) -> None:
        on, node = self._on, "TRACe|DATA"
        on(f"{node}:DATA?", lambda: self._fields(self._trace or self._sample))
        on(f"{node}:CLEar", self._trace.clear)
        on(f"{node}:POINts", partial(setattr, self, "_trace_points"), Integer(1, MOST_POINTS, 100))
        on(f"{node}:POINts?", lambda: self._trace_points)
        on(f"{node}:POINts:ACTual?", lambda: len(self._trace))
        on(f"{node}:FEED:CONTrol", self._set_feed, Choice("NEVer", "NEXT"))
        on(f"{node}:FEED:CONTrol?", lambda: "NEXT" if self._feeding else "NEV")
        self._setting(f"{node}:FEED", Choice("SENSe", "SENSe1"))
        self._setting(f"{node}:TSTamp:FORMat", Choice("ABSolute"))
        statistic = Choice("MEAN", "SDEViation", "MAXimum", "MINimum", "PKPK")
        self._setting("CALCulate3:FORMat", statistic, "statistic")
        on("CALCulate3:DATA?", self._statistics)

    def _define_status(self) -> None:
        on = self._on
        for register in ("MEASurement", "OPERation", "QUEStionable"):
            self._mask(f"STATus:{register}:ENABle")
        on("STATus:MEASurement:CONDition?", self._measurement_condition)
        on("STATus:MEASurement[:EVENt]?", self._read_measurement_events)
        on("STATus:OPERation:CONDition?", lambda: 1 << 10)
        on("STATus:QUEStionable:CONDition?", lambda: 0)
        on("STATus:QUEStionable[:EVENt]?", lambda: 0)
        on("STATus:PRESet", lambda: self._masks.update({_MEASUREMENT_ENABLE: 0}))
        on("STATus:QUEue[:NEXT]?", self._next_error)
        on("STATus:QUEue:CLEar", self._queue.clear)
        on("SYSTem:CLEar", self._queue.clear)
        on("SYSTem:ERRor:ALL?", self._all_errors)
        on("SYSTem:ERRor:COUNt?", lambda: len(self._queue))
        on("SYSTem:ERRor:CODE[:NEXT]?", self._next_error_code)

    def _set_elements(self, *elements: str) -> None:
        self._state["elements"] = tuple(each for each in _ELEMENTS if each in elements)

    def _set_feed(self, control: str) -> None:
        self._feeding = control == "NEXT"
        if self._feeding:
            self._trace.clear()

    def _store(self, reading: Reading) -> None:
        known = {**reading.values, "RES": reading.resistance}
        row = dict.fromkeys(FUNCTIONS, NO_VALUE) | {reading.function: reading.level}
        row |= {function: known[function] for function in self._state["measured"]}
        row |= {"TIME": reading.time, "STAT": float(self._status_word(reading))}
        self._sample.append(row)
        if self._feeding:
            self._trace.append(row)
            self._feeding = len(self._trace) < self._trace_points
            self._measurement_events |= 0 if self._feeding else _BUFFER_FULL
        self._measurement_events |= 1 << 6 | reading.limited << 14

    def _status_word(self, reading: Reading) -> int:
        state = self._state
        by_range = reading.limit < state[f"limit {OTHER[reading.function]}"]
        bits = {
            0: reading.overflowed,
            1: state["averaging"],
            2: state["terminals"] == "FRON",
            3: reading.limited and not by_range,
            11: "VOLT" in state["measured"],
            12: "CURR" in state["measured"],
            13: "RES" in state["measured"],
            14: reading.function == "VOLT",
            15: reading.function == "CURR",
            16: reading.limited and by_range,
            22: reading.four_wire,
        }
        return sum(1 << bit for bit, raised in bits.items() if raised)

    def _fetch(self) -> list[float]:
        return self._fields(self._sample)

    def _fields(self, rows: Sequence[Mapping[str, float]]) -> list[float]:
        if not rows:
            raise ScpiError(-230)
        return [row[element] for row in rows for element in self._state["elements"]]

    def _statistics(self) -> list[float]:
        columns = ([row[function] for row in self._trace] for function in FUNCTIONS)
        statistic = self._state["statistic"]
        return [NO_VALUE if NO_VALUE in each else summarise(statistic, each) for each in columns]

    def _measurement_condition(self) -> int:
        overflow = bool(self._sample) and int(self._sample[-1]["STAT"]) & 1
        full = len(self._trace) >= self._trace_points
        return overflow << 7 | _BUFFER_FULL * full | self._steady()[1] << 14

    def _read_measurement_events(self) -> int:
        events, self._measurement_events = self._measurement_events, 0
        return events

    def _clear_status(self) -> None:
        super()._clear_status()
        self._measurement_events = 0

    def _summary_bits(self) -> int:
        enabled = self._measurement_events & self._masks.get(_MEASUREMENT_ENABLE, 0)
        return super()._summary_bits() | bool(enabled)


def _ascii_only(text: str) -> None:
    if Choice("ASCii", "REAL", "SREal").parse(text) != "ASC":
        raise ScpiError(701, "ASCII only with RS-232")
