"""A search's highest error is too high. So each winner is run again on fresh seeds, and only that is reported."""

from typing import Any, NamedTuple

import numpy as np

from fusion_sim.arrays import Floats
from fusion_sim.clock import SECOND
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.worst_case.damage import Winner
from fusion_sim.worst_case.methods import GROWTH_STEP
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.stealth import ALLOWED, quieter
from fusion_sim.worst_case.tactic import Tactic
from fusion_sim.worst_case.trials import SHORT_STEP, Arena, attacked_scenario, growth_sizes, keeps_growing

CONFIRMING = 24
"""The length of a confirmation, in units."""
_RETREATS = 6
_CLOSE_UP = 60
"""Windows."""
_NOTHING = "No attack was confirmed to add error and stay hidden."

Metrics = dict[str, dict[str, Any]]


class Finding(NamedTuple):
    """A confirmed winner, as plain data."""

    attack: str
    unbounded: bool
    mse: dict[str, Any]
    alarm_rate: float
    calm_mse: float
    calm_alarm_rate: float
    time_between_false_alarms: dict[str, Any]
    scenario: str
    """The text of a file."""
    close_up: dict[str, list[float]]
    seed: int


def _alarm_rate(metrics: Metrics) -> float:
    return float(metrics["alarm_rate"]["value"] or 0.0)


class Confirmation:
    """Runs winners with the `design` of a scenario that has one rule, and a seed that the search never saw."""

    def __init__(self, scope: Scope, design: Design) -> None:
        self._scope = scope
        self._design = design
        self._measured: dict[Tactic | None, Metrics] = {}

    def _metrics(self, tactic: Tactic | None) -> Metrics:
        if tactic not in self._measured:
            scenario = attacked_scenario(self._scope, self._design.scenario, tactic, CONFIRMING)
            (self._measured[tactic],) = simulate(scenario, design=self._design).summary["rules"].values()
        return self._measured[tactic]

    def shows_no_bound(self, tactic: Tactic) -> bool:
        for step in (GROWTH_STEP, SHORT_STEP):
            sizes = growth_sizes(tactic.size, step)
            if keeps_growing(self._metrics(tactic.sized(size))["mse"]["value"] for size in sizes):
                return True
        return False

    def hidden(self, winner: Winner) -> Winner:
        """`winner`, made quieter if need be, until it is within the alarms allowed on these seeds too."""
        allowed = ALLOWED * _alarm_rate(self._metrics(None))
        for _ in range(_RETREATS):
            if winner.tactic is None or _alarm_rate(self._metrics(winner.tactic)) <= allowed:
                return winner if winner.tactic else Winner(None)
            winner = winner._replace(tactic=quieter(self._scope, winner))
        return Winner(None)

    def _close_up(self, tactic: Tactic | None) -> dict[str, list[float]]:
        """The stretch of the first run in which the attack adds the most error. A vector's error is its length."""
        scenario = self._design.scenario
        arena = Arena(self._scope, scenario, self._design.rules[0])
        attacked = next(arena.traces(tactic, CONFIRMING))
        calm = next(arena.traces(None, CONFIRMING))
        added = (attacked.error**2 - calm.error**2).sum(axis=1)
        length = min(_CLOSE_UP, len(added))
        first = int(np.argmax(np.convolve(added, np.hanning(length), mode="valid")))
        shown = np.arange(first, first + length)

        def plain(error: Floats) -> list[float]:
            return (np.linalg.norm(error, axis=1) if scenario.network.x_shape else error[:, 0])[
                shown
            ].tolist()

        return {
            "end": (scenario.calendar.end(shown) / SECOND).tolist(),
            "error": plain(attacked.error),
            "calm_error": plain(calm.error),
            "under_attack": attacked.under_attack[shown].astype(int).tolist(),
            "alarm": attacked.alarm[shown].astype(int).tolist(),
        }

    def finding(self, winner: Winner) -> Finding:
        tactic = winner.tactic
        metrics = self._metrics(tactic)
        calm = self._metrics(None)
        scenario = attacked_scenario(self._scope, self._design.scenario, tactic, CONFIRMING)
        description = tactic.words(self._scope) if tactic else _NOTHING
        return Finding(
            attack=tactic.words(self._scope, winner.unbounded) if tactic else _NOTHING,
            unbounded=winner.unbounded,
            mse=metrics["mse"],
            alarm_rate=_alarm_rate(metrics),
            calm_mse=calm["mse"]["value"],
            calm_alarm_rate=_alarm_rate(calm),
            time_between_false_alarms=calm["time_between_false_alarms"],
            scenario=to_toml(to_data(change(scenario, {"description": description}))),
            close_up=self._close_up(tactic),
            seed=scenario.seed,
        )
