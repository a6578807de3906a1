"""The Keithley 2450, 2460 and 2461, in their own SCPI command set."""

import math
import statistics
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple

from sim_hw.physics.world import World
from sim_hw.sources.smu import MNEMONICS, OTHER, Envelope, Reading, Run, Smu, decades, staircase
from sim_hw.wire.instrument import Answer
from sim_hw.wire.syntax import FUNCTION, TEXT, Choice, Flag, Integer, Number, Parsed, ScpiError

_LANGUAGES = ("SCPI", "TSP", "SCPI2400")
_DEFAULT_BUFFERS = ("defbuffer1", "defbuffer2")
_DEFAULT_CAPACITY = 100_000
_MEASURED = {**MNEMONICS, "RES": "RESistance"}
_UNITS = {"VOLT": "Volt DC", "CURR": "Amp DC", "RES": "Ohm"}
_AUTO_DELAY_S = 0.001
_ELEMENT = Choice(
    "READing", "SOURce", "RELative", "SOURSTATus", "STATus", "SEConds", "UNIT", "SOURUNIT"
)
_OFF_MODE = Choice("NORMal", "HIMPedance", "ZERO", "GUARd")
_STATISTICS: Mapping[str, Callable[[Sequence[float]], float]] = {
    "AVERage": statistics.fmean,
    "MAXimum": max,
    "MINimum": min,
    "STDDev": lambda values: statistics.stdev(values) if len(values) > 1 else 0.0,
    "PK2Pk": lambda values: max(values) - min(values),
}
_SEVEN_AMPS = Envelope(
    (0.2, 2.0, 7.0, 10.0, 20.0, 100.0),
    (*decades(-6, 0), 4.0, 5.0, 7.0),
    ((7.35, 7.35), (10.5, 5.25), (21.0, 4.2), (105.0, 1.05)),
)


class _Entry(NamedTuple):
    reading: float
    source: float
    time: float
    status: int
    unit: str
    source_unit: str


class _Sweep(NamedTuple):
    """A trigger model, with the source settings as they were when it was built."""

    levels: Sequence[float]
    delay_s: float
    count: int
    stop_when_limited: bool
    buffer: str
    settings: Mapping[str, Any]


def _sweep_delay(text: str) -> float:
    seconds = Number(-1.0, 1e4, -1.0).parse(text)
    if seconds not in (-1, 0) and seconds < 50e-6:
        raise ScpiError(-222)
    return _AUTO_DELAY_S if seconds < 0 else seconds


