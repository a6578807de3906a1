"""Writing a file so that, after any crash or power cut, it is either whole or absent."""

import contextlib
import errno
import os
import sys
import time
import uuid
from pathlib import Path

from station.errors import StationError

STALE_AFTER_S = 3600.0
_TRIAL_BYTES = 32 * 1024
_TEMPORARY = ".pvstation-{}.tmp"


def publish(path: Path, content: bytes) -> None:
    """Put `content` at `path`, durably. A failure leaves nothing behind."""
    try:
        try:
            _write_and_rename(path, content)
        except FileNotFoundError:
            # The folder is new, or a clock step made another process take our file for stale.
            _make_folder(path.parent)
            _write_and_rename(path, content)
    except OSError as error:
        raise StationError(_explain(path.parent, error)) from error


def move(path: Path, target: Path) -> None:
    try:
        _make_folder(target.parent)
        _rename(path, target)
    except OSError as error:
        raise StationError(_explain(target.parent, error)) from error


def prove_writable(folder: Path) -> None:
    """Make the folder, and go through the steps of a commit with a file of a sweep's size."""
    trial = folder / _TEMPORARY.format(uuid.uuid4().hex)
    publish(trial, bytes(_TRIAL_BYTES))
    with contextlib.suppress(OSError):
        trial.unlink()


def remove_stale_temporaries(folder: Path) -> None:
    """Remove what killed writers left. Should one be alive after all, it writes again."""
    for path in folder.glob(_TEMPORARY.format("*")):
        with contextlib.suppress(OSError):
            if abs(time.time() - path.stat().st_mtime) > STALE_AFTER_S:
                path.unlink()


def _write_and_rename(path: Path, content: bytes) -> None:
    temporary = path.with_name(_TEMPORARY.format(uuid.uuid4().hex))
    try:
        with temporary.open("xb") as file:
            file.write(content)
            file.flush()
            _sync(file.fileno())
        _rename(temporary, path)
    except BaseException:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        if folder.parent != folder:
            _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _sync_folder(folder.parent)


def _sync(descriptor: int) -> None:
    if sys.platform == "darwin":
        import fcntl

        # Plain fsync stops at the drive's cache. Network volumes offer nothing better.
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    os.fsync(descriptor)


if sys.platform == "win32":
    import ctypes

    _REPLACE_AND_WRITE_THROUGH = 0x1 | 0x8
    _SHARING_ERRORS = (5, 32)

    def _rename(source: Path, target: Path) -> None:
        move = ctypes.WinDLL("kernel32", use_last_error=True).MoveFileExW
        for _ in range(40):
            if move(str(source), str(target), _REPLACE_AND_WRITE_THROUGH):
                return
            if ctypes.get_last_error() not in _SHARING_ERRORS:
                break
            # Virus scanners hold a new file for a moment.
            time.sleep(0.05)
        raise ctypes.WinError(ctypes.get_last_error())

    def _sync_folder(folder: Path) -> None:
        """Windows cannot sync a folder; the write-through rename flushes its journal."""

else:

    def _rename(source: Path, target: Path) -> None:
        source.replace(target)
        _sync_folder(target.parent)

    def _sync_folder(folder: Path) -> None:
        try:
            descriptor = os.open(folder, os.O_RDONLY)
            try:
                _sync(descriptor)
            finally:
                os.close(descriptor)
        except OSError as error:
            # Some network file systems cannot sync a folder, and a parent may be closed to us.
            if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
                raise


def _explain(folder: Path, error: OSError) -> str:
    elsewhere = "use an archive elsewhere"
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause, remedy = "the disk is full", f"Free some space, or {elsewhere}"
    elif error.errno == errno.EFBIG:
        cause, remedy = "the file-size limit was reached", "Raise the limit (ulimit -f)"
    elif error.errno in (errno.EEXIST, errno.ENOTDIR):
        cause, remedy = "a file is in the way of that folder", f"Move it, or {elsewhere}"
    else:
        cause, remedy = error.strerror or str(error), f"Check the disk's access, or {elsewhere}"
    return f"Cannot write to {folder}: {cause}. What was stored before is intact. {remedy}."
