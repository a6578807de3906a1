"""Standard streams that are closed, full, or in a code page that lacks our symbols."""

import codecs
import io
import os
import sys
from pathlib import Path

_SPELLINGS = str.maketrans(
    {"Ω": "ohm", "µ": "u", "²": "2", "°": "", "–": "-", "−": "-", "∞": "inf", "±": "+/-", "·": " "}
    | {"×": "x", "≤": "<=", "≥": ">=", "…": "..."}
)


def prepare_streams() -> None:
    codecs.register_error("spell", _spell)
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:
            # With no standard error, `print` would put messages among the records.
            stream = Path(os.devnull).open("w", encoding="utf-8")  # noqa: SIM115
            setattr(sys, name, stream)
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    spelt = error.object[error.start : error.end].translate(_SPELLINGS)
    return spelt.encode("ascii", "backslashreplace").decode(), error.end


def empty_streams() -> None:
    """Text that cannot be written would turn the exit status into 120, so it is dropped."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except OSError:
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
