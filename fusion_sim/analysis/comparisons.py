"""Intervals on the difference of a metric between two rules, or between two runs.

Rules see the same samples, so most of the luck of a run is common to them. Subtracting batch by batch takes it out.
"""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.analysis.intervals import Estimate, Scatter

_MOST_STORED_REPLICATIONS = 60
"""More replications than this are pooled into this many batches for storage."""


class Measured(NamedTuple):
    """A metric of one rule, with what it takes to compare it."""

    estimate: Estimate
    scatter: Scatter | None = None
    sparse: bool = False
    """Whether it rests on events or episodes. Two rules can differ in so few of them that the scatter says little."""
    extras: Mapping[str, Any] = {}
    """More about it, for `summary.json`."""

    def to_data(self) -> dict[str, Any]:
        """As plain data, which `from_data` takes."""
        data: dict[str, Any] = {"estimate": list(self.estimate), "sparse": self.sparse, "scatter": None}
        if self.scatter:
            rows = self.scatter.contributions
            groups = min(len(rows), _MOST_STORED_REPLICATIONS)
            pooled = [rows[group::groups].sum(axis=0).tolist() for group in range(groups)]
            data["scatter"] = [pooled, min(self.scatter.freedom, groups * rows.shape[1] - 1)]
        return data

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Measured":
        scatter = None
        if data["scatter"]:
            contributions, freedom = data["scatter"]
            scatter = Scatter(np.array(contributions, dtype=float), freedom)
        return cls(Estimate(*data["estimate"]), scatter, data["sparse"])


class Difference(NamedTuple):
    """One value less another, and the 95% interval on that. An end is None where there is no bound."""

    difference: float
    low: float | None
    high: float | None

    @property
    def verdict(self) -> str:
        """How the first lies to the second: "above", "below" or "not clearly apart from"."""
        if self.low is not None and self.low > 0:
            return "above"
        if self.high is not None and self.high < 0:
            return "below"
        return "not clearly apart from"

    def reversed(self) -> "Difference":
        """The second less the first."""
        return Difference(
            difference=-self.difference,
            low=None if self.high is None else -self.high,
            high=None if self.low is None else -self.low,
        )


def from_intervals(one: Estimate, other: Estimate, correlation: float = 0.0) -> Difference:
    """The difference, from the two intervals and the correlation of their errors.

    Each end combines the two margins that lead that way, as √(a² + b² − 2·r·a·b). This is Newcombe's method, which
    keeps the lopsidedness of the intervals.
    """
    assert one.value is not None
    assert other.value is not None
    first = one.value
    second = other.value

    def margin(own_end: float | None, other_end: float | None) -> float | None:
        if own_end is None or other_end is None:
            return None
        a = abs(own_end - first)
        b = abs(other_end - second)
        return math.hypot(a - correlation * b, math.sqrt(1 - correlation**2) * b)

    below = margin(one.low, other.high)
    above = margin(one.high, other.low)
    return Difference(
        difference=first - second,
        low=None if below is None else first - second - below,
        high=None if above is None else first - second + above,
    )


def difference(one: Measured, other: Measured, paired: bool = True) -> Difference | None:
    """`one` less `other`, or None if either has no value. They are `paired` if their batches saw the same samples."""
    if one.estimate.value is None or other.estimate.value is None:
        return None
    if not (paired and one.scatter and other.scatter):
        return from_intervals(one.estimate, other.estimate)

    freedom = min(one.scatter.freedom, other.scatter.freedom)
    apart = Scatter(one.scatter.contributions - other.scatter.contributions, freedom)
    if one.sparse:
        return from_intervals(one.estimate, other.estimate, _correlation(one.scatter, other.scatter, apart))
    gap = one.estimate.value - other.estimate.value
    return Difference(difference=gap, low=gap - apart.half_width, high=gap + apart.half_width)


def _correlation(one: Scatter, other: Scatter, apart: Scatter) -> float:
    """From var(a − b) = var a + var b − 2·r·σ_a·σ_b. It is 0 where either does not vary."""
    first = one._replace(freedom=apart.freedom).error
    second = other._replace(freedom=apart.freedom).error
    if not first or not second:
        return 0.0
    return float(np.clip((first**2 + second**2 - apart.error**2) / (2 * first * second), -1.0, 1.0))


class Comparison(NamedTuple):
    """A row of `comparisons.csv`: `rule` less `other`."""

    rule: str
    other: str
    metric: str
    difference: Difference


def compare_rules(measured: Mapping[str, Mapping[str, Measured]]) -> Iterator[Comparison]:
    """Every ordered pair of one run's rules, on each metric that both have."""
    for rule, other in itertools.permutations(measured, 2):
        for metric, own in measured[rule].items():
            found = difference(own, measured[other][metric])
            if found:
                yield Comparison(rule, other, metric, found)
