"""The built-in adversaries."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim.attacks.base import Adversary, View
from fusion_sim.attacks.effects import AnyEffect, Effect
from fusion_sim.attacks.plan import Plan
from fusion_sim.clock import SECOND, Grid, exact, ticks
from fusion_sim.errors import InputError
from fusion_sim.spec import Count, Instant, Interval, Probability, Span, Spec, by_kind

Names = Annotated[tuple[str, ...], Field(min_length=1)]


class BuiltIn(Spec, Adversary):
    """An adversary that a scenario file can describe."""

    def check(self, view: View) -> list[Effect | None]:
        """Raise `InputError` if this cannot run on the network; else give the effects that it will use."""
        return []


class NoAdversary(BuiltIn):
    """Nothing is ever attacked."""

    kind: Literal["none"] = "none"

    def moves(self, view: View) -> Iterator[Plan]:
        return iter(())


class _Active(BuiltIn):
    effect: AnyEffect | None = Field(
        None, description="What the attack does; by default the compromised law."
    )

    def check(self, view: View) -> list[Effect | None]:
        if not view.sensors:
            raise InputError("no sensor can be attacked: none has a `compromised` law")
        return [self.effect]


class Iid(_Active):
    """Each window's hypothesis is drawn afresh from the fusion center's own prior."""

    kind: Literal["iid"] = "iid"

    def moves(self, view: View) -> Iterator[Plan]:
        prior, grid, code = view.network.attacks, Grid(view.window), view.code(self.effect)
        count = max(1, min(1024, 2**18 // len(prior.exposure), int(1e9 / view.window)))
        for first in itertools.count(0, count):
            attacked = prior.draw(view.rng.random((count, prior.most + 2)))
            yield Plan(
                grid.at(np.arange(first, first + count)), attacked * np.int32(code), grid.at(first + count)
            )


class Attack(Span):
    """One entry of a schedule."""

    sensors: Names = Field(description="The sensors attacked.")
    effect: AnyEffect | None = Field(None, description="By default, the adversary's `effect`.")


class Schedule(_Active):
    """Attacks at given times. Where two hold one sensor, the later entry's effect applies."""

    kind: Literal["schedule"] = "schedule"
    attacks: tuple[Attack, ...] = Field(description="The attacks.")

    def check(self, view: View) -> list[Effect | None]:
        for attack in self.attacks:
            view.indices(attack.sensors)
        return [attack.effect or self.effect for attack in self.attacks]

    def moves(self, view: View) -> Iterator[Plan]:
        events = sorted(
            (ticks(time), number)
            for number, attack in enumerate(self.attacks)
            for time in (attack.start, attack.end)
        )
        active: set[int] = set()
        for time, number in events:
            plan = view.hold(time)
            for attack in (self.attacks[index] for index in sorted(active)):
                plan.codes[0, view.indices(attack.sensors)] = view.code(attack.effect or self.effect)
            yield plan
            active ^= {number}


