"""The `cycle` adversary: phases that repeat, each with a team and effects of its own."""

import itertools
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim import limits
from fusion_sim.arrays import Ints
from fusion_sim.attacks.base import Adversary, Load, Names, moves_at_a_time
from fusion_sim.attacks.effects.catalogue import AnyEffect
from fusion_sim.attacks.view import Commitment, View
from fusion_sim.clock import SECOND, Grid, exact, ticks
from fusion_sim.model.attack_plan import Plan
from fusion_sim.spec import Count, Interval, Spec


class Phase(Spec):
    """One phase of a cycle."""

    seconds: Interval = Field(description="How long it lasts.")
    sensors: Names | None = Field(None, description="The sensors within reach. Without any, it is a rest.")
    size: Count | None = Field(None, description="How many it attacks at once; by default all `sensors`.")
    stay: Interval | None = Field(
        None, description="It takes other sensors at each multiple of this time; by default in each cycle."
    )
    at_random: bool = Field(False, strict=True, description="Draw them at random, and not in turn.")
    effect: AnyEffect | None = Field(
        None, description="What it does to them; by default, the compromised law."
    )
    effects: Annotated[tuple[AnyEffect, ...], Field(min_length=1)] | None = Field(
        None, description="In place of `effect`: one for each member of the team."
    )

    @property
    def members(self) -> int:
        return self.size or len(self.sensors or ())

    @property
    def roams(self) -> bool:
        return self.members < len(self.sensors or ())

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        reach = len(self.sensors or ())
        if len(set(self.sensors or ())) < reach:
            raise ValueError("`sensors` names a sensor twice")
        if not reach and (self.size or self.effect or self.effects):
            raise ValueError("a phase without `sensors` is a rest, and takes no `size` or effect")
        if self.members > reach:
            raise ValueError(f"`size` is {self.size}, but only {reach} sensors are within reach")
        if self.effects and (self.effect or len(self.effects) != self.members):
            raise ValueError(
                f"give `effect`, or else `effects` with one for each of the {self.members} members"
            )
        return self

    def codes(self, view: View) -> list[int]:
        """That of each member."""
        return [view.code(effect) for effect in self.effects or [self.effect] * self.members]

    def teams(self, view: View, turns: Ints) -> Ints:
        """The members in each turn, as (turn, member). Phases with the same sensors draw the same."""
        pool = np.array(view.positions(self.sensors or (), "attack"))
        if not self.roams:
            return np.tile(pool, (len(turns), 1))
        if self.at_random:
            lots = (view.streams / "teams").uniform(turns[:, None] * len(pool) + np.arange(len(pool)))
            return pool[np.argsort(lots, axis=1)[:, : self.members]]
        return pool[(turns[:, None] * self.members + np.arange(self.members)) % len(pool)]


class Cycle(Spec, Adversary):
    """Goes through its phases, over and over. An audit writes its blind attacks so."""

    kind: Literal["cycle"] = "cycle"
    phases: tuple[Phase, ...] = Field(min_length=1, max_length=1000, description="The phases, from time 0.")

    @property
    def _period(self) -> float:
        return float(sum(exact(phase.seconds) for phase in self.phases) / SECOND)

    @property
    def _stays(self) -> set[float]:
        return {phase.stay for phase in self.phases if phase.stay and phase.roams}

    @model_validator(mode="after")
    def _not_too_long(self) -> Self:
        if self._period > limits.LONGEST_TIME:
            raise ValueError(f"the phases together are above the limit of {limits.LONGEST_TIME:g} s")
        return self

    def foreseen_load(self, view: View) -> Load:
        codes = set()
        for phase in self.phases:
            for member, code in enumerate(phase.codes(view)):
                assert phase.sensors is not None
                view.targets(phase.sensors if phase.roams else [phase.sensors[member]], code)
                codes.add(code)
        return Load.of([view.effect(code) for code in codes], switch_rate=self._switch_rate)

    @property
    def _switch_rate(self) -> float:
        return len(self.phases) / self._period + sum(1 / stay for stay in self._stays)

    def moves(self, view: View) -> Iterator[Commitment]:
        mean_move = 1 / self._switch_rate
        stretch = max(ticks(mean_move * moves_at_a_time(view, mean_move)), 1)
        for start in itertools.count(0, stretch):
            yield Commitment(self._plan(view, start, start + stretch))

    def _plan(self, view: View, start: int, end: int) -> Plan:
        """A segment begins with each phase, and with each stay."""
        cycles = Grid(self._period)
        offsets = np.cumsum([0, *(ticks(phase.seconds) for phase in self.phases[:-1])])
        numbers = np.arange(cycles.index(start), cycles.count(end))
        edges = [[start], (cycles.at(numbers)[:, None] + offsets).ravel()]
        edges += [grid.at(np.arange(grid.count(start), grid.count(end))) for grid in map(Grid, self._stays)]
        starts = np.unique(np.concatenate(edges))
        starts = starts[(starts >= start) & (starts < end)]

        in_phase = np.searchsorted(offsets, starts - cycles.at(cycles.index(starts)), side="right") - 1
        codes = np.zeros((len(starts), len(view.network.names)), dtype=np.int32)
        for number, phase in enumerate(self.phases):
            segments = np.flatnonzero(in_phase == number)
            if phase.sensors:
                turns = Grid(phase.stay or self._period).index(starts[segments])
                codes[segments[:, None], phase.teams(view, turns)] = phase.codes(view)
        return Plan(starts=starts, codes=codes, end=end)
