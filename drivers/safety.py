"""Insisting on a safe state."""

from collections.abc import Callable

from drivers.errors import InstrumentError, NotSafeError

# One attempt may be lost to the fault that ended the run, and one to its after-effects.
_ATTEMPTS = 3


def insist(attempt: Callable[[], None], *, alarm: str) -> None:
    """Repeat `attempt` until it succeeds, or raise `NotSafeError` with `alarm` and the cause."""
    for remaining in reversed(range(_ATTEMPTS)):
        try:
            attempt()
        except InstrumentError as error:
            if not remaining:
                raise NotSafeError(f"{alarm} {error}") from error
        else:
            return
