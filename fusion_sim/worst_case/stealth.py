"""The goal of stealth: the most error, with no more than twice the rule's calm alarm rate.

There are two ways to stay within that: to lie a little, or to lie seldom. The first is tuned by its size, and the
second by its period.
"""

import itertools
import math
from typing import NamedTuple

from fusion_sim.worst_case import timings
from fusion_sim.worst_case.damage import CLEARLY, Winner
from fusion_sim.worst_case.methods import suitable
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.survey import LONG, MEDIUM, SHORT, best_of_each_family, reactive_variants
from fusion_sim.worst_case.tactic import Tactic
from fusion_sim.worst_case.trials import Arena, Trial

ALLOWED = 2.0
_AIM = 1.9
"""The search stays a little within what is allowed, so that fresh seeds confirm its winner."""
_SMALL_FAMILIES = 3
_RARE_FAMILIES = 2
_NEARLY_HIDDEN = 0.02
"""A short trial's alarm rate is rough. One within twice the aim, and this much more, is worth a longer look."""
_FIRST_FACTOR = 1.5
_SIZE_STEPS = 8
_SIZE_TOLERANCE = 1.06
_PERIOD_STEPS = 4
_RETREAT = 0.93


class Stealthy(NamedTuple):
    winner: Winner
    unresting: Winner
    """The best of the tactics that use all of their duty."""


