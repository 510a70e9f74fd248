"""How long a rule takes over an attack episode."""

from collections import Counter
from collections.abc import Sequence
from typing import Self

import numpy as np

from fusion_sim.analysis.comparisons import Measured
from fusion_sim.analysis.intervals import Estimate
from fusion_sim.analysis.metrics.alarms import FalseAlarmRate, TimeBetweenFalseAlarms
from fusion_sim.analysis.metrics.base import EpisodeMetric, Layout, Parts, Standing, Tally
from fusion_sim.analysis.metrics.error import ERROR
from fusion_sim.analysis.responses import Response
from fusion_sim.arrays import Floats, Ints

DETECTION = "Timing of detection"
ISOLATION = "Timing of isolation and recovery"
EQUAL_INTERVALS = 1.25
"""Times between false alarms count as equal within this factor, which moves a delay by a few percent."""
_NOTABLE_SHARE = 0.1
"""Inherited episodes get a note above this share."""


class DetectionDelay(EpisodeMetric):
    name = "detection_delay"
    title = "Detection delay"
    meaning = (
        "From an episode's start to the decision that first alarms on it, over the detected episodes only."
    )
    kind = "seconds"
    group = DETECTION

    def measure_episodes(self, response: Response) -> Floats:
        return response.detection_delay

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        """A rule that alarms more freely is quicker, so say if the rules differ in that."""
        waits = {
            standing.rule.name: standing.measured[TimeBetweenFalseAlarms.name].estimate.value
            for standing in standings
            if standing.measured[self.name].estimate.value is not None and not standing.rule.needs_truth
        }
        if len(waits) < 2:
            return []
        measured = {rule: wait for rule, wait in waits.items() if wait}
        if len(measured) < len(waits):
            unmeasured = ", ".join(rule for rule in waits if rule not in measured)
            return [f"Delays may not be at equal false alarms: none was measured for {unmeasured}."]
        eager = min(measured, key=measured.__getitem__)
        patient = max(measured, key=measured.__getitem__)
        if measured[patient] <= EQUAL_INTERVALS * measured[eager]:
            return []
        return [
            f"Delays are not at equal false alarms: {eager} had one every {measured[eager]:,.4g} s, and {patient} "
            f"every {measured[patient]:,.4g} s. To compare them, give each rule the same `false_alarm_interval`, "
            "and enough calm time to measure it."
        ]


class UndetectedShare(EpisodeMetric):
    name = "undetected_share"
    title = "Episodes never detected"
    meaning = (
        "The share of episodes with no alarm of their own. One that is due to another episode does not count."
    )
    kind = "share"
    group = DETECTION

    def measure_episodes(self, response: Response) -> Floats:
        return 1 - response.detected


class UndetectedByChance(EpisodeMetric):
    name = "undetected_share_by_chance"
    title = "The same by chance alone"
    meaning = "The share of these episodes that would go undetected if they did nothing, and only false alarms came."
    kind = "share"
    group = DETECTION

    def measure_episodes(self, response: Response) -> Floats:
        return response.chances

    def tally(self, layout: Layout) -> Tally:
        return _ByChance(self, layout)


