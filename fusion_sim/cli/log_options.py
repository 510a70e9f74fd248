"""The options that say how to read logs: one for each key of a scenario's `[log]` table."""

import functools
import inspect
import shlex
import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from fusion_sim.cli.options import split_pair
from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError, Options, as_flags, flag_of
from fusion_sim.logs.layout import LogLayout, split_names
from fusion_sim.text import printable_line

Logs = Annotated[list[Path], typer.Argument(metavar="LOG...", help="Log files, or folders of them.")]
From = Annotated[str | None, typer.Option("--from", metavar="TIME", help="Use readings from this time on.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Use readings before this time.")]

_REPEATABLE = {"where": "COLUMN=VALUE", "missing": "VALUE"}
_LISTS = {"sensors": "A,B,C", "units": "UNIT,UNIT"}


def command_with(arguments: Sequence[str], options: Options) -> str:
    """The command line with these options, in place of any that they replace, quoted for a POSIX shell."""
    replaced = {flag_of(key) for key in options if not key.endswith(tuple(_REPEATABLE))}
    end = arguments.index("--") if "--" in arguments else len(arguments)
    kept = []
    words = iter(arguments[:end])
    for word in words:
        if word in replaced:
            next(words, None)
        elif word.partition("=")[0] not in replaced:
            kept.append(word)
    return shlex.join(["fusion-sim", *kept, *as_flags(options), *arguments[end:]])


def _print_details(lines: Iterable[str]) -> None:
    """What the reader saw. It precedes an error, so that the problem comes last, where the eye falls."""
    for line in lines:
        print(printable_line(line), file=sys.stderr)


def with_log_options(work: Callable[..., None]) -> Callable[..., None]:
    """Show typer an option for each layout key, in place of `**options`, and end errors with the likeliest command."""

    @functools.wraps(work)
    def command(**arguments: Any) -> None:
        try:
            work(**arguments)
        except (OSError, MemoryError) as error:
            _print_details(getattr(error, "__notes__", ()))
            raise
        except LogError as error:
            _print_details(error.details)
            likeliest = f"\nThe likeliest command:\n  {command_with(sys.argv[1:], error.likeliest)}"
            raise InputError(error.problem + (likeliest if error.likeliest else "")) from None

    signature = inspect.signature(work)
    parameters = [p for p in signature.parameters.values() if p.kind != p.VAR_KEYWORD]
    for name, field in LogLayout.model_fields.items():
        kind: Any = list[str] if name in _REPEATABLE else str
        option = typer.Option(help=field.description, metavar=(_REPEATABLE | _LISTS).get(name))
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
    for key in given.keys() & _LISTS:
        given[key] = split_names(given[key])
    if "where" in given:
        given["where"] = dict(split_pair(text, "--where") for text in given["where"])
    return given


def print_understood(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable_line(line))
