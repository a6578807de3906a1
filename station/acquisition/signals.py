"""Signals that would otherwise end or freeze the process with the device under load."""

import _thread
import math
import os
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

_ENDING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
_UNWINDING_S = 1.0


class SignalGuard:
    """Makes the rig safe on a signal, then unwinds the main thread as Ctrl-C does.

    A signal that the program already handles or ignores (as under nohup) is left alone.
    """

    def __init__(self, make_safe: Callable[[], object]) -> None:
        self._make_safe = make_safe
        self._previous: dict[signal.Signals, Any] = {}
        # Set while closing, so that an impatient second Ctrl-C cannot cut the clean-up short.
        self.deferring = False
        self._raised_at = -math.inf

    def install(self) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        handlers = dict.fromkeys(_ENDING, self._end) | {"SIGTSTP": self._suspend}
        for name, handler in handlers.items():
            number = getattr(signal, name, None)
            if number and signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler):
                self._previous[number] = signal.signal(number, handler)

    def remove(self) -> None:
        self.deferring = False
        if threading.current_thread() is threading.main_thread():
            while self._previous:
                number, previous = self._previous.popitem()
                if signal.getsignal(number) in (self._end, self._suspend):
                    signal.signal(number, previous)

    def _end(self, number: int, frame: FrameType | None) -> None:
        # On a bare thread, because the interrupted code may hold any lock that this needs.
        _thread.start_new_thread(self._make_safe, ())
        # A second interruption while the first unwinds could skip the clean-up.
        if not self.deferring and time.monotonic() - self._raised_at > _UNWINDING_S:
            self._raised_at = time.monotonic()
            raise KeyboardInterrupt(signal.Signals(number).name)

    def _suspend(self, number: int, frame: FrameType | None) -> None:
        _thread.start_new_thread(self._suspend_once_safe, ())

    def _suspend_once_safe(self) -> None:
        self._make_safe()
        os.kill(os.getpid(), signal.SIGSTOP)
