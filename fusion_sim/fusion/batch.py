"""Decided windows: what the fusion center hands on to the scoring and the result files."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.fusion.windowing import Counts
from fusion_sim.model.attack_plan import Plan
from fusion_sim.rules.base import Decisions


@dataclass(frozen=True)
class Truth:
    """What really happened in some windows. A part that is not known is None."""

    x: Floats | None = None
    """X averaged over each window."""
    attacked: Flags | None = None
    """(window, sensor): some sample of it was attacked, or it took none and was under attack."""
    faulty: Flags | None = None
    """(window, sensor): at least half of its samples were attacked."""
    under_attack: Flags | None = None
    """(window,): known even where the sensors are not."""
    straddles: Flags | None = None
    """(window,): the attack changed inside it."""
    plan: Plan | None = None
    """The attacks in time, from the end of the batch before to the end of this one."""
    control: Floats | None = None
    """The input u that brought X to the start of each window, as (window, input)."""


@dataclass(frozen=True)
class Batch:
    """Consecutive decided windows. Times are nanoseconds."""

    index: Ints
    start: Ints
    end: Ints
    counts: Counts
    truth: Truth
    decisions: dict[str, Decisions]
    """By the rule's name."""

    def __len__(self) -> int:
        return len(self.index)

    @staticmethod
    def join(batches: Sequence["Batch"]) -> "Batch":
        """Consecutive batches as one."""
        return batches[0] if len(batches) == 1 else joined(batches)


def joined(parts: Sequence[Any]) -> Any:
    """Like parts of consecutive batches, joined along the windows."""
    first = parts[0]
    if isinstance(first, np.ndarray):
        return np.concatenate(parts)
    if isinstance(first, Plan):
        return Plan.join(list(parts))
    if isinstance(first, Counts):
        return Counts(*map(joined, zip(*parts, strict=True)))
    if isinstance(first, dict):
        return {key: joined([part[key] for part in parts]) for key in first}
    if isinstance(first, Batch | Truth | Decisions):
        names = [field.name for field in fields(first)]
        return type(first)(**{name: joined([getattr(part, name) for part in parts]) for name in names})
    return first
