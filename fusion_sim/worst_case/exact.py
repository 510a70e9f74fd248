"""The true worst case of a rule whose estimate rises with every reading, and that has no memory.

Whatever the liars send, such an estimate lies between those that they bring by going to +∞ and to −∞. So the worst
that a white box can do in a window is the greater of those two errors, for the best team.
"""

import itertools
import math

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.attacks.leverage import Team
from fusion_sim.fusion.center import Decided
from fusion_sim.model.windows import Windows
from fusion_sim.rules.base import Rule
from fusion_sim.rules.builtin import WindowRule
from fusion_sim.rules.catalogue import is_built_in
from fusion_sim.worst_case.trials import Arena, largest_size

_MOST_TEAMS = 300


def _is_monotone(rule: Rule) -> bool:
    return isinstance(rule, WindowRule) and is_built_in(rule) and rule.is_monotone and not rule.memory


def _errors(arena: Arena, decided: Decided, values: Floats, team: Team) -> Floats:
    """The greater squared error in each window, if the team goes far up or far down."""
    scope = arena.scope
    far = np.zeros(values.shape[1])
    far[list(team)] = largest_size(scope) * scope.leverage.error[list(team)]
    far *= np.sign(scope.network.gain)
    extremes = (decided.windows.with_values(values + sign * far[:, None]) for sign in (1, -1))
    return np.maximum(
        *((arena.rule.decide(windows).estimate - decided.batch.truth.x) ** 2 for windows in extremes)
    )


def _lowest_first(windows: Windows) -> Floats:
    """The readings, with each window's sensors in the order of their means."""
    order = np.argsort(windows.moments.mean.T, axis=1)
    return np.take_along_axis(windows.values, order[:, :, None], axis=1)


def exact_white_box(arena: Arena, units: float) -> float | None:
    """The mean squared error on the windows of a trial of so many `units`. None where it is not known.

    It is known if the attacker is always on, and either chooses its team in each window or keeps it for good.
    """
    scope = arena.scope
    network = scope.network
    chooses = scope.stay == 1
    is_plain = (
        scope.duty == 1 and not scope.scenario.calendar.sliding and (chooses or scope.stay >= scope.span)
    )
    if not (_is_monotone(arena.rule) and network.x_is_scalar and network.vulnerable.all() and is_plain):
        return None

    sensors = len(network.names)
    batches = [decided for run in arena.runs(None, units) for decided in run]
    are_alike = len(network.alike) == 1 and all(np.ptp(decided.windows.counts) == 0 for decided in batches)
    if are_alike:
        # It is worst to lose the lowest readings to a lie upward, and the highest to one downward.
        teams = [tuple(range(scope.attacked)), tuple(range(sensors - scope.attacked, sensors))][: 1 + chooses]
    elif math.comb(sensors, scope.attacked) <= _MOST_TEAMS:
        teams = list(itertools.combinations(range(sensors), scope.attacked))
    else:
        return None

    by_batch = []
    for decided in batches:
        values = _lowest_first(decided.windows) if are_alike and chooses else decided.windows.values
        by_batch.append([_errors(arena, decided, values, team) for team in teams])
    errors = np.hstack(by_batch)
    return float(errors.max(axis=0).mean() if chooses else errors.mean(axis=1).max())
