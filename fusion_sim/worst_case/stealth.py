"""The goal of stealth: the most error, with no more than twice the rule's calm alarm rate.

There are two ways to stay within that: to lie a little, or to lie seldom. The first is tuned by its size, and the
second by its period.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.search import Round, best_of_each_kind, evolved, simplified, unbounded_in_survey
from fusion_sim.worst_case.survey import surveyed
from fusion_sim.worst_case.tactic import LENGTHS, Phase, Tactic
from fusion_sim.worst_case.trials import AnAttack, Arena, Attack, Winner, largest_size

ALLOWED = 2.0
"""Times the calm alarm rate."""
_AIM = 1.9
"""The search stays a little within what is allowed, so that fresh seeds confirm its winner."""
_ROUNDS = (Round(16, 200, LENGTHS.short), Round(8, 160, LENGTHS.medium), Round(4, 24, LENGTHS.long))
_LIES = ("collusion", "quiet collusion", "ramp")
_TUNED = 3
"""The leaders whose size is tuned, and again those that are thinned out."""
_FAR_FROM_HIDDEN = 8.0
"""Times the alarms that an attack may add."""
_FIRST_FACTOR = 1.3
_SIZE_STEPS = 7
_SIZE_TOLERANCE = 1.05
_PERIOD_STEPS = 4
_RETREAT = 0.93
_SHRINKS = 4


class Stealthy(NamedTuple):
    winner: Winner
    unresting: Winner
    """The best of the attacks that use their duty."""


class AlarmAllowance:
    """The alarms that an attack on the arena's rule may bring, and the ways to keep within them."""

    def __init__(self, arena: Arena) -> None:
        self._arena = arena
        self._calm = arena.trial(None, LENGTHS.long)
        self._aim = _AIM * self._calm.alarm_rate

    def is_hidden(self, attack: Attack) -> bool:
        return self._arena.trial(attack, attack.lengths.long).alarm_rate <= self._aim

    def _overdraft(self, attack: Attack, units: float) -> float:
        """The alarms that it adds over those that it may, and at least 1. A short trial may have one window more."""
        added = self._arena.trial(attack, units).alarm_rate - self._calm.alarm_rate
        room = self._aim - self._calm.alarm_rate + 1 / self._arena.scope.windows(units)
        return max(added / room, 1.0)

    def _added_error(self, attack: Attack, units: float) -> float:
        return self._arena.trial(attack, units).mse - self._arena.trial(None, units).mse

    def score(self, attack: Attack, units: float) -> float:
        """The error that it adds, less the more it overdraws. One far from hidden is judged by its alarms alone."""
        overdraft = self._overdraft(attack, units)
        if overdraft > _FAR_FROM_HIDDEN:
            return -overdraft - self._calm.mse
        return self._added_error(attack, units) / overdraft**2

    def promise(self, attack: Attack, units: float) -> float:
        """The error that it would add, if it were thinned out until it stayed hidden."""
        return self._added_error(attack, units) / self._overdraft(attack, units)

    def largest_hidden(self, attack: AnAttack, may_grow: bool = True) -> Iterator[AnAttack]:
        """Bracket the size at which the alarms pass the aim, and bisect. Gives each hidden attack that it tries."""
        most = largest_size(self._arena.scope) / attack.size if attack.size and may_grow else 1.0
        factor = 1.0
        low = 0.0
        high = math.inf
        for _ in range(_SIZE_STEPS if attack.size else 1):
            tried = attack.scaled(factor)
            if self.is_hidden(tried):
                yield tried
                low = factor
            else:
                high = factor
            if low >= most or high < low * _SIZE_TOLERANCE:
                return
            if high == math.inf:
                factor = min(low * _FIRST_FACTOR, most)
            else:
                factor = math.sqrt(low * high) if low else high / _FIRST_FACTOR

    def often_as_hidden(self, attack: AnAttack) -> Iterator[AnAttack]:
        """The added alarms are about in proportion to the bursts, which gives the next period to try."""
        for _ in range(_PERIOD_STEPS):
            if self.is_hidden(attack):
                yield attack
                return
            overdraft = self._overdraft(attack, attack.lengths.long)
            rarer = attack.thinned(self._arena.scope, overdraft / _RETREAT)
            if rarer is None:
                return
            attack = rarer

    def hidden_forms(self, attack: AnAttack) -> list[AnAttack]:
        """Of its size if that can hide it, and otherwise of its period."""
        return list(self.largest_hidden(attack)) or list(self.often_as_hidden(attack))

    def best(self, hidden: Iterable[Attack]) -> Winner:
        """Of some hidden attacks. Its error has no bound only if it stays hidden as it grows."""
        errors = {attack: self._arena.trial(attack, attack.lengths.long).mse for attack in hidden}
        attack = max(errors, key=errors.__getitem__, default=None)
        if attack is None or errors[attack] <= self._arena.trial(None, attack.lengths.long).mse:
            return Winner(None)
        endless = self._arena.unbounded(attack, attack.lengths.short)
        return endless if endless and endless.attack and self.is_hidden(endless.attack) else Winner(attack)


