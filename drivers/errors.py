"""Failures of instruments, worded for the person at the bench."""


class InstrumentError(Exception):
    """An instrument did not do what was asked. The message gives the cause and a remedy."""


class LinkError(InstrumentError):
    """Nothing usable came back: no connection, silence, or a garbled reply."""


class AbandonedError(InstrumentError):
    """A stop ended the wait for a reading. The instrument may still be working on it."""


class UnratedError(InstrumentError):
    """The right kind of instrument answered, but its limits are not known. It can be made safe."""


class NotSafeError(InstrumentError):
    """Open circuit could not be confirmed, so the device may still be under load."""


class UnknownDriverError(LookupError):
    """No usable driver has the name asked for. The message lists those that do."""
