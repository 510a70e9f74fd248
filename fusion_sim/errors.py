"""The error that means "fix the input"."""

from collections.abc import Iterable
from difflib import get_close_matches

from fusion_sim.text import printable


class InputError(ValueError):
    """Bad or unsupported input. The command line prints the message and exits with status 2."""

    def __str__(self) -> str:
        # Messages quote the input, and end up on a terminal.
        return printable(super().__str__())


class WorkerError(InputError):
    """A worker failed, and the input may not be to blame. The command line exits with status 1."""


class ReportWarning(UserWarning):
    """A job's tables are published, but its report is not."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likely intent behind `word`, or else the choices."""
    options = list(choices)
    close = get_close_matches(word, options, n=1)
    if close:
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(options[:20]) + (", …" if len(options) > 20 else "")


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f'{purpose} needs the {extra!r} extra. In the fusion-sim checkout, run: pip install ".[{extra}]"'
    )
