"""The rules' metrics: in order, in tables, and compared."""

from collections.abc import Mapping, Sequence
from typing import Any

from fusion_sim.analysis.metrics.catalogue import METRICS
from fusion_sim.report.content import Cell, Table
from fusion_sim.report.figures.style import rule_colour
from fusion_sim.report.wording import metric_interval, metric_title, metric_value

Scores = Mapping[str, Mapping[str, Mapping[str, Any]]]
"""A summary's `rules`: rule, then metric, then `value`, `low` and `high`."""


def having(scores: Scores, metric: str) -> list[str]:
    """The rules with a value for the metric, from the lowest to the highest."""
    rules = [rule for rule, found in scores.items() if found.get(metric, {}).get("value") is not None]
    return sorted(rules, key=lambda rule: scores[rule][metric]["value"])


def clearly_below(one: Mapping[str, Any], other: Mapping[str, Any]) -> bool:
    """Whether one interval lies wholly below the other."""
    return one["high"] is not None and other["low"] is not None and one["high"] < other["low"]


def metric_cell(metric: str, found: Mapping[str, Any]) -> Cell:
    return Cell(metric_value(metric, found["value"]), metric_interval(metric, found))


def metric_table(
    title: str,
    scores: Scores,
    rules: Sequence[str],
    metrics: Sequence[str],
    unit: str | None,
    caption: str = "",
) -> Table:
    """A row for each of `rules`, and a column for each of `metrics` that some rule has."""
    shown = [metric for metric in metrics if having(scores, metric)]
    rows = [
        [Cell(rule, colour=rule_colour(rule, scores)), *(metric_cell(m, scores[rule][m]) for m in shown)]
        for rule in rules
    ]
    meanings = [(METRICS[metric].title, METRICS[metric].meaning) for metric in shown]
    return Table(title, ["Rule", *(metric_title(metric, unit) for metric in shown)], rows, caption, meanings)
