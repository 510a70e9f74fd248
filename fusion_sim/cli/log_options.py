"""The options that say how to read logs: one for each key of a scenario's `[log]` table."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion_sim.cli.options import split_pair
from fusion_sim.scenario.layout import LogLayout
from fusion_sim.text import printable_line

Logs = Annotated[list[Path], typer.Argument(metavar="LOG...", help="Log files, or folders of them.")]
From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Use readings from this time on.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Use readings before this time.")]

_REPEATABLE = {"where": "COLUMN=VALUE", "missing": "VALUE"}


def with_log_options(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer an option for each layout key, in place of the command's `**options`."""
    signature = inspect.signature(command)
    parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    for name, field in LogLayout.model_fields.items():
        kind: Any = list[str] if name in _REPEATABLE else str
        option = typer.Option(
            help=field.description, metavar=_REPEATABLE.get(name, "A,B,C" if name == "sensors" else None)
        )
        parameters.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, option]
            )
        )
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def layout_keys(options: dict[str, Any]) -> dict[str, Any]:
    """The layout keys that were given, as the Python API takes them."""
    given = {key: value for key, value in options.items() if value}
    if "sensors" in given:
        given["sensors"] = [name.strip() for name in given["sensors"].split(",")]
    if "where" in given:
        given["where"] = dict(split_pair(text, "--where") for text in given["where"])
    return given


def print_understood(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable_line(line))
