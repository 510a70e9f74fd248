"""Measuring tactics against one designed rule. All trials draw the same random numbers, so they are paired."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.blocks import run_in_blocks
from fusion_sim.simulation.replication import Replication, replication_streams
from fusion_sim.worst_case.methods import GROWTH_STEP
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.tactic import Tactic

_GROWTH = 1.5
"""An error has no bound if it grows by this factor over each of the last two steps in size."""
SHORT_STEP = 10.0


class Reach(NamedTuple):
    """Where growth is sought: at `factor` times the survey's largest size, and two `step`s below."""

    factor: float
    step: float

    def sizes(self, surveyed: float) -> list[float]:
        return growth_sizes(surveyed * self.factor, self.step)


REACHES = (
    Reach(factor=1.0, step=GROWTH_STEP),
    Reach(factor=GROWTH_STEP, step=GROWTH_STEP),
    Reach(factor=1e3, step=SHORT_STEP),
    Reach(factor=1e6, step=GROWTH_STEP),
)
"""A wide g¹ leaks only from far out. The short steps see a leak that starts just before a rule refuses the readings."""


class Trial(NamedTuple):
    tactic: Tactic | None
    """None for no attack."""
    units: int
    """How long it was measured for."""
    mse: float
    alarm_rate: float
    attacked_share: float

    @classmethod
    def from_data(cls, data: list[Any]) -> "Trial":
        return cls(data[0] and Tactic.from_data(data[0]), *data[1:])


class Trace(NamedTuple):
    """One run, window by window."""

    error: Floats
    """The estimate less X, as (window, component)."""
    alarm: Flags
    under_attack: Flags


def attacked_scenario(scope: Scope, scenario: Scenario, tactic: Tactic | None, units: int) -> Scenario:
    """`scenario` under a tactic, as long as a trial of so many `units`."""
    changes = {
        "adversary": tactic.adversary(scope) if tactic else {"kind": "none"},
        "duration": scope.seconds(scope.span),
        "replications": scope.replications(units),
    }
    return change(scenario, changes)


class Arena:
    """Runs trials of `rule`, which is designed on `scenario`, and remembers them with those already `known`."""

    def __init__(self, scope: Scope, scenario: Scenario, rule: Rule, known: Iterable[Trial] = ()) -> None:
        self.scope = scope
        self.rule = rule
        self._scenario = scenario
        self._trials = {(trial.tactic, trial.units): trial for trial in known}

    @property
    def trials(self) -> list[Trial]:
        return list(self._trials.values())

    def traces(self, tactic: Tactic | None, units: int) -> Iterator[Trace]:
        """The runs of a trial."""
        scenario = attacked_scenario(self.scope, self._scenario, tactic, units)
        for number in range(scenario.replications):
            run = Replication(
                scenario, [self.rule], replication_streams(scenario, number), scenario.window_count
            )
            parts = []
            for decided in run_in_blocks(run):
                truth = decided.batch.truth
                made = decided.batch.decisions[self.rule.name]
                error = (made.estimate - truth.x).reshape(len(made.estimate), -1)
                alarm = np.zeros(len(error), dtype=bool) if made.alarm is None else made.alarm
                parts.append(Trace(error=error, alarm=alarm, under_attack=truth.under_attack))
            yield Trace(*map(np.concatenate, zip(*parts, strict=True)))

    def trial(self, tactic: Tactic | None, units: int) -> Trial:
        if (tactic, units) not in self._trials:
            whole = Trace(*map(np.concatenate, zip(*self.traces(tactic, units), strict=True)))
            self._trials[tactic, units] = Trial(
                tactic=tactic,
                units=units,
                mse=float((whole.error**2).sum(axis=1).mean()),
                alarm_rate=float(whole.alarm.mean()),
                attacked_share=float(whole.under_attack.mean()),
            )
        return self._trials[tactic, units]

    def unbounded(self, tactic: Tactic, units: int, look_further: bool = False) -> Tactic | None:
        """`tactic`, which has the survey's largest size, at a size where its error is seen to grow without bound.

        Larger sizes are tried if the error has just begun to grow, or if asked to `look_further`.
        """
        if not tactic.has_amplitude or tactic.size != tactic.sizes(self.scope)[-1]:
            return None
        for reach in REACHES:
            larger = [tactic.sized(size) for size in reach.sizes(tactic.size)]
            if keeps_growing(self.trial(each, units).mse for each in larger):
                return larger[0]
            last_step = (self.trial(each, units).mse for each in larger[:2])
            if not (look_further or keeps_growing(last_step)):
                break
        return None


def growth_sizes(largest: float, step: float) -> list[float]:
    """The sizes on which the growth of the error is judged, from the largest down."""
    return [largest / step**steps for steps in range(3)]


def keeps_growing(errors: Iterable[float]) -> bool:
    """From the errors at the `growth_sizes`. No more of them are asked for than are needed."""
    return all(larger > _GROWTH * smaller for larger, smaller in itertools.pairwise(errors))
