"""A log with a column for each component of a vector: the truth of X, or the known input."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.logs.layout import LogLayout, join_names, split_names
from fusion_sim.logs.log import Log
from fusion_sim.model.plant import NO_INPUT_IN_MODEL


def _columns(given: str, parts: Sequence[str]) -> list[str]:
    """One name T stands for T_C for each of several `parts` C, as in an exported `samples.csv`."""
    names = split_names(given)
    return [f"{given}_{part}" for part in parts] if len(names) == 1 < len(parts) else names


def with_input_columns(layout: LogLayout, count: int) -> LogLayout:
    """With a column named for each of a plant's `count` inputs, if it names any."""
    if layout.input is None:
        return layout
    if not count:
        raise InputError(f"--input: {NO_INPUT_IN_MODEL}")
    columns = _columns(layout.input, [str(number + 1) for number in range(count)])
    if len(set(columns)) != count or len(columns) != count:
        raise InputError(
            f"--input needs a column of its own for each of the plant's inputs, which are {count}"
        )
    return layout.model_copy(update={"input": join_names(columns)})


def _is_misplaced(columns: dict[str, str], components: Sequence[str]) -> bool:
    """Whether a column is named after another component than the one that its place gives it."""
    for component, column in columns.items():
        namesakes = [name for name in components if f"_{column}".endswith(f"_{name}")]
        if namesakes and component not in namesakes:
            return True
    return False


def read_with_truths(read: Callable[[LogLayout], Log], layout: LogLayout, components: Sequence[str]) -> Log:
    """The log, with its truth as (reading, component) if X has `components`. It is then read once for each.

    The columns go to the components in order. One that is left out, or left empty, is not known.
    """
    if not components or layout.truth is None:
        return read(layout)
    given = _columns(layout.truth, components)
    columns = {component: column for component, column in zip(components, given, strict=False) if column}
    if len(columns) > limits.FEW_COMPONENTS:
        raise InputError(
            f"truth columns for {len(columns)} components are above the limit of {limits.FEW_COMPONENTS}"
        )
    skips_one = len(given) < len(components) and _is_misplaced(columns, components)
    if not columns or skips_one or len(set(columns.values())) < len(columns) or len(given) > len(components):
        raise InputError(
            f"--truth needs a column of its own for each component of X: {join_names(components)}. "
            "Leave the place of an unknown one empty"
        )

    logs = (read(layout.model_copy(update={"truth": column})) for column in columns.values())
    first = next(logs)
    if first.truth is None:
        return first
    truth = np.full((len(first.time), len(components)), np.nan)
    for (component, column), log in zip(columns.items(), chain([first], logs), strict=True):
        if log.truth is None or not np.array_equal(log.time, first.time):
            raise InputError(f"the truth column {column!r} must stand beside {given[0]!r}, in the same rows")
        truth[:, components.index(component)] = log.truth
    notes = [
        f"The truth is from the columns {join_names(list(columns.values()))}, though no sensor reads them."
    ]
    if len(columns) < len(components):
        notes.append(
            f"Only the truth of {join_names(list(columns))} is known, so every error is over those alone."
        )
    return replace(first, truth=truth, notes=(*first.notes, *notes))
