"""How far the estimates are from the truth."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from fusion_sim.analysis.comparisons import Measured
from fusion_sim.analysis.metrics.base import Layout, Metric, Parts, Standing, Tally, mean_of
from fusion_sim.analysis.outcome import Outcome
from fusion_sim.arrays import Ints

ERROR = "Error"
STRADDLING = "Windows that straddle a switch"
NORMAL_95 = 1.96
"""A rule's band reaches so many of its standard deviations to each side."""
_BELIEVABLE = 1.1
"""A variance is noted as wrong once its interval shows it to be off by more than this factor."""


class MeanSquaredError(Metric):
    name = "mse"
    title = "Mean squared error"
    meaning = "The squared distance from estimate to truth, over all windows."
    kind = "error"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        return mean_of(outcome.error)


class CleanError(MeanSquaredError):
    name = "mse_clean"
    title = "Error without attack"
    meaning = "The mean squared error in windows with no attacked sensor."

    def measure(self, outcome: Outcome) -> Parts | None:
        under_attack = outcome.truth.under_attack
        return None if under_attack is None else mean_of(outcome.error, ~under_attack)


class AttackedError(MeanSquaredError):
    name = "mse_attacked"
    title = "Error under attack"
    meaning = "The mean squared error in windows with an attacked sensor."

    def measure(self, outcome: Outcome) -> Parts | None:
        return mean_of(outcome.error, outcome.truth.under_attack)


class StraddlingError(MeanSquaredError):
    name = "mse_straddling"
    title = "Error at switches"
    meaning = "The mean squared error in windows within which the attack changed."
    group = STRADDLING

    def measure(self, outcome: Outcome) -> Parts | None:
        return mean_of(outcome.error, outcome.truth.straddles)


class MeanVariance(Metric):
    name = "mean_variance"
    title = "Reported variance"
    meaning = "The squared error that the rule expects of itself, averaged."
    kind = "error"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        variance = outcome.decisions.variance
        return None if variance is None else mean_of(variance)


class VarianceRatio(Metric):
    name = "variance_ratio"
    title = "Error over variance"
    meaning = "The mean squared error over the reported variance: 1 if that can be believed, and more if it is too low."
    kind = "ratio"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        variance = outcome.decisions.variance
        if variance is None:
            return None
        x = outcome.truth.x
        if x is not None and outcome.decisions.variances is not None and np.isnan(x).any():
            variance = np.where(np.isnan(x), 0.0, outcome.decisions.variances).sum(axis=1)
        known = ~np.isnan(outcome.error + variance)
        return Parts(
            numerator=np.where(known, outcome.error, 0.0), denominator=np.where(known, variance, 0.0)
        )

    def tally(self, layout: Layout) -> Tally:
        return _WindowCount(self, layout)

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        wrong = []
        for standing in standings:
            found = standing.measured[self.name].estimate
            if found.low and found.high and (found.low > _BELIEVABLE or found.high < 1 / _BELIEVABLE):
                wrong.append(f"{found.value:.3g} times the variance of {standing.rule.name}")
        if not wrong:
            return []
        return [f"Some variances cannot be believed here: the error is {', '.join(wrong)}."]


class BandCoverage(Metric):
    name = "band_coverage"
    title = "Truth within the band"
    meaning = "How often the truth lies within ±1.96 of the rule's own standard deviation. It should be 95%."
    kind = "share"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        """The components of a vector count alike, each in its own band."""
        made = outcome.decisions
        x = outcome.truth.x
        variances = made.variances if made.estimate.ndim > 1 else made.variance
        if x is None or variances is None:
            return None
        inside = ((made.estimate - x) ** 2 <= NORMAL_95**2 * variances).reshape(len(x), -1).sum(axis=1)
        known = (~np.isnan(x + variances)).reshape(len(x), -1).sum(axis=1)
        return mean_of(inside / np.where(known > 0, known, np.nan))


class _WindowCount(Tally):
    """For a ratio whose denominator is no count of cases."""

    windows = 0

    def add_windows(self, stretch: Ints, outcome: Outcome) -> None:
        super().add_windows(stretch, outcome)
        self.windows += int(np.count_nonzero(~np.isnan(outcome.error)))

    def absorb(self, replication: int, own: Self) -> None:
        super().absorb(replication, own)
        self.windows += own.windows

    def result(self, standing: Standing) -> Measured:
        measured = super().result(standing)
        if measured.estimate.value is None:
            return measured
        return measured._replace(estimate=measured.estimate._replace(cases=self.windows))


class MeanCost(Metric):
    name = "mean_cost"
    title = "Mean cost"
    meaning = "The scenario's estimation cost, over all windows."
    kind = "ratio"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        return mean_of(outcome.cost)


class AbstentionRate(Metric):
    name = "abstention_rate"
    title = "Abstention rate"
    meaning = "The share of windows in which no sample informed the estimate. They still count in the error."
    kind = "share"
    group = ERROR

    def measure(self, outcome: Outcome) -> Parts | None:
        return mean_of(np.asarray(outcome.decisions.abstained))