class _Roaming(_Active):
    sensors: Names | None = Field(
        None, description="The sensors within reach; by default all that are vulnerable."
    )
    size: Count | None = Field(
        None, description="How many it attacks at once; by default all `sensors`, or else K."
    )
    subsets: Annotated[tuple[Names, ...], Field(min_length=1)] | None = Field(
        None, description="The subsets to go through, in place of `sensors` and `size`."
    )
    start: Instant = Field(0.0, description="It does nothing before this time.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.subsets and (self.sensors or self.size):
            raise ValueError("give `subsets`, or `sensors` and `size`, not both")
        if self.sensors and len(set(self.sensors)) < len(self.sensors):
            raise ValueError("`sensors` names a sensor twice")
        return self

    def _reach(self, view: View) -> tuple[tuple[str, ...], int]:
        pool = self.sensors or view.sensors
        return pool, self.size or (len(pool) if self.sensors else max(view.network.attacks.most, 1))

    def check(self, view: View) -> list[Effect | None]:
        effects, (pool, size) = super().check(view), self._reach(view)
        for names in self.subsets or [pool]:
            view.indices(names)
        if size > len(pool):
            raise InputError(f"`size` is {size}, but only {len(pool)} sensors are within reach")
        return effects

    def _in_turn(self, view: View) -> Iterator[tuple[str, ...]]:
        if self.subsets:
            return itertools.cycle(self.subsets)
        pool, size = self._reach(view)
        ring = itertools.cycle(pool)
        return (tuple(itertools.islice(ring, size)) for _ in itertools.count())


class Periodic(_Roaming):
    """On for a share of every period, moving to the next subset each time."""

    kind: Literal["periodic"] = "periodic"
    period: Interval = Field(description="Seconds from one burst's start to the next.")
    duty: Probability = Field(0.5, description="The share of each period spent attacking.")
    phase: Instant = Field(0.0, description="Seconds from `start` to the first burst. Windows start at 0.")

    def moves(self, view: View) -> Iterator[Plan]:
        period, first = exact(self.period), exact(self.start) + exact(self.phase)
        length = period * exact(self.duty) / SECOND
        for turn, sensors in enumerate(self._in_turn(view)):
            yield view.hold(int(first + turn * period))
            yield view.hold(int(first + turn * period + length), sensors, self.effect)


class Markov(_Roaming):
    """Off and on for exponential times, starting off, with a subset picked at random for each burst."""

    kind: Literal["markov"] = "markov"
    mean_on: Interval = Field(description="Mean seconds of a burst.")
    mean_off: Interval = Field(description="Mean seconds between bursts.")

    def moves(self, view: View) -> Iterator[Plan]:
        (pool, size), picks = self._reach(view), (view.streams / "subsets").generator()
        yield view.hold(ticks(self.start))
        while True:
            yield view.hold(view.tick + int(view.rng.exponential(self.mean_off) * SECOND))
            if self.subsets:
                sensors = self.subsets[picks.integers(len(self.subsets))]
            else:
                sensors = tuple(pool[index] for index in picks.choice(len(pool), size, replace=False))
            yield view.hold(
                view.tick + int(view.rng.exponential(self.mean_on) * SECOND), sensors, self.effect
            )


class Reactive(_Roaming):
    """Attacks until it sees an alarm on a window that its attack touched, then lies low or hops."""

    kind: Literal["reactive"] = "reactive"
    delay: Instant = Field(0.0, description="Seconds from a decision until the adversary sees it.")
    response: Literal["hide", "hop"] = Field(
        "hide", description='"hide" returns to the same sensors after `rest`; "hop" moves to the next subset.'
    )
    rest: Instant | None = Field(
        None, description="Seconds that it lies low; by default 5 windows, or 0 to hop."
    )
    watch: str | None = Field(None, description="The rule whose alarms it sees; by default the first.")

    def check(self, view: View) -> list[Effect | None]:
        effects, turns = super().check(view), self._in_turn(view)
        first = itertools.islice(turns, len(self.subsets or ()) + 2)
        if self.response == "hop" and len(set(map(frozenset, first))) < 2:
            raise InputError("there are no other sensors to hop to; lower `size`, or give several `subsets`")
        return effects

    def pause(self, window: float) -> float:
        if self.rest is not None:
            return self.rest
        return min(5 * window, 2e9) if self.response == "hide" else 0.0

    def moves(self, view: View) -> Iterator[Plan]:
        calendar, turns = view.calendar, self._in_turn(view)
        lag, sensors = calendar.grace + ticks(self.delay), next(turns)
        yield view.hold(ticks(self.start))
        while True:
            began = view.now
            for window in itertools.count(int(calendar.ended(view.tick))):
                yield view.hold(calendar.end(window) + lag, sensors, self.effect)
                if any(alarm.time > began for alarm in view.alarms()):
                    break
            yield replace(view.hold(view.tick + ticks(self.pause(view.window))), blind=True)
            if self.response == "hop":
                sensors = next(turns)


AnyAdversary = Annotated[
    Adversary, by_kind(Adversary, lambda: [NoAdversary, Iid, Schedule, Periodic, Markov, Reactive])
]
