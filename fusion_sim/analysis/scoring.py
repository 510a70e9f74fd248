"""Scores the rules against ground truth as the windows stream by, in constant memory."""

from collections import defaultdict
from typing import Any

import numpy as np

from fusion_sim.analysis.degradation import Degradation, window_costs
from fusion_sim.analysis.episodes import Episodes, EpisodeTracker
from fusion_sim.analysis.intervals import Estimate, Ratio, estimate, stretches
from fusion_sim.analysis.metrics import METRICS
from fusion_sim.arrays import Flags, Floats, Ints, set_keys
from fusion_sim.attacks.plan import Plan
from fusion_sim.clock import SECOND, ticks
from fusion_sim.fusion.center import Batch, Truth
from fusion_sim.rules.base import Decisions
from fusion_sim.rules.context import Context


class _Card:
    """One rule's running sums."""

    def __init__(self, replications: int, stretches: int) -> None:
        self.ratios: dict[str, Ratio] = defaultdict(lambda: Ratio(replications, stretches))
        self.degradation = Degradation()
        self.alarming = False
        self.place: tuple[int, Ints] = (0, np.zeros(0, dtype=int))

    def mean(self, metric: str, values: Any, where: Any = True) -> None:
        """Count `values` toward a mean, in the places `where` they are not NaN."""
        counted = where & (values == values)
        self.ratios[metric].add(*self.place, np.where(counted, values, 0.0), counted)

    def share(self, metric: str, numerator: Any, denominator: Any) -> None:
        self.ratios[metric].add(*self.place, numerator, denominator)

    def errors(self, error: Floats, truth: Truth) -> None:
        self.mean("mse", error)
        if truth.under_attack is not None:
            self.mean("mse_clean", error, ~truth.under_attack)
            self.mean("mse_attacked", error, truth.under_attack)
            self.mean("mse_straddling", error, truth.straddles)

    def alarms(self, alarm: Flags, truth: Truth) -> None:
        self.mean("alarm_rate", alarm)
        before, self.alarming = np.append(self.alarming, alarm[:-1]), bool(alarm[-1])
        if truth.under_attack is not None:
            self.mean("false_alarm_rate", alarm, ~truth.under_attack)
            self.mean("time_between_false_alarms", alarm, ~truth.under_attack & ~before)
            self.mean("miss_rate", ~alarm, truth.under_attack)
            self.mean("miss_rate_straddling", ~alarm, truth.under_attack & truth.straddles)

    def flags(self, flagged: Flags, truth: Truth, cost: Floats) -> None:
        attacked, faulty = truth.attacked, truth.faulty
        right = (flagged == attacked).all(axis=1)
        self.mean("misidentification_rate", ~right, truth.under_attack)
        self.mean("misidentification_rate_straddling", ~right, truth.under_attack & truth.straddles)
        caught, raised, due = ((flagged & faulty).sum(axis=1), flagged.sum(axis=1), faulty.sum(axis=1))
        self.share("sensor_precision", caught, raised)
        self.share("sensor_recall", caught, due)
        self.share("sensor_f1", caught, (raised + due) / 2)
        self.share("clean_flag_rate", (flagged & ~attacked).sum(axis=1), (~attacked).sum(axis=1))
        right &= cost == cost
        self.mean("right_cost", cost, right)
        self.degradation.add(set_keys(flagged[right]), cost[right])

    def episodes(self, columns: dict[str, Floats], length: Floats) -> None:
        for metric in ("detection_delay", "isolation_delay", "recovery_time"):
            self.mean(metric, columns[metric])
        for event in ("detected", "isolated", "recovered"):
            self.mean(f"un{event}_share", 1 - columns[event])
        self.mean("time_undetected", np.where(columns["detected"] == 0, length, columns["detection_delay"]))
        windows = np.nan_to_num(columns["windows_undetected"])
        self.share(
            "error_while_undetected", np.nan_to_num(columns["error_while_undetected"]) * windows, windows
        )


