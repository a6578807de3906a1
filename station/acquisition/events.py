"""What a station tells its clients. Every event is plain JSON data, so that it can be relayed."""

import logging
import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

log = logging.getLogger("station")

OutputState = Literal["off", "on", "unknown"]


@dataclass(frozen=True)
class Health:
    """An instrument began or ceased to work. `detail` is its identity, or what is wrong."""

    instrument: str
    kind: str
    ok: bool
    detail: str


@dataclass(frozen=True)
class Reading:
    """A fresh, calibrated sensor value. `time` is in seconds since the epoch."""

    sensor: str
    quantity: Literal["irradiance", "temperature_c"]
    value: float
    time: float
    measured: bool


@dataclass(frozen=True)
class Output:
    """ "off" is open circuit, confirmed by the source. "unknown" is that it could not be."""

    state: OutputState


@dataclass(frozen=True)
class SweepStarted:
    """The first point is next. The probed ends are None for a dark sweep."""

    device: str
    points: int
    direction: str
    v_oc: float | None
    i_sc: float | None


@dataclass(frozen=True)
class PointMeasured:
    voltage: float
    current: float
    valid: bool


@dataclass(frozen=True)
class SweepStored:
    """The sweep is on disk, and would survive a power cut."""

    sweep_id: str
    device: str
    completed: bool


@dataclass(frozen=True)
class SweepFitted:
    record: dict[str, Any]


@dataclass(frozen=True)
class SweepEnded:
    """Ends every request for a sweep. `error` is None when it went well."""

    device: str
    error: str | None


@dataclass(frozen=True)
class Holding:
    """A device's operating point between sweeps."""

    device: str
    voltage: float
    current: float
    time: float


@dataclass(frozen=True)
class Notice:
    """Something to tell the operator. An alarm means that the device may be under load."""

    level: Literal["info", "warning", "alarm"]
    text: str


Event = (
    Health
    | Reading
    | Output
    | SweepStarted
    | PointMeasured
    | SweepStored
    | SweepFitted
    | SweepEnded
    | Holding
    | Notice
)
Emit = Callable[[Event], None]

_LOG_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "alarm": logging.CRITICAL}


class Broadcast:
    """Delivers events in order on a thread of its own, so that no listener delays a sweep."""

    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._listeners: list[Emit] = []
        self._thread = threading.Thread(target=self._deliver, name="events", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def subscribe(self, listener: Emit) -> Callable[[], None]:
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    def emit(self, event: Event) -> None:
        self._queue.put(event)

    def close(self) -> None:
        self._queue.put(None)
        if self._thread is not threading.current_thread():
            self._thread.join(timeout=5)

    def _deliver(self) -> None:
        while (event := self._queue.get()) is not None:
            if isinstance(event, Notice):
                log.log(_LOG_LEVELS[event.level], "%s", event.text)
            for listener in list(self._listeners):
                try:
                    listener(event)
                except Exception:
                    log.exception("A listener failed on %s", type(event).__name__)
