"""The built-in adversaries."""

import functools
import heapq
import itertools
import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fusion_sim import limits
from fusion_sim.arrays import Ints
from fusion_sim.attacks.base import Adversary, Load, Names, moves_at_a_time, nobody_to_attack
from fusion_sim.attacks.cycle import Cycle
from fusion_sim.attacks.effects.catalogue import AnyEffect
from fusion_sim.attacks.effects.transit import Jam
from fusion_sim.attacks.greedy import Greedy
from fusion_sim.attacks.view import Commitment, View
from fusion_sim.clock import NEVER, SECOND, Grid, exact, ticks
from fusion_sim.errors import InputError
from fusion_sim.model.attack_plan import Plan
from fusion_sim.spec import Count, Instant, Interval, Probability, Span, Spec, by_kind

_BURSTS_AT_A_TIME = 128
_HIDING_WINDOWS = 5
"""For how long a reactive adversary lies low by default."""


class NoAdversary(Spec, Adversary):
    """Nothing is ever attacked."""

    kind: Literal["none"] = "none"

    def foreseen_load(self, view: View) -> Load:
        return Load()

    def moves(self, view: View) -> Iterator[Commitment]:
        return iter(())


class _Active(Spec, Adversary):
    effect: AnyEffect | None = Field(
        None,
        description="What the attack does: an effect, or a list of them. By default, the compromised law.",
    )

    def _load(self, view: View, switch_rate: float = 0.0) -> Load:
        return Load.of([view.effect(view.code(self.effect))], switch_rate)


class Iid(_Active):
    """Each window's hypothesis is drawn afresh from the fusion center's own prior."""

    kind: Literal["iid"] = "iid"

    def foreseen_load(self, view: View) -> Load:
        if not view.sensors:
            raise nobody_to_attack()
        return self._load(view)

    def moves(self, view: View) -> Iterator[Commitment]:
        prior = view.network.attacks
        edges = Grid(view.window)
        code = np.int32(view.code(self.effect))
        count = moves_at_a_time(view, view.window)
        for first in itertools.count(0, count):
            attacked = prior.draw(view.rng.random((count, prior.most + 2)))
            starts = edges.at(np.arange(first, first + count))
            yield Commitment(Plan(starts=starts, codes=attacked * code, end=edges.at(first + count)))


class Attack(Span):
    """One entry of a schedule."""

    sensors: Names = Field(description="The sensors attacked.")
    effect: AnyEffect | None = Field(None, description="By default, the adversary's `effect`.")


class Schedule(_Active):
    """Attacks at given times. Where two hold one sensor, the later entry's effect applies."""

    kind: Literal["schedule"] = "schedule"
    attacks: tuple[Attack, ...] = Field(description="The attacks.")

    def _codes(self, view: View) -> list[int]:
        return [view.code(self.effect if attack.effect is None else attack.effect) for attack in self.attacks]

    def foreseen_load(self, view: View) -> Load:
        codes = self._codes(view)
        for attack, code in zip(self.attacks, codes, strict=True):
            view.targets(attack.sensors, code)
        return Load.of([view.effect(code) for code in set(codes)])

    def moves(self, view: View) -> Iterator[Commitment]:
        attack_codes = self._codes(view)
        starts = [(ticks(attack.start), number) for number, attack in enumerate(self.attacks)]
        ends = [ticks(attack.end) for attack in self.attacks]
        events = sorted([*starts, *zip(ends, itertools.count())])

        # For each sensor, a heap of the attacks that have begun on it, with the latest entry on top.
        begun: dict[int, list[int]] = defaultdict(list)
        codes = view.codes()
        for time, number in events:
            if time > view.tick:
                yield view.hold(time, codes.copy())
            for sensor in view.positions(self.attacks[number].sensors, "attack"):
                heap = begun[sensor]
                heapq.heappush(heap, -number)
                while heap and ends[-heap[0]] <= time:
                    heapq.heappop(heap)
                codes[sensor] = attack_codes[-heap[0]] if heap else 0


