"""What is kept of a cell that ran. It is plain data, for the cache, and small, as a sweep holds thousands."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fusion_sim.results.summary import strict
from fusion_sim.scenario.scenario import Scenario
from fusion_sim.workflows.recorder import Record
from fusion_sim.workflows.sweep.pairing import Draws, draws_of


class Scored(NamedTuple):
    numbers: dict[str, list[float | None]]
    """For each rule, its part of a row of `sweep.csv`: the value, low and high of each metric in turn."""
    measured: dict[str, dict[str, Any]]
    """By compared metric, then by rule: a `Measured` as data."""
    draws: Draws
    about_rules: dict[str, dict[str, Any]]
    notes: list[str]

    @classmethod
    def of(cls, scenario: Scenario, record: Record, compared: Sequence[str]) -> "Scored":
        numbers = {
            rule: [number for found in metrics.values() for number in found.estimate[:3]]
            for rule, metrics in record.scores.items()
        }
        measured = {
            metric: {rule: metrics[metric].to_data() for rule, metrics in record.scores.items()}
            for metric in compared
        }
        return cls(
            numbers=strict(numbers),
            measured=strict(measured),
            draws=draws_of(scenario, record.layout),
            about_rules=strict(record.summary["about_rules"]),
            notes=strict(record.summary["notes"]),
        )
