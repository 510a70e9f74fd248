"""A log with a truth column for each component of a vector X."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fusion_sim import limits
from fusion_sim.errors import InputError
from fusion_sim.logs.log import Log
from fusion_sim.scenario.layout import LogLayout, join_names, split_names


def _columns(truth: str, components: Sequence[str]) -> list[str]:
    """One name T stands for T_C for each component C, as in an exported `samples.csv`."""
    if len(components) > limits.FEW_COMPONENTS:
        raise InputError(
            f"truth columns for {len(components)} components are above the limit of {limits.FEW_COMPONENTS}"
        )
    given = split_names(truth)
    if len(given) == 1:
        return [f"{truth}_{component}" for component in components]
    if len(set(given)) != len(given) or len(given) != len(components):
        raise InputError(
            f"--truth needs a column of its own for each component of X: {join_names(components)}"
        )
    return given


def read_with_truths(read: Callable[[LogLayout], Log], layout: LogLayout, components: Sequence[str]) -> Log:
    """The log, with its truth as (reading, component) if X has `components`. It is then read once for each."""
    if not components or layout.truth is None:
        return read(layout)
    columns = _columns(layout.truth, components)
    first = read(layout.model_copy(update={"truth": columns[0]}))
    if first.truth is None:
        return first
    truths = [first.truth]
    for column in columns[1:]:
        log = read(layout.model_copy(update={"truth": column}))
        if log.truth is None or not np.array_equal(log.time, first.time):
            raise InputError(
                f"the truth column {column!r} must stand beside {columns[0]!r}, in the same rows"
            )
        truths.append(log.truth)
    note = f"The truth is from the columns {join_names(columns)}, though no sensor reads them."
    return replace(first, truth=np.column_stack(truths), notes=(*first.notes, note))
