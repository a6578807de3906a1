"""Options that mean the same in every command."""

import dataclasses
import functools
import inspect
import typing
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from station.cli.output import note
from station.errors import InputError
from station.files.options import ReadOptions
from station.moments import parse_moment
from station.places import default_archive
from station.selection import Selection

if TYPE_CHECKING:
    from station.inputs import Curves

Inputs = Annotated[
    list[Path], typer.Argument(metavar="INPUT...", help="Files, folders of files, or archives.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object per line.")]
ArchiveOption = Annotated[
    Path | None, typer.Option("--archive", metavar="DIR", help="The archive folder.")
]
RigOption = Annotated[Path | None, typer.Option("--rig", metavar="FILE", help="The rig file.")]
SimOption = Annotated[bool, typer.Option("--sim", help="Use simulated instruments.")]
Threads = Annotated[int | None, typer.Option(min=1, help="Threads to use. Default: every core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Do the work on this Dask scheduler.")
]
Model = Annotated[
    Literal["sdm", "ddm", "tdm", "auto"],
    typer.Option(help="One, two or three diodes, or as many as the data support."),
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite an existing file.")]

_Repeated = list[str] | None


def archive_path(option: Path | None) -> Path:
    return default_archive() if option is None else option


def open_inputs(inputs: list[Path], reading: ReadOptions, selection: Selection) -> "Curves":
    from station.inputs import Curves

    return Curves(inputs, reading, selection, on_problem=note)


def _selection(
    device: Annotated[
        _Repeated,
        typer.Option(metavar="NAME", help="Only this device. Also names curves that have none."),
    ] = None,
    ids: Annotated[
        _Repeated, typer.Option("--id", metavar="ID", help="Only ids that begin like this.")
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="From this ISO date or time (UTC).")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Before this time, or through this date.")
    ] = None,
    min_irradiance: Annotated[float | None, typer.Option(help="At least so many W/m².")] = None,
    max_irradiance: Annotated[float | None, typer.Option(help="At most so many W/m².")] = None,
    min_temperature: Annotated[float | None, typer.Option(help="At least so many °C.")] = None,
    max_temperature: Annotated[float | None, typer.Option(help="At most so many °C.")] = None,
    flag: Annotated[
        _Repeated, typer.Option("--flag", metavar="NAME", help="Only curves with this flag.")
    ] = None,
    without_flag: Annotated[
        _Repeated, typer.Option(metavar="NAME", help="Only curves without this flag.")
    ] = None,
    latest: Annotated[int | None, typer.Option(min=1, help="Only the newest so many.")] = None,
) -> Selection:
    return Selection(
        devices=tuple(device or ()),
        ids=tuple(ids or ()),
        since=parse_moment("--since", since),
        until=parse_moment("--until", until, end_of_day=True),
        min_irradiance=min_irradiance,
        max_irradiance=max_irradiance,
        min_temperature_c=min_temperature,
        max_temperature_c=max_temperature,
        flags=_known_flags(flag),
        without_flags=_known_flags(without_flag),
        latest=latest,
    )


def _known_flags(names: _Repeated) -> tuple[str, ...]:
    if not names:
        return ()
    from station.flags import KNOWN_FLAGS

    known = sorted({*KNOWN_FLAGS, "simulated"})
    for name in names:
        if name not in known:
            raise InputError(f"There is no flag {name!r}. Choose from: {', '.join(known)}.")
    return tuple(names)


def _reading(**values: Any) -> ReadOptions:
    values["device"] = values.pop("set_device")
    return ReadOptions(**values)


def _reading_parameters() -> list[inspect.Parameter]:
    types = typing.get_type_hints(ReadOptions)
    return [
        inspect.Parameter(
            "set_device" if field.name == "device" else field.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[types[field.name], typer.Option(help=field.metadata["help"])],
        )
        for field in dataclasses.fields(ReadOptions)
    ]


_Group = tuple[Callable[..., Any], list[inspect.Parameter]]
_GROUPS: dict[type, _Group] = {
    Selection: (_selection, list(inspect.signature(_selection).parameters.values())),
    ReadOptions: (_reading, _reading_parameters()),
}


def with_shared_options(command: Callable[..., int | None]) -> Callable[..., int | None]:
    """Replace each `Selection` or `ReadOptions` parameter by the options that build it."""
    declared = inspect.signature(command).parameters.values()
    groups = {each.name: _GROUPS[each.annotation] for each in declared if _is_group(each)}
    parameters = [each for each in declared if not _is_group(each)]
    parameters += [each for _, members in groups.values() for each in members]

    @functools.wraps(command)
    def expanded(**values: Any) -> int | None:
        for name, (build, members) in groups.items():
            values[name] = build(**{each.name: values.pop(each.name) for each in members})
        try:
            return command(**values)
        except KeyboardInterrupt:
            note("Interrupted.")
            return 1

    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    vars(expanded)["__signature__"] = signature
    expanded.__annotations__ = {each.name: each.annotation for each in parameters}
    return expanded


def _is_group(parameter: inspect.Parameter) -> bool:
    return any(parameter.annotation is group for group in _GROUPS)
