"""Textual's terminal driver, made fit to sit in front of live hardware."""

import signal
import sys
from collections.abc import Callable
from typing import Any, TextIO

from textual import events
from textual.driver import Driver
from textual.message import Message

_JOB_CONTROL = [getattr(signal, name) for name in ("SIGTSTP", "SIGCONT") if hasattr(signal, name)]


def is_escape(message: Message) -> bool:
    """Esc, or Esc with another key so close behind that the terminal made Alt of it."""
    if not isinstance(message, events.Key):
        return False
    modifiers, _, key = message.key.rpartition("+")
    return key == "escape" or (modifiers.startswith("alt") and len(key) == 1)


class _Output:
    """A terminal that may close. Textual would wait for ever on a writer that had failed."""

    def __init__(self, file: TextIO, on_closed: Callable[[], object]) -> None:
        self._file, self._on_closed = file, on_closed
        self.fileno = file.fileno

    def write(self, text: str) -> None:
        self._attempt(lambda: self._file.write(text))

    def flush(self) -> None:
        self._attempt(self._file.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError:
            self._on_closed()


def guarded_driver(
    base: type[Driver], *, on_escape: Callable[[], object], on_closed: Callable[[], object]
) -> type[Driver]:
    """`on_escape` is called on the thread that reads keys, however busy the UI's thread is."""
    terminal = sys.stdout

    class GuardedDriver(base):  # type: ignore[valid-type,misc]
        def __init__(self, *arguments: Any, **options: Any) -> None:
            # Textual's handlers would let the process be suspended with the device under load.
            handlers = {number: signal.getsignal(number) for number in _JOB_CONTROL}
            super().__init__(*arguments, **options)
            for number, handler in handlers.items():
                signal.signal(number, handler)
            self._file = _Output(terminal, on_closed)

        def process_message(self, message: Message) -> None:
            if is_escape(message):
                on_escape()
            super().process_message(message)

    return GuardedDriver
