"""Signals that would otherwise end or freeze the process with the device under load."""

import _thread
import contextlib
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_UNWINDING_S = 1.0


class SignalGuard:
    """Makes the rig safe on a signal, then unwinds the main thread as Ctrl-C does.

    A signal that the program already handles or ignores (as under nohup) is left alone.
    `when_safe` stops the rig, and calls its argument once it is safe and before anything else runs.
    """

    def __init__(self, when_safe: Callable[[Callable[[], None]], None]) -> None:
        self._when_safe = when_safe
        self._previous: dict[signal.Signals, Any] = {}
        self._deferring = False
        self._deferred: str | None = None
        self._raised_at = -math.inf

    def install(self) -> None:
        if not _is_main_thread():
            return
        handlers = dict.fromkeys(_ENDING, self._end) | {"SIGTSTP": self._suspend}
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                self._previous[number] = signal.signal(number, handler)

    def remove(self) -> None:
        while self._previous and _is_main_thread():
            number, previous = self._previous.popitem()
            if signal.getsignal(number) in (self._end, self._suspend):
                signal.signal(number, previous)

    @contextlib.contextmanager
    def deferred(self) -> Iterator[None]:
        """Let the block finish before a signal interrupts. An error of its own comes first."""
        if not _is_main_thread():
            yield
            return
        self._deferring = True
        try:
            yield
        finally:
            self._deferring = False
            name, self._deferred = self._deferred, None
        if name is not None and not isinstance(sys.exception(), KeyboardInterrupt):
            self._interrupt(name)

    def _end(self, number: int, frame: FrameType | None) -> None:
        # On a bare thread, because the interrupted code may hold any lock that this needs.
        _thread.start_new_thread(self._when_safe, (lambda: None,))
        if self._deferring:
            self._deferred = signal.Signals(number).name
        else:
            self._interrupt(signal.Signals(number).name)

    def _interrupt(self, name: str) -> None:
        # A second interruption while the first unwinds could skip the clean-up.
        if time.monotonic() - self._raised_at > _UNWINDING_S:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt(name)

    def _suspend(self, number: int, frame: FrameType | None) -> None:
        _thread.start_new_thread(self._when_safe, (lambda: os.kill(os.getpid(), signal.SIGSTOP),))


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