class Keithley2450(Smu):
    """`buffer_memory` is the number of readings that buffers made by the user can hold in all."""

    name = "keithley2450"
    _models: ClassVar[Mapping[str, Envelope]] = {
        "2450": Envelope(
            (0.02, 0.2, 2.0, 20.0, 200.0), decades(-8, 0), ((21.0, 1.05), (210.0, 0.105))
        ),
        "2460": _SEVEN_AMPS,
        "2461": _SEVEN_AMPS,
    }
    _identity = "KEITHLEY INSTRUMENTS,MODEL {model},{serial},1.7.12b"
    _no_error = '0,"No error;0;0 0"'
    _error_format = '{code},"{message};1;0 0"'
    _queue_depth = 1000

    def __init__(
        self,
        world: World,
        *,
        model: str | None = None,
        language: str = "SCPI",
        buffer_memory: int = 4_000_000,
    ) -> None:
        super().__init__(world, model=model)
        if language not in _LANGUAGES:
            raise ValueError(f"The language of {self.name} is one of {', '.join(_LANGUAGES)}.")
        self._language = self._next_language = language
        self._buffer_memory = buffer_memory
        self._power_on()

    def _define(self) -> None:
        super()._define()
        self._on("*LANG", partial(setattr, self, "_next_language"), Choice(*_LANGUAGES))
        self._on("*LANG?", lambda: self._next_language)
        for quantity, name in MNEMONICS.items():
            self._define_sourcing(quantity, name)
            self._define_sweeps(quantity, name)
        for function, name in _MEASURED.items():
            self._define_sensing(function, name)
        self._define_buffers()
        self._define_system()

    def _define_sourcing(self, quantity: str, name: str) -> None:
        node = f"SOURce#:{name}"
        self._define_limit(
            OTHER[quantity], f"{node}:{'ILIMit' if quantity == 'VOLT' else 'VLIMit'}"
        )
        self._define_list(quantity, f"SOURce#:LIST:{name}", 100)
        self._defaults[f"list {quantity}"] = ()
        self._setting(f"{node}:READ:BACK", Flag(True), f"source readback {quantity}")
        self._setting(
            f"{node}:DELay",
            Number(0.0, 1e4, 0.0),
            f"source delay {quantity}",
            lambda seconds: self._state.update(
                {f"source delay {quantity}": seconds, f"source auto delay {quantity}": False}
            ),
        )
        self._setting(f"{node}:DELay:AUTO", Flag(True), f"source auto delay {quantity}")
        self._setting(f"{node}:HIGH:CAPacitance", Flag())
        self._setting(f"OUTPut#:{name}[:DC]:SMODe", _OFF_MODE, f"off mode {quantity}")

    def _define_sweeps(self, quantity: str, name: str) -> None:
        node, level = f"SOURce#:SWEep:{name}", self._span(quantity)
        delay, count = Parsed(_sweep_delay), Integer(0, 268_435_455, 1)
        options = [delay, count, Choice("BEST", "AUTO", "FIXed"), Flag(), Flag(), TEXT]
        points = Integer(2, 1_000_000)

        def stairs(log: bool, start: float, stop: float, points: int, *rest: Any) -> None:
            self._build(quantity, staircase(start, stop, points, log=log), *rest)

        def stepped(start: float, stop: float, step: float, *rest: Any) -> None:
            steps = abs(stop - start) / step + 1e-9 if step else 0.0
            if not 1 <= steps < points.high:
                raise ScpiError(-222)
            stop = start + math.copysign(int(steps) * step, stop - start)
            stairs(False, start, stop, int(steps) + 1, *rest)

        def listed(
            first: int = 1,
            delay_s: float = 0.0,
            count: int = 1,
            fail_abort: bool = True,
            buffer: str = _DEFAULT_BUFFERS[0],
        ) -> None:
            levels = self._state[f"list {quantity}"]
            if first > len(levels):
                raise ScpiError(-222)
            ranging = "AUTO" if self._state[f"source auto {quantity}"] else "FIX"
            self._build(
                quantity, levels[first - 1 :], delay_s, count, ranging, fail_abort, False, buffer
            )

        self._on(f"{node}:LINear", partial(stairs, False), level, level, points, optional=options)
        self._on(f"{node}:LOG", partial(stairs, True), level, level, points, optional=options)
        step = Number(0.0, 2 * level.high)
        self._on(f"{node}:LINear:STEP", stepped, level, level, step, optional=options)
        self._on(f"{node}:LIST", listed, optional=[Integer(1, 2500), delay, count, Flag(), TEXT])

    def _define_sensing(self, function: str, name: str) -> None:
        node, setting = f"[:SENSe#]:{name}[:DC]", self._setting
        setting(f"{node}:NPLCycles", self._nplc, f"nplc {function}")
        setting(
            f"{node}:RSENse", Flag(), f"four wire {function}", partial(self._set_sense, function)
        )
        setting(f"{node}:AVERage[:STATe]", Flag(), f"averaging {function}")
        setting(f"{node}:AVERage:COUNt", Integer(1, 100, 10), f"averages {function}")
        setting(f"{node}:AVERage:TCONtrol", Choice("REPeat", "MOVing"), f"filter {function}")
        setting(f"{node}:AZERo[:STATe]", Flag(True))
        measure = partial(self._measure, function)
        self._on(f"MEASure:{name}[:DC]?", measure, optional=[TEXT], repeated=_ELEMENT)

    def _define_buffers(self) -> None:
        on, size = self._on, Integer(0, 6_875_000)
        self._defaults["measuring"] = "CURR"
        on("[:SENSe#]:FUNCtion[:ON]", self._set_measuring, FUNCTION)
        on("[:SENSe#]:FUNCtion[:ON]?", self._measuring_name)
        self._setting("[:SENSe#]:COUNt", Integer(1, 300_000, 1), "count")
        for query in ("READ?", "MEASure?"):
            on(query, partial(self._measure, None), optional=[TEXT], repeated=_ELEMENT)
        on("FETCh?", self._fetch, optional=[TEXT], repeated=_ELEMENT)
        on("TRACe:DATA?", self._data, size, size, optional=[TEXT], repeated=_ELEMENT)
        on("TRACe:TRIGger", self._take, optional=[TEXT])
        on("TRACe:MAKE", self._make, TEXT, size, optional=[Choice("STANdard", "COMPact", "FULL")])
        on("TRACe:DELete", self._delete, TEXT)
        on("TRACe:CLEar", lambda *name: self._buffer(*name).clear(), optional=[TEXT])
        for query in ("TRACe:ACTual?", "TRACe:ACTual:END?"):
            on(query, lambda *name: len(self._buffer(*name)), optional=[TEXT])
        on("TRACe:ACTual:STARt?", lambda *name: bool(self._buffer(*name)), optional=[TEXT])
        on("TRACe:POINts", self._resize, size, optional=[TEXT])
        on("TRACe:POINts?", lambda *name: self._buffer(*name).maxlen, optional=[TEXT])
        for name, statistic in _STATISTICS.items():
            on(f"TRACe:STATistics:{name}?", partial(self._statistic, statistic), optional=[TEXT])

    def _define_system(self) -> None:
        on = self._on
        on("INITiate[:IMMediate]", self._initiate)
        on("ABORt", self._abort)
        on("TRIGger:STATe?", self._trigger_state)
        on("OUTPut#:SMODe", self._set_off_modes, _OFF_MODE)
        on("OUTPut#:SMODe?", lambda: self._state[f"off mode {self._state['function']}"])
        on("OUTPut#:INTerlock:TRIPped?", lambda: True)
        self._setting("ROUTe:TERMinals", Choice("FRONt", "REAR"), "terminals", self._set_terminals)
        self._setting("FORMat[:DATA]", Choice("ASCii"))
        self._setting("FORMat:ASCii:PRECision", Integer(0, 16, 0), "precision")
        on("SYSTem:LFRequency?", lambda: round(self._world.mains_hz))
        on("SYSTem:BEEPer[:IMMediate]", lambda *_: None, Number(20, 8000), Number(0.001, 100))
        on("SYSTem:ERRor:COUNt?", lambda: len(self._queue))
        on("SYSTem:ERRor:CODE[:NEXT]?", self._next_error_code)
        on("SYSTem:CLEar", self._queue.clear)
        for register in ("OPERation", "QUEStionable"):
            self._mask(f"STATus:{register}:ENABle")
            on(f"STATus:{register}:CONDition?", lambda: 0)
            on(f"STATus:{register}[:EVENt]?", lambda: 0)
        self._ignore("STATus:PRESet", "STATus:CLEar", "[:SENSe#]:AZERo:ONCE", "*TRG")

    def _reset(self) -> None:
        super()._reset()
        self._buffers = {name: deque[_Entry](maxlen=_DEFAULT_CAPACITY) for name in _DEFAULT_BUFFERS}
        self._sweep: _Sweep | None = None
        self._outcome = "EMPTY"

    def _answer(self, message: bytes) -> Answer:
        if self._language != "SCPI" and not message.lstrip().startswith(b"*"):
            self._report(ScpiError(-285), message.decode("latin-1"))
            return b""
        return (yield from super()._answer(message))

    def _show(self, value: object) -> str:
        if isinstance(value, float) and (digits := self._state["precision"]):
            return f"{value:.{digits - 1}E}"
        return super()._show(value)

    def _sensing(self, setting: str) -> Any:
        return self._state[f"{setting} {self._state['measuring']}"]

    def _four_wire(self) -> bool:
        return bool(self._sensing("four wire"))

    def _integration_s(self) -> float:
        repeating = self._sensing("averaging") and self._sensing("filter") == "REP"
        cycles = self._sensing("nplc") * (self._sensing("averages") if repeating else 1)
        return float(cycles) / self._world.mains_hz

    def _period_s(self, delay_s: float) -> float:
        state, function = self._state, self._state["function"]
        auto = state[f"source auto delay {function}"]
        delay_s += _AUTO_DELAY_S if auto else state[f"source delay {function}"]
        # Read-back is a conversion of its own.
        extra = self._integration_s() if state[f"source readback {function}"] else 0.0
        return super()._period_s(delay_s) + extra

    def _off_drive(self) -> tuple[str, float] | None:
        state = self._state
        sourcing_volts = state["function"] == "VOLT"
        tenth = 0.1 * state["range CURR" if sourcing_volts else "source range CURR"]
        drives = {
            "NORM": ("VOLT", tenth),
            "ZERO": ("VOLT", state["limit CURR"] if sourcing_volts else tenth),
            "GUAR": ("VOLT", tenth) if sourcing_volts else ("CURR", 0.1 * state["range VOLT"]),
        }
        return drives.get(state[f"off mode {state['function']}"])

    def _set_off_modes(self, mode: str) -> None:
        self._state.update({"off mode VOLT": mode, "off mode CURR": mode})

    def _set_terminals(self, terminals: str) -> None:
        if terminals != self._state["terminals"]:
            self._set_output(False)
        self._state["terminals"] = terminals

    def _set_sense(self, function: str, four_wire: bool) -> None:
        if function == self._state["measuring"] and four_wire != self._four_wire():
            self._set_output(False)
        self._state[f"four wire {function}"] = four_wire

    def _set_function(self, function: str) -> None:
        self._change("function", function)

    def _set_measuring(self, function: str) -> None:
        self._change("measuring", function)

    def _change(self, key: str, function: str) -> None:
        if function != self._state[key]:
            if self._is_running():
                raise ScpiError(-221)
            self._buffer().clear()
        self._state[key] = function

    def _measuring_name(self) -> str:
        function = self._state["measuring"]
        return '"RES"' if function == "RES" else f'"{function}:DC"'

    def _buffer(self, name: str = _DEFAULT_BUFFERS[0]) -> deque[_Entry]:
        if name not in self._buffers:
            raise ScpiError(-224)
        return self._buffers[name]

    def _make(self, name: str, capacity: int, _style: str = "STAN") -> None:
        if name in self._buffers or not name.isidentifier():
            raise ScpiError(-224)
        self._allocate(name, capacity)

    def _resize(self, capacity: int, name: str = _DEFAULT_BUFFERS[0]) -> None:
        self._buffer(name)
        self._allocate(name, capacity)

    def _allocate(self, name: str, capacity: int) -> None:
        free = self._buffer_memory - sum(
            buffer.maxlen or 0
            for other, buffer in self._buffers.items()
            if other not in (name, *_DEFAULT_BUFFERS)
        )
        free += _DEFAULT_CAPACITY * (name in _DEFAULT_BUFFERS)
        if not 0 < (capacity or free) <= free:
            raise ScpiError(-225)
        self._buffers[name] = deque(maxlen=capacity or free)

    def _delete(self, name: str) -> None:
        self._buffer(name)
        if name in _DEFAULT_BUFFERS:
            raise ScpiError(-224)
        del self._buffers[name]

    def _store(self, buffer: deque[_Entry], reading: Reading) -> None:
        measuring, function = self._state["measuring"], reading.function
        value = reading.resistance if measuring == "RES" else reading.values[measuring]
        measured = self._state[f"source readback {function}"]
        status = 8 * measured | 32 * reading.limited | 64 * reading.four_wire | 128 * reading.output
        source = reading.values[function] if measured else reading.level
        buffer.append(
            _Entry(value, source, reading.time, status, _UNITS[measuring], _UNITS[function])
        )

    def _take(self, name: str = _DEFAULT_BUFFERS[0]) -> None:
        if self._is_running():
            raise ScpiError(-221)
        buffer = self._buffer(name)
        for _ in range(self._state["count"]):
            self._store(buffer, self._read_once(0.0))

    def _measure(self, function: str | None, name: str = _DEFAULT_BUFFERS[0], *fields: str) -> str:
        if function:
            self._set_measuring(function)
        self._take(name)
        return self._fetch(name, *fields)

    def _fetch(self, name: str = _DEFAULT_BUFFERS[0], *fields: str) -> str:
        if not (buffer := self._buffer(name)):
            raise ScpiError(-230)
        return self._fields([buffer[-1]], buffer[0].time, fields)

    def _data(self, first: int, last: int, name: str = _DEFAULT_BUFFERS[0], *fields: str) -> str:
        entries = list(self._buffer(name))
        if not 1 <= first <= last <= len(entries):
            raise ScpiError(-222)
        return self._fields(entries[first - 1 : last], entries[0].time, fields)

    def _fields(self, entries: Sequence[_Entry], began: float, fields: Sequence[str]) -> str:
        values = []
        for entry in entries:
            known = {
                "READ": entry.reading,
                "SOUR": entry.source,
                "REL": f"{entry.time - began:.6f}",
                "SEC": int(entry.time),
                "SOURSTAT": entry.status,
                "STAT": 8 * (self._state["terminals"] == "FRON"),
                "UNIT": entry.unit,
                "SOURUNIT": entry.source_unit,
            }
            values += [known[field] for field in fields or ["READ"]]
        return self._show(values)

    def _statistic(self, statistic: Callable[[Sequence[float]], float], *name: str) -> float:
        if not (buffer := self._buffer(*name)):
            raise ScpiError(-230)
        return statistic([entry.reading for entry in buffer])

    def _build(
        self,
        function: str,
        levels: Sequence[float],
        delay_s: float = 0.0,
        count: int = 1,
        ranging: str = "BEST",
        fail_abort: bool = True,
        dual: bool = False,
        buffer: str = _DEFAULT_BUFFERS[0],
    ) -> None:
        self._buffer(buffer)
        if self._is_running():
            raise ScpiError(-221)
        self._set_function(function)
        levels = self._ranged([*levels, *levels[::-1]] if dual else levels, ranging)
        settings = {
            key: value
            for key, value in self._state.items()
            if key.startswith(("function", "source ", "limit "))
        }
        self._sweep = _Sweep(levels, delay_s, count, fail_abort, buffer, settings)
        self._outcome = "IDLE"

    def _initiate(self) -> None:
        if (sweep := self._sweep) is None:
            return
        if self._is_running():
            raise ScpiError(-213)
        buffer = self._buffer(sweep.buffer)
        buffer.clear()
        self._state.update(sweep.settings)
        self._set_output(True)
        self._outcome = "ABORTED"
        self._start(
            Run(
                levels=sweep.levels,
                count=len(sweep.levels) * sweep.count or math.inf,
                period_s=self._period_s(sweep.delay_s),
                store=partial(self._store, buffer),
                stop_when_limited=sweep.stop_when_limited,
                finish=self._finish,
            )
        )

    def _finish(self) -> None:
        self._outcome = "IDLE"
        self._set_output(False)

    def _trigger_state(self) -> str:
        state = "RUNNING" if self._is_running() else self._outcome
        return f"{state};{state};{0 if state == 'EMPTY' else 5}"
