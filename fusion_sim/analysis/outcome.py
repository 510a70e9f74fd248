"""One rule's decisions on a batch of windows, set beside the truth: what a metric is computed from."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.baseline import window_costs
from fusion_sim.arrays import Flags, Floats, Ints, known_sum
from fusion_sim.fusion.batch import Batch, Truth
from fusion_sim.model.network import Network
from fusion_sim.rules.base import Decisions, Rule


class AlarmPast(NamedTuple):
    """What came before each window of a batch. Windows are counted by their position in the replication."""

    alarm_before: Flags
    """The window before had an alarm."""
    held_off: Flags
    """The last alarm is so recent that one in this window would not count as new."""
    flagged_before: Flags | None
    """Its flags, as (window, sensor)."""
    last_quiet: Ints
    """The position of the latest window without an alarm, this one included; −1 if there is none."""
    recovering: Flags
    """The rule remembers, and its alarm was on, without a break, from an attacked window to the one before."""


@dataclass(frozen=True)
class Outcome:
    """Arrays have an entry for each window."""

    decisions: Decisions
    truth: Truth
    start: Floats
    """Seconds from the start of the run."""
    used: Ints
    """The samples that arrived in time, as (window, sensor)."""
    error: Floats
    """The squared error; NaN where X is not known."""
    cost: Floats
    """The scenario's cost, likewise."""
    past: AlarmPast | None
    """None if the rule raises no alarms."""
    control: Floats | None = None
    """The input u, as (window, input). None if there is none, or if another rule's estimates are fed back."""


class Follower:
    """Follows one rule through one replication, and gives the outcome of each batch."""

    def __init__(self, rule: Rule, network: Network, drives: bool = True) -> None:
        self._drives = drives
        self._rule = rule
        self._network = network
        self._position = 0
        self._last_quiet = -1
        self._last_alarm = -1
        self._last_true_alarm = -1
        self._flagged = np.zeros(len(network.names), dtype=bool)

    def outcome(self, batch: Batch) -> Outcome:
        decisions = batch.decisions[self._rule.name]
        error = self._squared_error(decisions.estimate, batch.truth.x)
        past = None if decisions.alarm is None else self._past(decisions, batch.truth)
        self._position += len(batch)
        return Outcome(
            decisions=decisions,
            truth=batch.truth,
            start=batch.start / 1e9,
            used=batch.counts.used,
            error=error,
            cost=self._cost(decisions.estimate, batch.truth.x, error),
            past=past,
            control=batch.truth.control if self._drives else None,
        )

    def _squared_error(self, estimate: Floats, x: Floats | None) -> Floats:
        if x is None:
            return np.full(len(estimate), np.nan)
        return known_sum(((estimate - x) ** 2).reshape(len(estimate), -1))

    def _cost(self, estimate: Floats, x: Floats | None, error: Floats) -> Floats:
        if x is None or self._network.cost == "squared":
            return error
        return np.where(np.isnan(error), np.nan, window_costs(self._network, np.nan_to_num(x), estimate))

    def _latest(self, flags: Flags, before: int) -> Ints:
        """The position of the latest window with its flag set: up to the batch, and then up to each of its windows."""
        positions = np.where(flags, self._position + np.arange(len(flags)), -1)
        return np.maximum.accumulate(np.append(before, positions))

    def _past(self, decisions: Decisions, truth: Truth) -> AlarmPast:
        assert decisions.alarm is not None
        under_attack = False if truth.under_attack is None else truth.under_attack
        last_quiet = self._latest(~decisions.alarm, self._last_quiet)
        last_alarm = self._latest(decisions.alarm, self._last_alarm)
        last_true_alarm = self._latest(decisions.alarm & under_attack, self._last_true_alarm)
        self._last_quiet = int(last_quiet[-1])
        self._last_alarm = int(last_alarm[-1])
        self._last_true_alarm = int(last_true_alarm[-1])

        flagged_before = None
        if decisions.flagged is not None:
            flagged_before = np.vstack([self._flagged, decisions.flagged[:-1]])
            self._flagged = decisions.flagged[-1]
        position_before = self._position - 1 + np.arange(len(decisions.alarm))
        quiet_windows = position_before - last_alarm[:-1]
        return AlarmPast(
            alarm_before=last_quiet[:-1] < position_before,
            held_off=(last_alarm[:-1] >= 0) & (quiet_windows < self._rule.context.settings.hold_off),
            flagged_before=flagged_before,
            last_quiet=last_quiet[1:],
            recovering=(last_true_alarm[:-1] > last_quiet[:-1]) & self._rule.remembers_alarms,
        )
