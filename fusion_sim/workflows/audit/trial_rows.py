"""A search's trials, as the rows of `trials.csv`."""

import math
from typing import Any

from fusion_sim.attacks.leverage import Team
from fusion_sim.worst_case.survey import surveyed
from fusion_sim.worst_case.tactic import LENGTHS
from fusion_sim.worst_case.trials import REACHES, Arena, Attack, keeps_growing
from fusion_sim.worst_case.white_box import WhiteBox


def _shows_no_bound(arena: Arena, attack: Attack, units: float) -> bool:
    """Whether the trials so far show that of its line of attack."""

    def error(each: Attack) -> float:
        trial = arena.trials.get((each, units))
        return trial.mse if trial else math.nan

    lines = (reach.attacks(arena.scope, attack) for reach in REACHES if attack.size)
    return any(keeps_growing(map(error, falling)) for falling in lines)


def trial_rows(arena: Arena, liars: Team) -> list[dict[str, Any]]:
    """In the order in which they were run, and without the rule's name."""
    scope = arena.scope
    walked = {None, *surveyed(scope, liars)}
    rows = []
    for (attack, units), trial in arena.trials.items():
        stay = attack and attack.shortest_stay(scope)
        rows.append(
            {
                "method": attack.method if attack else "none",
                "timing": attack and attack.timing(scope),
                "size": attack and attack.size_in_x(scope),
                "surveyed": int(attack in walked and units == LENGTHS.short),
                "replications": scope.replications(units),
                "mse": trial.mse,
                "alarm_rate": trial.alarm_rate,
                "unbounded": int(attack is not None and _shows_no_bound(arena, attack, units)),
                "attack": attack and attack.words(scope),
                "white_box": int(isinstance(attack, WhiteBox)),
                "stay": stay and stay * scope.scenario.fusion.window,
            }
        )
    return rows