class _ByChance(Tally):
    """An episode of n windows escapes all false alarms with the chance (1 − p₁)·(1 − p)ⁿ⁻¹.

    p is the chance that a false alarm starts in a window. For a rule that judges windows alone, p₁ is its false-alarm
    rate. For one that remembers it is p, since an alarm that already stands does not count.
    """

    def __init__(self, metric: UndetectedByChance, layout: Layout) -> None:
        super().__init__(metric, layout)
        self._lengths = metric.measure_episodes
        self._episodes_by_length: Counter[float] = Counter()

    def add_episodes(self, stretch: Ints, response: Response) -> None:
        lengths = self._lengths(response)
        self._episodes_by_length.update(lengths[~np.isnan(lengths)].tolist())

    def absorb(self, replication: int, own: Self) -> None:
        self._episodes_by_length.update(own._episodes_by_length)

    def _escapes(self, first: float, later: float) -> float:
        length = np.array(list(self._episodes_by_length))
        chance = (1 - first) ** np.minimum(length, 1) * (1 - later) ** np.maximum(length - 1, 0)
        return float(np.average(chance, weights=list(self._episodes_by_length.values())))

    def result(self, standing: Standing) -> Measured:
        episodes = self._episodes_by_length.total()
        if not episodes:
            return Measured(Estimate())
        if standing.rule.needs_truth:
            return Measured(Estimate())

        # Without calm time to measure the false alarms in, go by what the rule was designed for.
        wait = standing.measured[TimeBetweenFalseAlarms.name].estimate
        if wait.low is None:
            designed = standing.rule.designed_false_alarms()
            value = None if designed is None else self._escapes(designed, designed)
            return Measured(Estimate(value=value, cases=episodes if designed else 0))

        later = [self.layout.hop / time if time else 0.0 for time in (wait.value, wait.low, wait.high)]
        rate = standing.measured[FalseAlarmRate.name].estimate
        first = (
            later
            if standing.rule.remembers_alarms
            else [rate.value or 0.0, rate.high or 0.0, rate.low or 0.0]
        )
        value, low, high = map(self._escapes, first, later)
        return Measured(Estimate(value=value, low=low, high=high, cases=episodes))


class InheritedShare(EpisodeMetric):
    name = "inherited_share"
    title = "Episodes left out"
    meaning = (
        "The share of episodes whose detection cannot be judged, since their sensors were flagged already or were "
        "attacked by another episode in the same windows. The other metrics of episodes leave them out."
    )
    kind = "share"
    group = DETECTION

    def measure_episodes(self, response: Response) -> Floats:
        return response.inherited

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        shares = {
            standing.rule.name: standing.measured[self.name].estimate.value or 0.0 for standing in standings
        }
        notable = [f"{share:.0%} for {rule}" for rule, share in shares.items() if share > _NOTABLE_SHARE]
        if not notable:
            return []
        return [
            "Some episodes lie too close to another, or to an alarm, to be judged. The delays and "
            f"detection shares leave out {', '.join(notable)}."
        ]


class TimeUndetected(EpisodeMetric):
    name = "time_undetected"
    title = "Time undetected"
    meaning = (
        "The detection delay over all episodes. A missed one counts until the first decision that no longer sees "
        "it, which is longer than any catch."
    )
    kind = "seconds"
    group = DETECTION

    def measure_episodes(self, response: Response) -> Floats:
        return response.time_undetected


class ErrorWhileUndetected(EpisodeMetric):
    name = "error_while_undetected"
    title = "Error while undetected"
    meaning = "The mean squared error in an episode's windows before its first alarm."
    kind = "error"
    group = ERROR

    def measure_episodes(self, response: Response) -> Parts:
        windows = np.nan_to_num(response.windows_undetected)
        return Parts(numerator=np.nan_to_num(response.error_while_undetected) * windows, denominator=windows)


class IsolationDelay(EpisodeMetric):
    name = "isolation_delay"
    title = "Isolation delay"
    meaning = "From an episode's start to the decision that first flags exactly its sensors, where one does."
    kind = "seconds"
    group = ISOLATION

    def measure_episodes(self, response: Response) -> Floats:
        return response.isolation_delay


class UnisolatedShare(EpisodeMetric):
    name = "unisolated_share"
    title = "Episodes never isolated"
    meaning = "The share of episodes whose sensors are never flagged exactly."
    kind = "share"
    group = ISOLATION

    def measure_episodes(self, response: Response) -> Floats:
        return 1 - response.isolated


class RecoveryTime(EpisodeMetric):
    name = "recovery_time"
    title = "Recovery time"
    meaning = "From a detected episode's end to the first decision without an alarm, where one comes."
    kind = "seconds"
    group = ISOLATION

    def measure_episodes(self, response: Response) -> Floats:
        return response.recovery_time


class UnrecoveredShare(EpisodeMetric):
    name = "unrecovered_share"
    title = "Episodes never cleared"
    meaning = "The share of detected episodes whose alarm stayed on through the quiet windows that followed."
    kind = "share"
    group = ISOLATION

    def measure_episodes(self, response: Response) -> Floats:
        return 1 - response.recovered
