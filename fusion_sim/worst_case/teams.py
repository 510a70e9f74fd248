"""Whom to try attacking first. The search goes on to any other team."""

import itertools
import math

import numpy as np

from fusion_sim.analysis.observability import sparse_injections
from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case.scope import Scope

_MOST_LISTED = 20
"""If there are no more different teams than this, all are tried."""
_MOST_SCOUTED = 16
"""Otherwise, so many sensors are tried alone."""
_MOST_INJECTIONS = 2


def by_precision(scope: Scope, lying: bool = True) -> list[int]:
    """The sensors within reach, the most precise first. Only those with a compromised law can be made to lie."""
    order = np.argsort(-scope.leverage.precision, kind="stable").tolist()
    return [sensor for sensor in order if scope.network.vulnerable[sensor] or not lying]


def _like_groups(scope: Scope) -> list[list[int]]:
    """The sensors that can lie, in groups that can be exchanged. The most precise come first."""
    groups = [group.tolist() for group in scope.network.alike if scope.network.vulnerable[group[0]]]
    return sorted(groups, key=lambda group: -scope.leverage.precision[group[0]])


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
            teams.append(tuple(members))
    return teams if len(teams) <= _MOST_LISTED else None


def scouted_groups(scope: Scope) -> list[list[int]]:
    """The groups of which one sensor is worth trying alone."""
    return _like_groups(scope)[:_MOST_SCOUTED]


def unseen(scope: Scope) -> list[Team]:
    """The smallest teams that can shift a vector X in a direction that no other sensor sees."""
    if not scope.network.x_shape:
        return []
    injections = sparse_injections(
        scope.leverage.rows, scope.network.vulnerable, scope.attacked, _MOST_INJECTIONS
    )
    return [tuple(map(int, injection.sensors)) for injection in injections]
