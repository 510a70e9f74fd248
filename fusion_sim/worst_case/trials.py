"""Measuring attacks against one designed rule. All trials draw the same random numbers, so they are paired."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from fusion_sim.arrays import Flags, Floats
from fusion_sim.errors import InputError
from fusion_sim.fusion.center import Decided
from fusion_sim.rules.base import Rule
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.simulation.blocks import run_in_blocks
from fusion_sim.simulation.packets.engine import run_in_packets
from fusion_sim.simulation.replication import Replication, replication_streams
from fusion_sim.worst_case.scope import Lengths, Scope

_GROWTH = 1.5
"""An error has no bound if it grows by this factor over each of the last two steps in size."""
_LARGEST_SIZE = 1e6
_BEYOND_THE_PRIOR = 1e3
"""The largest size is also at least so many times the spread of X, where a rule may still be bounded by the prior."""


class Attack(Protocol):
    """A blind `Tactic`, or a `WhiteBox`. Sizes are in standard errors, and times in windows."""

    @property
    def lengths(self) -> Lengths: ...
    @property
    def period(self) -> float: ...
    @property
    def size(self) -> float: ...
    @property
    def method(self) -> str: ...
    def timing(self, scope: Scope) -> str: ...
    def shortest_stay(self, scope: Scope) -> float: ...
    def rests(self, scope: Scope) -> bool: ...
    def size_in_x(self, scope: Scope) -> float | None: ...
    def scaled(self, factor: float) -> Self: ...
    def thinned(self, scope: Scope, factor: float) -> Self | None: ...
    def adversary(self, scope: Scope) -> dict[str, Any]: ...
    def words(self, scope: Scope, unbounded: bool = False) -> str: ...


AnAttack = TypeVar("AnAttack", bound=Attack)


class Reach(NamedTuple):
    """Where growth is sought: at `factor` times the `largest_size`, and two `step`s below."""

    factor: float
    step: float

    def attacks(self, scope: Scope, attack: AnAttack) -> list[AnAttack]:
        """From the largest down."""
        top = self.factor * largest_size(scope) / attack.size
        return [attack.scaled(top / self.step**steps) for steps in range(3)]


REACHES = (Reach(1.0, 100.0), Reach(100.0, 100.0), Reach(1e3, 10.0), Reach(1e6, 100.0))
"""A wide g¹ leaks only from far out. The short steps see a leak that starts just before a rule refuses the readings."""


def largest_size(scope: Scope) -> float:
    """A power of ten. The search keeps below it, but for the question of a bound."""
    leverage = scope.leverage
    spread = math.sqrt((leverage.rows**2 @ leverage.source.var(axis=0)).max())
    return max(_LARGEST_SIZE, 10.0 ** math.ceil(math.log10(_BEYOND_THE_PRIOR * spread or 1.0)))


def keeps_growing(errors: Iterable[float]) -> bool:
    """From the errors at falling sizes. No more of them are asked for than are needed."""
    return all(larger > _GROWTH * smaller for larger, smaller in itertools.pairwise(errors))


class Trial(NamedTuple):
    mse: float
    alarm_rate: float


class Winner(NamedTuple):
    attack: Attack | None
    """None if no attack meets the goal."""
    growth: tuple[Attack, ...] = ()
    """If its error has no bound: the same attack at the falling sizes that show so."""


class Trace(NamedTuple):
    """One run, window by window."""

    error: Floats
    """The estimate less X, as (window, component)."""
    alarm: Flags
    under_attack: Flags


def attacked_scenario(scope: Scope, scenario: Scenario, attack: Attack | None, units: float) -> Scenario:
    """`scenario` under an attack, as long as a trial of so many `units`. A short trial has at least one period."""
    span = min(scope.span, math.ceil(max(scope.windows(units), attack.period if attack else 0)))
    changes = {
        "adversary": attack.adversary(scope) if attack else {"kind": "none"},
        "duration": scope.seconds(span),
        "replications": scope.replications(units),
    }
    return change(scenario, changes)


Trials = dict[tuple[Attack | None, float], Trial]
"""By the attack, which is None for a calm run, and the trial's length."""


class Arena:
    """Runs trials of `rule`, which is designed on `scenario`, and remembers them with those already `known`."""

    def __init__(self, scope: Scope, scenario: Scenario, rule: Rule, known: Trials | None = None) -> None:
        self.scope = scope
        self.rule = rule
        self.scenario = scenario
        self.trials: Trials = dict(known or {})

    def runs(self, attack: Attack | None, units: float) -> Iterator[Iterator[Decided]]:
        """The runs of a trial, each a batch at a time."""
        scenario = attacked_scenario(self.scope, self.scenario, attack, units)
        for number in range(scenario.replications):
            streams = replication_streams(scenario, number)
            replication = Replication(scenario, [self.rule], streams, scenario.window_count)
            yield run_in_packets(replication) if scenario.in_packets else run_in_blocks(replication)

    def traces(self, attack: Attack | None, units: float) -> Iterator[Trace]:
        for run in self.runs(attack, units):
            parts = []
            for decided in run:
                truth = decided.batch.truth
                made = decided.batch.decisions[self.rule.name]
                error = (made.estimate - truth.x).reshape(len(made.estimate), -1)
                alarm = np.zeros(len(error), dtype=bool) if made.alarm is None else made.alarm
                parts.append(Trace(error=error, alarm=alarm, under_attack=truth.under_attack))
            yield Trace(*map(np.concatenate, zip(*parts, strict=True)))

    def trial(self, attack: Attack | None, units: float) -> Trial:
        if (attack, units) not in self.trials:
            try:
                whole = Trace(*map(np.concatenate, zip(*self.traces(attack, units), strict=True)))
            except InputError as error:
                tried = attack.words(self.scope) if attack else "There was no attack."
                raise InputError(f"{error}. {tried}") from None
            mse = float((whole.error**2).sum(axis=1).mean())
            self.trials[attack, units] = Trial(mse=mse, alarm_rate=float(whole.alarm.mean()))
        return self.trials[attack, units]

    def unbounded(self, attack: Attack, units: float, look_further: bool = False) -> Winner | None:
        """`attack` at a size where its error is seen to grow without bound, if there is one.

        Sizes beyond the largest are tried if the error has just begun to grow there, or if asked to `look_further`.
        """
        for reach in REACHES if attack.size else ():
            falling = reach.attacks(self.scope, attack)
            if keeps_growing(self.trial(each, units).mse for each in falling):
                return Winner(falling[0], growth=tuple(falling))
            if not (look_further or keeps_growing(self.trial(each, units).mse for each in falling[:2])):
                break
        return None
