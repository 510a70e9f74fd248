"""The fusion center: every rule, side by side on the same windows."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from fusion_sim.arrays import Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.fusion.windowing import Calendar, Closed
from fusion_sim.rules.base import Decisions, Rule
from fusion_sim.rules.trusting import Oracle
from fusion_sim.streams import Streams

T = TypeVar("T")


@dataclass(frozen=True)
class Truth:
    """What really happened in some windows. A part that is not known is None."""

    x: Floats | None = None
    """X averaged over each window."""
    attacked: Any = None
    """(window, sensor): some sample that it took was attacked, or it took none and was under attack."""
    faulty: Any = None
    """(window, sensor): at least half of the samples that it took were attacked."""
    under_attack: Any = None
    """(window,): known even where the sensors are not."""
    straddles: Any = None
    """(window,): the attack changed inside it."""


@dataclass(frozen=True)
class Batch:
    """Consecutive decided windows. Times are nanoseconds; counts are (window, sensor)."""

    index: Ints
    start: Ints
    end: Ints
    used: Ints
    lost: Ints
    late: Ints
    truth: Truth
    decisions: dict[str, Decisions]


def concatenate(parts: Sequence[T]) -> T:
    """Join batches, or their like parts, along the windows."""
    first: Any = parts[0]
    joined: Any = first
    if isinstance(first, np.ndarray):
        joined = np.concatenate(parts)  # type: ignore[arg-type]
    elif isinstance(first, dict):
        joined = {key: concatenate([part[key] for part in parts]) for key in first}  # type: ignore[index]
    elif isinstance(first, Batch | Truth | Decisions):
        joined = type(first)(*(concatenate([getattr(part, f.name) for part in parts]) for f in fields(first)))
    return joined


def _checked(rule: Rule, decisions: Decisions, used: Ints) -> Decisions:
    """`decisions` with its defaults filled in, or an error if a user's rule broke the contract."""
    parts: dict[str, Any] = {}
    for name, value in vars(decisions).items():
        if value is None or name == "threshold":
            continue
        flags = name in ("alarm", "flagged", "abstained", "reliable")
        value = parts[name] = np.asarray(value, dtype=bool if flags else float)
        shape = used.shape if name in ("flagged", "reliable", "attack_probability") else used.shape[:1]
        if name == "estimate":
            shape += rule.context.network.gain.shape[1:]
        if value.shape != shape:
            raise InputError(f"the rule {rule.name!r} gave `{name}` the shape {value.shape}, not {shape}")
    if not np.isfinite(parts["estimate"]).all():
        raise InputError(f"the rule {rule.name!r} gave an estimate that is not a finite number")
    if "abstained" not in parts:
        parts["abstained"] = ~used.any(axis=1)
    if "flagged" in parts and "alarm" not in parts:
        parts["alarm"] = parts["flagged"].any(axis=1)
    return replace(decisions, **parts)


class Center:
    """Applies designed rules to one stream of windows."""

    def __init__(self, rules: Sequence[Rule], calendar: Calendar, streams: Streams) -> None:
        self._rules, self._calendar = rules, calendar
        for rule in rules:
            rule.start(streams)

    def decide(self, closed: Closed, truth: Truth) -> Batch:
        """Only the oracle is shown `truth`."""
        windows, decisions = closed.windows, {}
        windows.values.flags.writeable = False
        for rule in self._rules:
            if isinstance(rule, Oracle) and truth.attacked is not None:
                made = rule.decide_knowing(windows, closed.states, truth.attacked)
            else:
                made = rule.decide(windows)
            decisions[rule.name] = _checked(rule, made, windows.counts)
        start, end = self._calendar.start(windows.index), self._calendar.end(windows.index)
        return Batch(windows.index, start, end, windows.counts, closed.lost, closed.late, truth, decisions)
