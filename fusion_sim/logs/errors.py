"""Errors that say how a log was understood, and what to try next."""

import csv
import io
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from fusion_sim.errors import InputError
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
        advice = [f"Likeliest options: {shlex.join(as_flags(self.likeliest))}"] if self.likeliest else []
        super().__init__("\n".join([problem, *(f"  {printable_line(line)}" for line in details), *advice]))


def flag_of(key: str) -> str:
    return "--" + key.replace("_", "-")


def joined(names: Sequence[str]) -> str:
    """Names between commas. Those that hold a comma are in double quotes."""
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


def as_flags(options: Options) -> list[str]:
    """The words of a command line that give these options."""
    words = []
    for key, value in options.items():
        if isinstance(value, Mapping):
            texts = [f"{column}={cell}" for column, cell in value.items()]
        else:
            texts = [joined(value) if isinstance(value, list | tuple) else str(value)]
        for text in texts:
            words += [flag_of(key), text]
    return words
