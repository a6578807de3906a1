"""One client's connection to a port: bytes waiting to be understood, and to be sent."""

import heapq
import itertools
import math
import time
from collections.abc import Callable, Iterator

from sim_hw.wire.faults import Fault

_RETRY_S = 0.002
_MOST_REPLIES = 1000


class Link:
    """Times here are real seconds, because a client's timeouts are real on any clock."""

    def __init__(self, write: Callable[[bytes], int]) -> None:
        self.received = bytearray()
        self.last_heard = 0.0
        self.exchange: Iterator[None] | None = None
        self.hung_up = False
        self.dropped = False
        self._write = write
        self._replies: list[tuple[float, int, bytes]] = []
        self._order = itertools.count()
        self._last_due: dict[object, float] = {}
        self._sending = b""
        self._flood: tuple[Fault, float] | None = None

    @property
    def finished(self) -> bool:
        """Whether a client that has stopped sending has had all its replies."""
        return self.hung_up and not (self.exchange or self._replies or self._sending)

    def send(self, sender: object, data: bytes, delay: float) -> None:
        """Send after a delay, but never ahead of the same sender's earlier replies."""
        due = max(time.perf_counter() + delay, self._last_due.get(sender, 0.0))
        self._last_due[sender] = due
        if len(self._replies) < _MOST_REPLIES:
            heapq.heappush(self._replies, (due, next(self._order), data))

    def flood(self, fault: Fault) -> None:
        self._flood = fault, time.perf_counter() + (fault.seconds or math.inf)

    def forget(self) -> None:
        """Cancel the exchange in hand and all output."""
        self.exchange = None
        self._replies.clear()
        self._last_due.clear()
        self._sending = b""

    def flush(self) -> float:
        """Write what is due, and return the seconds until more is."""
        now = time.perf_counter()
        if self._flood and (self._flood[0]._cleared or self.hung_up or now > self._flood[1]):
            self._flood = None
        if self._flood and not self._sending:
            self._sending = b"9" * 64
        while self._sending or (self._replies and self._replies[0][0] <= now):
            self._sending = self._sending or heapq.heappop(self._replies)[2]
            try:
                self._sending = self._sending[self._write(self._sending) :]
            except BlockingIOError:
                return _RETRY_S
            except OSError:
                self._sending, self._flood = b"", None
        wait = self._replies[0][0] - now if self._replies else math.inf
        return min(wait, _RETRY_S) if self._flood else wait
