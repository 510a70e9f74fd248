"""The wide part of the search: every method, at every timing, over many decades of size. Each trial is short."""

import math
from collections.abc import Iterable

from fusion_sim.worst_case import teams, timings
from fusion_sim.worst_case.methods import METHODS, Method, suitable
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.tactic import Tactic
from fusion_sim.worst_case.teams import Team
from fusion_sim.worst_case.timings import Timing
from fusion_sim.worst_case.trials import REACHES, Arena, Trial, keeps_growing

SHORT = 1
MEDIUM = 3
LONG = 8
"""The lengths of trials, in units: to survey, to refine, and to choose between finalists or measure an alarm rate."""


def _try_sizes(arena: Arena, method: Method, team: Team, timing: Timing) -> list[Trial]:
    tactics = (
        Tactic(method.name, size, team, timing).timed(timing) for size in method.sizes(arena.scope, team)
    )
    return [arena.trial(tactic, SHORT) for tactic in tactics]


def choose_liars(arena: Arena) -> Team:
    """The team whose steady lie does the most damage, with every other sensor that can lie in reserve."""
    scope = arena.scope
    method = suitable(scope)[0]

    def harm(team: Team) -> float:
        return max(trial.mse for trial in _try_sizes(arena, method, team, timings.steady(scope)))

    candidates = teams.all_teams(scope)
    if candidates is None:
        groups = sorted(teams.scouted_groups(scope), key=lambda group: -harm(Team(members=(group[0],))))
        precise = teams.by_precision(scope)
        harmful = list(dict.fromkeys([*(sensor for group in groups for sensor in group), *precise]))
        candidates = [teams.leading(scope, order).fixed for order in (harmful, precise, precise[::-1])]
    best = max(candidates, key=harm)
    for team in teams.smaller(best):
        harm(team)
    return teams.with_reserves(scope, best)


def survey(arena: Arena, method: Method, liars: Team) -> None:
    """Put the trials of one method into the arena."""
    for team in method.teams(arena.scope, liars):
        movable = team if method.can_hop else team.fixed
        for timing in timings.surveyed(arena.scope):
            if movable.reserves or timing.kind != "hopping":
                _try_sizes(arena, method, movable, timing)


def best_of_each_family(ranked: Iterable[Trial]) -> list[Tactic]:
    """The first tactic of each family in `ranked`."""
    first: dict[Tactic, Tactic] = {}
    for trial in ranked:
        if trial.tactic:
            first.setdefault(trial.tactic.family, trial.tactic)
    return list(first.values())


def reactive_variants(arena: Arena, tactic: Tactic) -> list[Tactic]:
    """`tactic` for an attacker who sees the alarms, if the rule has any."""
    if not arena.rule.raises_alarms:
        return []
    scope = arena.scope
    roams = METHODS[tactic.method].can_hop and scope.network.vulnerable[list(tactic.team.members)].all()
    team = teams.with_reserves(scope, tactic.team) if roams else tactic.team.fixed
    variants = [tactic._replace(team=team).timed(timing) for timing in timings.reactive(scope)]
    return [variant for variant in variants if variant.team.reserves or not variant.timing.moves]


def unbounded_families(scope: Scope, trials: Iterable[Trial]) -> set[Tactic]:
    """The families in which the survey's `trials` show an error without a bound."""
    errors = {trial.tactic: trial.mse for trial in trials if trial.tactic and trial.units == SHORT}
    families = set()
    for family in {tactic.family for tactic in errors if tactic.has_amplitude}:
        for reach in REACHES:
            sizes = reach.sizes(family.sizes(scope)[-1])
            if keeps_growing(errors.get(family.sized(size), math.nan) for size in sizes):
                families.add(family)
    return families
