"""A log with further columns beside each reading: a truth for each component of X, or the known inputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fusion_sim import limits
from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError
from fusion_sim.logs.errors import LogError
from fusion_sim.logs.log import Log
from fusion_sim.scenario.layout import LogLayout, join_names, split_names

Read = Callable[[LogLayout], Log]


def _columns(option: str, given: str, parts: Sequence[str]) -> list[str]:
    """One name T stands for T_C for each of several `parts` C, as in an exported `samples.csv`."""
    if len(parts) > limits.FEW_COMPONENTS:
        raise InputError(
            f"{option} columns for {len(parts)} components are above the limit of {limits.FEW_COMPONENTS}"
        )
    names = split_names(given)
    if len(names) == 1 < len(parts):
        return [f"{given}_{part}" for part in parts]
    if len(set(names)) != len(names) or len(names) != len(parts):
        what = "component of X" if option == "truth" else "input"
        raise InputError(f"--{option} needs a column of its own for each {what}: {join_names(parts)}")
    return names


def _beside(log: Log, read: Read, layout: LogLayout, option: str, columns: Sequence[str]) -> list[Floats]:
    """The log is read once more for each column."""
    found = []
    for column in columns:
        try:
            again = read(layout.model_copy(update={"truth": column}))
        except LogError as error:
            raise LogError(error.problem.replace("--truth", f"--{option}"), error.details) from None
        if again.truth is None or not np.array_equal(again.time, log.time):
            raise InputError(
                f"the {option} column {column!r} must stand beside the readings, in the same rows"
            )
        found.append(again.truth)
    return found


def read_with_truths(read: Read, layout: LogLayout, components: Sequence[str]) -> Log:
    """The log, with its truth as (reading, component) if X has `components`."""
    if not components or layout.truth is None:
        return read(layout)
    columns = _columns("truth", layout.truth, components)
    first = read(layout.model_copy(update={"truth": columns[0]}))
    if first.truth is None:
        return first
    truths = [first.truth, *_beside(first, read, layout, "truth", columns[1:])]
    note = f"The truth is from the columns {join_names(columns)}, though no sensor reads them."
    return replace(first, truth=np.column_stack(truths), notes=(*first.notes, note))


def with_inputs(log: Log, read: Read, layout: LogLayout, count: int) -> Log:
    """With the columns that `layout` names for a plant's `count` inputs."""
    if layout.input is None:
        note = "X has an input, which is taken to be 0. Name its columns with --input."
        return replace(log, notes=(*log.notes, note)) if count else log
    if not count:
        raise InputError("--input: X has no input; give source.dynamics the kind `linear`, and an `input`")
    columns = _columns("input", layout.input, [str(number + 1) for number in range(count)])
    values = np.column_stack(_beside(log, read, layout, "input", columns))
    if np.isnan(values).all(axis=0).any():
        raise InputError(f"--input: {join_names(columns)} must hold numbers")
    note = f"The input is from {join_names(columns)}, though no sensor reads that. Each row's acts from its time on."
    return replace(log, input=values, notes=(*log.notes, note))