class Scorer:
    """The metrics of `METRICS` for each rule. `windows` is the number in a replication."""

    def __init__(
        self, context: Context, rules: list[str], replications: int, windows: int, lasting: bool
    ) -> None:
        settings = context.settings
        self._context, self._windows = context, windows
        self._overlap = settings.window / settings.step
        self._stretches = stretches(replications, windows, self._overlap, lasting)
        self._cards = {name: _Card(replications, self._stretches) for name in rules}

    def start(self, replication: int) -> None:
        self._replication, self._position, self._edges = replication, 0, np.zeros(0, dtype=np.int64)
        self._tracker: EpisodeTracker | None = None
        for card in self._cards.values():
            card.alarming = False

    def _losses(self, decisions: Decisions, x: Floats | None) -> tuple[Floats, Floats]:
        """Each window's squared error and cost; NaN where the truth is unknown."""
        count = len(decisions.estimate)
        if x is None:
            return np.full(count, np.nan), np.full(count, np.nan)
        error = ((decisions.estimate - x) ** 2).reshape(count, -1).sum(axis=1)
        if self._context.network.cost == "squared":
            return error, error
        return error, np.where(
            error == error, window_costs(self._context, np.nan_to_num(x), decisions.estimate), np.nan
        )

    def add(self, batch: Batch, plan: Plan | None) -> Episodes | None:
        """Score a batch, given the plan since the last one if it is known. Gives the episodes it finished."""
        truth, errors = batch.truth, {}
        stretch = (self._position + np.arange(len(batch.index))) * self._stretches // self._windows
        self._position += len(stretch)
        self._edges = np.append(self._edges, batch.start[np.diff(stretch, prepend=len(self._edges) - 1) > 0])
        for name, card in self._cards.items():
            decisions, card.place = batch.decisions[name], (self._replication, stretch)
            errors[name], cost = self._losses(decisions, truth.x)
            card.errors(errors[name], truth)
            card.mean("mean_cost", cost)
            card.mean("abstention_rate", decisions.abstained)
            if decisions.variance is not None:
                card.mean("mean_variance", decisions.variance)
            if decisions.alarm is not None:
                card.alarms(decisions.alarm, truth)
            if decisions.flagged is not None and truth.attacked is not None:
                card.flags(decisions.flagged, truth, cost)
        if plan is None:
            return None
        if self._tracker is None:
            self._tracker = EpisodeTracker(
                list(self._cards), plan.codes.shape[1], ticks(self._context.settings.grace)
            )
        return self._count(self._tracker.add(batch, plan, errors))

    def finish(self) -> Episodes | None:
        """End the replication, and give its last episodes."""
        return self._count(self._tracker.finish()) if self._tracker else None

    def _count(self, episodes: Episodes) -> Episodes:
        stretch = np.maximum(np.searchsorted(self._edges, episodes.start, side="right") - 1, 0)
        for name, card in self._cards.items():
            card.place = (self._replication, stretch)
            card.episodes(episodes.rules[name], (episodes.end - episodes.start) / SECOND)
        return episodes

    def _metric(self, card: _Card, name: str, baseline: tuple[float, float] | None) -> Estimate:
        if name == "q":
            return (
                card.degradation.result(baseline, card.ratios["right_cost"].spread()[2])
                if baseline
                else estimate()
            )
        if name == "time_between_false_alarms":
            rate, hop = card.ratios[name].rate(self._overlap), self._context.settings.step
            value, low, high = (hop / rate[key] if rate[key] else None for key in ("value", "high", "low"))
            return estimate(value, low, high, round((rate["value"] or 0) * rate["count"]))
        return (
            card.ratios[name].rate(self._overlap)
            if METRICS[name].kind == "share"
            else card.ratios[name].mean()
        )

    def results(self, baseline: tuple[float, float] | None) -> dict[str, dict[str, Estimate]]:
        """`baseline` is J₀ with its standard error."""
        return {
            rule: {name: self._metric(card, name, baseline) for name in METRICS}
            for rule, card in self._cards.items()
        }
