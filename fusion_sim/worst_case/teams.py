"""Who is attacked."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion_sim.analysis.observability import sparse_injections
from fusion_sim.worst_case.scope import Scope

_MOST_LISTED = 20
"""If there are no more different teams than this, all are tried."""
MOST_SCOUTED = 16
"""Otherwise, so many sensors are tried alone."""
_MOST_SWAPS = 24
_MOST_INJECTIONS = 2


class Team(NamedTuple):
    """Sensors are given by their positions in the network."""

    members: tuple[int, ...]
    reserves: tuple[int, ...] = ()
    """Those that a hopping attacker goes on to, in turn."""
    jammed: int = 0
    """How many of the first members are jammed, while the rest lie."""

    @property
    def liars(self) -> tuple[int, ...]:
        return self.members[self.jammed :]

    @property
    def fixed(self) -> "Team":
        return self._replace(reserves=())


def by_precision(scope: Scope, lying: bool = True) -> list[int]:
    """The sensors within reach, the most precise first. Only those with a compromised law can be made to lie."""
    order = np.argsort(-scope.precision, kind="stable").tolist()
    return [sensor for sensor in order if scope.network.vulnerable[sensor] or not lying]


def leading(scope: Scope, order: Sequence[int]) -> Team:
    """As many of the first in `order` as the budget allows, with the rest in reserve."""
    return Team(members=tuple(order[: scope.attacked]), reserves=tuple(order[scope.attacked :]))


def _like_groups(scope: Scope) -> list[list[int]]:
    """The sensors that can lie, in groups that can be exchanged. The most precise come first."""
    groups = [group.tolist() for group in scope.network.alike if scope.network.vulnerable[group[0]]]
    return sorted(groups, key=lambda group: -scope.precision[group[0]])


def all_teams(scope: Scope) -> list[Team] | None:
    """Every different team that uses the whole budget, or None if there are too many."""
    groups = _like_groups(scope)
    size = min(scope.attacked, sum(map(len, groups)))
    if math.comb(len(groups) + size - 1, size) > _MOST_LISTED**3:
        return None
    teams = []
    for picks in itertools.combinations_with_replacement(range(len(groups)), size):
        members = [sensor for group in sorted(set(picks)) for sensor in groups[group][: picks.count(group)]]
        if len(members) == size:
            teams.append(Team(members=tuple(members)))
    return teams if len(teams) <= _MOST_LISTED else None


def scouted_groups(scope: Scope) -> list[list[int]]:
    """The groups of which one sensor is worth trying alone."""
    return _like_groups(scope)[:MOST_SCOUTED]


def with_reserves(scope: Scope, team: Team) -> Team:
    """`team`, with all the other sensors that can lie in reserve."""
    members = set(team.members)
    return team._replace(reserves=tuple(sensor for sensor in by_precision(scope) if sensor not in members))


def smaller(team: Team) -> list[Team]:
    """Half of it, and its first member alone. Fewer liars can be the stealthier."""
    sizes = sorted({1, len(team.members) // 2} - {0, len(team.members)})
    return [Team(members=team.members[:size]) for size in sizes]


def half_jamming(scope: Scope, liars: Team) -> list[Team]:
    """Teams in which the most precise sensors are jammed, or else the most precise of those beside the best `liars`."""
    precise = by_precision(scope, lying=False)
    candidates = liars.members + liars.reserves
    teams = []
    for jammed in sorted({1, scope.attacked // 2, scope.attacked - 1} - {0, scope.attacked}):
        lying = scope.attacked - jammed
        for spared in ((), liars.members[:lying]):
            victims = [sensor for sensor in precise if sensor not in spared][:jammed]
            others = [sensor for sensor in candidates if sensor not in victims][:lying]
            if others:
                teams.append(Team(members=(*victims, *others), jammed=len(victims)))
    if len(scope.network.alike) == 1:
        return list({team.jammed: team for team in teams}.values())
    return list(dict.fromkeys(teams))


def unseen(scope: Scope) -> list[Team]:
    """The smallest teams that can shift a vector X in a direction that no other sensor sees."""
    injections = sparse_injections(scope.rows, scope.network.vulnerable, scope.attacked, _MOST_INJECTIONS)
    return [Team(members=tuple(map(int, injection.sensors))) for injection in injections]


def _swaps(scope: Scope, team: Team) -> Iterator[Team]:
    for group in _like_groups(scope):
        outsider = next((sensor for sensor in group if sensor not in team.members), None)
        if outsider is None:
            continue
        for place, member in enumerate(team.members):
            if member not in group:
                members = (*team.members[:place], outsider, *team.members[place + 1 :])
                reserves = tuple(member if sensor == outsider else sensor for sensor in team.reserves)
                yield team._replace(members=members, reserves=reserves)


def neighbours(scope: Scope, team: Team) -> list[Team]:
    """Teams with one member exchanged for an unlike sensor, or with only enough reserves for two turns."""
    swapped = list(itertools.islice(_swaps(scope, team), _MOST_SWAPS))
    return [*swapped, team._replace(reserves=team.reserves[: len(team.members)])]