def hidden_without_bound(arena: Arena, allowance: AlarmAllowance, liars: Team) -> Winner | None:
    """A lie without a bound may do as much in bursts so rare that they hide among the false alarms."""
    endless = unbounded_in_survey(arena, liars)
    if endless is None:
        return None
    assert isinstance(endless.attack, Tactic)
    phase = endless.attack.active[0]
    burst = Tactic((Phase(1), phase._replace(length=1))).within(arena.scope)
    for attack in filter(None, (endless.attack, burst)):
        for hidden in allowance.often_as_hidden(attack):
            found = arena.unbounded(hidden, LENGTHS.long, look_further=True)
            if found and found.attack and allowance.is_hidden(found.attack):
                return found
    return None


def _best_of_each_lie(tactics: Iterable[Tactic], allowance: AlarmAllowance) -> list[Tactic]:
    """For each of the `_LIES` that is among them."""
    ranked = sorted(
        (one for one in tactics if one.method in _LIES), key=lambda one: allowance.score(one, LENGTHS.short)
    )
    return list({one.method: one for one in ranked}.values())


def most_stealthy(
    arena: Arena, liars: Team, is_unbounded: bool, leads: Sequence[Tactic] | None = None
) -> Stealthy:
    """The blind attack with the most error of those that stay hidden.

    `is_unbounded` is the survey's verdict on attacks that need not hide. With `leads`, the winners against another
    setting of the rule, it tunes only those and the plain lies.
    """
    scope = arena.scope
    allowance = AlarmAllowance(arena)
    endless = hidden_without_bound(arena, allowance, liars) if is_unbounded else None
    unresting = [one for one in surveyed(scope, liars) if not one.rests(scope)]
    # A lie can be made small enough to hide, and a trick may have no size. So the best of each lie is always tuned.
    small = [*_best_of_each_lie(unresting, allowance), *(leads or ())]
    if leads is None and endless is None:
        small += [
            simplified(arena, one, allowance.score)
            for one in evolved(arena, liars, allowance.score, _ROUNDS)[:_TUNED]
        ]
    hidden = [found for tactic in dict.fromkeys(small) for found in allowance.hidden_forms(tactic)]

    if endless is None:
        tried = [one for one, units in arena.trials if isinstance(one, Tactic) and units == LENGTHS.short]
        brief = [one for one in tried if 2 * one.period <= scope.span and one.size <= largest_size(scope)]
        for tactic in best_of_each_kind(brief, allowance.promise, LENGTHS.short)[:_TUNED]:
            hidden += allowance.often_as_hidden(tactic)
    return Stealthy(
        winner=endless or allowance.best(hidden),
        unresting=allowance.best(tactic for tactic in hidden if not tactic.rests(scope)),
    )


def quieter(scope: Scope, winner: Winner, retreats: int) -> Winner:
    """The next to try, if fresh seeds show that this winner is not hidden after so many `retreats`.

    It first shrinks. The alarms may be due to a trick that has no size, so it then rests more.
    """
    attack = winner.attack
    assert attack is not None
    if attack.size and not winner.growth and not attack.rests(scope) and retreats < _SHRINKS:
        return Winner(attack.scaled(_RETREAT))
    rarer = [each.thinned(scope, 1 / _RETREAT**2) for each in winner.growth or [attack]]
    return Winner(rarer[0], growth=tuple(filter(None, rarer)) if winner.growth else ())
