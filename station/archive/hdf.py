"""A frame as an HDF5 file.

HDF5 only ever sees Python file objects. So it takes no lock and is stopped by none, whatever
HDF5_USE_FILE_LOCKING says, and it never meets a full disk, which it does not survive.
"""

from __future__ import annotations

import io
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import IO, Any

import numpy as np

from station.archive.damage import GoneError, NewerFormatError, UnreadableError, damaged
from station.archive.frame import Array, Frame, decode, encode, group_of, is_offsets

FORMAT = "pvstation"
FORMAT_VERSION = 1
_CHUNK_BYTES = 64 * 1024


@cache
def _software() -> str:
    from importlib import metadata

    try:
        return f"pvstation {metadata.version('pvstation')}"
    except metadata.PackageNotFoundError:
        return "pvstation"


def _text_type(width: int) -> Any:
    import h5py

    # Variable-length strings live in a heap that HDF5 does not checksum.
    return h5py.string_dtype("utf-8", max(width, 1))


def _set_text(node: Any, name: str, text: str) -> None:
    data = encode(text)
    node.attrs[name] = np.array(data, _text_type(len(data)))


def create_file(target: Any, table: str) -> Any:
    """A new HDF5 file on a file object, with the attributes that every file carries."""
    import h5py

    # 1.10 is the oldest layout that checksums all its own structures. Without a chunk cache,
    # compression happens in the write call, which lets other threads run.
    file = h5py.File(target, "w", libver=("v110", "v110"), rdcc_nbytes=0)
    _set_text(file, "format", FORMAT)
    file.attrs["format_version"] = np.int32(FORMAT_VERSION)
    _set_text(file, "table", table)
    _set_text(file, "software", _software())
    # No two files are alike, so a merge can never delete a namesake of another merge's result.
    _set_text(file, "file_id", uuid.uuid4().hex)
    return file


def create_column(
    file: Any, name: str, shape: tuple[int, ...], dtype: np.dtype[Any], unit: str | None
) -> Any:
    options: dict[str, Any] = {}
    if all(shape):
        row_bytes = dtype.itemsize * int(np.prod(shape[1:]))
        rows = min(shape[0], max(1, _CHUNK_BYTES // row_bytes))
        options = {"chunks": (rows, *shape[1:]), "fletcher32": True}
        if shape[0] * row_bytes > 1024:
            options |= {"shuffle": dtype.kind != "S", "compression": "gzip", "compression_opts": 1}
    stored_type = _text_type(dtype.itemsize) if dtype.kind == "S" else dtype
    dataset = file.create_dataset(name, shape, stored_type, **options)
    if unit:
        _set_text(dataset, "unit", unit)
    return dataset


def fill_column(dataset: Any, start: int, values: Array) -> None:
    if values.size:
        if values.dtype.kind == "S":
            values = values.astype(dataset.dtype).view(dataset.dtype)
        dataset[start : start + len(values)] = values


def image_of(frame: Frame, table: str) -> bytes:
    """The bytes of a file that holds `frame`."""
    buffer = io.BytesIO()
    with create_file(buffer, table) as file:
        for name, column in frame.columns.items():
            dataset = create_column(file, name, column.shape, column.dtype, frame.units.get(name))
            fill_column(dataset, 0, column)
    return buffer.getvalue()


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Put any failure to read down to the file, unless it has gone: a merge may have taken it."""
    try:
        yield
    except (OSError, KeyError, ValueError, TypeError, IndexError, RuntimeError) as error:
        if _is_gone(path):
            raise GoneError(path) from error
        if isinstance(error, OSError) and error.strerror:
            reason = f"cannot be read ({error.strerror}). Check the disk and the permissions"
            raise UnreadableError(path, reason) from error
        raise damaged(path, " ".join(str(error).split())) from error


def _is_gone(path: Path) -> bool:
    # Ask the folder: NFS and Windows have errors of their own for a file just removed.
    try:
        return path not in path.parent.iterdir()
    except OSError as error:
        return isinstance(error, FileNotFoundError)


class Reader:
    """An open file of one table. It takes over `stream`."""

    def __init__(self, path: Path, table: str, stream: IO[bytes]) -> None:
        import h5py

        self.path = path
        self._stream = stream
        self._file: Any = None
        try:
            with blaming(path):
                self._file = h5py.File(stream, "r")
                self._check_format(self._file.attrs, table)
        except BaseException:
            self.close()
            raise

    def _check_format(self, attributes: Mapping[str, Any], table: str) -> None:
        if not np.array_equal(attributes.get("format", ""), encode(FORMAT)):
            raise UnreadableError(self.path, "is an HDF5 file that pvstation did not write")
        version = int(attributes["format_version"])
        if version > FORMAT_VERSION:
            raise NewerFormatError(
                self.path,
                f"is in archive format {version}, and this pvstation reads up to format "
                f"{FORMAT_VERSION}. Upgrade pvstation",
            )
        if (held := decode(attributes["table"])) != table:
            raise UnreadableError(self.path, f"is a file of the {held} table, not of {table}")

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._stream.close()

    def names(self) -> list[str]:
        """Every column."""
        import h5py

        with blaming(self.path):
            found: list[str] = []
            for name in self._file:
                if self._file.get(name, getclass=True) is h5py.Group:
                    found += [f"{name}/{member}" for member in self._file[name]]
                else:
                    found.append(name)
            return found

    def read(self, names: Iterable[str], start: int = 0, stop: int | None = None) -> Frame:
        """These columns of a run of rows. A group's offsets come with any of its columns."""
        with blaming(self.path):
            columns: dict[str, Array] = {}
            spans = {"": (start, stop)}
            for name in names:
                group = group_of(name)
                if group not in spans:
                    end = None if stop is None else stop + 1
                    offsets = self._slice(f"{group}/offsets", start, end)
                    if np.any(np.diff(offsets) < 0):
                        raise ValueError(f"the offsets of {group} are out of order")
                    spans[group] = int(offsets[0]), int(offsets[-1])
                    columns[f"{group}/offsets"] = offsets - offsets[0]
                if not is_offsets(name):
                    columns[name] = self._slice(name, *spans[group])
            return Frame(columns)

    def read_all(self) -> Frame:
        """Every row of every column, with the units."""
        names = self.names()
        frame = self.read(names, 0, len(self.read(["time"])))
        with blaming(self.path):
            units = {name: self._file[name].attrs.get("unit") for name in names}
        return Frame(frame.columns, {name: decode(unit) for name, unit in units.items() if unit})

    def _slice(self, name: str, start: int, stop: int | None) -> Array:
        # The low-level calls take half the time, which is most of the cost of a small file.
        from h5py import h5d, h5s

        dataset = h5d.open(self._file.id, encode(name))
        space = dataset.get_space()
        length, *width = space.shape
        stop = length if stop is None else stop
        if not 0 <= start <= stop <= length:
            raise ValueError(f"{name} is too short")
        values: Array = np.empty((stop - start, *width), dataset.dtype)
        if values.dtype.hasobject:
            raise ValueError(f"{name} has the wrong type")
        if values.size:
            space.select_hyperslab((start, *(0 for _ in width)), values.shape)
            dataset.read(h5s.create_simple(values.shape), space, values)
        return values.view(values.dtype.str)
