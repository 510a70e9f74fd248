"""An evolutionary search of the blind attacks, and the goal of damage."""

import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from fusion_sim.attacks.leverage import Team
from fusion_sim.streams import Streams
from fusion_sim.worst_case.space import Space, simpler
from fusion_sim.worst_case.survey import surveyed
from fusion_sim.worst_case.tactic import LENGTHS, Tactic
from fusion_sim.worst_case.trials import AnAttack, Arena, Winner

Score = Callable[[AnAttack, float], float]
"""How good an attack looks in a trial of so many units."""


class Round(NamedTuple):
    """It takes the best of so many `kinds` of tactic, and tries so many `children` of theirs, in trials of `units`."""

    kinds: int
    children: int
    units: float


_DRAWN = 200
_PLAIN_RIVALS = 6
_ROUNDS = (Round(24, 500, LENGTHS.short), Round(10, 160, LENGTHS.medium), Round(4, 16, LENGTHS.long))
"""Longer trials undo the luck of the shorter ones."""


def _kind(tactic: Tactic) -> Hashable:
    """Only tactics of one kind compete for a place, so that an early leader cannot crowd out all others."""
    rests = len(tactic.phases) > len(tactic.active)
    deeds = frozenset(
        (phase.deed.trick, bool(phase.deed.ramp), bool(phase.dissenters)) for phase in tactic.active
    )
    roaming = frozenset(phase.roams for phase in tactic.active)
    return len(tactic.active), rests, roaming, bool(tactic.spared), deeds


def best_of_each_kind(tactics: Iterable[Tactic], score: Score[Tactic], units: float) -> list[Tactic]:
    """The best first."""
    best: dict[Hashable, Tactic] = {}
    for tactic in sorted(tactics, key=lambda tactic: -score(tactic, units)):
        best.setdefault(_kind(tactic), tactic)
    return list(best.values())


def evolved(
    arena: Arena, liars: Team, score: Score[Tactic], rounds: Sequence[Round] = _ROUNDS
) -> list[Tactic]:
    """The best tactics, from the survey and from random ones, by steps to neighbours. The very best comes first."""
    scope = arena.scope
    rng = (Streams(arena.scenario.seed) / "audit" / "search").generator()
    space = Space(scope, liars, rng)
    drawn = filter(None, (space.random() for _ in range(scope.tries(_DRAWN))))
    leaders = best_of_each_kind([*surveyed(scope, liars), *drawn], score, LENGTHS.short)

    for kinds, children, units in rounds:
        leaders = best_of_each_kind(leaders[:kinds], score, units)
        for _ in range(scope.tries(children)):
            # The better a leader ranks, the more children it has.
            parent = leaders[int(len(leaders) * rng.random() ** 2)]
            child = space.neighbour(parent) or parent
            leaders = best_of_each_kind([*leaders, child], score, units)[:kinds]
    return leaders


def simplified(arena: Arena, tactic: Tactic, score: Score[Tactic], rivals: Iterable[Tactic] = ()) -> Tactic:
    """Without the parts that add no more than luck could, so that its words say what matters.

    It gives way to any of the simple `rivals` that does as well.
    """
    margin = 1 + 3 / math.sqrt(arena.scope.windows(LENGTHS.long))

    def will_do(option: Tactic) -> bool:
        is_near = margin**2 * score(option, LENGTHS.medium) >= score(tactic, LENGTHS.medium)
        return is_near and margin * score(option, LENGTHS.long) >= score(tactic, LENGTHS.long)

    simplest = next(filter(will_do, rivals), tactic)
    while option := next(filter(will_do, simpler(arena.scope, simplest)), None):
        simplest = option
    return simplest


def unbounded_in_survey(arena: Arena, liars: Team) -> Winner | None:
    """The first of the survey's lines of attack whose error has no bound."""
    scope = arena.scope
    lines = list(
        dict.fromkeys(tactic.scaled(1 / tactic.size) for tactic in surveyed(scope, liars) if tactic.size)
    )
    plain = [line for line in lines if line.method == lines[0].method and not line.rests(scope)]
    searches = [
        *((line, LENGTHS.short, line in plain) for line in lines),
        # It may take a rare window, such as one in which only liars are heard.
        *((line, LENGTHS.long, False) for line in plain),
    ]
    return next(filter(None, (arena.unbounded(*search) for search in searches)), None)


def most_damage(arena: Arena, liars: Team) -> Winner:
    """The blind attack with the most error."""

    def error(tactic: Tactic, units: float) -> float:
        return arena.trial(tactic, units).mse

    unbounded = unbounded_in_survey(arena, liars)
    if unbounded:
        return unbounded
    plain = best_of_each_kind(surveyed(arena.scope, liars), error, LENGTHS.short)[:_PLAIN_RIVALS]
    plain.sort(key=lambda tactic: bool(tactic.active[0].deed.trick))
    best = simplified(arena, evolved(arena, liars, error)[0], error, rivals=plain)
    return arena.unbounded(best, LENGTHS.medium, look_further=True) or Winner(best)
