"""The `fit` command."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Literal

import typer

import fitting
from station.cli.options import AsJson, Inputs, Model, Scheduler, Threads, open_inputs
from station.cli.output import note, print_records, progress
from station.errors import InputError
from station.files.options import ReadOptions
from station.selection import Selection

if TYPE_CHECKING:
    from station.archive import Archive
    from station.records import Record

Objective = Annotated[
    Literal["current", "implicit", "soliman"], typer.Option(help="What is minimised.")
]
Bounds = Annotated[
    list[str] | None,
    typer.Option(
        "--bound",
        metavar="NAME=LO:HI",
        help="Bound a parameter of every diode. Either side may be empty; NAME=VALUE fixes it.",
    ),
]


def fit(
    inputs: Inputs,
    *,
    model: Model = "sdm",
    objective: Objective = "current",
    bound: Bounds = None,
    strings: Annotated[int, typer.Option(min=1, help="Strings in parallel.")] = 1,
    voltage_noise: Annotated[
        str | None,
        typer.Option(metavar="SD", help="Weight by this noise: volts, or a share such as 0.05%."),
    ] = None,
    current_noise: Annotated[
        str | None, typer.Option(metavar="SD", help="Likewise, in amps or as a share.")
    ] = None,
    robust: Annotated[bool, typer.Option("--robust", help="Resist outliers.")] = False,
    pool: Annotated[
        bool, typer.Option("--pool", help="Make one fit of all the curves, as repeats of one.")
    ] = False,
    method: Annotated[
        str, typer.Option(help="least-squares, mpa, mpalw, sfs, itsa, deim, tsa or de.")
    ] = "least-squares",
    seed: Annotated[int | None, typer.Option(help="Seed of a paper's method.")] = None,
    population: Annotated[int | None, typer.Option(help="Its number of agents.")] = None,
    iterations: Annotated[int | None, typer.Option(help="Its number of iterations.")] = None,
    polish: Annotated[bool, typer.Option("--polish", help="Finish it by least squares.")] = False,
    redo: Annotated[
        bool, typer.Option("--redo", help="In an archive, also fit what is already fitted.")
    ] = False,
    quiet: Annotated[
        bool, typer.Option("--quiet", help="In an archive, store the fits but do not list them.")
    ] = False,
    threads: Threads = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
    reading: ReadOptions,
    selection: Selection,
) -> int:
    """Fit a diode model to curves. The fits of an archive's sweeps are stored beside them."""
    from station import fits

    try:
        options = fitting.FitOptions(
            model=model,
            objective=objective,
            bounds=fits.parse_bounds(bound or ()),
            strings=strings,
            noise=fits.parse_noise(voltage_noise, current_noise),
            robust=robust,
            method=method,
            seed=seed,
            population=population,
            iterations=iterations,
            polish=polish,
        )
        curves = open_inputs(inputs, reading, selection)
        if pool:
            return print_records([fits.pooled_record(list(curves), options)], as_json) or int(
                curves.failures > 0
            )
        refit = _Refit(options, reading, selection, redo, threads, scheduler)

        def records() -> Iterator["Record"]:
            for source in curves.sources():
                if isinstance(source, list):
                    yield from fits.fitted_records(source, options, threads)
                else:
                    refit.store(source)
                    yield from () if quiet else refit.records(source)

        status = print_records(records(), as_json)
    except fitting.OptionError as error:
        raise InputError(str(error)) from None
    return status or int(curves.failures + refit.failed > 0)


class _Refit:
    """Fits an archive in place, and reads the results back."""

    def __init__(
        self,
        options: "fitting.FitOptions",
        reading: ReadOptions,
        selection: Selection,
        redo: bool,
        threads: int | None,
        scheduler: str | None,
    ) -> None:
        self._options, self._reading, self._selection = options, reading, selection
        self._redo, self._threads, self._scheduler = redo, threads, scheduler
        self.failed = 0

    def store(self, archive: "Archive") -> None:
        with progress(f"Fitting {archive.path}") as advance:
            result = archive.refit(
                self._selection,
                options=self._options,
                cells=self._reading.cells,
                temperature_c=self._reading.temperature,
                redo=self._redo,
                threads=self._threads,
                scheduler=self._scheduler,
                progress=advance,
            )
        self.failed += result.failed
        note(
            f"{archive.path}: {result.fitted} fitted, {result.failed} failed, "
            f"{result.skipped} fitted before."
        )

    def records(self, archive: "Archive") -> Iterator["Record"]:
        from station.records import entry_record

        entries = archive.entries(
            self._selection,
            options=self._options,
            cells=self._reading.cells,
            temperature_c=self._reading.temperature,
        )
        return map(entry_record, entries)


COMMANDS = {"fit": fit}
