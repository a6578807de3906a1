"""Printing: results to standard output, messages and progress to standard error."""

import contextlib
import itertools
import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from station.text import UNKNOWN, fixed, printable

_Record = dict[str, Any]
_HEADERS = ("Id", "Time (UTC)", "Curve", "W/m²", "°C", "Isc", "Voc", "Pmp", "FF", "RMSE", "Flags")
_WIDTHS = (8, 19, 16, 6, 5, 8, 8, 8, 5, 13, 0)


def say(text: str) -> None:
    print(_literal(text), flush=True)


def note(text: str) -> None:
    # After a hang-up there is no terminal, and making the rig safe must still go on.
    with contextlib.suppress(OSError):
        print(_literal(text), file=sys.stderr, flush=True)


def _literal(text: str) -> str:
    return "\n".join(printable(line) for line in text.split("\n"))


class NoteHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(record.getMessage())


def print_json(data: object) -> None:
    from station.records import strict_json

    print(strict_json(data), flush=True)


def print_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Aligned columns. Empty headers are left out."""
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (headers, *rows) if any(row)]
    columns = itertools.zip_longest(*lines, fillvalue="")
    widths = [max(map(cell_len, column)) for column in columns]
    for line in lines:
        say(_padded(line, widths))


def _padded(cells: Sequence[str], widths: Sequence[int]) -> str:
    from rich.cells import cell_len

    pairs = zip(cells, widths, strict=False)
    return "  ".join(cell + " " * (width - cell_len(cell)) for cell, width in pairs).rstrip()


def print_records(records: Iterable[_Record], as_json: bool, detailed: bool | None = None) -> int:
    """Print each record as it comes, and return 1 if any holds an error.

    For people, a lone record is shown in full and several as a table, unless `detailed` says.
    """
    stream = iter(records)
    if not as_json and detailed is None:
        first = list(itertools.islice(stream, 2))
        detailed, stream = len(first) == 1, itertools.chain(first, stream)
    show = print_json if as_json else _print_in_full if detailed else _Table().add
    failed = False
    for count, record in enumerate(stream):
        if count and detailed and not as_json:
            say("")
        show(record)
        failed |= bool(record["error"])
    return int(failed)


def _print_in_full(record: _Record) -> None:
    from station.describe import describe

    print_table((), describe(record))


class _Table:
    """Rows go out as they come, so a column can only widen."""

    def __init__(self) -> None:
        self._widths: list[int] = []
        self._assumptions: set[str] = set()

    def add(self, record: _Record) -> None:
        for text in record.get("assumed") or ():
            if text not in self._assumptions:
                self._assumptions.add(text)
                note(f"Assumed: {text}")
        cells = _cells(record)
        is_first = not self._widths
        least = self._widths or _WIDTHS
        self._widths = [max(width, len(cell)) for width, cell in zip(least, cells, strict=True)]
        if is_first:
            say(_padded(_HEADERS, self._widths))
        say(_padded(cells, self._widths))


def _cells(record: _Record) -> list[str]:
    from station.describe import curve_name, shown, shown_time

    metrics, fit = record["metrics"], record["fit"]
    remarks = ["simulated"] * record["simulated"] + record["flags"]
    if record["error"]:
        remarks.append(f"error: {record['error']}")
    return [
        record["id"][:8],
        shown_time(record),
        curve_name(record),
        fixed(record["irradiance"], "", 0),
        fixed(record["temperature_c"], ""),
        shown(record, metrics["i_sc"], "A"),
        shown(record, metrics["v_oc"], "V"),
        shown(record, metrics["p_mp"], "W"),
        fixed(metrics["fill_factor"], "", 3),
        f"{fit['model']} {shown(record, fit['rmse'], 'A')}" if fit else UNKNOWN,
        printable(", ".join(remarks)),
    ]


@contextlib.contextmanager
def progress(description: str) -> Iterator[Callable[[int, int], None]]:
    """Give a function of (done, total) that draws a bar, or in a log prints every tenth."""
    if not sys.stderr.isatty():
        yield _progress_lines(description)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    console = Console(stderr=True)
    with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(description)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _progress_lines(description: str) -> Callable[[int, int], None]:
    tenths_shown = 0

    def advance(done: int, total: int) -> None:
        nonlocal tenths_shown
        tenths = 10 * done // max(total, 1)
        if tenths > tenths_shown:
            tenths_shown = tenths
            note(f"{description}: {done} of {total}")

    return advance
