"""The estimation cost C(X, U) of giving the estimate U when the truth is X."""

from collections.abc import Callable
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainValidator

from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError, suggest
from fusion_sim.spec import refuse_placeholder

Cost = Literal["squared", "absolute"] | Callable[[Floats, Floats], Floats]
"""The name of a built-in cost, or a function of the truth and the estimate."""

_BUILT_IN = ("squared", "absolute")


def _validate(value: object) -> object:
    refuse_placeholder(value)
    if callable(value) or value in _BUILT_IN:
        return value
    raise ValueError(f"unknown cost {value!r}; {suggest(str(value), _BUILT_IN)}")


AnyCost = Annotated[Cost, PlainValidator(_validate)]
"""A field that takes a cost."""


def incurred(cost: Cost, truth: Floats, estimate: Floats) -> Floats:
    """C(truth, estimate), element by element. The two arrays broadcast against each other."""
    if cost == "squared":
        return (truth - estimate) ** 2
    if cost == "absolute":
        return np.abs(truth - estimate)

    # A user's function is given arrays of one shape, and what it returns is checked.
    truth, estimate = np.broadcast_arrays(truth, estimate)
    values = np.asarray(cost(truth, estimate), dtype=float)
    valid = np.isfinite(values) & (values >= 0)
    if values.shape != truth.shape or not valid.all():
        raise InputError("a cost function must return a finite number ≥ 0 for each element of its two arrays")
    return values
