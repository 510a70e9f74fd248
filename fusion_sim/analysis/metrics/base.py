"""What a metric is, and the running sums that it is kept in."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from fusion_sim.analysis.baseline import Baseline
from fusion_sim.analysis.comparisons import Measured
from fusion_sim.analysis.intervals import Ratio
from fusion_sim.analysis.outcome import Outcome
from fusion_sim.analysis.responses import Response
from fusion_sim.arrays import Flags, Floats, Ints
from fusion_sim.errors import InputError
from fusion_sim.rules.base import Rule

Kind = Literal["error", "ratio", "share", "seconds", "number"]


class Layout(NamedTuple):
    """How a run is cut into the batches behind its intervals."""

    replications: int
    stretches: int
    windows: int
    """In each replication."""
    hop: float
    overlap: float


class Standing(NamedTuple):
    """One rule at the end of a run."""

    rule: Rule
    measured: Mapping[str, Measured]
    """Its metrics: at least those that come earlier in the catalogue."""
    baseline: Baseline | None


class Parts(NamedTuple):
    """What each case adds to a metric that is Σ numerator / Σ denominator."""

    numerator: Floats
    denominator: Floats


def mean_of(values: Floats, where: Flags | None = True) -> Parts | None:
    """The mean of `values` over the cases `where` they count and are not NaN. None if that is not known."""
    if where is None:
        return None
    counted = where & ~np.isnan(values)
    return Parts(numerator=np.where(counted, values, 0.0), denominator=counted)


class Metric(ABC):
    """Subclass this, and pass instances as `metrics` to `run`, `replay` or `sweep`, to score rules in your own way.

    Attributes
    ----------
    name : str
        Its key in the results: letters, digits and underscores.
    title : str
        Its heading in a report.
    meaning : str
        A sentence that explains it there.
    kind : {"number", "share", "error", "seconds", "ratio"}
        A share lies in [0, 1], and is shown as a percentage. An error is in the square of X's unit. Only a number
        can be below zero.
    group : str
        The title of the report's table that it goes into.
    """

    name: str = ""
    title: str = ""
    meaning: str = ""
    kind: Kind = "number"
    group: str = "Your own metrics"

    @abstractmethod
    def measure(self, outcome: Outcome) -> Floats | tuple[Floats, Floats] | None:
        """A value for each window of a batch. The metric is their mean, without those that are NaN.

        For a ratio of sums, give the numerators and the denominators. Give None if the metric does not apply.

        Parameters
        ----------
        outcome
            One rule's `decisions`, the `truth`, the squared `error`, and each window's `start` and `used` samples.
        """

    def tally(self, layout: Layout) -> "Tally":
        """Fresh running sums, for one rule."""
        return Tally(self, layout)

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        """What a reader should be warned of, given every rule's metrics."""
        return []

    def described(self) -> dict[str, Any]:
        """What a report must know of the metric."""
        return {
            "title": self.title or self.name,
            "kind": self.kind,
            "meaning": self.meaning,
            "group": self.group,
        }


class EpisodeMetric(Metric):
    """A metric whose cases are attack episodes, not windows."""

    def measure(self, outcome: Outcome) -> None:
        return None

    @abstractmethod
    def measure_episodes(self, response: Response) -> Floats | Parts:
        """As `measure`, for finished episodes."""


class Tally:
    """One metric's running sums, for one rule. Subclass it for a metric that is no ratio of sums.

    Each replication fills a tally of its own, perhaps in another process, and the run's tally absorbs these in order.
    """

    def __init__(self, metric: Metric, layout: Layout) -> None:
        self.metric = metric
        self.layout = layout
        self.ratio = Ratio(layout.replications, layout.stretches)

    def add_windows(self, stretch: Ints, outcome: Outcome) -> None:
        self._add(stretch, self.metric.measure(outcome))

    def add_episodes(self, stretch: Ints, response: Response) -> None:
        if isinstance(self.metric, EpisodeMetric):
            self._add(stretch, self.metric.measure_episodes(response))

    def absorb(self, replication: int, own: Self) -> None:
        """Take in a replication's tally. A subclass that keeps more than `ratio` must extend this."""
        self.ratio.absorb(replication, own.ratio)

    def _add(self, stretch: Ints, measured: Floats | tuple[Floats, Floats] | None) -> None:
        if measured is not None:
            parts = measured if isinstance(measured, Parts) else self._checked(measured, len(stretch))
            self.ratio.add(stretch, parts.numerator, parts.denominator)

    def _checked(self, measured: Floats | tuple[Floats, Floats], cases: int) -> Parts:
        """What a metric gave, as `Parts`, or an error if a user's metric broke the contract."""
        metric = self.metric
        given = measured if isinstance(measured, tuple) else (measured, np.ones(cases))
        arrays = [np.asarray(part, dtype=float) for part in given]
        if [part.shape for part in arrays] != [(cases,), (cases,)]:
            raise InputError(f"the metric {metric.name!r} must give one number for each window")
        counted = ~np.isnan(arrays[0]) & ~np.isnan(arrays[1])
        parts = Parts(*(np.where(counted, part, 0.0) for part in arrays))
        if (parts.denominator < 0).any() or (metric.kind != "number" and (parts.numerator < 0).any()):
            raise InputError(
                f"the metric {metric.name!r} gave a value below zero; only the kind 'number' can"
            )
        if metric.kind == "share" and (parts.numerator > parts.denominator).any():
            raise InputError(f"the metric {metric.name!r} is a share, but gave a value above 1")
        return parts

    def result(self, standing: Standing) -> Measured:
        if self.metric.kind == "share":
            return Measured(self.ratio.share(self.layout.overlap), self.ratio.scatter(), sparse=True)
        mean = self.ratio.mean(signed=self.metric.kind == "number")
        return Measured(mean, self.ratio.scatter(), sparse=isinstance(self.metric, EpisodeMetric))
