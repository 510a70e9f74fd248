"""Reading sensor logs: files in, one `Log` out."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fusion_sim.errors import InputError
from fusion_sim.logs.assembly import assemble
from fusion_sim.logs.errors import LogError, Options, combined
from fusion_sim.logs.formats.files import list_files
from fusion_sim.logs.gathering import Gathering
from fusion_sim.logs.layout import LogLayout
from fusion_sim.logs.log import Log
from fusion_sim.logs.remarks import Remarks
from fusion_sim.logs.survey import describe
from fusion_sim.spec import explain

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
_DETECT = LogLayout()
_MOST_GUESSES = 5
_TRIED_BYTES = 10**7
"""Guessed options are tried out on logs up to this size. On larger ones, that would delay the error."""


def layout_with(base: LogLayout | None, options: Mapping[str, Any]) -> LogLayout:
    """A remembered layout with the given options in place of its own."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return LogLayout.model_validate({**(base.model_dump(exclude_none=True) if base else {}), **given})
    except ValidationError as error:
        raise InputError(explain(error)) from None


def read_logs(
    paths: Paths,
    layout: LogLayout = _DETECT,
    *,
    expected: Sequence[str] | None = None,
    start: str | float | None = None,
    until: str | float | None = None,
    optional: Collection[str] = (),
) -> Log:
    """Reads files and folders as one log. Raises `InputError` for what is unreadable or ambiguous.

    `expected` names the sensors to look for, in the order in which to index them. `start` and the exclusive
    `until` are in the log's own clock. `optional` lists "label" or "truth" if the log need not have that column.
    """
    remarks = Remarks()
    files = list_files([paths] if isinstance(paths, str | os.PathLike) else paths, remarks)
    piped: dict[Path, bytes] = {}

    def attempt(options: Options) -> Log:
        changed = layout_with(layout, combined({"where": layout.where}, options))
        return assemble(Gathering(files, changed, expected, optional, remarks, piped), start, until)

    gathering = Gathering(files, layout, expected, optional, remarks, piped)
    try:
        return assemble(gathering, start, until)
    except LogError as error:
        problem = error.problem
        likeliest: Options = error.likeliest
    except InputError as error:
        problem = str(error)
        likeliest = {}
    if gathering.allowance.bytes <= _TRIED_BYTES:
        likeliest = _tried(likeliest, attempt)
    surveys = list(gathering.surveys.values())
    shown = next(
        (survey for survey in surveys if problem.startswith(survey.source)), surveys[-1] if surveys else None
    )
    notes = [f"Note: {note}" for note in gathering.remarks.notes]
    raise LogError(problem, [*(shown.view if shown else ()), *describe(surveys), *notes], likeliest)


def _tried(guess: Options, attempt: Callable[[Options], Log]) -> Options:
    """A guess with the further ones that it leads to, if the log can be read with them all; otherwise none."""
    options: Options = {}
    for _ in range(_MOST_GUESSES):
        if combined(options, guess) == options:
            break
        options = combined(options, guess)
        try:
            attempt(options)
        except LogError as error:
            guess = error.likeliest
        except InputError:
            break
        else:
            return options
    return {}