class _Roaming(_Active):
    sensors: Names | None = Field(
        None, description="The sensors within reach; by default all that the effect can be used on."
    )
    size: Count | None = Field(
        None, description="How many it attacks at once; by default all `sensors`, or else K."
    )
    subsets: Annotated[tuple[Names, ...], Field(min_length=1)] | None = Field(
        None, description="The subsets to go through, in place of `sensors` and `size`."
    )
    jammed: Count | None = Field(
        None, description="How many of the first sensors of each subset are jammed, in place of the `effect`."
    )
    start: Instant = Field(0.0, description="It does nothing before this time.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.subsets and (self.sensors or self.size):
            raise ValueError("give `subsets`, or `sensors` and `size`, not both")
        if self.sensors and len(set(self.sensors)) < len(self.sensors):
            raise ValueError("`sensors` names a sensor twice")
        if self.jammed and any(len(set(names)) < len(names) for names in self.subsets or ()):
            raise ValueError("`subsets` names a sensor twice in one subset")
        return self

    def _pool(self, view: View) -> tuple[str, ...]:
        return self.sensors or view.within_reach(self.effect)

    def _size(self, view: View) -> int:
        if self.size:
            return self.size
        return len(self.sensors) if self.sensors else max(view.network.attacks.most, 1)

    def _switch_rate(self) -> float:
        return 0.0

    def foreseen_load(self, view: View) -> Load:
        pool = self._pool(view)
        if not pool:
            raise nobody_to_attack()
        for names in self.subsets or ():
            self._codes(view, names)
        if not self.subsets:
            view.targets(pool, view.code(self.effect))
        if self._size(view) > len(pool):
            raise InputError(f"`size` is {self._size(view)}, but only {len(pool)} sensors are within reach")
        return self._load(view, self._switch_rate())

    def _codes(self, view: View, sensors: tuple[str, ...]) -> Ints:
        if not self.jammed:
            return view.codes(sensors, self.effect)
        return view.codes(sensors[: self.jammed], Jam()) + view.codes(sensors[self.jammed :], self.effect)

    def _in_turn(self, view: View) -> Iterator[tuple[str, ...]]:
        """The subsets that it goes through, without end."""
        if self.subsets:
            return itertools.cycle(self.subsets)
        ring = itertools.cycle(self._pool(view))
        size = self._size(view)
        return (tuple(itertools.islice(ring, size)) for _ in itertools.count())


class Periodic(_Roaming):
    """On for a share of every period, moving to the next subset each time."""

    kind: Literal["periodic"] = "periodic"
    period: Interval = Field(description="Seconds from one burst's start to the next.")
    duty: Probability = Field(0.5, description="The share of each period spent attacking.")
    phase: Instant = Field(0.0, description="Seconds from `start` to the first burst. Windows start at 0.")

    def _switch_rate(self) -> float:
        return 2 / self.period

    def moves(self, view: View) -> Iterator[Commitment]:
        # Times are whole numbers of this fraction of a nanosecond, so none is ever rounded twice.
        period = exact(self.period)
        length = period * exact(self.duty) / SECOND
        first = exact(self.start) + exact(self.phase)
        fraction = math.lcm(period.denominator, length.denominator, first.denominator)
        bursts = itertools.count(int(first * fraction), int(period * fraction))
        burst_length = int(length * fraction)

        turns = self._in_turn(view)
        count = min(moves_at_a_time(view, self.period), _BURSTS_AT_A_TIME)
        while True:
            # Each burst is a segment without attack, and then one with.
            codes_of = functools.cache(lambda sensors: self._codes(view, sensors))
            edges = [view.tick]
            codes = np.zeros((2 * count, len(view.network.names)), dtype=np.int32)
            for number, burst in enumerate(itertools.islice(bursts, count)):
                edges += [min(burst // fraction, NEVER), min((burst + burst_length) // fraction, NEVER)]
                codes[2 * number + 1] = codes_of(next(turns))
            lasting = np.diff(edges) > 0
            yield Commitment(Plan(starts=np.array(edges[:-1])[lasting], codes=codes[lasting], end=edges[-1]))


class Markov(_Roaming):
    """Off and on for exponential times, starting off, with a subset picked at random for each burst."""

    kind: Literal["markov"] = "markov"
    mean_on: Interval = Field(description="Mean seconds of a burst.")
    mean_off: Interval = Field(description="Mean seconds between bursts.")

    def _switch_rate(self) -> float:
        return 2 / (self.mean_on + self.mean_off)

    def _at_random(self, view: View) -> Iterator[tuple[str, ...]]:
        rng = (view.streams / "subsets").generator()
        pool = self._pool(view)
        while True:
            if self.subsets:
                yield self.subsets[rng.integers(len(self.subsets))]
            else:
                yield tuple(pool[index] for index in rng.choice(len(pool), self._size(view), replace=False))

    def moves(self, view: View) -> Iterator[Commitment]:
        def after(mean: float) -> int:
            return view.tick + int(min(view.rng.exponential(mean), 4e9) * SECOND)

        yield view.hold(ticks(self.start))
        for sensors in self._at_random(view):
            yield view.hold(after(self.mean_off))
            yield view.hold(after(self.mean_on), self._codes(view, sensors))


class Reactive(_Roaming):
    """Attacks until it sees an alarm on a window that its attack touched, then lies low or hops."""

    kind: Literal["reactive"] = "reactive"
    delay: Instant = Field(0.0, description="Seconds from a decision until the adversary sees it.")
    response: Literal["hide", "hop"] = Field(
        "hide", description='"hide" returns to the same sensors after `rest`; "hop" moves to the next subset.'
    )
    rest: Instant | None = Field(
        None, description=f"Seconds that it lies low; by default {_HIDING_WINDOWS} windows, or 0 to hop."
    )
    watch: str | None = Field(None, description="The rule whose alarms it sees; by default the first.")

    def foreseen_load(self, view: View) -> Load:
        load = super().foreseen_load(view)
        first_turns = itertools.islice(self._in_turn(view), len(self.subsets or ()) + 2)
        if self.response == "hop" and len(set(map(frozenset, first_turns))) < 2:
            raise InputError("there are no other sensors to hop to; lower `size`, or give several `subsets`")
        return load

    @property
    def reads_flags(self) -> bool:
        return type(self) is not Reactive  # A subclass may.

    def pause(self, window: float) -> float:
        """The seconds that it lies low after an alarm."""
        if self.rest is not None:
            return self.rest
        return min(_HIDING_WINDOWS * window, limits.LONGEST_TIME) if self.response == "hide" else 0.0

    def moves(self, view: View) -> Iterator[Commitment]:
        turns = self._in_turn(view)
        codes = self._codes(view, next(turns))
        yield view.hold(ticks(self.start))
        while True:
            # Attack, and look up whenever the news of a decision comes in.
            began = view.now
            for window in itertools.count(view.calendar.ended(view.tick)):
                yield view.hold(view.calendar.deadline(window) + ticks(self.delay), codes)
                if any(alarm.time > began for alarm in view.alarms()):
                    break
            # Lie low, then come back.
            yield view.hold(view.tick + ticks(self.pause(view.window)))._replace(blind=True)
            if self.response == "hop":
                codes = self._codes(view, next(turns))


ADVERSARIES: list[type[Spec]] = [NoAdversary, Iid, Schedule, Periodic, Markov, Reactive, Cycle, Greedy]
AnyAdversary = Annotated[Adversary, by_kind(Adversary, lambda: ADVERSARIES)]