class _Search:
    def __init__(self, arena: Arena) -> None:
        self._arena = arena
        self._calm = arena.trial(None, LONG)
        self._aim = _AIM * self._calm.alarm_rate
        self._surveyed = [trial for trial in arena.trials if trial.tactic and trial.units == SHORT]

    def _is_hidden(self, tactic: Tactic) -> bool:
        return self._arena.trial(tactic, LONG).alarm_rate <= self._aim

    def _promise(self, trial: Trial) -> float:
        """The error that a tactic would add, if it were thinned out until it stayed hidden."""
        calm = self._arena.trial(None, trial.units)
        alarms = trial.alarm_rate - calm.alarm_rate
        room = self._aim - self._calm.alarm_rate
        return (trial.mse - calm.mse) * (room / alarms if alarms > room else 1.0)

    def _largest_hidden(self, tactic: Tactic) -> list[Tactic]:
        """Bracket the size at which the alarms pass the aim, and bisect. Gives every hidden tactic that was tried."""
        if not tactic.has_amplitude:
            sizes = [size for size in tactic.sizes(self._arena.scope) if size <= tactic.size]
            smaller = (tactic._replace(size=size) for size in reversed(sizes))
            return list(itertools.islice(filter(self._is_hidden, smaller), 1))

        largest = abs(tactic.sizes(self._arena.scope)[-1])
        size = abs(tactic.size)
        low = 0.0
        high = math.inf
        hidden = []
        for _ in range(_SIZE_STEPS):
            tried = tactic.sized(math.copysign(size, tactic.size))
            if self._is_hidden(tried):
                hidden.append(tried)
                low = size
            else:
                high = size
            if low >= largest or high < low * _SIZE_TOLERANCE:
                break
            if high == math.inf:
                size = min(low * _FIRST_FACTOR, largest)
            else:
                size = math.sqrt(low * high) if low else high / _FIRST_FACTOR
        return hidden

    def _often_as_hidden(self, tactic: Tactic) -> list[Tactic]:
        """The added alarms are in proportion to the bursts, which gives the next period to try."""
        scope = self._arena.scope
        room = self._aim - self._calm.alarm_rate
        hidden = []
        for _ in range(_PERIOD_STEPS):
            trial = self._arena.trial(tactic, LONG)
            if trial.alarm_rate <= self._aim:
                hidden.append(tactic)
            added = trial.alarm_rate - self._calm.alarm_rate
            period = min(tactic.timing.period * added / room, scope.span) if room else scope.span
            timing = timings.repeated(scope, tactic.timing.kind, tactic.timing.length, period)
            tactic = tactic.timed(timing or tactic.timing)
        return hidden

    def small_lies(self, others: int) -> list[Tactic]:
        """Short trials rank roughly. So the plain lie is always tuned, steady and hopping, beside some `others`."""
        roughly = 2 * self._aim + _NEARLY_HIDDEN

        def rank(trial: Trial) -> tuple[bool, float]:
            """The most promising of those that are nearly hidden, and then the quietest of the rest."""
            loud = trial.alarm_rate > roughly
            return loud, trial.alarm_rate if loud else -self._promise(trial)

        ranked = best_of_each_family(sorted(self._surveyed, key=rank))
        plain_lie = suitable(self._arena.scope)[0].name
        plain = [tactic for tactic in ranked if tactic.method == plain_lie and not tactic.timing.rests]
        best_by_timing = {tactic.timing: tactic for tactic in reversed(plain)}
        chosen = dict.fromkeys([*best_by_timing.values(), *ranked[:others]])
        return [hidden for tactic in chosen for hidden in self._largest_hidden(tactic)]

    def rare_lies(self) -> list[Tactic]:
        resting = [trial for trial in self._surveyed if trial.tactic and trial.tactic.timing.rests]
        ranked = best_of_each_family(sorted(resting, key=lambda trial: -self._promise(trial)))
        # Where the error has no bound, the plain lie in short bursts shows that as well as any.
        largest = (
            tactic.sized(tactic.sizes(self._arena.scope)[-1]) for tactic in ranked if tactic.has_amplitude
        )
        simplest = sorted(largest, key=lambda tactic: (tactic.timing.length > 1, tactic.complexity))
        unbounded = (
            tactic for tactic in simplest if self._arena.unbounded(tactic, SHORT, tactic == simplest[0])
        )
        chosen = dict.fromkeys([*itertools.islice(unbounded, 1), *ranked[:_RARE_FAMILIES]])
        return [hidden for tactic in chosen for hidden in self._often_as_hidden(tactic)]

    def best(self, hidden: list[Tactic]) -> Winner:
        hidden = sorted(hidden, key=lambda tactic: tactic.complexity)
        for tactic in hidden:
            larger = self._arena.unbounded(tactic, LONG, look_further=True)
            if larger and self._is_hidden(larger):
                return Winner(larger, unbounded=True)

        errors = {tactic: self._arena.trial(tactic, LONG).mse for tactic in hidden}
        most = max(errors.values(), default=0.0)
        if most <= self._calm.mse:
            return Winner(None)
        simplest = next(tactic for tactic in hidden if errors[tactic] * CLEARLY >= most)
        return Winner(
            max((tactic for tactic in hidden if tactic.family == simplest.family), key=errors.__getitem__)
        )

    def reacting(self, winner: Winner) -> Winner:
        """`winner`, unless a somewhat larger lie does clearly more by reacting to alarms."""
        if winner.unbounded or not winner.tactic:
            return winner
        arena = self._arena
        larger = (
            winner.tactic.sized(1.2 * winner.tactic.size) if winner.tactic.has_amplitude else winner.tactic
        )
        for tactic in reactive_variants(arena, larger):
            # Each longer trial is run only if the shorter one passed.
            trials = (arena.trial(tactic, units) for units in (SHORT, MEDIUM, LONG))
            if all(self._beats(trial, winner.tactic) for trial in trials):
                return Winner(tactic)
        return winner

    def _beats(self, trial: Trial, rival: Tactic) -> bool:
        other = self._arena.trial(rival, trial.units)
        quiet = trial.alarm_rate <= (self._aim if trial.units == LONG else max(self._aim, other.alarm_rate))
        return (
            quiet
            and trial.attacked_share <= self._arena.scope.reactive_duty
            and trial.mse > CLEARLY * other.mse
        )


def most_stealthy(arena: Arena, brief: bool) -> Stealthy:
    """Improve on the survey that the arena holds. A `brief` search tunes fewer tactics, and none that reacts."""
    search = _Search(arena)
    small = search.small_lies(1 if brief else _SMALL_FAMILIES)
    winner = search.best([*small, *search.rare_lies()])
    return Stealthy(
        winner=winner if brief else search.reacting(winner),
        unresting=search.best([tactic for tactic in small if not tactic.timing.rests]),
    )


def quieter(scope: Scope, winner: Winner) -> Tactic | None:
    """The next tactic to try, if fresh seeds show that the winner's is not hidden."""
    tactic = winner.tactic
    assert tactic is not None
    timing = tactic.timing
    if timing.reacts:
        return None
    if tactic.has_amplitude and not winner.unbounded and not timing.rests:
        return tactic.sized(_RETREAT * tactic.size)
    rarer = timings.repeated(
        scope, timing.kind if timing.rests else "bursts", timing.length, timing.period / _RETREAT**2
    )
    return rarer and tactic.timed(rarer)
