"""Errors that say how a log was understood, and what to try next."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from fusion_sim.errors import InputError
from fusion_sim.logs.layout import join_names
from fusion_sim.text import printable_line

Options = Mapping[str, Any]
"""Keys of a `[log]` table, with their values."""


class LogError(InputError):
    """A job on a log cannot go on.

    Attributes
    ----------
    problem
        What went wrong.
    details
        Lines that say what the reader saw and assumed.
    likeliest
        The options that most likely put it right, in addition to those given or in their place.
    """

    def __init__(self, problem: str, details: Sequence[str] = (), likeliest: Options | None = None) -> None:
        self.problem = problem
        self.details = tuple(details)
        self.likeliest = dict(likeliest or {})
        advice = [f"Likeliest options: {as_text(self.likeliest)}"] if self.likeliest else []
        super().__init__("\n".join([problem, *(f"  {printable_line(line)}" for line in details), *advice]))


def combined(given: Options, more: Options) -> dict[str, Any]:
    """The options `given`, with `more` in their place. Conditions for `where` add up."""
    options = {**given, **more}
    if given.get("where") and more.get("where"):
        options["where"] = {**given["where"], **more["where"]}
    return options


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def as_flags(options: Options) -> list[str]:
    """The words of a command line that give these options."""
    words = []
    for key, value in options.items():
        if isinstance(value, Mapping):
            texts = [f"{column}={cell}" for column, cell in value.items()]
        else:
            texts = [join_names(value) if isinstance(value, list | tuple) else str(value)]
        for text in texts:
            words += [flag_of(key), text]
    return words


def as_text(options: Options) -> str:
    """The options as they are typed in a shell."""
    return shlex.join(as_flags(options))


def of_reference(error: InputError) -> LogError:
    """An error from reading a reference instrument's file, with advice in the options that are meant for that."""
    seen = error if isinstance(error, LogError) else LogError(str(error))
    usable = seen.likeliest.keys() <= {"time", "value", "where"}
    return LogError(
        f"--reference: {seen.problem}\n"
        "Its layout is set by --reference-time, --reference-value and --reference-where.",
        [f"Reference: {line}" for line in seen.details],
        {f"reference_{key}": value for key, value in seen.likeliest.items()} if usable else {},
    )
