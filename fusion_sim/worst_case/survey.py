"""A walk along each axis of the space of blind attacks, at several timings. The search starts from what it finds."""

from collections.abc import Iterator

from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case import teams
from fusion_sim.worst_case.deeds import TRICKS, Deed, suitable_tricks
from fusion_sim.worst_case.scope import Scope, rounded
from fusion_sim.worst_case.tactic import LENGTHS, Phase, Tactic
from fusion_sim.worst_case.trials import REACHES, Arena, largest_size

QUIET = 0.01
"""The least share of its noise that a sensor keeps. With none, its readings would repeat."""
_COARSE_SIZES = (1.0, 2.0, 4.0, 16.0)
_FINE_SIZES = (0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 16.0, 32.0, 100.0, 1e3, 1e5)
_RAMP_SIZES = (4.0, 10.0, 30.0, 300.0)
_STAYS = (2, 4, 16, 64)
_BURST_PERIOD = 10


def steady(scope: Scope, team: Team, deed: Deed) -> Tactic | None:
    return Tactic((Phase(1, team, deed),)).within(scope)


def _sizes(scope: Scope, modest: tuple[float, ...]) -> list[float]:
    """The `modest` ones, and three that show whether the error has a bound."""
    vast = (largest_size(scope) / REACHES[0].step ** steps for steps in range(3))
    return sorted({*modest, *vast})


def _choose_liars(arena: Arena) -> Team:
    """The team whose steady lie does the most damage."""
    scope = arena.scope

    def harm(team: Team) -> float:
        lies = (steady(scope, team, Deed(shift=size)) for size in _sizes(scope, _COARSE_SIZES))
        return max(arena.trial(lie, LENGTHS.short).mse for lie in lies)

    candidates = teams.all_teams(scope)
    if candidates is None:
        groups = sorted(teams.scouted_groups(scope), key=lambda group: -harm((group[0],)))
        precise = teams.by_precision(scope)
        harmful = list(dict.fromkeys([*(sensor for group in groups for sensor in group), *precise]))
        candidates = [tuple(order[: scope.attacked]) for order in (harmful, precise, precise[::-1])]
    return max([*candidates, *teams.unseen(scope)], key=harm)


def _axes(scope: Scope, liars: Team) -> Iterator[Phase]:
    """One thing at a time, from small to vast."""
    for size in _sizes(scope, _FINE_SIZES):
        yield Phase(1, liars, Deed(shift=size))
        yield Phase(1, liars, Deed(shift=size, noise=QUIET))

    precise = teams.by_precision(scope, lying=False)
    victim = next(sensor for sensor in precise if sensor not in liars[:-1])
    for team in dict.fromkeys([liars, *teams.unseen(scope)]):
        for size in _sizes(scope, _RAMP_SIZES):
            yield Phase(1, team, Deed(ramp=size))
            yield Phase(1, team, Deed(ramp=size, noise=QUIET))
    for size in _sizes(scope, _COARSE_SIZES):
        yield Phase(1, liars, Deed(noise=rounded(1 + size)))
        yield Phase(1, liars, Deed(shift=size, trick="flood", amount=max(TRICKS["flood"].amounts or ())))
        yield Phase(
            1, (victim, *liars[:-1]), Deed(shift=size), dissenters=1, dissent=Deed(trick="jam", amount=1)
        )

    for name in suitable_tricks(scope):
        trick = TRICKS[name]
        team = tuple(precise[: scope.attacked]) if trick.in_transit else liars
        for amount in trick.amounts or _sizes(scope, _COARSE_SIZES):
            yield Phase(1, team, Deed(trick=name, amount=amount))


def surveyed(scope: Scope, liars: Team) -> list[Tactic]:
    """Each axis all the time, hopping as fast as it may, and in short bursts.

    The plain lie also hops more slowly. The quiet one also changes its sign in each window, and hops around one team,
    which then looks off.
    """
    tactics = []
    for phase in _axes(scope, liars):
        hopping = Tactic((phase._replace(roams=True),))
        tactics += [Tactic((phase,)), hopping, Tactic((Phase(_BURST_PERIOD - 1), phase))]
        if phase.deed.method == "collusion" and phase.deed.shift in _COARSE_SIZES and not phase.dissenters:
            tactics += [hopping._replace(stay=stay) for stay in _STAYS]
        if phase.deed.method == "quiet collusion":
            tactics.append(Tactic((phase, phase._replace(deed=phase.deed.scaled(-1)))))
            tactics.append(hopping._replace(spared=liars))
    return list(filter(None, dict.fromkeys(tactic.within(scope) for tactic in tactics)))


def survey(arena: Arena) -> Team:
    """Put the survey's trials into the arena, and give the team that they were made with."""
    arena.trial(None, LENGTHS.short)
    liars = _choose_liars(arena)
    for tactic in surveyed(arena.scope, liars):
        arena.trial(tactic, LENGTHS.short)
    return liars
