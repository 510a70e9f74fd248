"""How often a rule alarms, with and without cause."""

from abc import abstractmethod
from collections.abc import Sequence

from fusion_sim.analysis.comparisons import Measured
from fusion_sim.analysis.intervals import Estimate
from fusion_sim.analysis.metrics.base import Kind, Layout, Metric, Parts, Standing, Tally, mean_of
from fusion_sim.analysis.metrics.error import STRADDLING
from fusion_sim.analysis.outcome import AlarmPast, Outcome
from fusion_sim.arrays import Flags
from fusion_sim.text import Note

ALARMS = "Alarms"
_NOTABLE_SHARE = 0.05
_NOTABLE_LENGTH = 3.0
"""Calm time in alarm gets a note if it is above that share, and this many times what the false alarms' starts take."""
_LONG_RUN = 0.5
"""With calm windows above this share of a design's, a rate's interval holds the one asked for in under 90% of seeds."""


class AlarmRate(Metric):
    name = "alarm_rate"
    title = "Alarm rate"
    meaning = "The share of all windows with an alarm."
    kind = "share"
    group = ALARMS

    def measure(self, outcome: Outcome) -> Parts | None:
        alarm = outcome.decisions.alarm
        return None if alarm is None else mean_of(alarm)


class _AgainstTruth(Metric):
    """A metric of the alarms that needs to know which windows were under attack."""

    kind: Kind = "share"
    group = ALARMS

    def measure(self, outcome: Outcome) -> Parts | None:
        alarm = outcome.decisions.alarm
        under_attack = outcome.truth.under_attack
        if alarm is None or under_attack is None or outcome.past is None:
            return None
        return self.judge(alarm, under_attack, outcome.past)

    @abstractmethod
    def judge(self, alarm: Flags, under_attack: Flags, past: AlarmPast) -> Parts | None:
        """As `measure`."""


class FalseAlarmRate(_AgainstTruth):
    name = "false_alarm_rate"
    title = "False-alarm rate"
    meaning = (
        "The share of attack-free windows with an alarm (P_fa), without those in which the rule is still "
        "recovering from an attack."
    )

    def judge(self, alarm: Flags, under_attack: Flags, past: AlarmPast) -> Parts | None:
        # The first quiet window is left out with the tail. Counting only that one would bias the rate down.
        return mean_of(alarm, ~under_attack & ~past.recovering)

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        """Say if the run resolves the false alarms about as finely as their design did."""
        coarse = []
        for standing in standings:
            rule = standing.rule
            designed_on = rule.design_size(rule.context) and rule.details().get("design_windows")
            if designed_on and standing.measured[self.name].estimate.cases > _LONG_RUN * designed_on:
                coarse.append(rule.name)
        if not coarse:
            return []
        return [
            f"The run is long beside the design of {', '.join(coarse)}. A threshold's own error is in no interval, so "
            "it can pass for a clear difference in alarms or delays. Raise fusion.design_windows, or vary the seed."
        ]


class TimeBetweenFalseAlarms(_AgainstTruth):
    name = "time_between_false_alarms"
    title = "Time between false alarms"
    meaning = (
        "The mean attack-free time from a quiet window to the next false alarm. Each flicker of a sliding window "
        "counts, unless `merge_alarms` is set."
    )
    kind = "seconds"

    def judge(self, alarm: Flags, under_attack: Flags, past: AlarmPast) -> Parts | None:
        """The share of quiet windows after which a false alarm starts."""
        return mean_of(alarm, ~under_attack & ~past.held_off)

    def tally(self, layout: Layout) -> Tally:
        return _Reciprocal(self, layout)

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        """Say if a rule that is set by its false-alarm interval pays for the flicker of sliding windows."""
        for standing in standings:
            settings = standing.rule.context.settings
            counts_flicker = settings.overlap > 1 and not settings.merge_alarms
            had_false_alarms = standing.measured[self.name].estimate.cases > 0
            if counts_flicker and had_false_alarms and standing.rule.designed_false_alarms():
                return [
                    "With sliding windows an alarm can flicker, and each return counts as a false alarm. To compare "
                    "delays between hops, windows or kinds of rule, set fusion.merge_alarms."
                ]
        return []


class _Reciprocal(Tally):
    """The mean time to an event, hop / p, from the share p of windows that have one."""

    def result(self, standing: Standing) -> Measured:
        rate = self.ratio.share(self.layout.overlap)

        def wait(share: float | None) -> float | None:
            return self.layout.hop / share if share else None

        events = round((rate.value or 0) * rate.cases)
        estimate = Estimate(value=wait(rate.value), low=wait(rate.high), high=wait(rate.low), cases=events)
        return Measured(estimate, self.ratio.scatter(), sparse=True)


class CalmAlarmShare(_AgainstTruth):
    name = "calm_alarm_share"
    title = "Calm time in alarm"
    meaning = "The share of attack-free windows with an alarm, be it a false one or the tail of a true one."

    def judge(self, alarm: Flags, under_attack: Flags, past: AlarmPast) -> Parts | None:
        return mean_of(alarm, ~under_attack)

    def notes(self, standings: Sequence[Standing]) -> list[str]:
        notes: list[str] = []
        for standing in standings:
            share = standing.measured[self.name].estimate.value
            wait = standing.measured[TimeBetweenFalseAlarms.name].estimate.value
            starts = standing.rule.context.settings.step / wait if wait else 0.0
            if share and share > max(_NOTABLE_SHARE, _NOTABLE_LENGTH * starts):
                text = (
                    f"{standing.rule.name} is in alarm for {share:.1%} of the calm time. Its alarms last, so the "
                    "time between false alarms understates what they cost."
                )
                notes.append(Note.on(TimeBetweenFalseAlarms.name, text))
        return notes


class MissRate(_AgainstTruth):
    name = "miss_rate"
    title = "Miss rate"
    meaning = (
        "The share of attacked windows with no alarm. By chance alone it is 1 less the calm time in alarm."
    )

    def judge(self, alarm: Flags, under_attack: Flags, past: AlarmPast) -> Parts | None:
        return mean_of(~alarm, under_attack)


class StraddlingMissRate(Metric):
    name = "miss_rate_straddling"
    title = "Miss rate at switches"
    meaning = "The miss rate in attacked windows within which the attack changed."
    kind = "share"
    group = STRADDLING

    def measure(self, outcome: Outcome) -> Parts | None:
        alarm = outcome.decisions.alarm
        truth = outcome.truth
        if alarm is None or truth.under_attack is None:
            return None
        return mean_of(~alarm, truth.under_attack & truth.straddles)
