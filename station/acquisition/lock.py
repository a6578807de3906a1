"""One process at a time drives a source, whichever rig file or user names it."""

import hashlib
import os
import re
import tempfile
from pathlib import Path

from filelock import FileLock, Timeout

from station.errors import StationError
from station.rig import Rig


class RigBusyError(StationError):
    """Another process is driving the rig."""


def rig_key(rig: Rig) -> str:
    """A short name for the source, the same for the usual spellings of its address."""
    address = (rig.source.address or rig.source.driver).strip()
    if serial := re.fullmatch(r"(?i)ASRL(/.*?)(::INSTR)?", address):
        address = os.path.realpath(serial[1])
    address = address.lower().replace("localhost", "127.0.0.1").removesuffix("::instr")
    address = re.sub(r"^(tcpip|gpib|usb)0?::", r"\1::", address)
    # One instrument on a LAN answers on its raw socket, over VXI-11 and over HiSLIP.
    address = re.sub(r"::(inst0|hislip0|5025::socket|5555::socket)$", "", address)
    return hashlib.sha256(address.encode()).hexdigest()[:16]


def _lock_folder() -> Path:
    # Not the per-user or per-service temporary folder, where two users would never meet.
    for name in ("/run/lock", "/tmp") if os.name == "posix" else (os.environ.get("PUBLIC"),):
        if name and os.access(name, os.W_OK):
            return Path(name)
    return Path(tempfile.gettempdir())


class RigLock:
    """A context manager. The system frees it if the process dies."""

    def __init__(self, rig: Rig) -> None:
        self._address = rig.source.address
        path = _lock_folder() / f"pvstation-{rig_key(rig)}.lock"
        self._lock = FileLock(path, mode=0o666, thread_local=False)

    def __enter__(self) -> None:
        try:
            self._lock.acquire(timeout=0)
        except Timeout:
            raise RigBusyError(
                f"Another pvstation process is driving the source at {self._address}. "
                "Stop it first; `pvstation status` shows an unattended run."
            ) from None

    def __exit__(self, *exception: object) -> None:
        self._lock.release()
