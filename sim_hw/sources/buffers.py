"""The named reading buffers of a Keithley 2450, in a memory that can run out."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from sim_hw.sources.runs import summarise
from sim_hw.wire.syntax import Choice, ScpiError

DEFAULT = "defbuffer1"
ELEMENT = Choice(
    "READing", "SOURce", "RELative", "SOURSTATus", "STATus", "SEConds", "UNIT", "SOURUNIT"
)
_BUILT_IN = (DEFAULT, "defbuffer2")
_BUILT_IN_CAPACITY = 100_000
_UNITS = {"VOLT": "Volt DC", "CURR": "Amp DC", "RES": "Ohm"}


class Entry(NamedTuple):
    reading: float
    source: float
    time: float
    status: int
    source_status: int
    measured: str
    sourced: str


class Buffers:
    """`memory` is the number of readings that buffers made by the user can hold in all."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self.reset()

    def reset(self) -> None:
        self._named = {name: deque[Entry](maxlen=_BUILT_IN_CAPACITY) for name in _BUILT_IN}

    def get(self, name: str = DEFAULT) -> deque[Entry]:
        if name not in self._named:
            raise ScpiError(-224)
        return self._named[name]

    def make(self, name: str, capacity: int, _style: str = "STAN") -> None:
        if name in self._named or not name.isidentifier():
            raise ScpiError(-224)
        self._allocate(name, capacity)

    def resize(self, capacity: int, name: str = DEFAULT) -> None:
        self.get(name)
        self._allocate(name, capacity)

    def delete(self, name: str) -> None:
        if name in _BUILT_IN or name not in self._named:
            raise ScpiError(-224)
        del self._named[name]

    def latest(self, name: str = DEFAULT, *elements: str) -> list[object]:
        if not (buffer := self.get(name)):
            raise ScpiError(-230)
        return _fields([buffer[-1]], buffer[0].time, elements)

    def between(self, first: int, last: int, name: str = DEFAULT, *elements: str) -> list[object]:
        entries = list(self.get(name))
        if not 1 <= first <= last <= len(entries):
            raise ScpiError(-222)
        return _fields(entries[first - 1 : last], entries[0].time, elements)

    def statistic(self, statistic: str, name: str = DEFAULT) -> float:
        return summarise(statistic, [entry.reading for entry in self.get(name)])

    def _allocate(self, name: str, capacity: int) -> None:
        """A capacity of zero takes all that is free."""
        others = (each for key, each in self._named.items() if key not in (name, *_BUILT_IN))
        free = self._memory - sum(buffer.maxlen or 0 for buffer in others)
        free += _BUILT_IN_CAPACITY * (name in _BUILT_IN)
        if not 0 < (capacity or free) <= free:
            raise ScpiError(-225)
        self._named[name] = deque(maxlen=capacity or free)


def _fields(entries: Sequence[Entry], began: float, elements: Sequence[str]) -> list[object]:
    values = []
    for entry in entries:
        known = {
            "READ": entry.reading,
            "SOUR": entry.source,
            "REL": f"{entry.time - began:.6f}",
            "SEC": int(entry.time),
            "STAT": entry.status,
            "SOURSTAT": entry.source_status,
            "UNIT": _UNITS[entry.measured],
            "SOURUNIT": _UNITS[entry.sourced],
        }
        values += [known[element] for element in elements or ["READ"]]
    return values
