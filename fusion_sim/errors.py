"""The error that means "fix the input"."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad or unsupported input. The command line prints the message and exits with status 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the likely intent behind `word`, or else the choices."""
    options = list(choices)
    if close := get_close_matches(word, options, n=1):
        return f"did you mean {close[0]!r}?"
    return "choose from " + ", ".join(options[:20]) + (", …" if len(options) > 20 else "")


def missing_extra(extra: str, purpose: str) -> InputError:
    """The error for an optional dependency that is not installed."""
    return InputError(
        f'{purpose} needs the {extra!r} extra. In the fusion-sim checkout, run: pip install ".[{extra}]"'
    )
