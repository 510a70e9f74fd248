"""The fusion center: the one loop that closes windows and has every rule decide them.

A run, a replay and a live feed differ only in where the samples come from, and in when they call `decide_until`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.errors import InputError
from fusion_sim.fusion.batch import Batch, Truth
from fusion_sim.fusion.calendar import Calendar
from fusion_sim.fusion.windowing import Closed, Windower
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Attacks, Decisions, Rule
from fusion_sim.streams import Streams

_FLAGS = ("alarm", "flagged", "abstained", "reliable", "lossy")
_BY_SENSOR = ("flagged", "reliable", "attack_probability", "lossy", "residuals")


class Decided(NamedTuple):
    """A batch, and the readings behind it."""

    batch: Batch
    windows: Windows


class Center:
    """Applies designed rules, side by side, to one stream of samples. Add those to its `windower`.

    Parameters
    ----------
    batch_length
        The most windows that the rules get at a time.
    truth_of
        Gives the ground truth of closed windows, if it is known. Of the rules, only the oracles are shown it.
    """

    def __init__(
        self,
        rules: Sequence[Rule],
        calendar: Calendar,
        sensors: int,
        streams: Streams,
        batch_length: int,
        truth_of: Callable[[Closed], Truth] | None = None,
    ) -> None:
        self.calendar = calendar
        self.windower = Windower(calendar, sensors)
        self.batch_length = batch_length
        self.next_window = 0
        """The first that is not decided yet. Raise it to leave windows out."""
        self.intercept: Callable[[Closed], Closed] | None = None
        """Set it to change each batch before the rules see it."""
        self._rules = rules
        self._truth_of = truth_of
        for rule in rules:
            rule.start(streams)

    def decide_until(self, stop: int) -> Iterator[Decided]:
        """Close and decide the windows before number `stop`, a batch at a time."""
        while self.next_window < stop:
            first = self.next_window
            self.next_window = min(first + self.batch_length, stop)
            closed = self.windower.close(first, self.next_window)
            if self.intercept:
                closed = self.intercept(closed)
            yield Decided(batch=self._decide(closed), windows=closed.windows)

    def _decide(self, closed: Closed) -> Batch:
        windows = closed.windows
        truth = self._truth_of(closed) if self._truth_of else Truth()
        if windows.control is not None:
            truth = replace(truth, control=windows.control)
        attacks = None
        if truth.attacked is not None and any(rule.needs_truth for rule in self._rules):
            attacks = Attacks(states=closed.states, attacked=truth.attacked)
        decisions = {rule.name: decisions_of(rule, windows, attacks) for rule in self._rules}
        return Batch(
            index=windows.index,
            start=closed.start,
            end=closed.end,
            counts=closed.counts,
            truth=truth,
            decisions=decisions,
        )


def decisions_of(rule: Rule, windows: Windows, attacks: Attacks | None) -> Decisions:
    """Have a rule decide. Only an oracle is told of the `attacks`."""
    made = rule.decide_knowing(windows, attacks) if rule.needs_truth and attacks else rule.decide(windows)
    return _completed(rule, made, windows)


def _completed(rule: Rule, decisions: Decisions, windows: Windows) -> Decisions:
    """`decisions` with its defaults filled in, or an error if a user's rule broke the contract."""
    if not isinstance(decisions, Decisions) or decisions.estimate is None:
        raise InputError(f"the rule {rule.name!r} must give `Decisions` with an estimate")
    by_window = (len(windows),)
    by_component = by_window + rule.context.network.x_shape
    shapes = dict.fromkeys(_BY_SENSOR, windows.counts.shape) | {
        "estimate": by_component,
        "variances": by_component,
    }
    parts: dict[str, Any] = {}
    for name, given in vars(decisions).items():
        if given is None or name == "threshold":
            continue
        part = parts[name] = np.asarray(given, dtype=bool if name in _FLAGS else float)
        shape = shapes.get(name, by_window)
        if part.shape != shape:
            raise InputError(f"the rule {rule.name!r} gave `{name}` the shape {part.shape}, not {shape}")
    if np.count_nonzero(np.isfinite(parts["estimate"])) < parts["estimate"].size:
        raise InputError(f"the rule {rule.name!r} gave an estimate that is not a finite number")

    if rule.context.is_lifted:
        parts["estimate"] = parts["estimate"][:, 0]
        parts.pop("variances", None)
    if "abstained" not in parts:
        parts["abstained"] = ~windows.counts.any(axis=1)
    if quorum := rule.context.settings.quorum:
        trusted = (windows.counts > 0) & parts.get("reliable", True) & ~parts.get("flagged", np.False_)
        parts["abstained"] = parts["abstained"] | (trusted.sum(axis=1) < quorum)
    if "flagged" in parts and "alarm" not in parts:
        parts["alarm"] = parts["flagged"].any(axis=1)
    return Decisions(**parts, threshold=decisions.threshold)
