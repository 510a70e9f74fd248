"""A search's highest error is too high. So each winner is run again on fresh seeds, and only that is reported."""

from typing import Any, NamedTuple

import numpy as np

from fusion_sim.analysis.metrics.loop import runaway_text
from fusion_sim.arrays import Floats
from fusion_sim.clock import SECOND
from fusion_sim.scenario.editing import change
from fusion_sim.scenario.files import to_toml
from fusion_sim.scenario.keys import to_data
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows.design import Design
from fusion_sim.workflows.run import simulate
from fusion_sim.worst_case.scope import Scope
from fusion_sim.worst_case.stealth import ALLOWED, quieter
from fusion_sim.worst_case.tactic import LENGTHS
from fusion_sim.worst_case.trials import Arena, Attack, Winner, attacked_scenario, keeps_growing

_RETREATS = 12
_CLOSE_UP = 60
"""Windows."""
_LONGEST_DESCRIPTION = 2000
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
    loop: dict[str, float] | None = None
    """With feedback: `state_cost` and `control_effort`, and each again as `calm_…`."""

    @property
    def harm(self) -> tuple[bool, float]:
        """By which findings are ranked."""
        return self.unbounded, self.mse["value"]


def _alarm_rate(metrics: Metrics) -> float:
    return float(metrics["alarm_rate"]["value"] or 0.0)


class Confirmation:
    """Runs winners with the `design` of a scenario that has one rule, and a seed that the search never saw."""

    def __init__(self, scope: Scope, design: Design) -> None:
        self._scope = scope
        self._design = design
        self._measured: dict[Attack | None, Metrics] = {}
        self._runaways: dict[Attack | None, list[float]] = {}
        self.arena = Arena(scope, design.scenario, design.rules[0])

    def _scenario(self, attack: Attack | None) -> Scenario:
        lengths = attack.lengths if attack else LENGTHS
        return attacked_scenario(self._scope, self._design.scenario, attack, lengths.confirming)

    def _metrics(self, attack: Attack | None) -> Metrics:
        if attack not in self._measured:
            summary = simulate(self._scenario(attack), design=self._design).summary
            (self._measured[attack],) = summary["rules"].values()
            self._runaways[attack] = summary.get("runaways", [])
        return self._measured[attack]

    def shows_no_bound(self, winner: Winner) -> bool:
        return keeps_growing(self._metrics(attack)["mse"]["value"] for attack in winner.growth)

    def hidden(self, winner: Winner) -> Winner:
        """`winner`, made quieter if need be, until it is within the alarms allowed on these seeds too."""
        allowed = ALLOWED * _alarm_rate(self._metrics(None))
        for retreats in range(_RETREATS):
            if winner.attack is None:
                break
            if _alarm_rate(self._metrics(winner.attack)) <= allowed:
                return winner
            winner = quieter(self._scope, winner, retreats)
        return Winner(None)

    def _close_up(self, attack: Attack | None) -> dict[str, list[float]]:
        """The stretch of the first run in which the attack adds the most error. A vector's error is its length."""
        scenario = self._design.scenario
        attacked = next(self.arena.traces(attack, LENGTHS.confirming))
        calm = next(self.arena.traces(None, LENGTHS.confirming))
        both = min(len(attacked.error), len(calm.error))  # A run ends early if its loop runs away.
        added = (attacked.error[:both] ** 2 - calm.error[:both] ** 2).sum(axis=1)
        length = min(_CLOSE_UP, len(added))
        first = int(np.argmax(np.convolve(added, np.hanning(length), mode="valid")))
        shown = np.arange(first, first + length)

        def plain(error: Floats) -> list[float]:
            values = np.linalg.norm(error, axis=1) if scenario.network.x_shape else error[:, 0]
            return values[shown].tolist()

        return {
            "end": (scenario.calendar.end(shown) / SECOND).tolist(),
            "error": plain(attacked.error),
            "calm_error": plain(calm.error),
            "under_attack": attacked.under_attack[shown].astype(int).tolist(),
            "alarm": attacked.alarm[shown].astype(int).tolist(),
        }

    def finding(self, winner: Winner) -> Finding:
        attack = winner.attack
        unbounded = bool(winner.growth)
        metrics = self._metrics(attack)
        calm = self._metrics(None)
        scenario = self._scenario(attack)
        description = attack.words(self._scope) if attack else _NOTHING
        words = attack.words(self._scope, unbounded) if attack else _NOTHING
        if runaways := self._runaways[attack]:
            words += f" {runaway_text(runaways, scenario.replications)}"
        loop = {
            prefix + name: measured[name]["value"]
            for name in ("state_cost", "control_effort")
            for prefix, measured in (("", metrics), ("calm_", calm))
        }
        return Finding(
            attack=words,
            unbounded=unbounded or bool(runaways),
            loop=loop if scenario.control else None,
            mse=metrics["mse"],
            alarm_rate=_alarm_rate(metrics),
            calm_mse=calm["mse"]["value"],
            calm_alarm_rate=_alarm_rate(calm),
            time_between_false_alarms=calm["time_between_false_alarms"],
            scenario=to_toml(to_data(change(scenario, {"description": description[:_LONGEST_DESCRIPTION]}))),
            close_up=self._close_up(attack),
            seed=scenario.seed,
        )
