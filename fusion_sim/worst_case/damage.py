"""The goal of damage: the most error."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from scipy import optimize

from fusion_sim.worst_case import teams, timings
from fusion_sim.worst_case.survey import LONG, MEDIUM, SHORT, best_of_each_family, reactive_variants
from fusion_sim.worst_case.tactic import Tactic
from fusion_sim.worst_case.trials import Arena

_FAMILIES = 5
"""The survey's best, which are refined. The best two of those are then varied."""
_SIZE_RANGE = 2.0
_SIZE_TOLERANCE = 0.08
"""The size is refined within this factor either way, and to this share."""
CLEARLY = 1.02
"""A tactic replaces a simpler one only if its error is greater by this factor."""


class Winner(NamedTuple):
    tactic: Tactic | None
    """None if no attack meets the goal."""
    unbounded: bool = False


def _worst(arena: Arena, tactics: Iterable[Tactic], units: int, margin: float = 1.0) -> Tactic:
    """The one with the most error, where a later one must lead by the `margin`."""
    worst, *others = tactics
    for tactic in others:
        if arena.trial(tactic, units).mse > margin * arena.trial(worst, units).mse:
            worst = tactic
    return worst


def _best_size(arena: Arena, tactic: Tactic) -> Tactic:
    """Brent's search in the logarithm of the size. The trials are paired, so the error is smooth in it."""
    if not tactic.has_amplitude or abs(tactic.size) * _SIZE_RANGE > abs(tactic.sizes(arena.scope)[-1]):
        return tactic

    def scaled(log_factor: float) -> Tactic:
        return tactic.sized(tactic.size * math.exp(log_factor))

    found = optimize.minimize_scalar(
        lambda log_factor: -arena.trial(scaled(log_factor), MEDIUM).mse,
        bounds=(-math.log(_SIZE_RANGE), math.log(_SIZE_RANGE)),
        options={"xatol": _SIZE_TOLERANCE},
    )
    return _worst(arena, [tactic, scaled(found.x)], MEDIUM)


def _varied(arena: Arena, tactic: Tactic) -> Tactic:
    """One round of changing the sign, the timing, the team and the size in turn."""
    scope = arena.scope
    if tactic.has_amplitude:
        tactic = _worst(arena, [tactic, tactic.sized(-tactic.size)], MEDIUM, CLEARLY)
    tactic = _worst(arena, [tactic, *map(tactic.timed, timings.neighbours(scope, tactic.timing))], MEDIUM)
    swapped = [tactic._replace(team=team) for team in teams.neighbours(scope, tactic.team)]
    return _best_size(arena, _worst(arena, [tactic, *swapped], MEDIUM))


def _unbounded(arena: Arena, surveyed: list[Tactic]) -> Tactic | None:
    """The simplest tactic whose error has no bound."""
    largest = [tactic.sized(tactic.sizes(arena.scope)[-1]) for tactic in surveyed if tactic.has_amplitude]
    plain = [tactic for tactic in largest if tactic.method == largest[0].method and not tactic.timing.rests]
    searches = itertools.chain(
        (arena.unbounded(tactic, SHORT, look_further=tactic in plain) for tactic in largest),
        # It may take a rare window, such as one in which only liars are heard.
        (arena.unbounded(tactic, LONG) for tactic in plain),
    )
    return next(filter(None, searches), None)


def _reacting(arena: Arena, winner: Tactic) -> Tactic:
    """`winner`, unless it does clearly more by reacting to alarms. Such trials are slow, so there are few."""
    variants = reactive_variants(arena, winner)
    allowed = [
        tactic
        for tactic in variants
        if arena.trial(tactic, SHORT).attacked_share <= arena.scope.reactive_duty
    ]
    challenger = _worst(arena, [winner, *allowed], SHORT, CLEARLY)
    return _worst(arena, [winner, challenger], MEDIUM, CLEARLY)


def most_damage(arena: Arena) -> Winner:
    """Improve on the survey that the arena holds."""
    surveyed = [trial for trial in arena.trials if trial.units == SHORT]
    full_teams_first = sorted(best_of_each_family(surveyed), key=lambda tactic: -len(tactic.team.members))
    unbounded = _unbounded(arena, full_teams_first)
    if unbounded:
        return Winner(unbounded, unbounded=True)

    leaders = best_of_each_family(sorted(surveyed, key=lambda trial: -trial.mse))[:_FAMILIES]
    refined = [_best_size(arena, tactic) for tactic in leaders]
    refined.sort(key=lambda tactic: -arena.trial(tactic, MEDIUM).mse)
    finalists = [*(_varied(arena, tactic) for tactic in refined[:2]), *refined]
    finalists.sort(key=lambda tactic: tactic.complexity)
    return Winner(_reacting(arena, _worst(arena, finalists, LONG, CLEARLY)))
