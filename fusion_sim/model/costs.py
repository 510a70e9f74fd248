"""The estimation cost C(X, U)."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from fusion_sim.arrays import Floats
from fusion_sim.errors import InputError, suggest
from fusion_sim.spec import refuse_placeholder

Cost = Literal["squared", "absolute"] | Callable[[Floats, Floats], Floats]


def _validate(value: Any) -> Any:
    refuse_placeholder(value)
    if callable(value) or value in ("squared", "absolute"):
        return value
    raise ValueError(f"unknown cost {value!r}; {suggest(str(value), ['squared', 'absolute'])}")


AnyCost = Annotated[Cost, PlainValidator(_validate)]


def incurred(cost: Cost, truth: Floats, estimate: Floats) -> Floats:
    """C(truth, estimate), element by element."""
    if cost == "squared":
        return (truth - estimate) ** 2
    if cost == "absolute":
        return np.abs(truth - estimate)
    truth, estimate = np.broadcast_arrays(truth, estimate)
    value = np.asarray(cost(truth, estimate), dtype=float)
    if value.shape != truth.shape or not ((value >= 0) & (value < np.inf)).all():
        raise InputError("a cost function must return a finite number ≥ 0 for each element of its two arrays")
    return value
